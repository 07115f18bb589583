"""Absolute errors of quantities, at a point and on a table: the parts from which a method builds its own."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from ctsolver.solution.fields import Table
from ctsolver.solution.values import QUANTITIES, Values, by_leaf


def point_errors(values: Values, estimate: float, others: Iterable[Values | None] = ()) -> Values:
    """The relative `estimate` times each quantity's scale, plus its distance from each of the other solves.

    Two solves can agree at a point by chance, and the estimate does not reach the edges or the derivatives: each part
    covers for the other. Where a solve has no value, as None has none, the distance is the whole scale.
    """
    found = values.quantities()
    money = max(map(abs, [*values.wealth.values(), *values.price.values()]), default=0.0)
    rivals = [{} if other is None else other.quantities() for other in others]

    def error(key: str, number: float, *theirs: float | None) -> float:
        scale = max(abs(number), _least_scale(key, money))
        gaps = [abs(each - number) if each is not None and math.isfinite(each) else scale for each in theirs]
        return estimate * scale + sum(gaps)

    errors = {key: by_leaf(partial(error, key), found[key], *(each.get(key) for each in rivals)) for key in found}
    return Values(**errors)


def table_errors(table: Table, estimate: float, others: Iterable[Table] = ()) -> Table:
    """The same for the quantities of a table, against tables with the same coordinates."""
    found, others = quantities_in(table), list(others)
    if not found:
        return {}
    money = np.fmax(*(np.fmax.reduce(np.abs(found[key][1]), axis=-1, initial=0.0) for key in ("wealth", "price")))
    errors: Table = {}
    for key, (dimensions, array) in found.items():
        least = _least_scale(key, money.reshape(money.shape + (1,) * (array.ndim - money.ndim)))
        scale = np.maximum(np.abs(array), least)
        gaps = [np.abs(other[key][1] - array) if key in other else scale for other in others]
        errors[key] = dimensions, estimate * scale + sum(np.where(np.isfinite(gap), gap, scale) for gap in gaps)
    return errors


def quantities_in(table: Table) -> Table:
    """A table without its coordinates."""
    return {key: entry for key, entry in table.items() if key in QUANTITIES}


def _least_scale(key: str, money: Any) -> Any:
    return {"own": 0.0, "rate": 0.1, "unit": 1.0, "wealth": money}[QUANTITIES[key].scale]
