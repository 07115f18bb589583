"""Limits on portfolios with uninsured jumps, for two agents and one stock: the first's holding lies in an interval."""

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.limits import Portfolios
from ctsolver.diffusion.markets import Markets
from ctsolver.economy.limits import Limits


class HoldingInterval:
    """At P points, where the active fields have these values (F, P). Arrays (2, ...) hold the least and the most."""

    def __init__(self, markets: Markets, limits: Limits, values: Array) -> None:
        self._supply, self._price = markets.model.supply[0], values[markets.spanning_rows]
        units, self._weights = limits.units[:, markets.order], limits.weights[:, markets.order]
        wealth = markets.spending_weights[:, : markets.active] @ values
        by_weight = self._weights * np.maximum(wealth / self._price, 1e-300)
        own = np.array([np.maximum(units[0], by_weight[0]), np.minimum(units[1], by_weight[1])])
        first, left = own[:, 0], self._supply - own[::-1, 1]
        self.ends: Array = np.array([np.maximum(first[0], left[0]), np.minimum(first[1], left[1])])
        self._set_by_first, self._set_by_weight = self.ends == first, own != units

    def portfolios(self, theta: Array, gap: Array) -> Portfolios:
        """From the first agent's holding (P,), and by how much they ask more of a unit than the second does."""
        gap, rising = gap / self._price[0], gap < 0
        first = np.where(rising, self._set_by_first[1], self._set_by_first[0])
        shadow_price = np.array([np.where(first, -gap, 0.0), np.where(first, 0.0, gap)])
        weights = np.where(self._set_by_weight, self._weights, 0.0)
        spread = np.where(shadow_price > 0, weights[1], weights[0]) * shadow_price
        return Portfolios(np.array([theta, self._supply - theta])[:, None], self._price, shadow_price[:, None], spread)
