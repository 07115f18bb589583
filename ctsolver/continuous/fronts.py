"""The error that grids share when they all miss a front.

An agent with debts and uninsured risk reaches the face where their share vanishes, and is thrown back. No arbitrage
then makes their debt and the stocks move in proportion, so wealth over price is flat in the share. That holds from
the face up to a front, which may lie far inside even if the risk is small. A grid finds the flat region only once
its first node is within the risk's reach, and finer grids then move the front inwards. Until it stops, they may
agree on the covered states and all be wrong.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ctsolver.arrays import Array
from ctsolver.continuous.accuracy import MARGIN
from ctsolver.continuous.fields import ContinuousFields
from ctsolver.continuous.level import Level
from ctsolver.continuous.local import RANK_TOLERANCE, Local
from ctsolver.continuous.markets import Markets
from ctsolver.continuous.points import coordinates_of, shares_of
from ctsolver.numerics.grid import states_on

# These constants are fitted to fronts on fine grids. A front lies near _WIDTH times the root of the share's uninsured
# volatility times the exposure of wealth, and to miss it costs about as much as that share.
_WIDTH = 6.0
# Wealth over price counts as flat if it has less than this part of the slope that a constant price would give it.
_FLAT = 0.3
# A grid finds a front at the latest when its first node is at this part of the share's uninsured volatility.
_SIGHT = 0.3
# A front has stopped when a finer grid moves it by less than this part. Else at most so many such moves are left.
_STOPPED, _MOST_MOVES = 0.03, 3.0
# The error is so many times the way left, but at most so many times the last change in the claims at the face.
_EFFECT, _MOST_CHANGES = 2.0, 3.0
# It reaches so many times as far from the face as the front does, and then fades at most with this power.
_TAIL, _MOST_DECAY = 1.3, 10.0
# A first-order error is so many times the last change. Extrapolations have jumped by so many times their last one.
_RAW_LEFT, _JUMPS = 2.0, 4.0
_PROBES = 7


class Doubt(NamedTuple):
    error: float
    state: Array | None = None  # the covered state next to the front, in the coordinates of the markets


class _Motion(NamedTuple):
    local: Local
    factors: Array
    drift: Array  # of the logarithm of the agent's share
    volatility: Array


def possible(markets: Markets) -> bool:
    return bool(markets.model.riskless_asset and markets.spanning and markets.model.factors and not markets.complete)


def doubt(markets: Markets, levels: Sequence[Level]) -> Doubt:
    """From the last three levels, coarsest first."""
    if not possible(markets):
        return Doubt(0.0)
    with np.errstate(all="ignore"):
        return max((_Face(markets, agent).doubt(levels) for agent in range(markets.shares + 1)), key=lambda d: d.error)


def scatter(markets: Markets, level: Level, raw: float, extrapolated: float) -> float:
    """The least error if a front lies among the covered states, from the last distances between levels.

    It is a kink, where the error is of first order and jumps from grid to grid. Extrapolation earns credit there only
    if it has gained much.
    """
    if not possible(markets):
        return 0.0
    with np.errstate(all="ignore"):
        covered = any(_TAIL * _Face(markets, agent).front(level).max() > MARGIN for agent in range(markets.shares + 1))
    return min(_RAW_LEFT * raw, _JUMPS * extrapolated) if covered else 0.0


def _way_left(old: Array, last: Array, found: Array) -> Array:
    """From a front's places on three grids, how far it has still to go if its moves shrink geometrically."""
    move = np.maximum(found - last, 0.0) * ((found - last).sum() > _STOPPED * found.sum())
    slowing = (last - old).sum() - move.sum()
    return move * (min(move.sum() / slowing, _MOST_MOVES) if slowing > 0 else _MOST_MOVES)


class _Face:
    """Where one agent, in the order of the markets, vanishes. Results are for some points spread over it."""

    def __init__(self, markets: Markets, agent: int) -> None:
        self._markets, self._agent, self._named = markets, agent, markets.order[agent]
        self._axis, self._high = min(agent, markets.shares - 1), agent == markets.shares
        parts = np.linspace(MARGIN, 1 - MARGIN, _PROBES)
        factors = [low + (high - low) * parts for low, high in markets.model.factor_range]
        self._axes = [np.linspace(0.25, 0.75, 3)] * markets.shares + factors

    def doubt(self, levels: Sequence[Level]) -> Doubt:
        level = levels[-1]
        first, inner = self._nodes(level)[0], self._motion(level, MARGIN)
        old, last, found = (self.front(each) for each in levels)
        rest = _way_left(old, last, found)
        before, now = (np.array(self._claims(each, [first]))[:, 0] for each in levels[1:])
        change = np.abs(now - before).max(axis=0) / np.abs(now).max(axis=0)
        error, place = np.minimum(_EFFECT * rest, _MOST_CHANGES * change.max()), _TAIL * (found + rest)
        if not last.any():
            # Two grids have not seen it yet. Behind a front these risks are overstated, so they are also read inside.
            uninsured, exposure = np.minimum(self._risks(self._motion(level, first)), self._risks(inner))
            expected = _WIDTH * np.sqrt(uninsured * exposure) * (first > _SIGHT * uninsured)
            error, place = np.maximum(error, np.minimum(expected, 1.0)), np.maximum(place, expected)
        in_debt = now[0] < 0
        errors = np.nan_to_num(in_debt * error * np.minimum(place / MARGIN, 1.0) ** self._decay(inner))
        return Doubt(float(errors.max()), states_on(self._at([MARGIN]))[errors.argmax()])

    def _nodes(self, level: Level) -> Array:
        """Their distances from the face."""
        return 1 - level.axes[self._axis][::-1] if self._high else level.axes[self._axis]

    def _at(self, shares: ArrayLike) -> list[Array]:
        axes = list(self._axes)
        axes[self._axis] = 1 - np.array(shares) if self._high else np.array(shares)
        return axes

    def _claims(self, level: Level, shares: ArrayLike) -> tuple[Array, Array]:
        """(share, point) at date 0: the agent's wealth in traded assets, and the price of the stocks."""
        markets = self._markets
        values = np.moveaxis(level.on(level.remaining[-1:], self._at(shares))[:, 0], 1 + self._axis, 1)
        wealth, price = markets.wealth_and_prices(values.reshape(len(values), -1).T)
        traded, shape = (wealth - markets.kept(price))[:, self._agent], (values.shape[1], -1)
        return traded.reshape(shape), price[:, markets.spanning].sum(axis=1).reshape(shape)

    def front(self, level: Level) -> Array:
        """The share up to which wealth over price is flat, or zero."""
        nodes = self._nodes(level)
        wealth, price = self._claims(level, nodes)
        slope = 1 - np.diff(np.log(price), axis=0) * (wealth[1:] + wealth[:-1]) / (2 * np.diff(wealth, axis=0))
        steepest, middles = np.fmax.accumulate(slope), (nodes[1:] + nodes[:-1]) / 2
        return np.array([np.interp(_FLAT, each, middles, left=0.0) for each in steepest.T])

    def _motion(self, level: Level, share: float) -> _Motion:
        markets, i = self._markets, self._named
        u, factors = np.split(states_on(self._at([share])), [markets.shares], axis=1)
        u = coordinates_of(shares_of(u)[:, np.argsort(markets.order)])
        local = ContinuousFields(markets, level).at_shares(0.0, np.hstack([u, factors]))
        axes = np.arange(markets.shares)
        loading, volatility = (axes == i) / u - (axes < i) / (1 - u), local.volatility[:, axes]
        drift = loading * local.drift[:, axes] - loading**2 * (volatility**2).sum(axis=2) / 2
        return _Motion(local, factors, drift.sum(axis=1), (loading[:, :, None] * volatility).sum(axis=1))

    def _risks(self, motion: _Motion) -> Array:
        """The volatility of the share outside the span of the stocks, and the size of wealth's exposure."""
        local, i = motion.local, self._named
        span = np.nan_to_num(local.exposure[:, self._markets.spanning])
        insured = (motion.volatility[:, None] @ np.linalg.pinv(span, RANK_TOLERANCE) @ span)[:, 0]
        uninsured = local.share[:, i, None] * (motion.volatility - insured)
        return np.linalg.norm([uninsured, local.wealth_exposure[:, i]], axis=2)

    def _decay(self, motion: _Motion) -> Array:
        """The power of the share with which an error near the face fades: that of the chance to get there in time."""
        model, local = self._markets.model, motion.local
        given, risk_price = (
            model.primitives(0.0, motion.factors),
            (local.share[:, :, None] * local.risk_price).sum(axis=1),
        )
        years = np.minimum(local.price.sum(axis=1) / given.dividend.sum(axis=1), model.horizon)
        mean = years * (motion.drift + (motion.volatility * (given.volatility - risk_price)).sum(axis=1))
        variance = years * (motion.volatility**2).sum(axis=1)
        return np.minimum(2 / (np.sqrt(mean**2 + 2 * variance) - mean), _MOST_DECAY)
