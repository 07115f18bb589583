"""A period's outcome in the user's units, under the names of `Values`."""

import numpy as np

from ctsolver.arrays import Array
from ctsolver.generations.period import Outcome, Period


def levels(period: Period, outcome: Outcome, scale: Array) -> dict[str, Array]:
    """The quantities at P points, where the scale is `scale` (P,). Consumption is spending on all goods."""
    s, model, children = period.setting, period.setting.model, period.children
    growth, chance, scale = model.events.growth[children], s.transition[period.state, children], scale[:, None]
    spending = np.einsum("pil,pl->pi", outcome.consumption, outcome.goods_price)
    payoff = outcome.forecast[:, :, s.payoff]
    with np.errstate(divide="ignore", invalid="ignore"):
        returns = np.where(outcome.price[:, None] > 1e-9, growth[:, None] * payoff / outcome.price[:, None] - 1, 0)
    price = np.zeros((len(scale), len(model.securities)))
    holding = np.zeros((*spending.shape, len(model.securities)))
    price[:, : s.assets] = outcome.price * s.unit * s.lots * np.where(model.is_bond, 1, scale)
    holding[:, : s.savers, : s.assets] = outcome.holding / s.lots * np.where(model.is_bond, scale, 1)[:, None]
    mean, deviation = np.zeros_like(price), np.zeros_like(price)
    mean[:, : s.assets] = chance @ returns
    deviation[:, : s.assets] = np.sqrt(chance @ (returns - mean[:, None, : s.assets]) ** 2) * ~model.is_bond
    if model.arrow_securities:
        arrows = s.assets + children
        claims = outcome.forecast[:, :, s.wealth].transpose(0, 2, 1) - outcome.holding @ payoff.transpose(0, 2, 1)
        price[:, arrows] = outcome.state_price / growth
        holding[:, : s.savers, arrows] = claims * s.unit * growth * scale[:, None]
        mean[:, arrows] = chance / price[:, arrows] - 1
        deviation[:, arrows] = np.sqrt(chance * (1 - chance)) / price[:, arrows]
    found = {
        "share": spending / spending.sum(axis=1, keepdims=True),
        "consumption": spending * s.unit * scale,
        "wealth": np.where(np.arange(spending.shape[1]) < s.types, 0, outcome.wealth * s.unit * scale),
        "price": price,
        "expected_return": mean,
        "volatility": deviation,
        "holding": holding,
    }
    if model.arrow_securities:
        found["interest_rate"] = 1 / price[:, s.assets :].sum(axis=1) - 1
    elif model.is_bond.any():
        found["interest_rate"] = 1 / price[:, model.is_bond.argmax()] - 1
    if model.goods:
        found["goods_price"] = outcome.goods_price[:, 1:]
    return found
