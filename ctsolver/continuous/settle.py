"""An infinite horizon: march with growing backward Euler steps until nothing changes.

A long step with frozen coefficients overshoots in the layers at the faces. Taking only a part of it cures that, and
costs less than short steps, since the slow modes still move far. Near the end Anderson's method speeds the rest up.
"""

from collections.abc import Callable
from typing import Self

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous.level import Level
from ctsolver.continuous.pricing import State, mix
from ctsolver.continuous.step import Stepper
from ctsolver.errors import SolveError
from ctsolver.numerics.anderson import Anderson

_FIRST_STEP = 0.25
_GROWTH = 1.4
_SHORTEST_STEP = 1e-6
_LEAST_PART = 0.1
_MOST_STEPS = 1500
_DEPTH = 16
_PATIENCE = 40
_MOST_SETBACKS = 9
# Distances from the limit: where acceleration starts, and the most that counts as a result.
_NEAR = 0.03
USABLE = 3e-3
# Claims that are worth more years of output than this are taken to grow without bound.
INFINITE = 1e5


class InfiniteValue(SolveError):
    """A claim grows without bound as the horizon does."""

    @classmethod
    def of(cls, utility: bool) -> Self:
        what = "expected utility is" if utility else "prices are"
        cause = f"{what} infinite: the agents are too patient for the growth and the risk of output"
        return cls(cause, fix="Raise impatience, or give a finite horizon.")


def unsettled_error(place: str) -> SolveError:
    fix = "The economy may have no stationary equilibrium. Try more impatience, or a long finite horizon."
    return SolveError("wealth and prices do not settle as the horizon grows", place, fix)


class _Pace:
    """The length of a step, and the part of it that is taken."""

    def __init__(self) -> None:
        self.dt, self.part, self._longest = _FIRST_STEP, 1.0, np.inf

    def lengthen(self, years: float) -> bool:
        if self.dt * _GROWTH > min(years, self._longest):
            return False
        self.dt *= _GROWTH
        return True

    def shorten(self, for_good: bool) -> None:
        if self.part > _LEAST_PART:
            self.part /= 2
        else:
            self.dt /= 3
            self._longest = self.dt if for_good else self._longest


def settle(stepper: Stepper, start: Array | None, tolerance: float, report: Callable[[float], None]) -> Level:
    """`start` (claim, ...) is a guess at the nodes. The level's `unsettled` is its distance from the limit."""
    grid, pace, mixer = stepper.grid, _Pace(), Anderson(_DEPTH)
    state = best = stepper.start(_FIRST_STEP) if start is None else stepper.at_nodes(start)
    images: list[State] = []
    nearest, mark, waited, setbacks = np.inf, np.inf, 0, 0
    while (
        nearest > tolerance and stepper.steps < _MOST_STEPS and pace.dt > _SHORTEST_STEP and setbacks < _MOST_SETBACKS
    ):
        report(float(np.clip(np.log(nearest) / np.log(tolerance), 0, 1)))
        new, miss = stepper.step(0.0, mix((1.0,), [state]), 1 / pace.dt, mix((1 / pace.dt,), [state]))
        size = _sizes(grid.nodes(state.fields))
        change = grid.nodes(new.fields - state.fields).reshape(len(size), -1) / size[:, None]
        if not (pace.part * miss.largest <= 1 and np.abs(change).max(initial=0.0) <= 2):
            pace.shorten(for_good=False)
            state, images = images[0] if images else state, []
            continue
        _check_finite(stepper, size)
        years = _duration(stepper, size)
        distance = np.sqrt(np.mean(change**2, axis=1)).max(initial=0.0) * (1 + years / pace.dt)
        if distance < nearest:
            best, nearest = state, distance
        mark, waited = (distance, 0) if distance < 0.7 * mark else (mark, waited + (distance < 0.3))
        image = mix((1 - pace.part, pace.part), [state, new])
        if waited > _PATIENCE:
            pace.shorten(for_good=True)
            state, images, mark, waited, setbacks = best, [], np.inf, 0, setbacks + 1
        elif (pace.part * miss.largest < 0.3 and pace.lengthen(years)) or distance > _NEAR:
            state, images = image, []
        else:
            images = [image, *images][:_DEPTH]
            state = mix(tuple(mixer.weights(change, len(images))), images)
    if nearest > USABLE:
        raise unsettled_error(stepper.place(miss.node))
    return Level(np.zeros(1), grid.axes, grid.nodes(best.fields)[:, None].copy(), stepper.steps, nearest)


def _sizes(values: Array) -> Array:
    size = np.abs(values).reshape(len(values), -1).max(axis=1, initial=0.0)
    return np.maximum(size, 1e-3 * size.max(initial=0.0) + 1e-300)


def _duration(stepper: Stepper, size: Array) -> float:
    """About the years over which an error dies away: the ratio of the claims to their flows."""
    return float(np.max(size / _sizes(stepper.grid.nodes(stepper.flows)), initial=1.0))


def _check_finite(stepper: Stepper, size: Array) -> None:
    if size.max(initial=0.0) > INFINITE:
        raise InfiniteValue.of(stepper.markets.claims[int(size.argmax())].kind in ("utility", "planner"))
