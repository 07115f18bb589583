"""An infinite horizon, by time iteration (Judd, Kubler and Schmedders): the backward step until it settles.

The iteration starts from a last date, so its limit is that of long finite horizons, with natural limits on debt and
no bubbles. It moves in leaps that lengthen while they succeed. A leap that fails is discarded, and plain rounds
follow, twice as many each time: at worst, this is plain time iteration. Leaps can also reach a fixed point that plain
rounds would leave, whose rate lies below growth. That is no limit, so it is tested for and discarded too.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from ctsolver.arrays import Array
from ctsolver.discrete.acceleration import Jacobian, leap, untangled
from ctsolver.discrete.accuracy import distance_between, doubts_about
from ctsolver.discrete.fields import DiscreteFields, node_names
from ctsolver.discrete.ladder import MAX_WORK, Run, check_request, climb
from ctsolver.discrete.market import MAX_AGENTS, Level, level_of, market_of
from ctsolver.discrete.nodes import EDGE, NodeError, failed
from ctsolver.discrete.step import Resolution, Stage, last_stage, step_back
from ctsolver.discrete.table import Table
from ctsolver.economy.discrete import DiscreteModel
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError, SolveError
from ctsolver.options import Options, Progress
from ctsolver.solution.result import Solution

MAX_ROUNDS = 10_000

_FIRST_LEAP, _LENGTHENING, _NEWTON = 4.0, 4.0, 1e7
# Knots follow the functions until a leap changes them by less than this.
_STEADY = 1e-3
# The knots' tolerance while the table is far from its limit.
_ROUGH = 1e-3
_ROUNDING = 2e-12
_INFINITE = 1e9
_PATIENCE = 12
_REGRIDS, _ECHOES, _DRIFT = 3, 6, 4
_ALWAYS_ALLOWED = 150
# Whether large values go on growing is judged over twice so many rounds.
_WATCHED = 32
# A fixed point is discarded if a perpetuity is negative at more than this part of its nodes, and at most so often.
NEGATIVE_PART, _MOST_DISCARDED = 0.25, 3
_LESS_PATIENCE = "Lower the discount factors, change the minimum holdings, or end the horizon."


def solve(economy: Economy, options: Options) -> Solution:
    model = DiscreteModel.of(economy)
    if len(model.agents) > MAX_AGENTS:
        cause = f"an infinite horizon takes at most {MAX_AGENTS} agents, and there are {len(model.agents)}"
        raise InputError(cause, "agents", "Merge some, or give a short horizon.")
    check_request(model, options)
    check_prices_are_finite(model)
    if (start := _warm_start(model, options.guess)) is not None:
        # A guess only saves time. Whatever goes wrong from it is tried again without it.
        with suppress(SolveError):
            if (solution := _solve_from(start, economy, model, options)).status == "converged":
                return solution
    return _solve_from(None, economy, model, options)


def _solve_from(start: Stage | None, economy: Economy, model: DiscreteModel, options: Options) -> Solution:
    rounds = 0

    def run(resolution: Resolution, previous: Run | None, label: str) -> Run:
        nonlocal rounds
        iteration = Iteration(model, resolution, options.progress, label, tests_limit=previous is None)
        target = min(0.01 * options.tolerance, 0.5 * resolution.tolerance or 1e-6)
        stage, unsettled = iteration.settle(previous.stages[0] if previous else start, target)
        rounds += iteration.rounds
        doubts = list(doubts_about(stage))
        return Run([stage], stage, 10 * iteration.work, stage.patched, doubts, unsettled, {"rounds": rounds})

    return climb(economy, model, options, run)


def negative_part(stage: Stage, tick: Callable[[], None]) -> float:
    """Of the nodes of a fixed point, away from the edges, at which a perpetuity has a negative value.

    An agent who needs a unit more in every later period needs their present value more today. That is the sum of
    J^k 1 over all rounds, which is positive if it converges. If not, (I - J)^-1 1 is still a number, but negative.
    """
    table, wealths = stage.table, stage.table.grid.dimensions
    if not wealths:
        return 0.0
    size, unit = _sizes(table, stage.problem.level), np.zeros(table.values.shape)
    unit[:, :wealths] = stage.problem.level.output[table.grid.state, None]
    value = leap(Jacobian(stage, size, tick), unit / size, _NEWTON)
    inner = table.shares().min(axis=1) >= EDGE
    return 0.0 if value is None else float((value[inner, :wealths] < 0).any(axis=1).mean())


def _sizes(table: Table, level: Level) -> Array:
    """Against which changes count. Nodes at the edges count less, in proportion to the smallest share."""
    size, D = np.abs(table.values), table.grid.dimensions
    size[:, :D] += level.output[table.grid.state, None]
    return np.where(size > 0, size, 1.0) / np.minimum(table.shares().min(axis=1, keepdims=True) / EDGE, 1.0)


def check_prices_are_finite(model: DiscreteModel) -> None:
    """Nobody consumes more than output, so a stock costs at least its value at the marginal utility of output."""
    events, count = model.events, len(model.events.states)
    chance = np.zeros((count, count))
    np.add.at(chance, (np.arange(count)[:, None], events.child), events.probability)
    groups, group = connected_components(chance, connection="strong")
    leads_to = np.isfinite(shortest_path(chance > 0, unweighted=True))
    for i, j in np.argwhere(model.trades & ~model.is_bond):
        discount = model.discount_factor[i] * chance * events.growth ** (1 - model.risk_aversion[i])
        for members in (np.flatnonzero(group == number) for number in range(groups)):
            factor = np.abs(np.linalg.eigvals(discount[np.ix_(members, members)])).max()
            if factor >= 1 - 1e-12 and model.dividend[leads_to[members[0]], j].any():
                state = events.states[members[0]]
                cause = (
                    f"the price of {model.assets[j]} is infinite in state {state!r}: to {model.agents[i]} each "
                    f"period's dividend is worth {factor:.6g} times the one before, after discounting and growth"
                )
                fix = "Lower the discount factor, or give a finite horizon."
                if not leads_to[events.initial, members[0]]:
                    fix = f"The chain never goes there from {events.states[events.initial]!r}: remove that state."
                raise SolveError(cause, fix=fix)


def _warm_start(model: DiscreteModel, guess: Solution | None) -> Stage | None:
    fields = guess and guess._fields
    if not isinstance(fields, DiscreteFields) or fields.model.trades.shape != model.trades.shape:
        return None
    if fields.model.events.horizon is not None or len(fields.model.output) != len(model.output):
        return None
    table = fields.stages[0].table
    return Stage.given(market_of(model), level_of(model, 0), table.grid, table.values)


@dataclass
class Iteration:
    model: DiscreteModel
    resolution: Resolution
    progress: Progress
    label: str
    tests_limit: bool = False  # A finer grid starts from a table that has passed.
    ceiling: float = _INFINITE
    rounds: int = 0
    work: float = 0.0
    done: float = 0.0

    def __post_init__(self) -> None:
        self.level, self.name = level_of(self.model, 0), node_names(self.model, 0)

    def tick(self) -> None:
        self.progress(self.label, self.done)

    def round(self, stage: Stage, tolerance: float | None = None) -> Stage:
        """One backward step: on the knots of `stage`, or else on new ones that meet `tolerance`."""
        self.rounds += 1
        self.work += len(stage.table.values) * self.level.child.shape[1]
        if tolerance is None:
            return self._on_knots(stage, stage.table)
        resolution = Resolution(self.resolution.points, tolerance if self.resolution.tolerance else 0.0)
        return step_back(self.level, stage, resolution, self.tick, self.name)

    def settle(self, start: Stage | None, target: float) -> tuple[Stage, float]:
        """The stationary date, and the relative error that is left in it.

        `safe` comes from `start` by plain rounds alone. If leaps lead to a node that fails, or to a fixed point that
        is no limit, it goes on from there.
        """
        first = start or last_stage(market_of(self.model), self.level, self.resolution)
        safe, plain, discarded = self.round(first, self.resolution.tolerance if start else _ROUGH), 8, 0
        while discarded < _MOST_DISCARDED:
            with suppress(NodeError):
                stage, error = self._leap_from(safe, _NEWTON if start else _FIRST_LEAP, target)
                if not self.tests_limit or negative_part(stage, self.tick) <= NEGATIVE_PART:
                    return self._follow_kinks(stage, error, target)
                discarded += 1
            self._check(safe)
            start, plain = None, 4 * plain
            try:
                safe = self._plain(safe, plain, max(self.resolution.tolerance, _ROUGH / plain))
            except NodeError:
                if not discarded:
                    raise
                break
        cause = "debts do not settle as the horizon grows: the only stationary solution found has a rate below growth"
        raise SolveError(cause, fix=_LESS_PATIENCE)

    def _follow_kinks(self, stage: Stage, error: float, target: float) -> tuple[Stage, float]:
        """The last leaps may move kinks off their knots. Then the knots are chosen again; what is left is an error."""
        tolerance = self.resolution.tolerance
        if not tolerance or stage.nodes is None or not stage.nodes.regime.any():
            return stage, error
        for attempts_left in reversed(range(_REGRIDS)):
            fresh = self.round(stage, tolerance)
            moved = distance_between(stage, self.round(fresh))
            if moved < _DRIFT * tolerance or not attempts_left:
                break
            # Each kink has echoes at the shares that lead to it, and one round on new knots finds only the next.
            for _ in range(_ECHOES):
                fresh = self.round(fresh, tolerance)
            stage, error = self._leap_from(fresh, _NEWTON, target)
        return stage, error + 5 * moved

    def _leap_from(self, stage: Stage, length: float, target: float) -> tuple[Stage, float]:
        """`tolerance` is that of the next knots, and None once they stay."""
        image, finest = self.round(stage), self.resolution.tolerance
        tolerance: float | None = finest
        plain, least, waited = 1, np.inf, 0
        while True:
            self._check(image)
            size = _sizes(image.table, self.level)
            change = (image.table.values - stage.table.values) / size
            residual = float(np.abs(change).max())
            length = _NEWTON if residual < max(target, _ROUNDING) else length
            step = leap(Jacobian(image, size, self.tick), change, length)
            distance = residual * min(length, MAX_ROUNDS) if step is None else float(np.abs(step).max())
            self.done = max(self.done, np.log(np.clip(distance, target, 1)) / np.log(target))
            if tolerance is None and length == _NEWTON and (distance < target or residual < _ROUNDING):
                return image, distance
            least, waited = (residual, 0) if residual < 0.9 * least else (least, waited + 1)
            steady = distance < min(_STEADY, 0.3 * length * residual) or residual < max(finest, target)
            if tolerance is not None:
                tolerance = finest if steady else max(finest, _ROUGH * min(distance, 1))
            landed = None if step is None or waited > _PATIENCE else self._land(stage, image, step * size, tolerance)
            if landed and self._residual(*landed) < max(2 * residual, 0.2 * distance, 30 * (tolerance or 0)):
                stage, image = landed
                length = _NEWTON if steady else min(length * _LENGTHENING, _NEWTON)
            else:
                plain, least, waited = min(2 * plain, 256), np.inf, 0
                stage = self._plain(image, plain, tolerance)
                image, length = self.round(stage), max(min(length, distance / (residual or 1)) / _LENGTHENING, 2.0)
            tolerance = None if steady else tolerance

    def _plain(self, stage: Stage, rounds: int, tolerance: float | None) -> Stage:
        for number in range(rounds):
            stage = self.round(stage, tolerance if number % 4 == 1 else None)
            self._check(stage)
        return stage

    def _land(self, stage: Stage, image: Stage, step: Array, tolerance: float | None) -> tuple[Stage, Stage] | None:
        """The table after a leap and its image under one round, or None if it is not one that a round can take."""
        table = Table(stage.table.grid, stage.table.values + step)
        if (table.values[:, table.grid.dimensions :] < 0).any():
            return None
        try:
            landed = replace(image, table=table)
            if tolerance is not None and (repaired := untangled(image, table)) is not None:
                landed = self.round(self._on_knots(landed, repaired))
            landed = landed if tolerance is None else self.round(landed, tolerance)
            return landed, self.round(landed)
        except NodeError:
            return None

    def _on_knots(self, stage: Stage, later: Table) -> Stage:
        assert stage.nodes is not None
        problem, guess = replace(stage.problem, later=later), (stage.nodes.shift, stage.nodes.holding)
        table, batch = replace(problem, tick=self.tick).tabulate(stage.table.grid, guess)
        return Stage(problem, table, batch, int(failed(batch).sum()))

    def _residual(self, stage: Stage, image: Stage) -> float:
        return float((np.abs(image.table.values - stage.table.values) / _sizes(image.table, self.level)).max())

    def _check(self, stage: Stage) -> None:
        if self.rounds > MAX_ROUNDS or (self.work > MAX_WORK and self.rounds > _ALWAYS_ALLOWED):
            cause = f"time iteration has not settled after {self.rounds:,} rounds"
            raise SolveError(cause, fix="Prices or debts may be infinite. Set minimum holdings, or a finite horizon.")
        if (largest := self._largest(stage)).max() <= self.ceiling:
            return
        # Values may be huge and still finite, where marginal utility differs much between states.
        column = int(largest.argmax())
        asset = column - stage.table.grid.dimensions
        what = "debts are" if asset < 0 else f"the price of {self.model.assets[asset]} is"
        watched = [largest[column]]
        try:
            for _ in range(2 * _WATCHED):
                watched.append(self._largest(stage := self.round(stage))[column])
        except NodeError:
            raise SolveError(f"{what} too large to follow, and may be infinite", fix=_LESS_PATIENCE) from None
        earlier, later = np.diff(watched[::_WATCHED])
        if not later < max(earlier, watched[-1] / _INFINITE):
            cause = f"{what} infinite: the limit of longer and longer horizons is unbounded"
            raise SolveError(cause, fix=_LESS_PATIENCE)
        self.ceiling = 1e3 * watched[-1]

    def _largest(self, stage: Stage) -> Array:
        """Of each wealth over output and each price over its dividend, away from the edges."""
        model, table = self.model, stage.table
        size = np.concatenate([np.full(table.grid.dimensions, model.output.max()), model.dividend.max(axis=0)])
        largest = np.abs(table.values[table.shares().min(axis=1) >= EDGE]).max(axis=0)
        return np.asarray(largest / np.where(size > 0, size, np.inf))
