"""March the holdings scheme back to date 0, or until nothing changes. Its steps are stable at any length."""

import math
from collections.abc import Callable

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous.holdings.level import HoldingsLevel
from ctsolver.continuous.holdings.step import HoldingsStepper
from ctsolver.continuous.march import Calendar, Plan, bdf2
from ctsolver.continuous.settle import INFINITE, USABLE, InfiniteValue, unsettled_error
from ctsolver.errors import SolveError

_MOST_FAILURES = 8
_FIRST_STEP, _LONGEST_STEP, _GROWTH = 0.25, 1e6, 3.0
_MOST_STEPS = 120


def march(stepper: HoldingsStepper, plan: Plan, keep_all: bool, report: Callable[[float], None]) -> HoldingsLevel:
    """A step whose iteration fails is taken again, shorter."""
    calendar = Calendar(plan, stepper.final.size, keep_all)
    dates, kept = ([0.0], [stepper.final]) if keep_all else ([], [])
    new, old, failures = stepper.final, stepper.final, 0
    position, remaining, last, stride = 0.0, 0.0, math.inf, 1 / plan.steps
    while position < 1:
        report(position)
        target, date = plan.next(position, stride)
        ratio = (date - remaining) / last if plan.bdf2 else 0.0
        weight, (first, second) = bdf2(date - remaining, ratio)
        guess = new + (date - remaining) / last * (new - old)
        found = stepper.step(date, guess, weight, first * new + second * old, 1 / max(plan.steps, 50))
        if found is None:
            stride, old, last = stride / 4, new, math.inf
            if (failures := failures + 1) > _MOST_FAILURES:
                cause = "the holdings cannot be solved for, even in short steps"
                raise SolveError(cause, f"t={plan.horizon - date:.4g}", "Try less risk, or another method.")
            continue
        old, new, last, position, remaining = new, found, date - remaining, target, date
        stride = min(1.5 * stride, 1 / plan.steps)
        if calendar.keeps(position):
            dates.append(remaining)
            kept.append(new)
    return stepper.level(dates, kept)


def settle(
    stepper: HoldingsStepper, start: Array | None, tolerance: float, report: Callable[[float], None]
) -> HoldingsLevel:
    """Backward Euler steps of growing length. `start` (field, ...) is a guess at a level's values."""
    v = stepper.final if start is None else stepper.fields_of(start)
    dt, distance, failures = _FIRST_STEP * (1 if start is None else _GROWTH**4), math.inf, 0
    while distance > tolerance and stepper.steps < _MOST_STEPS and failures <= _MOST_FAILURES:
        report(float(np.clip(np.log(distance) / np.log(tolerance), 0, 1)))
        if (new := stepper.step(math.inf, v, 1 / dt, v / dt, 0.01)) is None:
            dt, failures = dt / _GROWTH**2, failures + 1
            continue
        price, utility = stepper.durations(new)
        if max(price, utility) > INFINITE:
            raise InfiniteValue.of(utility > price)
        distance = stepper.size(new - v) * (0.1 + max(price, utility) / dt)
        v, dt = new, min(dt * _GROWTH, _LONGEST_STEP)
    if distance > USABLE:
        raise unsettled_error("")
    return stepper.level([0.0], [v], distance)
