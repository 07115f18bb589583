"""The shadow price of a stated minimum, where the stock is the only asset.

An agent who stays at their minimum consumes what they earn. The others' Euler equations then set the stock's expected
return, and the agent's own gives the higher return that would keep them from selling.
"""

import numpy as np

from ctsolver.arrays import Array, Mask
from ctsolver.diffusion.markets import Markets
from ctsolver.economy.continuous import Primitives

# Differences are taken over the moves of this many years.
_INSTANT = 1e-4


def return_and_shadow_prices(
    markets: Markets, factors: Array, given: Primitives, share: Array, holding: Array, growth: Array, staying: Mask
) -> tuple[Array, Array]:
    """(P,) and (P, m). By the Euler equation, consumption grows at `growth` (P, m) plus the return over gamma."""
    gamma, earned = markets.gamma, _earnings_growth(markets, factors, given, holding)
    asked = np.where(staying, gamma * (earned - growth), -np.inf)
    # Those who ask less than the market pays are about to leave their minimum, and count as free.
    for _ in gamma:
        total = (share * np.where(staying, earned, growth)).sum(axis=1)
        rate = (given.growth - total) / (share / gamma * ~staying).sum(axis=1)
        staying = asked > rate[:, None]
    return rate, np.where(staying, rate[:, None] - asked, 0.0)


def _earnings_growth(markets: Markets, factors: Array, given: Primitives, holding: Array) -> Array:
    """(P, m): the expected growth of each income with the dividends of a fixed holding, by Ito's lemma."""

    def earned(move: Array) -> Array:
        moved = markets.primitives(0.0, factors + move)
        return moved.income + holding * moved.dividend

    today = given.income + holding * given.dividend
    drift = (given.factor_drift + np.einsum("pkd,pd->pk", given.factor_volatility, given.volatility)) * _INSTANT
    change = earned(drift) - today
    for move in given.factor_volatility.transpose(2, 0, 1) * np.sqrt(_INSTANT):
        change += (earned(move) + earned(-move)) / 2 - today
    return given.growth[:, None] + np.divide(change / _INSTANT, today, out=np.zeros_like(today), where=today > 0)
