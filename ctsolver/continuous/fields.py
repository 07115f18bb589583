"""A solved continuous economy, as functions of the date and the state."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ctsolver.arrays import Array
from ctsolver.continuous import budgets
from ctsolver.continuous.level import Level, worth
from ctsolver.continuous.local import Local, solve_locally
from ctsolver.continuous.markets import Markets
from ctsolver.continuous.monotone import least_slopes
from ctsolver.continuous.points import coordinates_of, shares_of
from ctsolver.continuous.quantities import AGENT, ASSET, SHOCK, Quantities, quantities
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError, SolveError, suggest
from ctsolver.numerics.grid import states_on
from ctsolver.numerics.interpolate import jets_at
from ctsolver.solution.fields import Paths, Table
from ctsolver.solution.naming import all_shares
from ctsolver.solution.values import Point, Values

# The last date is read this long before it, where portfolios and returns still have a meaning.
_INSTANT = 1e-30


class ContinuousFields:
    """States x are the stick-breaking coordinates of the shares in the user's order, then the factors."""

    kind: ClassVar[str] = "continuous"

    def __init__(self, markets: Markets, level: Level) -> None:
        self.markets, self.model, self.level, self.axes = markets, markets.model, level, level.axes
        self.table_axes = level.axes
        self._user = np.argsort(markets.order)

    @cached_property
    def roots(self) -> Array:
        """The states (root, D) that meet the budgets at date 0."""
        u = coordinates_of(shares_of(budgets.roots(self.markets, self.level))[:, self._user])
        return np.hstack([u, np.tile(self.model.factor_initial, (len(u), 1))])

    @property
    def start(self) -> Array:
        """Where paths begin."""
        return self.first_root()

    def first_root(self) -> Array:
        if not len(self.roots):
            cause = self.infeasibility().rstrip(".")
            raise SolveError(cause, fix="Change the initial holdings or cash, or evaluate at given shares.")
        return self.roots[0]

    def infeasibility(self) -> str:
        return budgets.infeasibility(self.markets, self.level)

    def reordered(self, x: Array) -> Array:
        """States (P, D) in the coordinates of the markets."""
        u, factors = np.split(x, [self.markets.shares], axis=1)
        return np.hstack([coordinates_of(shares_of(u)[:, self.markets.order]), factors])

    def local(self, t: float, x: Array) -> Local:
        """The equilibrium at the states (P, D) of some paths."""
        return self.at_shares(t, x)

    def at_shares(self, t: float, x: Array) -> Local:
        """The equilibrium at states x (P, D)."""
        shares, level, remaining = self.markets.shares, self.level, self._remaining(t)
        x, values = self.reordered(x), level.at_date(remaining)
        least = least_slopes(values[:shares], self.model.riskless_asset)
        floors = [np.broadcast_to(floor, (1, *level.shape)) for floor in least]
        jets, floor = np.split(jets_at(np.concatenate([values, *floors]), level.axes, x), [len(values)], axis=1)
        return solve_locally(self.markets, t, x, jets, np.abs(floor[:, :, 0]), worth(self.model, remaining))

    def values(self, t: float, x: Array) -> list[Values]:
        names = {AGENT: self.model.agents, ASSET: self.model.stocks, SHOCK: self.model.shocks}

        def named(dimensions: tuple[str, ...], numbers: Any) -> Any:
            if not dimensions:
                return numbers
            pairs = zip(names[dimensions[0]], numbers, strict=True)
            return {name: named(dimensions[1:], each) for name, each in pairs if each is not None}

        found = {
            key: (dimensions, (np.ma.masked_invalid(array) if key == "certainty_equivalent" else array).tolist())
            for key, (dimensions, array) in self._quantities(t, x).items()
        }
        return [
            Values(
                t=t,
                factors=dict(zip(self.model.factors, factors, strict=True)),
                **{key: named(dimensions, numbers[point]) for key, (dimensions, numbers) in found.items()},
            )
            for point, factors in enumerate(x[:, self.markets.shares :].tolist())
        ]

    def evaluate(self, points: Sequence[Point]) -> list[Values]:
        by_date: dict[float, list[int]] = {}
        for index, point in enumerate(points):
            by_date.setdefault(float(point.t or 0.0), []).append(index)
        results: dict[int, Values] = {}
        for t, indices in by_date.items():
            x = np.array([self._state(points[index]) for index in indices])
            results.update(zip(indices, self.values(t, x), strict=True))
        return [results[index] for index in range(len(points))]

    def errors(self, points: Sequence[Point]) -> list[Values]:
        return [Values() for _ in points]

    def tabulate_errors(self, t: float | None = None) -> Table:
        return {}

    def tabulate(self, t: float | None = None) -> Table:
        model, shape = self.model, self.level.shape
        states = (*(f"share_{axis + 1}" for axis in range(self.markets.shares)), *model.factors)
        found = self._quantities(t or 0.0, states_on(self.table_axes))
        table: Table = {name: ((name,), axis) for name, axis in zip(states, self.table_axes, strict=True)}
        for name, labels in ((AGENT, model.agents), (ASSET, model.stocks), (SHOCK, model.shocks)):
            table[name] = ((name,), np.array(labels, dtype=str))
        for key, (dimensions, array) in found.items():
            table[key] = ((*states, *dimensions), array.reshape((*shape, *array.shape[1:])))
        return table

    def simulate(self, paths: int, seed: int, horizon: float | None, steps: int | None) -> Paths:
        from ctsolver.continuous.paths import simulate

        return simulate(self, paths, seed, horizon, steps)

    def store(self) -> Table:
        nodes = [f"node_{axis}" for axis in range(len(self.axes))]
        settings = np.array([self.markets.welfare, self.markets.planners, self.level.steps], dtype=np.int64)
        return {
            **{name: ((name,), axis) for name, axis in zip(nodes, self.level.axes, strict=True)},
            "remaining": (("remaining",), self.level.remaining),
            "claims": (("claim", "remaining", *nodes), self.level.values),
            "settings": (("setting",), settings),
        }

    @classmethod
    def restore(cls, economy: Economy, arrays: dict[str, NDArray[Any]]) -> Self:
        model = ContinuousModel.of(economy)
        welfare, planners, steps = arrays["settings"].tolist()
        axes = tuple(np.array(arrays[f"node_{axis}"]) for axis in range(model.dimensions))
        level = Level(np.array(arrays["remaining"]), axes, np.array(arrays["claims"]), steps)
        return cls(Markets(model, bool(welfare), bool(planners)), level)

    def _quantities(self, t: float, x: Array) -> Quantities:
        with np.errstate(all="ignore"):
            return quantities(self.markets, t, self._remaining(t), self.at_shares(t, x))

    def _remaining(self, t: float) -> float:
        horizon = self.model.horizon
        if not 0 <= t <= horizon * (1 + 1e-12):
            raise InputError(f"{t:g} is not a date of this economy", "t", f"Give a date from 0 to {horizon:g}.")
        if t and math.isfinite(horizon) and len(self.level.remaining) == 1:
            raise InputError("this solution keeps date 0 alone", "t", 'Solve again with keep="all".')
        return max(horizon - t, _INSTANT)

    def _state(self, point: Point) -> Array:
        model = self.model
        if point.state is not None or point.holding:
            key = "holding" if point.holding else "state"
            raise InputError("this applies only in discrete time", key, "Give shares and factors.")
        for kind, given, known in (("agent", point.share, model.agents), ("factor", point.factors, model.factors)):
            if unknown := [name for name in given if name not in known]:
                raise InputError(f"unknown {kind} {unknown[0]!r}", "point", suggest(unknown[0], known))
        factors = [point.factors.get(*pair) for pair in zip(model.factors, model.factor_initial, strict=True)]
        for name, value, (low, high) in zip(model.factors, factors, model.factor_range, strict=True):
            if not low <= value <= high:
                raise InputError(f"{value:g} is out of range", name, f"Give a value from {low:g} to {high:g}.")
        if not point.share:
            return np.concatenate([self.first_root()[: self.markets.shares], factors])
        return np.concatenate([coordinates_of(all_shares(point.share, model.agents)[None])[0], factors])
