"""The steady state: backward Euler steps that grow until they are Newton's method on the stationary equations.

A step may change no field by as much as its size. So a field that grows without bound is followed, and is not mistaken
for the root of the opposite sign that its stationary equation has. A small field can change its sign within that
limit, so a step also fails if the problem does not admit where it ends.
"""

import math

import numpy as np

from ctsolver.arrays import Array
from ctsolver.pde.march import Plan, Report, Stalled, march
from ctsolver.pde.problem import Stepper

_FIRST_STEP, _SHORTEST_STEP, _ENDLESS_STEP = 0.8, 1e-7, 1e8
_AIM, _LARGEST_CHANGE = 0.75, 0.95
_MOST_STEPS = 250
# On the way, a step is solved to this part of the change that it is expected to make.
_PASSING_ACCURACY = 0.003
# The march in which layers form, over the first ten years.
_FORMING = Plan(np.geomspace(0.3, 10.0, 11), order=2, accuracy=1e-4, opening=1 / 32)
_UNBOUNDED = 1e9
"""Fields that have grown to this multiple of a year's flows are taken to grow without bound."""


class Unbounded(Exception):
    """A field has grown beyond all bounds, at this `rate` per year. The rate is 0 if it grew only in places."""

    def __init__(self, field: int, rate: float = math.inf) -> None:
        self.field, self.rate = field, rate

    def confirms(self, earlier: Exception) -> bool:
        """Whether another mesh found much the same growth. Growth that is an error of the mesh changes with it."""
        return isinstance(earlier, Unbounded) and self.rate > 0 and math.isclose(self.rate, earlier.rate, rel_tol=0.3)


def steady_state(stepper: Stepper, guess: Array | None, accuracy: float, report: Report) -> tuple[Array, int]:
    """The fields and the number of steps, from a guess or else from the last date of a horizon that recedes."""
    values, remaining, length = _opening(stepper, report) if guess is None else (guess, math.inf, _ENDLESS_STEP)
    year, change, most_growth = np.abs(stepper.start(1.0)).max(initial=1.0), _AIM, 30.0
    for steps in range(1, _MOST_STEPS + 1):
        report(min(max(math.log(length / _FIRST_STEP) / math.log(_ENDLESS_STEP / _FIRST_STEP), 0.0), 1.0))
        last = length >= _ENDLESS_STEP
        wanted = accuracy if last else max(_PASSING_ACCURACY * change, accuracy)
        start = values if remaining else stepper.start(length)
        found = stepper.step(math.inf if last else remaining + length, start, 1 / length, values / length, wanted)
        if found is not None:
            sizes = np.maximum(stepper.sizes(values), stepper.sizes(found))
            moved = float(np.abs((found - values) / sizes).max(initial=0.0)) if remaining else _AIM
        if found is None or not moved <= _LARGEST_CHANGE or not stepper.admissible(found):
            length, most_growth = min(length / 4, max(length / 1e3, 30.0)), 1.5
            if length < _SHORTEST_STEP:
                break
            continue
        before, values, remaining, change = values, found, remaining + length, moved
        if last and moved * np.abs(values).max(initial=0.0) <= accuracy * year * _ENDLESS_STEP:
            return values, steps
        if (largest := np.abs(values).max(axis=1, initial=0.0)).max(initial=0.0) > _UNBOUNDED * year:
            field = int(largest.argmax())
            raise Unbounded(field, _common_growth(before[field], values[field]) / length)
        length *= min(max((_AIM / (moved + 1e-12)) ** 1.5, 0.7), most_growth) * (2.0 if steps == 1 else 1.0)
        length, most_growth = min(length, _ENDLESS_STEP), min(most_growth * 1.3, 1e3)
    raise Stalled(remaining, values)


def _common_growth(before: Array, after: Array) -> float:
    """The part of a field's largest value that the last step added, or 0 if it added far less at many nodes."""
    added = 1 - np.divide(before, after, out=np.ones(len(after)), where=after != 0)
    at_largest = float(added[np.abs(after).argmax()])
    return at_largest if np.quantile(added, 0.1) > at_largest / 2 else 0.0


def _opening(stepper: Stepper, report: Report) -> tuple[Array, float, float]:
    """The fields from which the long steps start, their years to go, and the first length.

    Layers take many short steps to form, and those need the predictions of a march.
    """
    if math.isinf(stepper.first_step()):
        return stepper.start(0.0), 0.0, _FIRST_STEP
    remaining, kept, _ = march(stepper, _FORMING, lambda part: report(0.0))
    return kept[-1], remaining[-1], remaining[-1] / 2
