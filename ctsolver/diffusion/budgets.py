"""The budgets at date 0: the shares at which each agent's wealth is the worth of what they start with."""

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.approximation import Functions
from ctsolver.diffusion.markets import Markets

_EDGE = 1e-9
_NEWTON_STEPS = 30


def cash_weights(markets: Markets) -> Array:
    """(m, F): the cash that, with their holdings, pays for each agent's consumption, from the stored fields."""
    model = markets.model
    weights = markets.wealth_weights - model.holdings[markets.order] @ markets.price_weights
    return weights * markets.units(model.horizon)


def nearest_roots(markets: Markets, fields: Functions, x: Array, steps: int = _NEWTON_STEPS) -> tuple[Array, Array]:
    """Newton's method from the states x (P, D): where it ends, and the budgets' largest miss one step before."""
    shares, x = markets.shares, x.copy()
    if not shares:
        return x, np.zeros(len(x))
    weights, cash = cash_weights(markets)[:-1], markets.model.cash[markets.order][:-1]
    for _ in range(steps):
        jets = weights @ fields.jets(markets.model.horizon, x)
        excess = jets[:, :, :1] - cash[:, None]
        change = _newton_step(jets, excess)
        x[:, :shares] = np.clip(x[:, :shares] - change, _EDGE, 1 - _EDGE)
        if np.abs(change).max(initial=0.0) < 1e-12:
            break
    return x, np.abs(excess).max(axis=(1, 2), initial=0.0)


def root_shifts(markets: Markets, fields: Functions, other: Functions, x: Array) -> Array:
    """(P, D): how far the difference between two approximations' budgets at the states x would move a root."""
    weights, shifts = cash_weights(markets)[:-1], np.zeros(x.shape)
    ours, theirs = (weights @ each.jets(markets.model.horizon, x) for each in (fields, other))
    shifts[:, : markets.shares] = -_newton_step(theirs, (theirs - ours)[:, :, :1])
    return shifts


def _newton_step(jets: Array, excess: Array) -> Array:
    """(P, m - 1): the change in the shares that makes an excess (P, m - 1, 1) of budgets with these jets."""
    slopes = jets[:, :, 1 : 1 + excess.shape[1]]
    return (excess / (slopes + 1e-300) if excess.shape[1] == 1 else np.linalg.pinv(slopes) @ excess)[:, :, 0]
