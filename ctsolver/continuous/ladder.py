"""Ever finer grids and steps, within limits on work that do not depend on the clock."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ctsolver.continuous import fronts
from ctsolver.continuous.engine import engine
from ctsolver.continuous.level import Level
from ctsolver.continuous.march import Plan
from ctsolver.continuous.markets import Markets
from ctsolver.continuous.settle import InfiniteValue
from ctsolver.errors import SolveError
from ctsolver.numerics.interpolate import resample
from ctsolver.options import DEFAULT_TOLERANCE, Options

ROUNDING = 1e-11
# By the number of states: the first level's points along a share.
_FIRST_SIZE = (32, 48, 12, 8)
# A factor has this part of the points of a share. Slim grids, which resolve a front sooner, begin at _FIRST_SLIM.
_ASPECT, _SLIM, _FIRST_SLIM = 3 / 4, 1 / 12, 72
_MOST_POINTS = 450_000
# The most that one level may be expected to cost, in the units of `Stepper.work`, at the default tolerance.
_MOST_WORK = 2.5e9
# A result that is near its tolerance deserves more: this, over the root of the factor by which it misses. Whoever
# sets a looser tolerance than the second number wants a quick answer, and it stands in for theirs.
_LAST_PUSH, _LOOSE = 1.2e10, 1e-3
# Steps are not made shorter than so many points times steps allow. A step counts as _OVERHEAD points more.
_MOST_POINT_STEPS = 3e7
_OVERHEAD = 1000
_SLOPE_ERROR = 50.0
_MOST_FAILURES = 4


@dataclass(frozen=True)
class Rung:
    size: int
    level: Level
    work: float


def ladder(
    markets: Markets, options: Options, guess: Level | None, estimate: Callable[[], float], slim: bool = False
) -> Iterator[Rung]:
    """Ever finer levels: three if it can be done at all, and more while they are affordable.

    A grid that fails may be too coarse for a layer, so the next is tried. `estimate` gives the error so far.
    """
    budget = usual = _MOST_WORK * float(np.clip(math.sqrt(DEFAULT_TOLERANCE / options.tolerance), 0.5, 8))
    size, solved, failures, work = _FIRST_SLIM if slim else _FIRST_SIZE[markets.model.dimensions], 0, 0, 0.0
    levels: list[Level] = []
    while True:
        try:
            rung = run(markets, options, size, guess, 2 * budget, slim, _front_is_placed(markets, options, levels))
        except _Unaffordable:
            return
        except SolveError as error:
            failures += 1
            if solved >= 2 and failures >= 2:
                return
            if failures >= _MOST_FAILURES or (isinstance(error, InfiniteValue) and failures >= 2):
                raise
        else:
            yield rung
            guess, solved, work, failures = rung.level, solved + 1, rung.work, 0
            levels = [*levels[-2:], rung.level]
            budget = max(usual, _LAST_PUSH * math.sqrt(min(options.tolerance, _LOOSE) / estimate()))
        finer = 4 * math.ceil(size * 1.5 / 4)
        points, more = (math.prod(_shape(markets, options, each, slim)) for each in (size, finer))
        work *= more / points * (finer / size) ** (2 if options.scheme == "euler" else 1)
        if (options.grid is None and more > _MOST_POINTS) or (solved >= 3 and work > budget):
            return
        size = finer


class _Unaffordable(Exception):
    """A level has passed its limit on work."""


def _front_is_placed(markets: Markets, options: Options, levels: list[Level]) -> bool:
    """Whether the last three levels leave no doubt of a front. Only an infinite horizon starts from them."""
    endless = math.isinf(markets.model.horizon)
    return endless and len(levels) == 3 and fronts.doubt(markets, levels).error <= options.tolerance


def _shape(markets: Markets, options: Options, size: int, slim: bool) -> tuple[int, ...]:
    across = round(size * (_SLIM if slim else _ASPECT))
    return options.grid or (size,) * markets.shares + (across,) * len(markets.model.factors)


def run(
    markets: Markets,
    options: Options,
    size: int,
    guess: Level | None,
    most_work: float,
    slim: bool = False,
    trusted: bool = False,
) -> Rung:
    """One level. A `trusted` guess has any front in its place."""
    if guess and not trusted and math.isinf(markets.model.horizon) and fronts.possible(markets):
        # A start from a coarser grid can hold a front where that grid left it, so it is the second choice.
        try:
            return _run(markets, options, size, None, most_work, slim)
        except InfiniteValue:
            raise
        except (SolveError, _Unaffordable):
            pass
    return _run(markets, options, size, guess, most_work, slim)


def _run(markets: Markets, options: Options, size: int, guess: Level | None, most_work: float, slim: bool) -> Rung:
    shape = _shape(markets, options, size, slim)
    stage = f"grid {'x'.join(map(str, shape)) or 1}"
    options.progress(stage, 0.0)
    stepper, march_to_date_0, march_to_limit = engine(markets, shape)

    def report(fraction: float) -> None:
        options.progress(stage, fraction)
        if stepper.work > most_work:
            raise _Unaffordable

    with np.errstate(all="ignore"):
        if math.isinf(markets.model.horizon):
            start = resample(guess.values[:, -1], guess.axes, stepper.axes) if guess else None
            level = march_to_limit(start, max(options.tolerance / 300, ROUNDING), report)
        else:
            plan = _plan(markets, options, size, math.prod(count + 2 for count in shape), guess)
            level = march_to_date_0(plan, options.keep == "all", report)
    return Rung(size, level, stepper.work)


def _plan(markets: Markets, options: Options, size: int, points: int, guess: Level | None) -> Plan:
    """The error in time shrinks as that in space does: with the square of the size."""
    bdf2 = options.scheme == "bdf2"
    steps = options.steps or (size if bdf2 else size * size // 4)
    slope_error = _SLOPE_ERROR / size**2 if bdf2 and not options.steps else math.inf
    most_steps = max(10 * steps, int(_MOST_POINT_STEPS / (points + _OVERHEAD)), guess.steps * 3 // 2 if guess else 0)
    return Plan(markets.model.horizon, steps, options.steps is None, bdf2, slope_error, most_steps)
