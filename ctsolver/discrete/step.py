"""The backward step: from the next date's wealth and prices, as functions of the shares, to today's.

Finite trees, the infinite horizon and the lattice of a continuous economy all repeat it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ctsolver.arrays import Array, Indices
from ctsolver.discrete.equations import CORNER
from ctsolver.discrete.market import Level, Market, edge_order
from ctsolver.discrete.newton import Batch
from ctsolver.discrete.nodes import Policy, Problem, failed, idle, numbered
from ctsolver.discrete.refine import refine, with_kinks
from ctsolver.discrete.table import Grid, Table, logits_of, shares_of

_COARSE_SPACING = 0.75


@dataclass(frozen=True)
class Resolution:
    """The knots along each share. With a tolerance instead, a two-agent economy chooses them to meet it."""

    points: tuple[int, ...] = ()
    tolerance: float = 0.0


class Nodes(NamedTuple):
    """The equilibrium at P points, after trade."""

    share: Array  # (P, m)
    wealth: Array  # (P, m)
    price: Array  # (P, n)
    holding: Array  # (P, m, n)
    next_share: Array  # (P, K, m)

    @classmethod
    def of(cls, batch: Batch) -> Self:
        wealth = np.einsum("pij,pj->pi", batch.holding, batch.price)
        children = shares_of(batch.logit[:, None] + batch.shift)
        return cls(shares_of(batch.logit), wealth, batch.price, batch.holding, children)


@dataclass(frozen=True, eq=False)
class Stage:
    """One date, solved. `patched` counts the nodes at the edges that failed and were extrapolated."""

    problem: Problem
    table: Table
    nodes: Batch | None
    patched: int = 0

    @classmethod
    def given(cls, market: Market, level: Level, grid: Grid, values: Array) -> Self:
        """A date whose table is known by other means."""
        return cls(Problem(market, level, None, level.output), Table(grid, values), None)

    def policy(self, state: Indices, logit: Array) -> Policy | None:
        """A guess for other points, from the nearest nodes."""
        if self.nodes is None or self.problem.later is None:
            return None
        nearest = self.table.grid.nearest(state, logit)
        return self.nodes.shift[nearest], self.nodes.holding[nearest]

    def solve(self, state: Indices, logit: Array, edge: float = 0.0) -> Batch:
        return self.problem.solve(state, logit, self.policy(state, logit), edge)

    def solve_at(self, state: Indices, share: Array) -> Nodes:
        """Solve the conditions at points off the grid. Only the next date's functions are interpolated."""
        return Nodes.of(self.solve(state, logits_of(share)))

    def payoffs(self, state: Indices, nodes: Nodes) -> Array:
        """What each asset pays in each child (P, K, n), in today's scale."""
        market, level, later = self.problem.market, self.problem.level, self.problem.later
        child, (m, n) = level.child[state], market.trades.shape
        if later is None:
            return np.zeros((len(state), 0, n))
        found = later.at(np.maximum(child, 0).ravel(), nodes.next_share.reshape(-1, m))[:, m - 1 :]
        stocks = found.reshape(*child.shape, n) * level.growth[state][:, :, None]
        return np.where(market.is_bond, 1.0, stocks) * (child >= 0)[:, :, None]

    def kernels(self, state: Indices, nodes: Nodes) -> Array:
        """What a unit in each child is worth to each agent today, (P, K, m)."""
        market, level = self.problem.market, self.problem.level
        child = level.child[state]
        today = log_marginal_utility(market, nodes.share, level.output[state])
        tomorrow = log_marginal_utility(market, nodes.next_share, self.problem.output[child] * level.growth[state])
        return level.weight[state] * np.exp(tomorrow - today[:, None]) * (child >= 0)[:, :, None]

    def store(self) -> dict[str, NDArray[Any]]:
        arrays = table_arrays(self.table, "") | {"output": self.problem.output}
        if self.problem.later is not None:
            arrays |= table_arrays(self.problem.later, "later_")
        return arrays | (self.nodes._asdict() if self.nodes is not None else {})

    @classmethod
    def restore(cls, market: Market, level: Level, arrays: dict[str, NDArray[Any]]) -> Self:
        agents = len(market.trades)
        later = table_from(arrays, "later_", len(arrays["output"]), agents) if "later_values" in arrays else None
        nodes = Batch(*(arrays[name] for name in Batch._fields)) if "shift" in arrays else None
        table = table_from(arrays, "", len(level.output), agents)
        return cls(Problem(market, level, later, arrays["output"]), table, nodes)


def table_arrays(table: Table, prefix: str) -> dict[str, NDArray[Any]]:
    return {f"{prefix}start": table.grid.start, f"{prefix}axes": table.grid.axes, f"{prefix}values": table.values}


def table_from(arrays: dict[str, NDArray[Any]], prefix: str, states: int, agents: int) -> Table:
    nodes = Grid(states, agents - 1, arrays[f"{prefix}start"], arrays[f"{prefix}axes"])
    return Table(nodes, arrays[f"{prefix}values"])


def log_marginal_utility(market: Market, share: Array, output: Array) -> Array:
    consumption, quadratic = share * output[..., None], market.satiation > 0
    bounded = np.where(quadratic, (market.satiation - consumption) * (1 + (CORNER / share) ** 2), 1.0)
    return np.log(bounded) - market.risk_aversion * np.log(consumption)


def grid(resolution: Resolution, market: Market, states: int) -> Grid:
    """The fixed grid, or the one from which refinement starts. A finer one also reaches closer to the edges."""
    dimensions, corner = len(market.trades) - 1, 2 - np.log(CORNER)
    if resolution.tolerance and dimensions == 1:
        reach = max(-0.7 * np.log(resolution.tolerance), 8) / edge_order(market)
        spacing = _COARSE_SPACING * min(resolution.tolerance / 1e-5, 1) ** (1 / 8)
        below, above = np.ceil(np.where(market.satiation > 0, np.maximum(corner, reach), reach) / spacing)
        return Grid.product(states, [spacing * np.arange(-below, above + 1)])
    # Limits put kinks at middling shares, and make the edges simple.
    limited = np.isfinite(market.minimum[market.trades]).all()
    stretch, breadth = (3.0, 0.6) if limited else (1.5, 1.25)
    axes = []
    for size in resolution.points[:dimensions]:
        reach = max(min(breadth * np.sqrt(size - 1), 2 * np.log2(size) - 1), 3.5)
        axes.append(reach * np.sinh(np.linspace(-stretch, stretch, size)) / np.sinh(stretch))
    if limited and dimensions == 2:
        axes[0] -= np.log(2)
    return Grid.product(states, axes)


def last_stage(market: Market, level: Level, resolution: Resolution) -> Stage:
    problem = Problem(market, level, None, level.output)
    return Stage(problem, *problem.tabulate(grid(resolution, market, len(level.output)), None))


def step_back(
    level: Level,
    later: Stage,
    resolution: Resolution,
    tick: Callable[[], None] = idle,
    name: Callable[[int], str] = numbered,
    guess: Stage | None = None,
    guess_state: Indices | None = None,
) -> Stage:
    """Solve the date before `later`. Raises SolveError, with the `name` of the state, if an interior node fails.

    Newton's method starts from the policy of `guess` in the states `guess_state`, by default from that of `later`.
    `tick` is called between batches of nodes.
    """
    market, states = later.problem.market, len(level.output)
    problem = Problem(market, level, later.table, later.problem.level.output, tick, name)
    nodes, like = grid(resolution, market, states), guess or later
    if guess_state is None:
        guess_state = np.minimum(np.arange(states), like.table.grid.states - 1)
    alike = like.problem.level.child.shape[1] == level.child.shape[1]
    start = like.policy(guess_state[nodes.state], nodes.logit) if alike else None
    if resolution.tolerance and nodes.dimensions == 1:
        table, batch, patched = refine(problem, problem.solve(nodes.state, nodes.logit, start), resolution.tolerance)
    else:
        table, batch = problem.tabulate(nodes, start)
        patched = int(failed(batch).sum())
        if nodes.dimensions == 1 and batch.regime.any() and not patched:
            batch = with_kinks(problem, batch)
            table = Table(Grid.ragged(states, batch.state, batch.logit[:, 0]), problem.values(batch))
    return Stage(Problem(market, level, later.table, problem.output, name=name), table, batch, patched)
