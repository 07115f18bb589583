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

from ctsolver.arrays import Array
from ctsolver.continuous.accuracy import MARGIN
from ctsolver.continuous.fields import ContinuousFields
from ctsolver.continuous.level import Level
from ctsolver.continuous.local import RANK_TOLERANCE, Local
from ctsolver.continuous.markets import Markets
from ctsolver.continuous.points import coordinates_of, shares_of
from ctsolver.numerics.grid import states_on

# A front lies at about this times the root of: the share's uninsured volatility, times the exposure of wealth.
# The constant is fitted to fronts on fine grids, and the error from missing one is about its distance from the face.
_WIDTH = 6.0
# Wealth over price counts as flat once it has this part of the slope that a constant price would give it.
_FLAT = 0.3
# A front has stopped once the distance between successive grids, at the coarsest one's first node, shrinks by this
# factor. A distance below the second number, times that node's share, is too small to be a front's.
_STOPPED, _LEAST_MOVE = 2.0, 0.25
_MOST_DECAY = 6.0
_PROBES = 7


class Doubt(NamedTuple):
    error: float
    state: Array | None = None  # the covered state next to the front, in the coordinates of the markets


def possible(markets: Markets) -> bool:
    return bool(markets.model.riskless_asset and markets.spanning and markets.model.factors and not markets.complete)


def doubt(markets: Markets, levels: Sequence[Level]) -> Doubt:
    """From the last three levels, coarsest first."""
    if not possible(markets):
        return Doubt(0.0)
    with np.errstate(all="ignore"):
        return max((_Face(markets, agent).doubt(levels) for agent in range(markets.shares + 1)), key=lambda d: d.error)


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
        (first, second), watched = self._nodes(level)[:2], self._nodes(levels[0])[0]
        (debt, price), (next_debt, next_price) = (self._claims(level, share)[:2] for share in (first, second))
        slope = 1 - (next_price - price) * (debt + next_debt) / ((next_debt - debt) * (price + next_price))
        # Behind a front the width is overstated, so it is also read further in.
        width = np.where(debt < 0, np.minimum(self._width(level, first), self._width(level, MARGIN)), 0.0)
        before, now = (self._moved(*pair, watched) for pair in zip(levels, levels[1:], strict=False))
        unseen = np.minimum(width, 1.0) * (slope > _FLAT).all()
        moving = 2 * now * (now.max() > max(before.max() / _STOPPED, _LEAST_MOVE * watched))
        reach = np.minimum(width / MARGIN, 1.0) ** self._decay(level)
        errors = np.nan_to_num(np.maximum(unseen, moving) * reach)
        return Doubt(float(errors.max()), states_on(self._at(MARGIN))[errors.argmax()])

    def _nodes(self, level: Level) -> Array:
        """Their distances from the face."""
        return 1 - level.axes[self._axis][::-1] if self._high else level.axes[self._axis]

    def _at(self, share: float) -> list[Array]:
        axes = list(self._axes)
        axes[self._axis] = np.array([1 - share if self._high else share])
        return axes

    def _claims(self, level: Level, share: float) -> tuple[Array, Array, Array]:
        """At date 0: the agent's wealth in traded assets, the price of the stocks, and the size of all claims."""
        markets = self._markets
        claims = level.on(level.remaining[-1:], self._at(share)).reshape(len(markets.claims), -1).T
        wealth, price = markets.wealth_and_prices(claims)
        traded = (wealth - markets.kept(price))[:, self._agent]
        return traded, price[:, markets.spanning].sum(axis=1), np.abs(np.hstack([wealth, price])).max(axis=1)

    def _moved(self, coarse: Level, fine: Level, share: float) -> Array:
        old, new = (np.array(self._claims(level, share)) for level in (coarse, fine))
        return np.abs(new - old)[:2].max(axis=0) / new[2]

    def _motion(self, level: Level, share: float) -> tuple[Local, Array, Array]:
        """The equilibrium, and the drift and volatility of the logarithm of the agent's share."""
        markets, i = self._markets, self._named
        u, factors = np.split(states_on(self._at(share)), [markets.shares], axis=1)
        u = coordinates_of(shares_of(u)[:, np.argsort(markets.order)])
        local = ContinuousFields(markets, level).at_shares(0.0, np.hstack([u, factors]))
        axes = np.arange(markets.shares)
        loading, volatility = (axes == i) / u - (axes < i) / (1 - u), local.volatility[:, axes]
        drift = loading * local.drift[:, axes] - loading**2 * (volatility**2).sum(axis=2) / 2
        return local, drift.sum(axis=1), (loading[:, :, None] * volatility).sum(axis=1)

    def _width(self, level: Level, share: float) -> Array:
        local, _, volatility = self._motion(level, share)
        span = np.nan_to_num(local.exposure[:, self._markets.spanning])
        uninsured = volatility - (volatility[:, None] @ np.linalg.pinv(span, RANK_TOLERANCE) @ span)[:, 0]
        risks = np.linalg.norm([share * uninsured, local.wealth_exposure[:, self._named]], axis=2)
        return _WIDTH * np.sqrt(risks.prod(axis=0))

    def _decay(self, level: Level) -> Array:
        """The power of the share with which an error near the face fades: that of the chance to get there in time."""
        local, drift, volatility = self._motion(level, MARGIN)
        model, variance = self._markets.model, (volatility**2).sum(axis=1)
        given = model.primitives(0.0, states_on(self._at(MARGIN))[:, self._markets.shares :])
        risk_price = (local.share[:, :, None] * local.risk_price).sum(axis=1)
        drift += (volatility * (given.volatility - risk_price)).sum(axis=1)
        years = np.minimum(local.price.sum(axis=1) / given.dividend.sum(axis=1), model.horizon)
        return np.minimum(2 / (np.sqrt((drift * years) ** 2 + 2 * variance * years) - drift * years), _MOST_DECAY)
