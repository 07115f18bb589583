"""The error of grids of shares near a debt limit. They approach it so slowly that they cannot tell."""

from dataclasses import replace

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous.refine import refine
from ctsolver.continuous.result import Result
from ctsolver.diffusion.approximation import Approximation
from ctsolver.diffusion.markets import Markets
from ctsolver.economy.debt_limits import loosest_limits
from ctsolver.options import Options
from ctsolver.pde.level import Level

# The debts that cannot be serviced are surely error, but not all of it.
_EXCESS_WEIGHT = 2.5


def with_debt_limits(markets: Markets, options: Options, result: Result) -> Result:
    """The result with that error, which the scheme in holdings measures if it applies."""
    if markets.debt_limits is not None and not markets.by_holdings:
        plain = Markets(markets.model)
        best = refine(plain, replace(options, grid=None, steps=None, scheme=None))
        level = result.solved.best.fields
        theirs = best.solved.map(lambda each: _on_shares(each.fields, level, len(plain.fields)))
        measured = result.judged_by(theirs.through(result.solved.best))
    elif (limits := loosest_limits(markets.model)) is not None:
        pair = result.solved.best, _serviceable(markets, limits, result.solved.best)
        measured = result.judged_by(result.solved.including(_EXCESS_WEIGHT, pair))
    else:
        return result
    return replace(measured, misses_limits=measured.error > 2 * result.error)


def _on_shares(holdings: Level, level: Level, count: int) -> Approximation[Level]:
    """A level of shares, with its wealth and price, the first `count` fields, taken from a level of holdings."""
    few = level.thinned(12)
    values = few.values.copy()
    values[:count] = np.stack([holdings.on(date, level.axes) for date in few.remaining], axis=1)
    return Approximation(replace(few, values=values))


def _serviceable(markets: Markets, limits: Array, approximation: Approximation[Level]) -> Approximation[Level]:
    """With every debt cut to its limit, and the others' wealth in proportion."""
    level = approximation.fields
    values = level.values.reshape(len(level.values), -1).copy()
    wealth = markets.wealth_weights @ values
    room = wealth + limits[markets.order, None] * (markets.price_weights @ values)
    allowed = np.maximum(room, 0.0)
    values[: markets.shares] += (allowed * room.sum(axis=0) / allowed.sum(axis=0) - room)[:-1]
    return replace(approximation, fields=replace(level, values=values.reshape(level.values.shape)))
