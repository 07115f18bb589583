"""How good a solved date is: its distance from a coarser one, its Euler errors, and the rank of its payoffs."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ctsolver.arrays import Array, Indices, Mask
from ctsolver.discrete.equations import REDUNDANT
from ctsolver.discrete.nodes import EDGE, failed, take
from ctsolver.discrete.roots import newton_step, shortfall
from ctsolver.discrete.step import Nodes, Stage, log_marginal_utility
from ctsolver.discrete.table import logits_of, shares_of
from ctsolver.solution.values import NOT_UNIQUE, Values

CENTRAL = 0.05
"""The error estimate covers the points where every share is at least this."""

# Wealth that is smaller than this part of output everywhere is measured against it.
_LEAST_WEALTH = 0.01
_MOST_COMPARED = 20_000
_NARROW, _STEEP, _AROUND = 1e-3, 20, 6


def central(share: Array) -> Mask:
    return share.min(axis=1) >= CENTRAL * 0.9


def distance_between(coarse: Stage, fine: Stage) -> float:
    """The largest difference in wealth and prices, relative to their size, at central nodes of `fine`."""
    if fine.problem.later is None or fine.nodes is None:
        return 0.0
    inside = np.flatnonzero(central(fine.table.shares()) & ~failed(fine.nodes))
    nodes = take(fine.nodes, inside[:: 1 + len(inside) // _MOST_COMPARED])
    other = coarse.problem.solve(nodes.state, nodes.logit, coarse.policy(nodes.state, nodes.logit), edge=np.inf)
    state, solved = nodes.state[~failed(other)], ~failed(other)
    if not solved.any():
        return 1.0
    old, new = Nodes.of(take(other, solved)), Nodes.of(take(nodes, solved))
    size = _LEAST_WEALTH * fine.problem.level.output
    np.maximum.at(size, state, np.abs(new.wealth).max(axis=1))
    in_price = np.abs(old.price - new.price) / np.where(new.price > 0, new.price, np.inf)
    return max((np.abs(old.wealth - new.wealth) / size[state, None]).max(), in_price.max())


def distance_of_equilibria(coarse: Sequence[Values], fine: Sequence[Values]) -> float:
    """The same for the equilibria at date 0, and their shares. It is 1 if their number has changed."""
    if len(coarse) != len(fine):
        return 1.0
    misses = [0.0]
    for old, new in zip(coarse, fine, strict=True):
        size = max(*map(abs, new.wealth.values()), sum(new.consumption.values()))
        misses += [abs(old.wealth[agent] - wealth) / size for agent, wealth in new.wealth.items()]
        misses += [abs(old.share[agent] - share) for agent, share in new.share.items()]
        misses += [abs(old.price[asset] / price - 1) for asset, price in new.price.items() if price]
    return max(misses)


def euler_errors(stage: Stage, following: Stage, state: Indices, share: Array) -> Array:
    """At each point, the largest |1 - value / price| among agents who trade an asset and are above its minimum.

    Nothing in it is interpolated: each child is solved at the shares where its budgets hold for today's holdings.
    """
    market, level = stage.problem.market, stage.problem.level
    today = stage.solve(state, logits_of(share))
    point, branch = np.nonzero(level.child[state] >= 0)
    child, growth = level.child[state[point], branch], level.growth[state[point], branch]
    brought = today.holding[point] / np.where(market.is_bond, growth[:, None, None], 1.0)
    children = following.solve(child, today.logit[point] + today.shift[point, branch])
    for _ in range(3 if share.shape[1] > 1 else 0):
        gap = shortfall(following, following.problem.values(children), brought)
        logit = children.logit + newton_step(
            following, following.table.with_slopes(child, children.logit), gap, brought
        )
        children = following.problem.solve(child, logit, (children.shift, children.holding), 0.0)
    payoff = following.problem.values(children)[:, share.shape[1] - 1 :] * growth[:, None]
    marginal = log_marginal_utility(market, shares_of(children.logit), stage.problem.output[child] * growth)
    marginal -= log_marginal_utility(market, share, level.output[state])[point]
    kernel, value = level.weight[state[point], branch] * np.exp(marginal), np.zeros(today.holding.shape)
    np.add.at(value, point, kernel[:, :, None] * np.where(market.is_bond, 1.0, payoff)[:, None])
    price = today.price[:, None]
    free = market.trades & (today.holding > market.minimum) & (price > 0)
    return np.abs(1 - np.divide(value, price, np.ones_like(value), where=free)).max(axis=(1, 2))


def probes(stage: Stage, count: int = 500) -> tuple[Indices, Array]:
    """States and central shares, drawn with a fixed seed. There are fewer where nodes have many children."""
    generator, m = np.random.default_rng(0), len(stage.problem.market.trades)
    count = min(count, max(20, 50_000 // stage.problem.level.child.shape[1] ** 2))
    share = CENTRAL + (1 - m * CENTRAL) * generator.dirichlet(np.ones(m), count)
    return generator.integers(stage.table.grid.states, size=count), share


class Doubt(NamedTuple):
    kind: str
    warning: str
    error: float = 0.0


def doubts_about(stage: Stage) -> Iterator[Doubt]:
    yield from _rank_doubts(stage)
    yield from _jumps(stage)


def _jumps(stage: Stage) -> Iterator[Doubt]:
    """A narrow cell far steeper than those around it joins two branches of solutions. No finer grid removes it."""
    grid, values = stage.table.grid, stage.table.values
    if grid.dimensions != 1:
        return
    width, size = np.diff(grid.axes), np.abs(values[1:]) + stage.problem.level.output[grid.state[1:], None]
    cells = np.flatnonzero((np.diff(grid.state) == 0) & (width > 0) & (grid.shares()[1:].min(axis=1) >= EDGE))
    rise = (np.abs(np.diff(values, axis=0)) / size).max(axis=1)[cells]
    slope = rise / width[cells]
    around = np.maximum(np.roll(slope, _AROUND), np.roll(slope, -_AROUND))
    rise *= (width[cells] < _NARROW) & (slope > _STEEP * np.maximum(around, 1))
    if rise.any():
        node = cells[rise.argmax()]
        where = f"{stage.problem.name(int(grid.state[node]))}, share {grid.shares()[node, 0]:.3g}"
        effect = "values whose future passes there may not be an equilibrium. Check them with the global method"
        yield Doubt("jump", f"The conditions have several solutions near {where}: {effect}.", float(rise.max()))


def _rank_doubts(stage: Stage) -> Iterator[Doubt]:
    """Where central nodes have redundant assets, or payoffs that lose rank between them."""
    market, level = stage.problem.market, stage.problem.level
    shared = market.trades.sum(axis=0) > 1
    if stage.problem.later is None or stage.nodes is None or shared.sum() < 2:
        return
    nodes = take(stage.nodes, central(stage.table.shares()) & ~failed(stage.nodes))
    least, most = np.ones(len(level.output)), np.zeros(len(level.output))
    np.minimum.at(least, nodes.state, nodes.independence)
    np.maximum.at(most, nodes.state, nodes.independence)
    if (redundant := np.flatnonzero((most < REDUNDANT) & (least <= most))).size:
        where = stage.problem.name(int(redundant[0]))
        effect = f"the payoff matrix lacks full rank, so {NOT_UNIQUE}, and those shown are one choice among many"
        yield Doubt("redundant", f"Some assets are redundant at {where}: {effect}.")
    square = (level.child >= 0).sum(axis=1) == shared.sum()
    for state in np.flatnonzero(square & (most > REDUNDANT) & (least < 0.5 * most)).tolist():
        line = take(nodes, nodes.state == state)
        volume = np.linalg.det(stage.payoffs(line.state, Nodes.of(line))[:, : shared.sum(), shared])
        if volume.min() < 0 < volume.max():
            share = ", ".join(f"{part:.2g}" for part in shares_of(line.logit[np.abs(volume).argmin()]))
            effect = "holdings grow without bound there, and no equilibrium passes through that point"
            where = f"{stage.problem.name(state)}, near shares {share}"
            yield Doubt("lost", f"The payoff matrix loses rank at {where}: {effect}.")
            return
