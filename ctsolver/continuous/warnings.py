"""What to tell the user about the accuracy of a result on grids."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ctsolver.capabilities import MOST_GRID_STATES
from ctsolver.continuous.result import Result
from ctsolver.errors import SolveError, not_an_equilibrium
from ctsolver.options import Options

_WORTHLESS = 0.5
# A result that fails a test of an equilibrium by more than this is another root of the equations, and no rough one.
_WRONG_ROOT = 0.01


def accuracy(result: Result, options: Options, valuation_error: float) -> Iterator[str]:
    """A result that is worthless even where the economy goes is refused."""
    if violates(result, options):
        yield violation(result)
    elif result.error > options.tolerance:
        yield _shortfall(result, options)
    for name, (low, high) in result.wider.items():
        digits = 1 - math.floor(math.log10(high - low))
        ends = f"[{math.floor(low * 10**digits) / 10**digits:g}, {math.ceil(high * 10**digits) / 10**digits:g}]"
        yield f"The range of {name} cuts it off, and the error estimate includes that. Widen it to about {ends}."
    yield from less_accurate(result, options, valuation_error)


def violates(result: Result, options: Options) -> bool:
    """Whether a test of an equilibrium shows an error that is above both the tolerance and the estimate."""
    return result.violation.size > max(options.tolerance, result.worst(result.errors))


def violation(result: Result) -> str:
    """The warning for that. A wrong root is refused, unless a factor's range is to blame."""
    size, cause, place = result.violation
    if size > _WRONG_ROOT and not result.wider:
        raise not_an_equilibrium(cause, place)
    text = f"The error is at least {size:.1e}: {cause}{f', near {place}' if place else ''}."
    return f"{text} The errors of single numbers may be too small."


def less_accurate(result: Result, options: Options, valuation_error: float) -> Iterator[str]:
    """About the values that the status does not cover."""
    markets, tolerance = result.probes.markets, options.tolerance
    if (markets.welfare or markets.rows("fundamental")) and valuation_error > max(10 * tolerance, 3 * result.error):
        what = "Utilities" if markets.welfare else "Fundamental values"
        yield f"{what} are less accurate than prices: at small shares, to about {valuation_error:.0e}."
    for name, errors in result.claim_errors.items():
        if (error := result.worst(errors)) > max(tolerance, 3 * result.error):
            yield f"The claim {name} is less accurate than prices: to about {error:.0e} of its value."


def _shortfall(result: Result, options: Options) -> str:
    """How large the error is, where, and why."""
    probes, fixed = result.probes, options.grid or options.steps
    worst = probes.states[np.where(probes.region(result.region), result.errors, 0.0).argmax()]
    place = probes.markets.describe(worst)
    reached = replace(result, region="reached").error
    if reached > _WORTHLESS and result.errors[probes.region("reached")].min() > _WORTHLESS / 10 and not result.wider:
        fix = "Try a finer grid or more steps." if fixed else "Try a shorter horizon, less risk or another method."
        raise SolveError(f"wealth and prices do not converge: the error is about {result.error:.0e}", place, fix)
    reason = "the grid or steps are fixed" if fixed else "finer grids are out of reach"
    if result.misses_limits:
        reason = "a grid of shares does not resolve the debt limits"
    elif result.wider:
        reason = "a factor's range is too narrow"
    text = f"The error is about {result.error:.1e}, above the tolerance of {options.tolerance:g}: {reason}."
    text += f" It is largest near {place}." if place else ""
    if reached <= options.tolerance:
        opening = f"The result is accurate where the economy goes, to about {reached:.1e}, but not in all states."
        return f'{opening} {text} To ask only for the former, set the region to "reached".'
    if result.region == "all" and place and probes.reached.any():
        text += f" Where the economy goes it is about {reached:.0e}."
    if probes.markets.model.dimensions == MOST_GRID_STATES and not fixed and not result.wider:
        text += " With three states, the method bsde may do better."
    return text
