"""The equilibrium at any points, from the fields' jets there: the point function once more, and the portfolios."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.euler import state_drift
from ctsolver.diffusion.exogenous import Exogenous
from ctsolver.diffusion.jumps import elsewhere_of
from ctsolver.diffusion.local_jumps import LocalJumps, hedged_risks, local_jumps
from ctsolver.diffusion.markets import Markets, years_of_flows
from ctsolver.diffusion.point import Equilibrium, PointFunction
from ctsolver.numerics.batched import points_first, points_last
from ctsolver.solution.shares import coordinates_of

RANK_TOLERANCE = 1e-8
_ROUNDING = 1e-12


class Local(NamedTuple):
    """Per unit of output, at P points, with m agents in the user's order, n stocks, d shocks and D states."""

    share: Array  # (P, m)
    wealth: Array  # (P, m)
    price: Array  # (P, n)
    holding: Array  # (P, m, n)
    rate: Array  # (P,) without a riskless asset, the expected return of the numeraire
    risk_price: Array  # (P, m, d)
    exposure: Array  # (P, n, d) of each price
    wealth_exposure: Array  # (P, m, d)
    drift: Array  # (P, D)
    volatility: Array  # (P, D, d)
    market_volatility: Array  # (P, D, d) the same in the order of the markets
    output_volatility: Array  # (P, d)
    numeraire: Array  # (P, d) the volatility of the numeraire, or zero
    fields: Array  # (P, F) those of `Markets.fields`
    jumps: LocalJumps | None = None
    shadow_price: Array | None = None  # (P, m, n) of the limits, if the economy states any
    own_rate: Array | None = None  # (P, m) likewise


def solve_locally(point: PointFunction, t: float, remaining: float, x: Array, read: Callable[[Array], Array]) -> Local:
    """At the states x (P, D) of the markets, where `read` gives the jets (P, F, 1 + D) of the stored fields.

    The point function is free of the unit of values, so it also serves on the last date, where they vanish.
    """
    markets, given, jets = point.markets, Exogenous.at(point.markets, t, x), read(x)
    elsewhere = elsewhere_of(lambda states: read(states)[:, : markets.active], given.factors)
    found = point.equilibrium(given, points_last(jets[:, : markets.active]), elsewhere)
    fields, omega, numeraire = jets[:, :, 0], given.omega.T, found.numeraire.T
    exposures = fields[:, :, None] * given.sigma.T[:, None] + jets[:, :, 1:] @ points_first(found.volatility)
    wealth, price = fields @ markets.wealth_weights.T, fields @ markets.price_weights.T
    wealth_exposure, exposure = markets.wealth_weights @ exposures, markets.price_weights @ exposures
    user, years = markets.user_order, years_of_flows(markets.model, remaining)
    risks, jumps = exposures - fields[:, :, None] * numeraire[:, None], None
    if found.jumps:
        jumps, changes = local_jumps(given, found.jumps, fields, read, years)
        risks = hedged_risks(markets, jumps.rate, fields, risks, changes)
    holding = _holdings(
        markets, omega, (wealth, markets.wealth_weights @ risks), (price, markets.price_weights @ risks)
    )
    shadow_price = None if markets.model.limits is None else np.zeros(holding.shape)
    if shadow_price is not None and found.portfolios:
        holding[:, :, markets.spanning] = points_first(found.portfolios.holding)
        shadow_price[:, :, markets.spanning] = points_first(found.portfolios.shadow_price)
    drift, volatility = _in_user_order(given, found)
    return Local(
        share=omega[:, user],
        wealth=years * wealth[:, user],
        price=years * price,
        holding=holding[:, user],
        rate=found.rate,
        risk_price=points_first(found.kappa[user]),
        exposure=years * exposure,
        wealth_exposure=years * wealth_exposure[:, user],
        drift=points_first(drift),
        volatility=points_first(volatility),
        market_volatility=points_first(found.volatility),
        output_volatility=given.sigma.T,
        numeraire=numeraire,
        fields=fields * markets.units(remaining),
        jumps=jumps,
        shadow_price=None if shadow_price is None else shadow_price[:, user],
        own_rate=None if shadow_price is None else found.own_rate[user].T,
    )


def _holdings(markets: Markets, omega: Array, wealths: tuple[Array, Array], prices: tuple[Array, Array]) -> Array:
    """The portfolios that finance the wealths, given as values and exposures relative to the numeraire.

    Where several do, this is the nearest to holding each stock in proportion to consumption.
    """
    (wealth, wealth_exposure), (price, exposure) = wealths, prices
    parts = omega[:, :, None] * markets.trades
    holding = parts / parts.sum(axis=1, keepdims=True) * markets.model.supply
    missing = wealth_exposure - holding @ exposure
    if (trades := _trades(markets)).size:
        noise = _ROUNDING * np.abs(price).max(axis=1)[:, None, None]
        effects = np.einsum("ijt,pjd->pidt", trades, np.where(np.abs(exposure) > noise, exposure, 0.0))
        inverse = _pseudo_inverse(effects.reshape(len(omega), -1, trades.shape[2]))
        holding += np.einsum("ijt,pt->pij", trades, np.einsum("pte,pe->pt", inverse, missing.reshape(len(omega), -1)))
    if (j := markets.numeraire) is not None:
        holding[:, :, j] += (wealth - (holding * price[:, None]).sum(axis=2)) / price[:, j, None]
    return holding


def _pseudo_inverse(matrices: Array) -> Array:
    """Of each matrix in a stack. One column, the usual case, needs no decomposition."""
    if matrices.shape[2] > 1:
        return np.asarray(np.linalg.pinv(matrices, RANK_TOLERANCE), dtype=np.float64)
    squares = (matrices**2).sum(axis=1, keepdims=True)
    return np.divide(matrices, squares, out=np.zeros_like(matrices), where=squares > 0).swapaxes(1, 2)


def _trades(markets: Markets) -> Array:
    """(agent, stock, trade): an orthonormal basis of the allowed changes in holdings that add up to zero."""
    found = []
    for j in markets.spanning:
        traders = np.flatnonzero(markets.trades[:, j])
        for count in range(1, len(traders)):
            trade = np.zeros(markets.trades.shape)
            trade[traders[:count], j], trade[traders[count], j] = 1, -count
            found.append(trade / np.linalg.norm(trade))
    return np.stack(found, axis=2) if found else np.zeros((0, 0, 0))


def _in_user_order(given: Exogenous, found: Equilibrium) -> tuple[Array, Array]:
    """The drift and volatility of the state, with the shares broken off in the user's order of the agents."""
    user = given.markets.user_order
    if (user[1:] > user[:-1]).all():
        return found.drift, found.volatility
    omega, risk, volatility = given.omega[user], found.risk[user], found.volatility.copy()
    u = points_last(coordinates_of(omega.T))
    for k in range(len(u)):
        mean_risk = (omega[k:, None] * risk[k:]).sum(axis=0) / omega[k:].sum(axis=0)
        volatility[k] = u[k] * (risk[k] - mean_risk)
    return state_drift(u, risk, found.growth[user], given.factor_drift), volatility
