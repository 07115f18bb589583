"""Solve nodes near which holdings pass through infinity.

A stock's payoff X depends on the shares, and so on the trade in it. Where that feedback makes the payoff riskless,
holdings have a pole, though wealth and prices are smooth, and Newton's method runs off to a false root at infinity.
The first agent's wealth A is in the span of the assets, so X′ = X + c (A − A₀) spans the same market for any c.
With c = −∂X/∂A along the share, X′ has no feedback and its holdings have no pole. The bond pays for A₀.
"""

from dataclasses import replace

import numpy as np

from ctsolver.arrays import Array, Indices
from ctsolver.discrete.newton import Batch
from ctsolver.discrete.nodes import Policy, Problem, join, take
from ctsolver.discrete.table import Grid, Table

# Trade must shrink the risk of the stocks by this factor before they are tilted.
_FEEDBACK = 3.0


def solve_nodes(problem: Problem, nodes: Grid, guess: Policy | None) -> Batch:
    """Solve every node, and mark those that fail. Each branch has its own child, and the bond is the last asset."""
    market, later, state, logit = problem.market, problem.later, nodes.state, nodes.logit
    if (
        guess is None
        or later is None
        or nodes.dimensions != 1
        or not market.trades.all()
        or not market.is_bond[1:].any()
    ):
        return problem.solve(state, logit, guess, edge=1.0)
    (shift, holding), child = guess, problem.level.child[state]
    found = later.with_slopes(child.ravel(), (logit[:, None] + shift).reshape(-1, 1))
    found = found.reshape(*child.shape, 2, -1).mean(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        tilt = -found[:, 1, 1:-1] / found[:, 1, :1]
        near = (np.abs((holding[:, 0, :-1] * tilt).sum(axis=1) + 1) > _FEEDBACK) & (found[:, 1, 0] > 0)
    if not near.any():
        return problem.solve(state, logit, guess, edge=1.0)
    plain = problem.solve(state[~near], logit[~near], (shift[~near], holding[~near]), edge=1.0)
    tilted = _tilted(problem, state[near], logit[near], (shift[near], holding[near]), tilt[near], found[near, 0, 0])
    return take(join([plain, tilted]), np.argsort(np.argsort(near, kind="stable")))


def _tilted(problem: Problem, state: Indices, logit: Array, guess: Policy, tilt: Array, centre: Array) -> Batch:
    """Give each of P nodes its own children, whose stocks are tilted by c (P, n − 1) around A₀ (P,)."""
    level, later, count = problem.level, problem.later, len(state)
    assert later is not None
    child, growth = level.child[state], level.growth[state]
    values = later.values.reshape(later.grid.states, -1, later.values.shape[1])[child]
    surplus = values[..., :1] - (centre[:, None] / growth)[:, :, None, None]
    values[..., 1:-1] += tilt[:, None, None] * surplus
    table = Table(Grid.product(child.size, [later.grid.axis(0)]), values.reshape(-1, values.shape[-1]))
    own = level._replace(
        output=np.ones(count),
        child=np.arange(child.size).reshape(child.shape),
        weight=level.weight[state],
        growth=growth,
    )
    start = guess[0], _exchange(guess[1], tilt, centre, problem.market.supply)
    batch = replace(problem, level=own, later=table, output=np.ones(child.size)).solve(
        np.arange(count), logit, start, edge=1.0
    )
    wealth = (batch.holding[:, 0] * batch.price).sum(axis=1)
    batch.price[:, :-1] -= tilt * (wealth - centre * batch.price[:, -1])[:, None]
    return batch._replace(state=state, holding=_exchange(batch.holding, -tilt, centre, problem.market.supply))


def _exchange(holding: Array, tilt: Array, centre: Array, supply: Array) -> Array:
    """The portfolios (P, 2, n) of tilted stocks that pay the same. The opposite tilt undoes it."""
    first = holding[:, 0].copy()
    feedback = (first[:, :-1] * tilt).sum(axis=1)
    first[:, -1] += feedback * centre
    first /= 1 + feedback[:, None]
    return np.stack([first, supply - first], axis=1)
