"""The quantities that users see, by name, from the equilibrium at some points."""

import math
from collections.abc import Mapping

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.approximation import Functions
from ctsolver.diffusion.claims import never_negative, payment
from ctsolver.diffusion.limits import sides
from ctsolver.diffusion.local import RANK_TOLERANCE, Local
from ctsolver.diffusion.local_jumps import LocalJumps
from ctsolver.diffusion.markets import Kind, Markets, years_of_flows
from ctsolver.diffusion.point import PointFunction
from ctsolver.diffusion.power import annuity, near_log
from ctsolver.economy.claims import Claim
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.economy.jumps import Jumps
from ctsolver.solution.ratios import least_part

Quantities = dict[str, Array]
"""Each array's first axis runs over the points. The others are the dimensions that `Values` states."""

OPTIONAL = {"certainty_equivalent", "claim_value", "claim_yield", "claim_premium"}
"""Where one of these does not exist, it is NaN."""

_LOGARITHM_OF_LEAST = math.log(np.finfo(float).smallest_subnormal)


def labels(model: ContinuousModel) -> dict[str, tuple[str, ...]]:
    """The names along each dimension."""
    names = {"agent": model.agents, "asset": model.stocks, "shock": model.shocks}
    names |= {"jump": model.jumps.names} if model.jumps else {}
    return names | ({"claim": tuple(claim.name for claim in model.claims)} if model.claims else {})


def quantities(point: PointFunction, t: float, remaining: float, local: Local) -> Quantities:
    markets, price = point.markets, local.price[:, :, None]
    loadings = np.divide(local.exposure, price, out=np.zeros_like(local.exposure), where=price != 0)
    relative = loadings - local.numeraire[:, None]
    holder = markets.model.trades.argmax(axis=0)
    found = {
        "share": local.share,
        "consumption": local.share,
        "wealth": local.wealth,
        "price": local.price,
        "volatility": np.sqrt((loadings**2).sum(axis=2)),
        "expected_return": local.rate[:, None] + (local.risk_price[:, holder] * relative).sum(axis=2),
        "holding": local.holding,
        "risk_price": local.risk_price,
    }
    if markets.model.riskless_asset:
        found["interest_rate"] = local.rate
    if local.jumps and markets.model.jumps:
        found |= _jumps(markets, markets.model.jumps, local, local.jumps, found["expected_return"])
    if local.shadow_price is not None and local.own_rate is not None:
        found["expected_return"][:, markets.spanning] += local.shadow_price[
            :, holder[markets.spanning], markets.spanning
        ]
        found |= {"shadow_price": local.shadow_price, "at_limit": sides(local.shadow_price), "own_rate": local.own_rate}
    if rows := markets.rows("fundamental"):
        value = local.price.copy()
        value[:, [markets.fields[row].index for row in rows]] = local.fields[:, rows]
        found |= {"fundamental_value": value, "bubble": local.price - value}
    if markets.welfare:
        found |= _welfare(point, remaining, local)
    if markets.planners:
        found |= _planners(markets, t, remaining, local, relative)
    return found


def claim_quantities(markets: Markets, claims: Mapping[str, Functions], t: float, x: Array, local: Local) -> Quantities:
    """At the states x (P, D) of the markets. A claim that has matured, or was left out, has none."""
    model, factors = markets.model, x[:, markets.shares :]
    if not model.claims:
        return {}
    value, rate, premium = np.full((3, *local.share.shape, len(model.claims)), np.nan)
    for index, claim in enumerate(model.claims):
        years = _years_to_maturity(model, claim, t)
        if claim.name not in claims or years < 0:
            continue
        jets = claims[claim.name].jets(years, x)[:, markets.user_order]
        value[..., index] = own = jets[:, :, 0]
        risk = jets[:, :, 1:] @ local.market_volatility / own[:, :, None]
        risk += claim.output_power * local.output_volatility[:, None]
        premium[..., index] = (risk * local.risk_price).sum(axis=2)
        if local.jumps and model.jumps:
            states = local.jumps.market_state
            after = claims[claim.name].jets(years, states.reshape(local.jumps.rate.size, x.shape[1]))
            after = after[:, markets.user_order, 0].reshape(*states.shape[:2], own.shape[1]).swapaxes(1, 2)
            returns = (1 + model.jumps.size) ** claim.output_power * after / own[:, :, None] - 1
            premium[..., index] += local.jumps.premium(returns[:, :, None])[:, :, 0]
        if years > 0 and not claim.has_flow:
            rate[..., index] = np.log(payment(model, claim.payoff, t + years, factors)[:, None] / own) / years
    found = {"claim_value": value, "claim_yield": rate, "claim_premium": premium}
    return {key: np.where(np.isfinite(each), each, np.nan) for key, each in found.items()}


def without_negative_claims(model: ContinuousModel, found: Quantities, factors: Array) -> Quantities:
    """A small value may come out negative by its error. If no payment is negative, 0 is nearer, and has no premium."""
    if not model.claims or not (negative := found["claim_value"] < 0).any():
        return found
    negative &= [
        bool(negative[..., index].any()) and never_negative(model, claim, factors)
        for index, claim in enumerate(model.claims)
    ]
    value, premium = np.where(negative, 0.0, found["claim_value"]), np.where(negative, np.nan, found["claim_premium"])
    return found | {"claim_value": value, "claim_premium": premium}


def claim_errors(model: ContinuousModel, t: float, found: Quantities, errors: Quantities) -> Quantities:
    """Of yields and premia. Both divide by the value, and so are no better known than it is."""
    if not model.claims:
        return {}
    size = np.abs(found["claim_value"])
    kept = least_part(size, errors["claim_value"])
    years = np.array([_years_to_maturity(model, claim, t) for claim in model.claims])
    # A value that may be 0 may be as small as any number.
    logarithm = np.where(errors["claim_value"] < size, -np.log(kept), np.abs(np.log(size) - _LOGARITHM_OF_LEAST))
    return {
        "claim_yield": np.maximum(errors["claim_yield"], logarithm / years),
        "claim_premium": errors["claim_premium"] / kept,
    }


def _years_to_maturity(model: ContinuousModel, claim: Claim, t: float) -> float:
    return claim.maturity - t if math.isfinite(model.horizon) else claim.maturity


def _jumps(markets: Markets, jumps: Jumps, local: Local, events: LocalJumps, between: Array) -> Quantities:
    """`between` (P, n) is the expected return without the premium for jumps. An effect is the mean over the sizes."""
    price = local.price[:, :, None]
    returns = np.divide(events.price_change, price, out=np.zeros_like(events.price_change), where=price != 0)
    premium, holder = events.premium(returns[:, None]), markets.model.trades.argmax(axis=0)
    expected = between + premium[:, holder, np.arange(len(holder))]
    if markets.numeraire is not None:
        # The rate is then the numeraire's return between jumps, of which a part makes up for them.
        expected += (events.priced[:, holder] * returns[:, markets.numeraire, None]).sum(axis=2)
    found = {
        "expected_return": expected,
        "priced_intensity": jumps.summed(events.priced),
        "share_jump": jumps.mean(events.share - local.share[:, :, None]),
        "price_jump": jumps.mean(returns),
        "jump_premium": premium,
    }
    return found | (
        {"insurance": jumps.mean(events.insurance(markets, local.holding))} if markets.insured.any() else {}
    )


def _by_agent(markets: Markets, local: Local, kind: Kind) -> Array:
    """(P, m) in the user's order, or NaN for an agent without such a field."""
    found, rows = np.full(local.share.shape, np.nan), markets.rows(kind)
    found[:, [markets.order[markets.fields[row].index] for row in rows]] = local.fields[:, rows]
    return found


def _annuities(model: ContinuousModel, remaining: float) -> Array:
    return np.array([annuity(rho + model.death_rate, remaining, model.terminal_weight) for rho in model.impatience])


def _utility(markets: Markets, remaining: float, local: Local, kind: Kind) -> Array:
    """With the period utility c^(1 - gamma) / (1 - gamma), or ln c."""
    gamma, weights = markets.model.risk_aversion, _annuities(markets.model, remaining)
    offset = [weight / (1 - g) if near_log(g) and g != 1 else 0.0 for g, weight in zip(gamma, weights, strict=True)]
    return _by_agent(markets, local, kind) / local.share**gamma + offset


def _welfare(point: PointFunction, remaining: float, local: Local) -> Quantities:
    """Recursive utility is reported on the scale of power utility: that of its certainty equivalent for ever."""
    markets = point.markets
    gamma, weights = markets.model.risk_aversion, _annuities(markets.model, remaining)
    utility, mean = _utility(markets, remaining, local, "utility"), _by_agent(markets, local, "utility")
    mean /= local.share**gamma * weights
    logs = np.transpose(
        [
            (np.log1p if near_log(g) else np.log)((1 - g) * each) / (1 - g) if g != 1 else each
            for g, each in zip(gamma, mean.T, strict=True)
        ]
    )
    if recursive := point.recursive:
        levels = recursive.log_level(local.share[:, markets.order].T, local.fields[:, recursive.rows].T)
        for i, level in zip(markets.order[recursive.agents], levels, strict=True):
            logs[:, i] = level
            utility[:, i] = weights[i] * (level if gamma[i] == 1 else np.exp((1 - gamma[i]) * level) / (1 - gamma[i]))
    return {"expected_utility": utility} | (
        {"certainty_equivalent": np.exp(logs)} if np.isfinite(weights).all() else {}
    )


def _planners(markets: Markets, t: float, remaining: float, local: Local, relative: Array) -> Quantities:
    model = markets.model
    discount = np.exp(-model.impatience * t)
    common = np.nan_to_num(relative[:, [j for j in markets.spanning if model.trades[:, j].all()]])
    spanned = (
        local.risk_price if markets.complete else local.risk_price @ np.linalg.pinv(common, RANK_TOLERANCE) @ common
    )
    gap = _by_agent(markets, local, "utility") - _by_agent(markets, local, "planner") - local.wealth
    size = np.abs(np.hstack([local.wealth, local.price])).max(axis=1, keepdims=True)
    return {
        "planner_value": _utility(markets, remaining, local, "planner") @ discount,
        "state_price": local.share**-model.risk_aversion @ discount,
        "unspanned_risk_price": local.risk_price - spanned,
        "envelope_gap": gap / np.maximum(size, 0.1 * years_of_flows(model, remaining)),
    }
