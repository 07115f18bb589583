"""What the system at a point is given: everything that does not depend on the unknown fields."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.markets import Markets
from ctsolver.economy.continuous import Primitives
from ctsolver.numerics.batched import points_last
from ctsolver.solution.shares import shares_of


@dataclass(frozen=True, eq=False)
class Exogenous:
    """The last axis runs over the points, and agents are in the order of the markets."""

    markets: Markets
    t: float
    factors: Array  # (P, k)
    mu: Array  # (P,) the growth of output
    sigma: Array  # (d, P)
    factor_drift: Array  # (k, P)
    factor_volatility: Array  # (k, d, P)
    income: Array  # (m, P)
    dividend: Array  # (n, P)
    beta: Array  # (m, d, P) beliefs
    u: Array  # (m - 1, P) the coordinates of the shares
    omega: Array  # (m, P) the shares
    primitives: Primitives  # the same with the points first

    @classmethod
    def at(cls, markets: Markets, t: float, x: Array) -> "Exogenous":
        """At the states x (P, D): the coordinates of the shares, then the factors."""
        u, given = x[:, : markets.shares], markets.primitives(t, x[:, markets.shares :])
        return cls(
            markets,
            t,
            x[:, markets.shares :],
            mu=points_last(given.growth),
            sigma=points_last(given.volatility),
            factor_drift=points_last(given.factor_drift),
            factor_volatility=points_last(given.factor_volatility),
            income=points_last(given.income),
            dividend=points_last(given.dividend),
            beta=points_last(given.beliefs),
            u=points_last(u),
            omega=points_last(shares_of(u)),
            primitives=given,
        )

    @cached_property
    def share_loadings(self) -> Array:
        """B (m, m - 1, P): the derivative of ln omega_i in u_l."""
        loadings = np.zeros((len(self.omega), *self.u.shape))
        for k, u in enumerate(self.u):
            loadings[k, k], loadings[k + 1 :, k] = 1 / u, -1 / (1 - u)
        return loadings

    @cached_property
    def log_omega(self) -> Array:
        return np.log(self.omega)

    @cached_property
    def rates(self) -> Array:
        """(E, P): the true rate of each event."""
        return points_last(self.markets.model.jump_rates(self.t, self.factors))

    @cached_property
    def believed_rates(self) -> Array:
        """(E, m, P): the same as each agent sees it."""
        jumps = self.markets.model.jumps
        believed = jumps.believed[:, self.markets.order] if jumps else np.zeros((0, len(self.omega)))
        return np.ascontiguousarray(believed[:, :, None] * self.rates[:, None])

    @cached_property
    def output_risk(self) -> Array:
        """(m, d, P): the volatility of output, once for each agent."""
        return np.repeat(self.sigma[None], len(self.omega), axis=0)

    @cached_property
    def power_risk_prices(self) -> tuple[Array, Array]:
        """The intercept (m, d, P) and slope (m, m - 1, P) in s of kappa = gamma (sigma + B s) - beta."""
        gamma = self.markets.gamma[:, None, None]
        return gamma * self.sigma - self.beta, gamma * self.share_loadings

    @cached_property
    def pricing_weights(self) -> Array:
        """(F, m, P): the part of each agent in the price of risk that values a field.

        All who price a field give it the same equation. Their mean by risk tolerance stays bounded where one of them
        vanishes, and does not turn with the span of the stocks.
        """
        weights = np.zeros((len(self.markets.fields), *self.omega.shape))
        tolerance = self.omega / self.markets.gamma[:, None]
        for row, field in zip(weights, self.markets.fields, strict=True):
            own = tolerance[list(field.pricers)]
            row[list(field.pricers)] = own / own.sum(axis=0)
        return weights

    @cached_property
    def flows(self) -> Array:
        """(F, P): what each wealth and price pays per unit of output, before births. The other rows are zero."""
        markets = self.markets
        spending = self.omega - self.income - markets.kept(self.dividend.T).T
        flows = np.zeros((len(markets.fields), len(self.mu)))
        for row, field in zip(flows, markets.fields, strict=True):
            if field.kind == "wealth":
                row[:] = spending[field.index]
            elif field.kind in ("price", "fundamental"):
                row[:] = self.dividend[field.index]
            elif field.kind == "human wealth" and markets.model.demography is not None:
                row[:] = self.primitives.wages * markets.model.demography.wage_parts[field.index]
        return flows
