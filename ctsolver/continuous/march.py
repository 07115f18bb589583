"""March a finite horizon back to date 0, by backward Euler or BDF2.

Steps follow a smooth plan, so that the error is a smooth function of their number and can be extrapolated away.
They shorten where the slope of wealth departs from its prediction: frozen coefficients limit the stable step.
The claims of welfare move no coefficient, so they keep to about the planned steps.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous.level import Level, worth
from ctsolver.continuous.pricing import Pricing, State, mix
from ctsolver.continuous.step import Stepper
from ctsolver.errors import SolveError

_MOST_DATES = 65
_MOST_STORED_NUMBERS = 12_000_000
_LEAST_DATES = 9
_SHORTEST_STEP = 1e-12
# The layers at the faces grow from nothing, so over this part of the plan the shortest step does too.
_OPENING = 0.03
_AIM = 0.5
_ROUGHEST = 0.3
_MOST_HALVINGS = 6


@dataclass(frozen=True)
class Plan:
    """So many steps, of one length, or else lengthening away from the horizon as the claims settle."""

    horizon: float
    steps: int
    graded: bool
    bdf2: bool
    slope_error: float  # the most by which a prediction should miss, away from the faces
    most_steps: int  # no step need be shorter than if there were so many

    def position(self, remaining: float) -> float:
        """The part of the steps that lies within so many years of the horizon."""
        if not self.graded:
            return remaining / self.horizon
        return math.log1p(remaining / self._onset) / math.log1p(self.horizon / self._onset)

    def remaining(self, position: float) -> float:
        """The inverse of `position`."""
        if not self.graded:
            return position * self.horizon
        return self._onset * math.expm1(position * math.log1p(self.horizon / self._onset))

    def next(self, position: float, stride: float) -> tuple[float, float]:
        """The position and the years to go after a step of at most this stride. The last steps are evened out."""
        left = math.ceil((1 - position) / stride - 1e-6)
        position += (1 - position) / left
        return (position, self.remaining(position)) if left > 1 else (1.0, self.horizon)

    @property
    def _onset(self) -> float:
        return min(self.horizon / 2, 10.0)


class Calendar:
    """The dates that a level keeps: date 0, or as many evenly spread ones as fit, if each holds so many numbers."""

    def __init__(self, plan: Plan, numbers: int, keep_all: bool) -> None:
        most = np.clip(_MOST_STORED_NUMBERS // max(numbers, 1), _LEAST_DATES, _MOST_DATES)
        self._due = self._spacing = 1 / (min(most, plan.steps + 1) - 1) if keep_all else 1.0

    def keeps(self, position: float) -> bool:
        if position < 1 and not self._due - 1e-9 <= position <= 1 - self._spacing / 2:
            return False
        self._due = (math.floor(position / self._spacing + 1e-6) + 1) * self._spacing
        return True


def bdf2(dt: float, ratio: float) -> tuple[float, tuple[float, float]]:
    """The time derivative is the first weight times the new level, less the others times the last two.

    The step is `ratio` times the one before it. A ratio of 0 gives backward Euler.
    """
    return (1 + 2 * ratio) / (1 + ratio) / dt, ((1 + ratio) / dt, -(ratio**2) / (1 + ratio) / dt)


def march(stepper: Stepper, plan: Plan, keep_all: bool, report: Callable[[float], None]) -> Level:
    model, grid = stepper.markets.model, stepper.grid
    dates, kept = ([0.0], [grid.nodes(stepper.start(1.0).fields)]) if keep_all else ([], [])
    marcher, calendar = _Marcher(stepper, plan), Calendar(plan, len(stepper.markets.claims) * grid.size, keep_all)
    while marcher.position < 1:
        report(marcher.position)
        marcher.advance()
        if marcher.complete and calendar.keeps(marcher.position):
            dates.append(marcher.remaining)
            kept.append(grid.nodes(marcher.fields) / worth(model, marcher.remaining))
    return Level(np.array(dates), grid.axes, np.stack(kept, axis=1), stepper.steps)


class _Trail:
    """The last two states of some claims."""

    def __init__(self, stepper: Stepper, pricing: Pricing, bdf2: bool) -> None:
        self._model, self._bdf2 = stepper.markets.model, bdf2
        self._start = partial(pricing.start, stepper.lump)
        self.states = [self._start(self._model.terminal_weight)]
        self.remaining = self._last = 0.0

    def formula(self, remaining: float) -> tuple[State, float, State]:
        """The prediction with so many years to go, and the weight and history of the time derivative."""
        dt = remaining - self.remaining
        if len(self.states) == 1:
            return self._start(self._model.terminal_weight + dt), 1 / dt, mix((1 / dt,), self.states)
        if not self._bdf2:
            growth = worth(self._model, remaining) / worth(self._model, self.remaining)
            guess = State(growth * self.states[0].fields, self.states[0].parts)
            return guess, 1 / dt, mix((1 / dt,), self.states[:1])
        ratio = dt / self._last
        weight, history = bdf2(dt, ratio)
        return mix((1 + ratio, -ratio), self.states), weight, mix(history, self.states)

    def add(self, remaining: float, state: State) -> None:
        self.states, self._last, self.remaining = [state, self.states[0]], remaining - self.remaining, remaining


class _Marcher:
    def __init__(self, stepper: Stepper, plan: Plan) -> None:
        self._stepper, self._model, self._plan = stepper, stepper.markets.model, plan
        self._prices, self._welfare = (_Trail(stepper, each, plan.bdf2) for each in (stepper.prices, stepper.welfare))
        self.position = self.remaining = 0.0
        self._node = 0
        self._stride, self._surprise = 1 / plan.steps, _AIM

    @property
    def complete(self) -> bool:
        """Whether all claims stand at the same date."""
        return not self._stepper.markets.welfare or self._welfare.remaining == self.remaining

    @property
    def fields(self) -> Array:
        return np.concatenate([self._prices.states[0].fields, self._welfare.states[0].fields])

    def advance(self) -> None:
        """Try one step."""
        position, remaining = self._plan.next(self.position, self._stride)
        t = self._model.horizon - remaining
        state, miss = self._stepper.step(t, *self._prices.formula(remaining))
        self._node = max(miss.node, 0) or self._node
        surprise = max(miss.largest, miss.weighted / self._plan.slope_error)
        least = min(1.0, self.position / _OPENING) / self._plan.most_steps
        # A few nodes that stay rough may not hold up the march: the error estimate answers for them.
        forced = self._stride <= least and miss.typical < _ROUGHEST
        self._stride = min((position - self.position) * self._growth(surprise), 1 / self._plan.steps)
        if miss.typical < _ROUGHEST:
            self._stride = max(self._stride, min(least, 1.5 * (position - self.position)))
        if surprise <= 1 or forced:
            self._prices.add(remaining, state)
            self.position, self.remaining, self._surprise = position, remaining, min(surprise, 1.0)
            lag = position + self._stride - self._plan.position(self._welfare.remaining)
            if not self.complete and (position == 1 or lag * self._plan.steps > 1):
                self._catch_up(remaining, _MOST_HALVINGS)
        if self._stride < _SHORTEST_STEP or self._stepper.steps > 3 * self._plan.most_steps:
            cause = "wealth does not stay monotone in the shares, even in very short steps"
            fix = (
                "The economy may have no smooth equilibrium there. Try a shorter horizon, less risk or another method."
            )
            raise SolveError(cause, f"t={t:.4g},{self._stepper.place(self._node)}", fix)

    def _growth(self, surprise: float) -> float:
        """A proportional-integral control, which does not hunt at the limit of stability."""
        if not surprise <= 1:
            return max(0.7 / math.sqrt(surprise), 0.2) if math.isfinite(surprise) else 0.2
        surprise = max(surprise, 1e-6)
        return min((_AIM / surprise) ** 0.15 * (max(self._surprise, 1e-6) / surprise) ** 0.1, 1.5)

    def _catch_up(self, remaining: float, halvings: int) -> None:
        """Step the claims of welfare under the latest coefficients, in halves if the linear solver needs that."""
        if state := self._stepper.welfare.solve(self._stepper.frozen, *self._welfare.formula(remaining)):
            self._welfare.add(remaining, state)
        elif halvings:
            self._catch_up((self._welfare.remaining + remaining) / 2, halvings - 1)
            self._catch_up(remaining, halvings - 1)
        else:
            place = f"t={self._model.horizon - remaining:.4g}"
            raise SolveError(
                "the equations of utility cannot be solved", place, "Use the shadow scheme, without welfare."
            )
