"""One period of the event tree that stands for a continuous economy.

W moves by ±√Δt along each direction on which the factor or output loads, so a node has 1, 2 or 4 equally likely
children, whatever the number of shocks, and every covariance is exact. Output and the factor take Euler steps, and
beliefs tilt the probabilities. The factor lands between the nodes of its grid, where a quintic spline reads the next
date's functions: the tree recombines by interpolation in the factor, as it does in the shares.
Shapes use S nodes of the factor, K children, m agents, n stocks and d shocks.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import softmax

from ctsolver.arrays import Array
from ctsolver.discrete.market import Level, Market
from ctsolver.economy.continuous import ContinuousModel, Primitives

_COLLINEAR = 1e-7
_VANISHING = 1e-3
_DEGREE = 5


class Period(NamedTuple):
    given: Primitives  # at the nodes
    shocks: Array  # (S, K, d), the moves of W
    level: Level  # each branch has a child of its own
    mix: Array  # (S K, S), from functions on the nodes to their values at the children
    landing: Array  # (S K, k), the factor at the children
    later: Primitives  # at the children


def market_of(model: ContinuousModel) -> Market:
    """The stocks, and then the riskless asset as a bond."""
    m, bonds = len(model.agents), int(model.riskless_asset)
    trades = np.hstack([model.trades, np.ones((m, bonds), bool)])
    is_bond, supply = np.arange(trades.shape[1]) >= len(model.stocks), np.append(model.supply, np.zeros(bonds))
    return Market(model.risk_aversion, np.zeros(m), is_bond, supply, trades, np.full(trades.shape, -np.inf))


def share_logits(model: ContinuousModel, size: int) -> Array:
    """The knots along a share. More of them reach closer to the faces, which matter most where someone is excluded."""
    reach = min((0.75 if model.trades.all() else 1.25) * np.sqrt(size - 1), 12.0)
    return reach * np.sinh(np.linspace(-1.5, 1.5, size)) / np.sinh(1.5)


def factor_nodes(model: ContinuousModel, size: int) -> Array:
    """(S, k). They crowd towards the ends of the range, where volatility often vanishes, and never touch them."""
    if not model.factors:
        return np.zeros((1, 0))
    low, high = model.factor_range[0]
    return (low + (high - low) * np.sin(np.pi / 2 * (np.arange(size) + 0.5) / size) ** 2)[:, None]


def period(model: ContinuousModel, nodes: Array, t: float, dt: float) -> Period:
    given = model.primitives(t, nodes)
    directions = _directions(np.concatenate([given.factor_volatility, given.volatility[:, None]], axis=1))
    signs = np.array(list(product((1.0, -1.0), repeat=directions.shape[1])))
    shocks = np.sqrt(dt) * signs @ directions
    states, branches = shocks.shape[:2]
    landing = (nodes + given.factor_drift * dt)[:, None] + shocks @ given.factor_volatility.swapaxes(1, 2)
    landing = landing.reshape(states * branches, nodes.shape[1])
    mix = _mix(model, nodes[:, 0], t, landing[:, 0]) if model.factors else np.ones((branches, 1))
    weight = softmax(shocks @ given.beliefs.swapaxes(1, 2), axis=1) * np.exp(-model.impatience * dt)
    log_drift = given.growth - (given.volatility**2).sum(axis=1) / 2
    growth = np.exp(log_drift[:, None] * dt + (given.volatility[:, None] * shocks).sum(axis=2))
    child = np.arange(states * branches).reshape(states, branches)
    # With no flow, the step gives wealth and prices after the date's consumption and dividends.
    dividend = np.zeros((states, len(model.stocks) + model.riskless_asset))
    level = Level(np.ones(states), np.array(given.income), dividend, 0.0, child, np.ascontiguousarray(weight), growth)
    return Period(given, shocks, level, mix, landing, model.primitives(t + dt, landing))


def _mix(model: ContinuousModel, nodes: Array, t: float, landing: Array) -> Array:
    """Past an end that only cuts off an unbounded factor, functions go on straight. Past a true end they are level."""
    spline = make_interp_spline(nodes, np.eye(len(nodes)), min(_DEGREE, len(nodes) - 1))
    places = np.concatenate([model.factor_range[0], nodes])[:, None]
    volatility = np.linalg.norm(model.primitives(t, places).factor_volatility[:, 0], axis=1)
    cut = volatility[:2] > _VANISHING * volatility.max()
    inside = np.clip(landing, nodes[0], nodes[-1])
    beyond = (landing - inside) * np.where(landing < inside, *cut)
    return spline(inside) + beyond[:, None] * spline(inside, 1)


def _directions(loadings: Array) -> Array:
    """Orthonormal rows (S, rank, d) that span the rows of `loadings`. A node that needs fewer has rows of zeros."""
    found: list[Array] = []
    for row in loadings.swapaxes(0, 1):
        rest = row - sum((row * unit).sum(axis=1, keepdims=True) * unit for unit in found)
        length = np.linalg.norm(rest, axis=1, keepdims=True)
        if (new := length > _COLLINEAR * np.linalg.norm(row, axis=1, keepdims=True)).any():
            found.append(np.divide(rest, length, np.zeros_like(rest), where=new))
    return np.stack(found, axis=1) if found else loadings[:, :0]
