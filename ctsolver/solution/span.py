"""How long and how large a simulation may be."""

from math import isfinite

from ctsolver.errors import InputError

MOST_OBSERVATIONS = 20_000_000
"""The largest number of paths times dates."""
STATIONARY_YEARS, STATIONARY_PERIODS = 100.0, 100
"""How long an economy without an end is simulated, unless the user says."""


def simulated_years(wanted: float | None, horizon: float) -> float:
    """The length of a simulation of a continuous economy that ends at `horizon`."""
    if wanted is None:
        return horizon if isfinite(horizon) else STATIONARY_YEARS
    if wanted > horizon:
        raise InputError(f"the economy ends at {horizon:g}, before {wanted:g}", "horizon", "Simulate a shorter time.")
    return wanted


def check_size(paths: int, steps: float) -> None:
    """Refuse a simulation whose paths could not be written or sent."""
    if paths * steps > MOST_OBSERVATIONS:
        cause = f"{paths:,} paths of {steps:,.0f} steps are more than {MOST_OBSERVATIONS:,} observations"
        raise InputError(cause, "paths", "Take fewer paths or a shorter horizon, and repeat with other seeds.")
