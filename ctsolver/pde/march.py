"""March back from the last date, by backward differences of order 1 (Euler) to 4.

Newton's method needs a good prediction, so the first steps are short, and one that fails is taken again, shorter.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ctsolver.arrays import Array
from ctsolver.numerics.interpolate import lagrange
from ctsolver.pde.problem import Stepper

Report = Callable[[float], None]

# Dates are kept up to so many numbers in all, and within these counts.
_MOST_NUMBERS, _LEAST_DATES, _MOST_DATES = 12_000_000, 12, 200
_SHORTEST = 1e-7
_GROWTH, _RECOVERY, _CUT = 2.0, 1.15, 2.0


class Stalled(Exception):
    """No step is short enough, with so many years to go. `values` are the last fields that were found."""

    def __init__(self, remaining: float, values: Array) -> None:
        self.remaining, self.values = remaining, values


@dataclass(frozen=True)
class Plan:
    dates: Array  # the years to go after each planned step
    order: int
    accuracy: float  # of each step's iteration, relative to the sizes of the fields
    opening: float = 1.0  # the first step, as a part of the planned one
    most_failures: int = 400


def march(stepper: Stepper, plan: Plan, report: Report) -> tuple[Array, list[Array], int]:
    """The years to go at the dates that are kept, the fields at each, and the number of steps."""
    dates, levels = [0.0], [stepper.start(0.0)]
    kept_dates, kept = dates.copy(), levels.copy()
    stride = math.ceil(len(plan.dates) / np.clip(_MOST_NUMBERS // (levels[0].size + 1), _LEAST_DATES, _MOST_DATES))
    uneven = _uneven(plan.dates) if stride > 1 else set()
    longest = (
        plan.opening * plan.dates[0] if plan.opening == 1 else min(plan.opening * plan.dates[0], stepper.first_step())
    )
    growth, steps, failures, smooth = _GROWTH, 0, 0, plan.order
    for number, target in enumerate(plan.dates.tolist(), 1):
        planned = target - dates[0]
        while dates[0] < target:
            report(number / len(plan.dates))
            parts = math.ceil((target - dates[0]) / longest - 1e-9)
            remaining = dates[0] + (target - dates[0]) / parts if parts > 1 else target
            order = min(plan.order, len(dates), max(smooth, 2))
            guess = _prediction(dates, levels, remaining, order) if steps else stepper.start(remaining)
            weight, history = backward_difference(dates[:order], levels[:order], remaining)
            found, length = stepper.step(remaining, guess, weight, history, plan.accuracy), remaining - dates[0]
            if found is None:
                longest, growth, failures, smooth = length / _CUT, _RECOVERY, failures + 1, 0
                if longest < _SHORTEST * planned or failures > plan.most_failures:
                    raise Stalled(remaining, levels[0])
                continue
            dates, levels = [remaining, *dates[: plan.order]], [found, *levels[: plan.order]]
            longest, steps, smooth = growth * max(length, min(longest, 2 * length)), steps + 1, smooth + 1
            growth = _GROWTH if smooth > 2 * plan.order else growth
            on_plan = remaining == target and ((len(plan.dates) - number) % stride == 0 or number in uneven)
            if on_plan or remaining > (1.5 if stride == 1 else 3.0) * kept_dates[-1]:
                kept_dates.append(remaining)
                kept.append(found)
    return np.array(kept_dates), kept, steps


def _uneven(dates: Array) -> set[int]:
    """The numbers of the steps that are far shorter than the longest before them. Something happens there."""
    lengths = np.diff(dates, prepend=0.0)
    return set((1 + np.flatnonzero(lengths < np.maximum.accumulate(lengths) / 2)).tolist())


def backward_difference(dates: list[float], levels: list[Array], date: float) -> tuple[float, Array]:
    """The derivative at the date is  weight v - history, from the earlier levels, the latest first."""
    weights = _weights([date, *dates], date)[1]
    return weights[0], _combination([-each for each in weights[1:]], levels)


def _prediction(dates: list[float], levels: list[Array], date: float, order: int) -> Array:
    count = min(max(order, 2), len(dates))
    return _combination(_weights(dates[:count], date)[0], levels[:count])


def _weights(dates: list[float], date: float) -> list[list[float]]:
    """Of the value and the derivative at the date, in the order of the dates, which fall."""
    return list(lagrange(np.array(dates[::-1]), np.array([date]))[1][0, :, ::-1].tolist())


def _combination(weights: list[float], levels: list[Array]) -> Array:
    total = weights[0] * levels[0]
    for weight, level in zip(weights[1:], levels[1:], strict=True):
        total += weight * level
    return total
