"""Backward induction on the tree of a continuous economy, and its results in that economy's units.

Flows count for Δt at each date, and for Δt / 2 at both ends. Everything is per unit of output.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator, make_interp_spline
from scipy.special import expit

from ctsolver.arrays import Array, Mask
from ctsolver.discrete.newton import Batch
from ctsolver.discrete.nodes import Problem, failed
from ctsolver.discrete.step import Nodes, Stage
from ctsolver.discrete.table import Grid, Table
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.errors import SolveError
from ctsolver.lattice.moves import Period, factor_nodes, market_of, period, share_logits
from ctsolver.lattice.poles import solve_nodes
from ctsolver.solution.measure import MARGIN
from ctsolver.solution.shares import coordinates_of

STATIONARY_SPAN = 10.0
"""Without a horizon, `steps` is the number of steps in this many years."""

_KEPT_INTERVALS = 32
_MOST_SPANS, _BOUNDLESS = 150, 1e7


class Local(NamedTuple):
    """The equilibrium at P points, with m agents, n stocks, d shocks and D states."""

    wealth: Array  # (P, m)
    price: Array  # (P, n)
    share: Array  # (P, m)
    holding: Array  # (P, m, n)
    rate: Array  # (P,), 0 without a riskless asset
    expected_return: Array  # (P, n)
    return_loading: Array  # (P, n, d)
    exposure: Array  # (P, n, d), of each price
    wealth_exposure: Array  # (P, m, d)
    risk_price: Array  # (P, m, d)
    drift: Array  # (P, D)
    volatility: Array  # (P, D, d)


@dataclass(frozen=True, eq=False)
class Sheets:
    """The parts of `Local`, flattened into rows, at some dates on a grid of shares and then the factor."""

    dates: Array
    axes: tuple[Array, ...]
    values: Array  # (row, date, *axes)
    patched: int = 0


def unflatten(model: ContinuousModel, rows: Array) -> Local:
    """From (P, row)."""
    m, n, d, states = len(model.agents), len(model.stocks), len(model.shocks), model.dimensions
    shapes = (m,), (n,), (m,), (m, n), (), (n,), (n, d), (n, d), (m, d), (m, d), (states,), (states, d)
    parts = np.split(rows, np.cumsum([math.prod(shape) for shape in shapes[:-1]]), axis=1)
    return Local(*(part.reshape(len(rows), *shape) for part, shape in zip(parts, shapes, strict=True)))


class Lattice:
    """A continuous economy on a grid of `sizes` points along each share and the factor."""

    def __init__(self, model: ContinuousModel, sizes: tuple[int, ...], keep_all: bool, precision: float) -> None:
        self.model, self.sizes, self.keep_all, self.precision = model, sizes, keep_all, precision
        self._market, self._shares = market_of(model), len(model.agents) - 1
        self._grid = cache(partial(Grid.product, axes=[share_logits(model, size) for size in sizes[: self._shares]]))
        self._nodes = factor_nodes(model, sizes[-1] if sizes else 1)
        one = self._grid(1)
        self._share = one.shares()
        self.axes = (*(expit(one.axis(axis)) for axis in range(self._shares)), *self._nodes.T)
        self._settled = np.zeros((len(self._nodes), len(self._share) * (self._shares + len(self._market.supply))))

    def march(self, steps: int, report: Callable[[float], None]) -> Sheets:
        if math.isinf(self.model.horizon):
            return self._settle(STATIONARY_SPAN / steps, report)
        model, dt = self.model, self.model.horizon / steps
        dates = np.unique(np.linspace(0, steps, _KEPT_INTERVALS + 1).round()) if self.keep_all else np.zeros(1)
        table, stage, kept, patched = np.zeros_like(self._settled), None, [], 0
        for index in reversed(range(steps)):
            if stage is None or model.depends_on_time:
                moves = period(model, self._nodes, index * dt, dt)
            flow = dt if stage else dt / 2 + model.terminal_weight
            stage = self._step(moves, table, index * dt, flow, stage, partial(report, 1 - (index + 1) / steps))
            table, patched = stage.table.values.reshape(table.shape), patched + stage.patched
            if index == steps - 1 and self.keep_all:
                kept.append(self._flatten(self._at_horizon(self._local(stage, moves, dt))))
            if index in dates:
                kept.append(self._flatten(self._local(stage, moves, dt)))
        return Sheets(dates * dt, self.axes, np.stack(kept[::-1], axis=1), patched)

    def _settle(self, dt: float, report: Callable[[float], None]) -> Sheets:
        """Step back from the last result, a span at a time. Once changes shrink at a steady rate, leap to their sum."""
        moves, table, stage = period(self.model, self._nodes, 0.0, dt), self._settled, None
        changes: list[float] = []
        slowest, done = 0.0, 0.0
        for _ in range(_MOST_SPANS):
            before = table
            for _ in range(round(STATIONARY_SPAN / dt)):
                stage = self._step(moves, table, 0.0, dt, stage, partial(report, done))
                table = stage.table.values.reshape(table.shape)
            assert stage is not None
            size = max(self._inner(table), dt)
            changes.append(self._inner(table - before) + 1e-300)
            rates = np.divide(changes[1:], changes[:-1])
            done = float(np.clip(math.log(changes[-1] / size) / math.log(self.precision), 0, 1))
            if changes[-1] < size * max(
                self.precision * (1 - max(slowest, *rates[-1:], 0.5 if len(rates) else 1)), 1e-11
            ):
                self._settled, values = table, self._flatten(self._local(stage, moves, dt))
                return Sheets(np.zeros(1), self.axes, values[:, None], stage.patched)
            if size > _BOUNDLESS:
                break
            if len(rates) > 1 and abs(rates[-1] - rates[-2]) < 0.2 * (1 - rates[-1]):
                table, changes = table + (table - before) * rates[-1] / (1 - rates[-1]), []
                slowest = max(slowest, rates[-1])
        cause = "wealth and prices do not settle, and may be infinite"
        raise SolveError(cause, fix="Raise impatience, or give a finite horizon.")

    def _inner(self, table: Array) -> float:
        rows = table.reshape(len(table), len(self._share), -1)
        return float(np.abs(rows[:, self._share.min(axis=1) > 0.01]).max(initial=0.0))

    def _step(
        self,
        moves: Period,
        table: Array,
        t: float,
        flow: float,
        guess: Stage | None,
        tick: Callable[[], None],
    ) -> Stage:
        """Solve date t. `table` has the next date's values, after flows that count for `flow` years."""
        children, later = len(moves.mix), moves.later
        values = (moves.mix @ table).reshape(children, len(self._share), -1)
        values[:, :, : self._shares] += flow * (self._share - later.income[:, None])[:, :, :-1]
        values[:, :, self._shares : self._shares + len(self.model.stocks)] += flow * later.dividend[:, None]
        following = Table(self._grid(children), values.reshape(children * len(self._share), -1))
        problem, nodes = Problem(self._market, moves.level, following, np.ones(children), tick), self._grid(len(table))
        last = guess.nodes if guess and guess.problem.level.child.shape == moves.level.child.shape else None
        batch = solve_nodes(problem, nodes, last and (last.shift, last.holding))
        today, lost = problem.values(batch), failed(batch)
        if lost.any():
            self._patch(t, lost, today, batch)
        return Stage(problem, Table(nodes, today), batch, int(lost.sum()))

    def _patch(self, t: float, lost: Mask, table: Array, batch: Batch) -> None:
        """Fill the nodes that failed from their neighbours along the last share.

        Where a stock's return passes through a riskless one, holdings pass through infinity and a node can fail,
        though wealth and prices are smooth. Away from the edges, only such lone failures are accepted.
        """
        width = self.sizes[self._shares - 1] if self._shares else 1
        inner = np.tile(self._share.min(axis=1) >= MARGIN, len(self._nodes))
        for line in np.arange(len(lost)).reshape(-1, width)[lost.reshape(-1, width).any(axis=1)]:
            bad, good = line[lost[line]], line[~lost[line]]
            crowded = bad[inner[bad] & np.isin(bad - 1, bad) & np.isin(bad + 1, bad)]
            if crowded.size or len(good) < 2:
                state, point = divmod(int(np.append(crowded, bad)[0]), len(self._share))
                places = zip(("t", *self.model.factors), (t, *self._nodes[state]), strict=True)
                where = [f"{key} = {value:.4g}" for key, value in places]
                where.append(f"shares {', '.join(f'{part:.3g}' for part in self._share[point])}")
                cause = "the tree has no portfolio that meets every budget and on which the agents agree"
                raise SolveError(cause, ", ".join(where), "Take more steps, or use the shadow scheme.")
            known, wanted = (self.axes[self._shares - 1][part % width] for part in (good, bad))
            between = PchipInterpolator(known, table[good], extrapolate=False)(wanted)
            table[bad] = np.where(np.isnan(between), make_interp_spline(known, table[good], 1)(wanted), between)
            nearest = good[np.abs(good - bad[:, None]).argmin(axis=1)]
            for part in (batch.shift, batch.holding, batch.price):
                part[bad] = part[nearest]

    def _local(self, stage: Stage, moves: Period, dt: float) -> Local:
        """Rates and loadings are the means of changes over the step, and their covariances with W, per year."""
        assert stage.nodes is not None
        model, state, nodes = self.model, stage.nodes.state, Nodes.of(stage.nodes)
        (points, branches, m), n = nodes.next_share.shape, len(model.stocks)

        def loading(change: Array) -> Array:
            return change.swapaxes(1, 2) @ moves.shocks[state] / (branches * dt)

        price = nodes.price[:, None, :n]
        payoff = stage.payoffs(state, nodes)[:, :, :n]
        returns = np.divide(payoff, price, np.ones_like(payoff), where=price > 0) - 1
        consumption = np.log(nodes.next_share / nodes.share[:, None] * moves.level.growth[state, :, None])
        moved = coordinates_of(nodes.next_share.reshape(-1, m)).reshape(points, branches, m - 1)
        moved -= coordinates_of(nodes.share)[:, None]
        after = stage.table.values
        wealth = np.column_stack(
            [after[:, : m - 1], after[:, m - 1 : m - 1 + n] @ model.supply - after[:, : m - 1].sum(axis=1)]
        )
        return Local(
            wealth=wealth + dt / 2 * (nodes.share - moves.given.income[state]),
            price=after[:, m - 1 : m - 1 + n] + dt / 2 * moves.given.dividend[state],
            share=nodes.share,
            holding=nodes.holding[:, :, :n],
            rate=-np.log(nodes.price[:, -1]) / dt if model.riskless_asset else np.zeros(points),
            expected_return=np.log1p(returns.mean(axis=1)) / dt,
            return_loading=loading(returns),
            exposure=loading(payoff),
            wealth_exposure=nodes.holding[:, :, :n] @ loading(payoff),
            risk_price=model.risk_aversion[:, None] * loading(consumption) - moves.given.beliefs[state],
            drift=np.hstack([moved.mean(axis=1) / dt, moves.given.factor_drift[state]]),
            volatility=np.concatenate([loading(moved), moves.given.factor_volatility[state]], axis=1),
        )

    def _at_horizon(self, before: Local) -> Local:
        """Only the final lump is left. Rates and portfolios are those of the last step."""
        model = self.model
        given = model.primitives(model.horizon, self._nodes.repeat(len(self._share), axis=0))
        wealth, price = before.share - given.income, given.dividend
        return before._replace(wealth=model.terminal_weight * wealth, price=model.terminal_weight * price)

    def _flatten(self, local: Local) -> Array:
        rows = np.hstack([part.reshape(len(part), -1) for part in local])
        by_factor = rows.reshape(len(self._nodes), len(self._share), -1)
        return by_factor.transpose(2, 1, 0).reshape(-1, *map(len, self.axes))
