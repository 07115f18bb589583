"""The result of backward induction or of time iteration. Every value comes from solving its node exactly."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ctsolver.arrays import Array, Indices
from ctsolver.discrete.market import level_of, market_of
from ctsolver.discrete.nodes import failed
from ctsolver.discrete.places import read_date, read_holding, read_node, read_shares
from ctsolver.discrete.roots import budget_roots, feasible_cash
from ctsolver.discrete.step import Nodes, Stage, table_arrays, table_from
from ctsolver.discrete.table import Grid, logits_of
from ctsolver.discrete.table import Table as NodeTable
from ctsolver.economy.discrete import DiscreteModel
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError, SolveError
from ctsolver.solution.fields import Paths, Table
from ctsolver.solution.naming import by_names
from ctsolver.solution.span import STATIONARY_PERIODS, check_size
from ctsolver.solution.uncertainty import point_errors, table_errors
from ctsolver.solution.values import QUANTITIES, Point, Values, no_equilibrium

# A simulated logit stops here, where the share has long ceased to matter.
_VANISHED = 120.0
_TABULATED = {0: 0, 1: 199, 2: 39}


def node_names(model: DiscreteModel, t: int) -> Callable[[int], str]:
    """How a message names each state of a date."""
    events = model.events
    date = "" if events.horizon is None else f"date {t}, "
    return lambda place: f"{date}state {events.states[events.states_at(t)[place]]}"


@dataclass(frozen=True, eq=False)
class DiscreteFields:
    """`stages` are the dates from 0 on: all of them, or the first alone. An infinite horizon has one.

    Errors come from solving each node again on the `coarse` table of its next date, that of the solve before the last.
    Files of the first release have none.
    """

    kind: ClassVar[str] = "discrete"
    model: DiscreteModel
    stages: Sequence[Stage]
    coarse: Sequence[NodeTable] = ()
    estimate: float = 0.0

    @cached_property
    def initial_shares(self) -> Array:
        """The shares (R, m) of each equilibrium at date 0."""
        model = self.model
        return budget_roots(self.stages[0], self._first, model.holdings, model.cash / model.events.scale)

    def equilibria(self) -> tuple[Values, ...]:
        share = self.initial_shares
        return tuple(self._values(0, np.full(len(share), self.model.events.initial), share))

    def infeasibility(self) -> str:
        """The warning for initial budgets that have no root."""
        model = self.model
        ranges = feasible_cash(self.stages[0], self._first, model.holdings) * model.events.scale
        outside = np.maximum(ranges[:, 0] - model.cash, model.cash - ranges[:, 1])
        agent = int(outside.argmax() if len(model.agents) > 2 else (ranges[:, 0] - model.cash).argmax())
        cause = f"the cash of {model.agents[agent]} is {model.cash[agent]:.6g}, and with these holdings"
        together = "" if outside[agent] >= 0 else ", but not together with the cash of the others"
        return (
            f"No equilibrium at date 0: {cause} the feasible range is "
            f"{ranges[agent, 0]:.6g} to {ranges[agent, 1]:.6g}{together}."
        )

    def evaluate(self, points: Sequence[Point]) -> list[Values]:
        by_date = defaultdict(list)
        results: dict[int, Values] = {}
        for number, point in enumerate(points):
            t, state = read_node(self.model, point)
            by_date[t].append((number, state, self._shares(point, t, state)))
        for t, entries in by_date.items():
            numbers, states, shares = map(np.array, zip(*entries, strict=True))
            results |= dict(zip(numbers, self._values(t, states, shares), strict=True))
        return [results[number] for number in range(len(points))]

    def errors(self, points: Sequence[Point]) -> list[Values]:
        if not self.coarse:
            return [Values() for _ in points]
        pairs = zip(self.evaluate(points), self._rougher_values(points), strict=True)
        return [point_errors(values, self.estimate, [other]) for values, other in pairs]

    def tabulate_errors(self, t: float | None = None) -> Table:
        return table_errors(self.tabulate(t), self.estimate, [self._rougher.tabulate(t)]) if self.coarse else {}

    def tabulate(self, t: float | None = None) -> Table:
        """On evenly spaced shares, since each state has knots of its own. A node that fails is NaN."""
        model, date = self.model, read_date(self.model, t)
        states, dimensions = model.events.states_at(date), len(model.agents) - 1
        axis = np.linspace(0, 1, _TABULATED[dimensions] + 2)[1:-1]
        grid = Grid.product(len(states), [np.log(axis / (1 - axis))] * dimensions)
        batch = self._stage(date).solve(grid.state, grid.logit, edge=np.inf)
        names = tuple(f"share_{number + 1}" for number in range(dimensions))
        labels = {"state": np.array(model.events.states)[states], **self._labels, **dict.fromkeys(names, axis)}
        table: Table = {name: ((name,), np.array(entries)) for name, entries in labels.items()}
        with np.errstate(all="ignore"):
            quantities = self._quantities(date, states[grid.state], Nodes.of(batch))
        for key, values in quantities.items():
            values[failed(batch)] = np.nan
            shape = len(states), *[len(axis)] * dimensions, *values.shape[1:]
            table[key] = (("state", *names, *QUANTITIES[key].dimensions), values.reshape(shape))
        return table

    def simulate(self, paths: int, seed: int, horizon: float | None, steps: int | None) -> Paths:
        model, events = self.model, self.model.events
        if not len(self.initial_shares):
            raise no_equilibrium([self.infeasibility()])
        periods = read_date(model, (events.horizon or STATIONARY_PERIODS) if horizon is None else horizon, "horizon")
        check_size(paths, periods)
        self._stage(periods)
        state, branch = _draw(model, paths, periods, np.random.default_rng(seed))
        with np.errstate(over="ignore"):
            scale = events.scale * np.cumprod(np.where(np.arange(periods + 1), events.growth[state], 1.0), axis=1)
        if not 1e-250 < scale.min() <= scale.max() < 1e250:
            raise InputError("output grows or shrinks out of the range of numbers", "horizon", "Take fewer periods.")
        logit, history = np.tile(logits_of(self.initial_shares[0]), (paths, 1)), []
        for t in range(periods + 1):
            batch = self._stage(t).solve(self._places(t, state[:, t]), logit)
            history.append(Nodes.of(batch._replace(shift=batch.shift[:, :0]))[:4])
            if t < periods:
                logit = np.clip(logit + batch.shift[np.arange(paths), branch[:, t]], -_VANISHED, _VANISHED)
        share, wealth, price, holding = (np.stack(part, axis=1) for part in zip(*history, strict=True))
        output, unit = scale * model.output[state], scale[:, :, None]
        return Paths(
            agents=model.agents,
            assets=model.assets,
            t=np.arange(periods + 1.0),
            output=output,
            share=share,
            consumption=share * output[:, :, None],
            wealth=wealth * unit,
            price=price * np.where(model.is_bond, 1.0, unit),
            dividend=model.dividend[state] * unit,
            holding=holding * np.where(model.is_bond, unit, 1.0)[:, :, None],
            interest_rate=None,
            exogenous={"state": np.array(events.states)[state]},
        )

    def store(self) -> Table:
        """Each array of the stages, flattened and joined over the dates, with its shapes."""
        stored = [stage.store() for stage in self.stages]
        for each, coarse in zip(stored, self.coarse, strict=False):
            each |= table_arrays(coarse, "coarse_")
        table: Table = {"estimate": ((), np.array(self.estimate))}
        for name in stored[0]:
            arrays = [each[name] for each in stored if name in each]
            table[name] = ((f"{name}_entry",), np.concatenate([array.ravel() for array in arrays]))
            table[f"{name}_shape"] = ((f"{name}_date", f"{name}_axis"), np.array([array.shape for array in arrays]))
        return table

    @classmethod
    def restore(cls, economy: Economy, arrays: dict[str, NDArray[Any]]) -> Self:
        model = DiscreteModel.of(economy)
        stored: list[dict[str, NDArray[Any]]] = [{} for _ in arrays["values_shape"]]
        for name in [name for name in arrays if f"{name}_shape" in arrays]:
            shapes = arrays[f"{name}_shape"]
            parts = np.split(arrays[name], np.cumsum(shapes.prod(axis=1))[:-1])
            for each, part, shape in zip(stored, parts, shapes, strict=False):
                each[name] = part.reshape(shape)
        stages = [Stage.restore(market_of(model), level_of(model, t), each) for t, each in enumerate(stored)]
        named = [replace(s, problem=replace(s.problem, name=node_names(model, t))) for t, s in enumerate(stages)]
        pairs = [(each, len(each["output"])) for each in stored if "coarse_values" in each]
        coarse = [table_from(each, "coarse_", states, len(model.agents)) for each, states in pairs]
        return cls(model, named, coarse, float(arrays.get("estimate", 0.0)))

    @cached_property
    def _rougher(self) -> "DiscreteFields":
        pairs = zip(self.stages, self.coarse, strict=False)
        stages = [replace(stage, problem=replace(stage.problem, later=table)) for stage, table in pairs]
        return DiscreteFields(self.model, [*stages, *self.stages[len(stages) :]])

    def _rougher_values(self, points: Sequence[Point]) -> Sequence[Values | None]:
        try:
            return self._rougher.evaluate(points)
        except (InputError, SolveError):
            return [None] if len(points) == 1 else [self._rougher_values([point])[0] for point in points]

    @property
    def _first(self) -> int:
        return int(self._places(0, np.array([self.model.events.initial]))[0])

    @property
    def _labels(self) -> dict[str, tuple[str, ...]]:
        return {"agent": self.model.agents, "asset": self.model.assets, "shock": ("kernel",)}

    def _stage(self, t: int) -> Stage:
        if self.model.events.horizon is None:
            return self.stages[0]
        if t >= len(self.stages):
            raise InputError("this solution keeps date 0 alone", "t", 'Solve again with keep="all".')
        return self.stages[t]

    def _places(self, t: int, state: Indices) -> Indices:
        events = self.model.events
        return state if events.depth is None else np.searchsorted(events.states_at(t), state)

    def _shares(self, point: Point, t: int, state: int) -> Array:
        model = self.model
        if point.share and point.holding:
            raise InputError("it gives both shares and holdings", "point", "Keep one of the two.")
        if point.share:
            return read_shares(model, point)
        if not point.holding:
            if not len(self.initial_shares):
                raise SolveError("there is no equilibrium at date 0 to take shares from", fix="Give the shares.")
            return self.initial_shares[0]
        holding = read_holding(model, point) / np.where(model.is_bond, model.events.scale, 1.0)
        place = int(self._places(t, np.array([state]))[0])
        roots = budget_roots(self._stage(t), place, holding, np.zeros(len(holding)))
        if not len(roots):
            cause = "no equilibrium starts from these holdings: some agent could not serve the debt"
            raise InputError(cause, "holding", "Give a smaller debt, or give shares.")
        if len(roots) > 1:
            listed = ", ".join(f"{share:.6g}" for share in roots[:, 0])
            cause = f"these holdings go with {len(roots)} equilibria, where the share of {model.agents[0]} is {listed}"
            raise InputError(cause, "holding", "Give the shares of one of them.")
        return roots[0]

    def _values(self, t: int, state: Indices, share: Array) -> list[Values]:
        if not len(state):
            return []
        found = self._quantities(t, state, self._stage(t).solve_at(self._places(t, state), share))
        rows = [by_names({key: found[key][p] for key in found}, self._labels) for p in range(len(state))]
        return [Values(float(t), self.model.events.states[s], **row) for s, row in zip(state, rows, strict=True)]

    def _quantities(self, t: int, state: Indices, nodes: Nodes) -> dict[str, Array]:
        """By the names of `Values`, at the scale of date 0."""
        model, scale = self.model, self.model.events.scale
        found = {
            "share": nodes.share,
            "consumption": nodes.share * model.output[state, None] * scale,
            "wealth": nodes.wealth * scale,
            "price": nodes.price * np.where(model.is_bond, 1.0, scale),
            "holding": nodes.holding * np.where(model.is_bond, scale, 1.0),
        }
        if t == model.events.horizon:
            return found
        stage, place = self._stage(t), self._places(t, state)
        payoff, price = stage.payoffs(place, nodes), nodes.price[:, None]
        chance = model.events.probability[state, : payoff.shape[1], None]
        mean, found["volatility"] = _moments(chance, np.divide(payoff, price, np.ones_like(payoff), where=price > 0))
        kernel = stage.kernels(place, nodes) / np.where(chance > 0, chance, 1.0)
        kernel_mean, kernel_deviation = _moments(chance, kernel)
        return found | {"expected_return": mean - 1, "risk_price": (kernel_deviation / kernel_mean)[:, :, None]}


def _moments(chance: Array, outcome: Array) -> tuple[Array, Array]:
    mean = (chance * outcome).sum(axis=1)
    return mean, np.sqrt((chance * (outcome - mean[:, None]) ** 2).sum(axis=1))


def _draw(model: DiscreteModel, paths: int, periods: int, generator: np.random.Generator) -> tuple[Indices, Indices]:
    """The state of each path at each date, and the branch that it takes from there."""
    events = model.events
    ends, last = np.cumsum(events.probability, axis=1), (events.child >= 0).sum(axis=1) - 1
    state, branch = np.full((paths, periods + 1), events.initial), np.zeros((paths, periods), np.int64)
    for t in range(periods):
        branch[:, t] = np.minimum((ends[state[:, t]] < generator.random((paths, 1))).sum(axis=1), last[state[:, t]])
        state[:, t + 1] = events.child[state[:, t], branch[:, t]]
    return state, branch
