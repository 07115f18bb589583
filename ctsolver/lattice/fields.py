"""The tree's solution of a continuous economy, as functions of the date and the state."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from ctsolver.arrays import Array
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError
from ctsolver.lattice.march import Local, Sheets, unflatten
from ctsolver.numerics.interpolate import jets_at, lagrange
from ctsolver.solution.fields import Paths, Table
from ctsolver.solution.naming import all_shares, named, state_dimensions
from ctsolver.solution.shares import coordinates_of, shares_of
from ctsolver.solution.uncertainty import point_errors, table_errors
from ctsolver.solution.values import Point, Values, no_equilibrium

_SAME_ROOT = _REDUNDANT = 1e-6


@dataclass(frozen=True, eq=False)
class LatticeFields:
    """States are the stick-breaking coordinates of the shares, then the factor.

    Each of the `changes` leads from the sheets' values to those of another solve, and so measures a part of the error.
    Files of the first release have none.
    """

    kind: ClassVar[str] = "lattice"
    in_holdings: ClassVar[bool] = False
    model: ContinuousModel
    sheets: Sheets
    changes: Sequence[Array] = ()
    estimate: float = 0.0

    @property
    def axes(self) -> tuple[Array, ...]:
        return self.sheets.axes

    @cached_property
    def roots(self) -> Array:
        """The states (root, D) that meet the budgets at date 0."""
        axes = self.axes[: len(self.model.agents) - 1]
        found: list[Array] = [] if axes else [np.zeros(0)]
        if axes:
            excess = (self._cash_needed(mesh(axes)) - self.model.cash)[:, :-1].reshape(*map(len, axes), -1)
            corners = np.array([excess[corner] for corner in product((slice(-1), slice(1, None)), repeat=len(axes))])
            for cell in np.argwhere(((corners.min(axis=0) <= 0) & (corners.max(axis=0) >= 0)).all(axis=-1)):
                guess = [axis[k : k + 2].mean() for axis, k in zip(axes, cell, strict=True)]
                root = optimize.root(lambda u: (self._cash_needed(u[None])[0] - self.model.cash)[:-1], guess, tol=1e-12)
                met = np.abs(root.fun).max() < 1e-9 * np.abs(excess).max()
                if met and all(np.abs(root.x - other).max() > _SAME_ROOT for other in found):
                    found.append(root.x)
        return self._with_initial_factor(np.array(sorted(found, key=tuple)).reshape(len(found), len(axes)))

    @property
    def start(self) -> Array:
        if not len(self.roots):
            raise no_equilibrium([self.infeasibility()])
        return self.roots[0]

    def infeasibility(self) -> str:
        """The warning for budgets without a root."""
        model = self.model
        needed = self._cash_needed(mesh(self.axes[: len(model.agents) - 1])).T
        ranges = [
            f"{agent} needs cash from {cash.min():.4g} to {cash.max():.4g} and has {has:.4g}"
            for agent, cash, has in zip(model.agents, needed, model.cash, strict=True)
        ]
        return f"No equilibrium at date 0: with these holdings, {'; '.join(ranges)}."

    def local(self, t: float, x: Array) -> Local:
        """The equilibrium at states x (P, D). Beyond the last share on the grid, it is that at the last."""
        dates, horizon, shares = self.sheets.dates, self.model.horizon, len(self.model.agents) - 1
        if not 0 <= t <= horizon * (1 + 1e-12):
            raise InputError(f"{t:g} is not a date of this economy", "t", f"Give a date from 0 to {horizon:g}.")
        if t and math.isfinite(horizon) and len(dates) == 1:
            raise InputError("this solution keeps date 0 alone", "t", 'Solve again with keep="all".')
        values = self.sheets.values
        first, weights = lagrange(dates, np.array([t if len(dates) > 1 else 0.0], dtype=float))
        values = np.tensordot(values[:, first[0] : first[0] + weights.shape[2]], weights[0, 0], (1, 0))
        inside = x.copy()
        for axis, nodes in enumerate(self.axes[:shares]):
            inside[:, axis] = np.clip(x[:, axis], nodes[0], nodes[-1])
        local = unflatten(self.model, jets_at(values, self.axes, inside)[:, :, 0])
        return local._replace(share=shares_of(x[:, :shares]), holding=_spanning(self.model, local))

    def values(self, t: float, x: Array) -> list[Values]:
        model, quantities = self.model, self._quantities(t, x)
        return [
            Values(
                t=t,
                factors=dict(zip(model.factors, state[len(model.agents) - 1 :].tolist(), strict=True)),
                **{
                    key: named(array[point], [self._labels[name] for name in names])
                    for key, (names, array) in quantities.items()
                },
            )
            for point, state in enumerate(x)
        ]

    def evaluate(self, points: Sequence[Point]) -> list[Values]:
        return [self.values(float(point.t or 0.0), self._state(point)[None])[0] for point in points]

    def errors(self, points: Sequence[Point]) -> list[Values]:
        if not self.changes:
            return [Values() for _ in points]
        return [
            point_errors(values, self.estimate, [other._values_if_any(point) for other in self._others])
            for point, values in zip(points, self.evaluate(points), strict=True)
        ]

    def tabulate_errors(self, t: float | None = None) -> Table:
        others = [other.tabulate(t) for other in self._others]
        return table_errors(self.tabulate(t), self.estimate, others) if others else {}

    def tabulate(self, t: float | None = None) -> Table:
        states = state_dimensions(self.model.agents, self.model.factors)
        table: Table = {name: ((name,), axis) for name, axis in zip(states, self.axes, strict=True)}
        table |= {name: ((name,), np.array(labels, dtype=str)) for name, labels in self._labels.items()}
        for key, (names, array) in self._quantities(t or 0.0, mesh(self.axes)).items():
            table[key] = ((*states, *names), array.reshape((*map(len, self.axes), *array.shape[1:])))
        return table

    def simulate(self, paths: int, seed: int, horizon: float | None, steps: int | None) -> Paths:
        from ctsolver.diffusion.paths import simulate

        return simulate(self, paths, seed, horizon, steps)

    def approximations(self) -> list["LatticeFields"]:
        """The result, and then the solves that measure its error."""
        return [self, *self._others]

    def store(self) -> Table:
        nodes = {f"node_{number}": axis for number, axis in enumerate(self.axes)}
        table: Table = {name: ((name,), axis) for name, axis in {"date": self.sheets.dates, **nodes}.items()}
        if self.changes:
            table["changes"] = ("change", "row", "date", *nodes), np.array(self.changes)
            table["estimate"] = (), np.array(self.estimate)
        return table | {"values": (("row", "date", *nodes), self.sheets.values)}

    @classmethod
    def restore(cls, economy: Economy, arrays: dict[str, NDArray[Any]]) -> Self:
        model = ContinuousModel.of(economy)
        axes = tuple(np.array(arrays[f"node_{number}"]) for number in range(model.dimensions))
        sheets = Sheets(np.array(arrays["date"]), axes, np.array(arrays["values"]))
        return cls(model, sheets, list(arrays.get("changes", ())), float(arrays.get("estimate", 0.0)))

    @cached_property
    def _others(self) -> list["LatticeFields"]:
        values = [self.sheets.values + change for change in self.changes]
        return [LatticeFields(self.model, replace(self.sheets, values=each)) for each in values]

    def _values_if_any(self, point: Point) -> Values | None:
        return self.evaluate([point])[0] if point.share or len(self.roots) else None

    @property
    def _labels(self) -> dict[str, tuple[str, ...]]:
        return {"agent": self.model.agents, "asset": self.model.stocks, "shock": self.model.shocks}

    def _quantities(self, t: float, x: Array) -> Table:
        local = self.local(t, x)
        return {
            "share": (("agent",), local.share),
            "consumption": (("agent",), local.share),
            "wealth": (("agent",), local.wealth),
            "price": (("asset",), local.price),
            "volatility": (("asset",), np.linalg.norm(local.return_loading, axis=2)),
            "expected_return": (("asset",), local.expected_return),
            "holding": (("agent", "asset"), local.holding),
            "risk_price": (("agent", "shock"), local.risk_price),
            **({"interest_rate": ((), local.rate)} if self.model.riskless_asset else {}),
        }

    def _with_initial_factor(self, u: Array) -> Array:
        return np.hstack([u, np.tile(self.model.factor_initial, (len(u), 1))])

    def _cash_needed(self, u: Array) -> Array:
        """(P, m): the cash that, with their holdings, pays for each agent's consumption."""
        local = self.local(0.0, self._with_initial_factor(u))
        return local.wealth - local.price @ self.model.holdings.T

    def _state(self, point: Point) -> Array:
        model = self.model
        if point.state is not None or point.holding:
            key = "holding" if point.holding else "state"
            raise InputError("this applies only in discrete time", key, "Give shares and factors.")
        factors = [point.factors.get(*pair) for pair in zip(model.factors, model.factor_initial, strict=True)]
        for name, value, (low, high) in zip(model.factors, factors, model.factor_range, strict=True):
            if not low <= value <= high:
                raise InputError(f"{value:g} is out of range", name, f"Give a value from {low:g} to {high:g}.")
        if not point.share:
            return np.append(self.start[: len(model.agents) - 1], factors)
        return np.append(coordinates_of(all_shares(point.share, model.agents)[None]), factors)


def _spanning(model: ContinuousModel, local: Local) -> Array:
    """Holdings have poles and exposures have none, so interpolated holdings are corrected to give the exposures."""
    stocks, wanted, holding = local.exposure, local.wealth_exposure, local.holding.copy()
    if not model.riskless_asset:
        stocks, wanted = np.dstack([stocks, local.price]), np.dstack([wanted, local.wealth])
    shared = model.trades & (model.trades.sum(axis=0) > 1)
    for i in np.flatnonzero(shared.any(axis=1)) if stocks.size and np.isfinite(stocks).all() else ():
        missing = wanted[:, i, None] - holding[:, i, None] @ stocks
        holding[:, i, shared[i]] += (missing @ np.linalg.pinv(stocks[:, shared[i]], _REDUNDANT))[:, 0]
    return holding


def mesh(axes: Sequence[Array]) -> Array:
    """All points (P, D) of a grid."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes)) if axes else np.zeros((1, 0))
