"""Every quantity of a continuous equilibrium at many states at once, under the dotted keys of a sweep."""

from typing import Any

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.fields import DiffusionFields
from ctsolver.diffusion.quantities import labels
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError
from ctsolver.solution.columns import column_keys
from ctsolver.solution.ratios import Ratios, Uncertain
from ctsolver.solution.result import Solution
from ctsolver.solution.shares import coordinates_of
from ctsolver.solution.values import QUANTITIES, Point


def diffusion_fields(solution: Solution, purpose: str) -> DiffusionFields[Any]:
    """Raises InputError if the solution has none. `purpose` names, in the plural, what needs them."""
    if not isinstance(solution, Solution):
        raise InputError(f"{type(solution).__name__} is not a Solution", "solution", "Call ctsolver.solve first.")
    if solution.economy.kind != "continuous":
        raise InputError(f"{purpose} are found only in continuous time", "time", "Use simulate for this economy.")
    if not isinstance(solution._fields, DiffusionFields):
        raise InputError(f"the method {solution.method} does not give {purpose}", "method", "Use the default method.")
    return solution._fields


def series(fields: DiffusionFields[Any], economy: Economy, t: float, share: Array, factors: Array) -> dict[str, Array]:
    """(P,) by key, at the shares (P, m) and factors (P, k). What is not finite at every state is left out."""
    model = fields.model
    found = fields.quantities(t, np.hstack([coordinates_of(share), factors]))
    place = dict(zip(model.factors, factors.T, strict=True))
    given = {key: Uncertain(found[key], np.zeros_like(found[key])) for key in Ratios.NEEDED if key in found}
    found = {key: ratio.value for key, ratio in Ratios(economy).derive(given, {"t": t, **place}).items()} | found
    names, flat = labels(model), {f"factors.{name}": values for name, values in place.items()}
    # Per unit of output, consumption is the share.
    for key in (key for key in QUANTITIES if key in found and key != "consumption"):
        keys = column_keys(key, *(names[dimension] for dimension in QUANTITIES[key].dimensions))
        flat |= zip(keys, found[key].reshape(len(share), -1).T, strict=True)
    return {key: values for key, values in flat.items() if np.isfinite(values).all()}


def state_of(solution: Solution, point: Point) -> Array:
    """(1, D): the coordinates of the shares and the factors at a point, however it is given."""
    (values,) = solution.evaluate([point])
    return np.hstack([coordinates_of(np.array([list(values.share.values())])), [list(values.factors.values())]])
