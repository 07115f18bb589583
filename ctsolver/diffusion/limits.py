"""Limits on portfolios, in units or as weights in wealth.

The *shadow price* lambda_ij of agent i's limit on stock j is the part of its expected return that their price of risk
does not explain. It is positive at a maximum, negative at a minimum, and zero in between:

    expected return_j - r = volatility_j . kappa_i + lambda_ij

Saving relaxes a limit L on the weight, so the agent discounts at their own rate  r_i = r + sum_j L_ij lambda_ij.
A price or a wealth is valued at the market's rate r, and carries its pricers' shadow prices of the stocks in it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctsolver.arrays import Array, Indices
from ctsolver.diffusion.complementarity import Market, bounds_of, impose_limits, scratch_for
from ctsolver.diffusion.exogenous import Exogenous
from ctsolver.diffusion.markets import Markets
from ctsolver.diffusion.spanning import expose
from ctsolver.economy.limits import Limits
from ctsolver.numerics.batched import dot
from ctsolver.numerics.jit import kernel
from ctsolver.numerics.terms import Terms

# A shadow price below the first number is rounding, and so is an error below the second.
_SLACK, _NO_DOUBT = 1e-10, 1e-9


def sides(shadow_price: Array) -> Array:
    """1 where a maximum binds, -1 where a minimum does, and else 0."""
    return np.where(np.abs(shadow_price) > _SLACK, np.sign(shadow_price), 0.0)


def with_doubts(errors: dict[str, Array], values: dict[str, Array]) -> dict[str, Array]:
    """The errors of quantities, where that of `at_limit` is 1 if a shadow price is within its error of zero."""
    if "at_limit" not in errors:
        return errors
    doubtful = np.maximum(np.abs(values["shadow_price"]), _NO_DOUBT) <= errors["shadow_price"]
    return errors | {"at_limit": np.maximum(np.minimum(errors["at_limit"], 1.0), doubtful)}


class Portfolios(NamedTuple):
    """Of m agents, in the order of the markets, and the n stocks that span the market."""

    holding: Array  # (m, n, P)
    price: Array  # (n, P)
    shadow_price: Array  # (m, n, P)
    spread: Array  # (m, P) what the limits add to each agent's own rate


class PortfolioLimits:
    def __init__(self, markets: Markets, limits: Limits) -> None:
        def arranged(table: NDArray[Any]) -> NDArray[Any]:
            return np.ascontiguousarray(table[..., markets.order, :][..., markets.spanning])

        self._active, self._prices = markets.active, markets.spanning_rows
        self._wealth = markets.spending_weights[:, : markets.active].copy()
        self._market = Market(
            rows=np.append(np.arange(markets.shares), markets.spanning_rows),
            supply=markets.model.supply[markets.spanning],
            trades=arranged(markets.model.trades),
            units=arranged(limits.units),
            weights=arranged(limits.weights),
        )
        stock_of = {j: place for place, j in enumerate(markets.spanning)}
        stocks = [(row, stock_of.get(markets.fields[row].index, -1)) for row in markets.rows("price", "fundamental")]
        self._carriers = np.array([*((row, -1) for row in markets.rows("wealth")), *stocks], dtype=np.int64)

    def impose(
        self, given: Exogenous, values: Array, relative: Array, intercept: Array, slope: Array, volatility: Array
    ) -> Portfolios:
        """Correct s in `volatility`, from the fields' values and their jets relative to the numeraire."""
        wealth, price = self._wealth @ values, values[self._prices]
        arguments = self._market, relative, wealth, price, given.sigma
        if self._market.trades.shape == (2, 1):
            holding, shadow_price, spread = _clamp(*arguments, slope, volatility)
        else:
            scratch = scratch_for(len(wealth), len(price), len(given.sigma))
            holding, shadow_price, spread = impose_limits(*arguments, intercept, slope, volatility, scratch)
        return Portfolios(holding, price, shadow_price, spread)

    def pricing_weights(self, given: Exogenous, found: Portfolios) -> Array:
        """(F, m, P): a price is left to those whose limits on it are slack. That eases an iteration on frozen terms."""
        weights = given.pricing_weights.copy()
        for stock, row in enumerate(self._prices):
            weights[row] *= found.shadow_price[:, stock] == 0
            weights[row] /= weights[row].sum(axis=0)
        return weights

    def add_terms(self, weights: Array, found: Portfolios, terms: Terms, passive: bool = False) -> None:
        """To the equations of the active or the passive fields, as valued at their pricers' own rates."""
        first = self._active if passive else 0
        _carry(self._carriers, first, weights, *found, terms.growth, terms.flow)


@kernel
def _carry(
    carriers: Indices,
    first: int,
    weights: Array,
    holding: Array,
    price: Array,
    shadow_price: Array,
    spread: Array,
    growth: Array,
    flow: Array,
) -> None:
    """Add the terms of the fields from the `first` on. `carriers` (field, 2) hold a field's row and its stock."""
    (agents, stocks, points), shares = holding.shape, len(holding) - 1
    for k in range(len(carriers)):
        row, stock = carriers[k, 0], carriers[k, 1]
        own = row - first
        for i in range(agents if 0 <= own < len(growth) else 0):
            for p in range(points):
                growth[own, p] += weights[row, i, p] * (spread[i, p] - (shadow_price[i, stock, p] if stock >= 0 else 0))
            for j in range(stocks if row < shares else 0):
                for p in range(points):
                    flow[own, p] -= weights[row, i, p] * shadow_price[i, j, p] * holding[row, j, p] * price[j, p]


@kernel
def _clamp(
    market: Market, jets: Array, wealth: Array, price: Array, sigma: Array, slope: Array, volatility: Array
) -> tuple[Array, Array, Array]:
    """`impose_limits` in closed form, for two agents and one stock: the first agent's holding lies in an interval."""
    points, supply, stock = wealth.shape[1], market.supply[0], market.rows[1]
    holding, shadow, spread = np.empty((2, 1, points)), np.zeros((2, 1, points)), np.zeros((2, points))
    own, exposure, products = np.empty(sigma.shape), np.empty(sigma.shape), np.empty((2, points))
    expose(jets[0], sigma, volatility, own)
    expose(jets[stock], sigma, volatility, exposure)
    dot(own, exposure, products[0])
    dot(exposure, exposure, products[1])
    for p in range(points):
        theta, variance = products[0, p] / (products[1, p] + 1e-300), products[1, p]
        f_u, p_u = jets[0, 1, p], jets[stock, 1, p]
        least, most = bounds_of(market, 0, 0, wealth[0, p] / price[0, p])
        other_least, other_most = bounds_of(market, 1, 0, wealth[1, p] / price[0, p])
        low, high = max(least, supply - other_most), min(most, supply - other_least)
        orientation = (f_u - theta * p_u) / abs(f_u)
        held = orientation > -1 and not low <= theta <= high
        wanted = -np.inf * theta if orientation < 0 and not held else theta
        if wanted < low or wanted > high:
            rising = wanted > high
            limit = high if rising else low
            first = limit == (most if rising else least)
            move = (limit - theta) / (f_u - limit * p_u)
            for e in range(len(sigma)):
                volatility[0, e, p] += move * exposure[e, p]
            # By how much the first agent now asks a higher premium than the second.
            gap = (slope[0, 0, p] - slope[1, 0, p]) * move * (1.0 + move * p_u) * variance / price[0, p]
            i, end, theta = 0 if first else 1, 1 if rising == first else 0, limit
            shadow[i, 0, p] = -gap if first else gap
            bound = limit if first else other_least if rising else other_most
            if bound != market.units[end, i, 0]:
                spread[i, p] = market.weights[end, i, 0] * shadow[i, 0, p]
        holding[0, 0, p], holding[1, 0, p] = theta, supply - theta
    return holding, shadow, spread
