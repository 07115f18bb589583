"""Choose the grid and the steps: refine both until successive extrapolations agree within the tolerance."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous import accuracy, fronts
from ctsolver.continuous.ladder import ROUNDING, Rung, ladder, run
from ctsolver.continuous.level import Level
from ctsolver.continuous.markets import Markets
from ctsolver.errors import SolveError
from ctsolver.options import Options

# Grids with so few points on an axis may agree by missing the same layer, so their estimate is multiplied.
_COARSE, _CAUTION = 16, 2.5
_PEAK_TO_TYPICAL = 10
# Slim grids take over from a front if so few points on a factor's axis change the result by less than this.
_FEW, _HARMLESS = 9, 1e-3


@dataclass(frozen=True)
class Result:
    level: Level
    error: float
    passive_error: float  # of utilities and fundamental values
    rival: Level  # the error was estimated from the distance to this
    misses_limits: bool = False
    front: Array | None = None  # the covered state next to an unresolved front, if that sets the error


def refine(markets: Markets, options: Options, guess: Level | None = None) -> Result:
    """The best result within the limits of work. What the options fix stays fixed, and its error is measured."""
    free = replace(options, grid=None, steps=None)
    finite = math.isfinite(markets.model.horizon)
    if options.grid is None and (options.steps is None or not finite):
        return _climb(markets, free, guess)
    best = _climb(markets, replace(free, scheme="bdf2"), guess)
    if options.grid is not None and (options.steps is not None or not finite):
        level = run(markets, options, 0, best.level, math.inf, trusted=best.error <= options.tolerance).level
    else:
        level = _climb(markets, options, None).level
    error = accuracy.distance(markets, level, best.level) + best.error
    return Result(level, error, accuracy.passive_distance(markets, level, best.level) + best.passive_error, best.level)


def against_holdings(markets: Markets, options: Options, result: Result) -> Result:
    """Grids of shares near a debt limit so slowly that they cannot tell their error. The holdings scheme can."""
    plain = Markets(markets.model)
    best = _climb(plain, replace(options, grid=None, steps=None, scheme="bdf2"), None)
    error = accuracy.distance(plain, best.level, result.level) + best.error
    return Result(result.level, error, max(result.passive_error, error), best.level, True)


def against_limits(markets: Markets, limits: Array, result: Result) -> Result:
    """Grids that all miss the rarest incomes agree on debts that those cannot service. The excess is surely error."""
    claims = np.moveaxis(result.level.values, 0, -1).copy()
    wealth, price = markets.wealth_and_prices(claims.reshape(-1, claims.shape[-1]))
    room = wealth + limits[markets.order] * price
    allowed = np.maximum(room, 0.0)
    wealth += allowed * (room.sum(axis=1) / allowed.sum(axis=1))[:, None] - room
    claims[..., : markets.shares] = wealth[:, :-1].reshape(*claims.shape[:-1], -1)
    rival = replace(result.level, values=np.moveaxis(claims, -1, 0))
    error = _CAUTION * accuracy.distance(markets, rival, result.level)
    return (
        Result(result.level, error, max(result.passive_error, error), rival, True) if error > result.error else result
    )


def _climb(markets: Markets, options: Options, guess: Level | None, slim: bool = False) -> Result:
    raw: list[float] = []
    extrapolated: list[float] = []
    levels: list[Level] = []
    better: Level | None = None
    result: Result | None = None
    rungs = ladder(markets, options, guess, lambda: result.error if result else math.inf, slim)
    may_slim = not slim and markets.shares == 1
    for coarse, fine in pairwise(rungs):
        levels = [*levels[-2:-1], coarse.level, fine.level]
        ratio, floor = fine.size / coarse.size, _PEAK_TO_TYPICAL * fine.level.unsettled + ROUNDING
        raw.append(accuracy.distance(markets, coarse.level, fine.level))
        earlier, better = better, accuracy.extrapolate(coarse.level, fine.level, ratio)
        if earlier is None:
            # Two levels show no order, so they never count as converged.
            error = max(_CAUTION**2 * raw[0] + floor, 2 * options.tolerance)
            passive = _CAUTION**2 * accuracy.passive_distance(markets, coarse.level, fine.level)
            result = Result(fine.level, error, passive, coarse.level)
            continue
        extrapolated.append(accuracy.distance(markets, earlier, better))
        caution = _CAUTION if min(earlier.shape, default=_COARSE) < _COARSE and options.grid is None else 1.0
        error = caution * accuracy.estimate(raw, extrapolated, ratio, accuracy.safe_order(markets)) + floor
        error = max(error, fronts.scatter(markets, fine.level, raw[-1], extrapolated[-1]))
        result = Result(better, error, accuracy.passive_distance(markets, earlier, better), earlier)
        front = fronts.doubt(markets, levels) if options.grid is None else fronts.Doubt(0.0)
        if front.error > error:
            result = replace(
                result, error=front.error, passive_error=max(result.passive_error, front.error), front=front.state
            )
        if may_slim and front.error > options.tolerance:
            may_slim = False
            with suppress(SolveError):
                if _factor_error(markets, options, fine) < _HARMLESS:
                    return _climb(markets, options, fine.level, slim=True)
        if result.error <= options.tolerance or (not slim and _stalled(extrapolated, options.tolerance)):
            break
    if result is None or not math.isfinite(result.error) or (slim and not extrapolated):
        fix = "The economy may have no smooth equilibrium. Try a shorter horizon, less risk or another method."
        raise SolveError("the steps are so short that no two grids can be solved within the limit on work", fix=fix)
    return result


def _factor_error(markets: Markets, options: Options, rung: Rung) -> float:
    """The distance to the same rung with few points on the factors' axes."""
    few = replace(options, grid=(rung.size, *[_FEW] * len(markets.model.factors)))
    return accuracy.distance(markets, run(markets, few, rung.size, rung.level, math.inf).level, rung.level)


def _stalled(distances: list[float], tolerance: float) -> bool:
    """Whether two refinements have not halved a distance that is far above the tolerance."""
    return len(distances) > 2 and min(distances[-2:]) > max(distances[-3] / 2, 100 * tolerance)
