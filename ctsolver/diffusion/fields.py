"""A solved continuous economy, as functions of the date and the state, whatever the method."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Generic, Self

import numpy as np

from ctsolver.arrays import Array, Mask
from ctsolver.diffusion.approximation import Approximation, F
from ctsolver.diffusion.budgets import root_shifts
from ctsolver.diffusion.limits import with_doubts
from ctsolver.diffusion.local import Local, solve_locally
from ctsolver.diffusion.markets import Markets
from ctsolver.diffusion.paths import simulate
from ctsolver.diffusion.point import PointFunction
from ctsolver.diffusion.quantities import (
    OPTIONAL,
    Quantities,
    claim_errors,
    claim_quantities,
    labels,
    quantities,
    without_negative_claims,
)
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.errors import InputError, SolveError, suggest
from ctsolver.numerics.estimate import Estimate
from ctsolver.numerics.interpolate import states_on
from ctsolver.solution.fields import Paths, Table
from ctsolver.solution.naming import all_shares, state_dimensions
from ctsolver.solution.shares import coordinates_of
from ctsolver.solution.values import QUANTITIES, Point, Values

# The last date is read this long before it, where portfolios and returns still have a meaning.
_INSTANT = 1e-30
# No error is less than the first part of the quantity, plus the second number.
_ROUNDING, _LEAST_ERROR = 1e-9, 3e-10
# A claim far in the future is worth far less than that, and is still known to many digits.
_LEAST_ERRORS = {"claim_value": 1e-300}


class DiffusionFields(ABC, Generic[F]):
    """States x are the stick-breaking coordinates of the shares in the user's order, then the factors.

    Private methods take states in the order of the markets.
    """

    axes: Sequence[Array]
    """The nodes along each coordinate of paths."""
    table_axes: Sequence[Array]
    in_holdings = False

    def __init__(self, markets: Markets, estimate: Estimate[Approximation[F]]) -> None:
        self.markets, self.model, self.estimate, self.point = markets, markets.model, estimate, PointFunction(markets)
        self.pointwise = estimate.at_a_point(regular=True)
        """The rule for the error of each number."""

    @abstractmethod
    def find_roots(self) -> Array:
        """The states (root, D) that meet the budgets at date 0."""

    @abstractmethod
    def infeasibility(self) -> str:
        """The warning for budgets without a root."""

    @abstractmethod
    def _spacing(self, x: Array) -> Array:
        """(P, D): the distance over which the error may change its sign."""

    @cached_property
    def roots(self) -> Array:
        return self.find_roots()

    @property
    def start(self) -> Array:
        """Where paths begin."""
        return self.first_root()

    def first_root(self) -> Array:
        if not len(self.roots):
            cause = self.infeasibility().rstrip(".")
            raise SolveError(cause, fix="Change the initial holdings or cash, or evaluate at given shares.")
        return self.roots[0]

    def local(self, t: float, x: Array) -> Local:
        """The equilibrium at the states (P, D) of some paths."""
        return self.at_shares(t, x)

    def covers(self, x: Array) -> Mask:
        """(P,): whether the result may be read at each state of some paths."""
        return np.ones(len(x), dtype=bool)

    def path_states(self, x: Array) -> Array:
        """From states (P, D) at date 0 to the coordinates of `start`, `axes` and `local`, in which paths move."""
        return x

    def share_states(self, x: Array) -> Array:
        """The inverse of `path_states`."""
        return x

    def at_shares(self, t: float, x: Array) -> Local:
        """The equilibrium at states x (P, D)."""
        with np.errstate(all="ignore"):
            return self._local(self.estimate.best, t, self.markets.reordered(x))

    def quantities(self, t: float, x: Array) -> Quantities:
        """Arrays over the states x (P, D)."""
        return self._quantities(self.estimate.best, t, self.markets.reordered(x))

    def tabulated_on(self, axes: Sequence[Array]) -> Self:
        """The same fields, whose tables have other nodes."""
        other = copy(self)
        other.table_axes = axes
        return other

    def approximations(self) -> list[Self]:
        """Each approximation of the estimate as a solution of its own, to find the error of what is derived."""
        return [type(self)(self.markets, Estimate((each,))) for each in self.estimate.approximations]

    def equilibria(self) -> tuple[Values, ...]:
        """The values at each root of the budgets, with their errors."""
        if not len(x := self.roots):
            return ()
        errors = self._errors(0.0, x, np.ones(len(x), dtype=bool))
        return tuple(replace(values, error=error) for values, error in zip(self.values(0.0, x), errors, strict=True))

    def values(self, t: float, x: Array) -> list[Values]:
        found = self._named(self.quantities(t, x), len(x))
        factors = (dict(zip(self.model.factors, row, strict=True)) for row in x[:, self.markets.shares :].tolist())
        return [Values(t=t, factors=place, **each) for place, each in zip(factors, found, strict=True)]

    def evaluate(self, points: Sequence[Point]) -> list[Values]:
        return self._by_date(points, lambda t, x, initial: self.values(t, x))

    def errors(self, points: Sequence[Point]) -> list[Values]:
        return self._by_date(points, self._errors)

    def tabulate(self, t: float | None = None) -> Table:
        x = self.markets.reordered(states_on(self.table_axes))
        table: Table = {name: ((name,), axis) for name, axis in zip(self._states, self.table_axes, strict=True)}
        table |= {name: ((name,), np.array(names, dtype=str)) for name, names in labels(self.model).items()}
        return table | self._table(self._quantities(self.estimate.best, t or 0.0, x))

    def tabulate_errors(self, t: float | None = None) -> Table:
        if not self.estimate.comparisons:
            return {}
        x = self.markets.reordered(states_on(self.table_axes))
        values = [self._quantities(each, t or 0.0, x) for each in self.estimate.approximations]
        found = with_doubts(self._compared(t or 0.0, values), values[0])
        axes = range(len(self._states))
        return {key: (names, envelope(array, axes)) for key, (names, array) in self._table(found).items()}

    def simulate(self, paths: int, seed: int, horizon: float | None, steps: int | None) -> Paths:
        return simulate(self, paths, seed, horizon, steps)

    def remaining(self, t: float) -> float:
        """The years to go."""
        horizon = self.model.horizon
        if not 0 <= t <= horizon * (1 + 1e-12):
            raise InputError(f"{t:g} is not a date of this economy", "t", f"Give a date from 0 to {horizon:g}.")
        if t and math.isfinite(horizon) and not self.keeps_all_dates:
            raise InputError("this solution keeps date 0 alone", "t", 'Solve again with keep="all".')
        return max(horizon - t, _INSTANT)

    @property
    def keeps_all_dates(self) -> bool:
        return True

    def state(self, point: Point) -> Array:
        model = self.model
        check_point(model, point)
        factors = [point.factors.get(*pair) for pair in zip(model.factors, model.factor_initial, strict=True)]
        if not point.share:
            return np.concatenate([self.first_root()[: self.markets.shares], factors])
        return np.concatenate([coordinates_of(all_shares(point.share, model.agents)[None])[0], factors])

    def _local(self, approximation: Approximation[F], t: float, x: Array) -> Local:
        remaining = self.remaining(t)
        return solve_locally(self.point, t, remaining, x, partial(approximation.fields.jets, remaining))

    def _root_shifts(self, approximation: Approximation[F], roots: Array, moves: Array) -> Array:
        """(move, root, D): from roots of the budgets to those of another approximation.

        The budgets are compared at each of the moves from a root, since they too can agree at one state by chance.
        """
        x = self._inside((roots + moves).reshape(-1, roots.shape[1]), np.tile(roots, (len(moves), 1)))
        return root_shifts(self.markets, self.estimate.best.fields, approximation.fields, x).reshape(moves.shape)

    def _quantities(self, approximation: Approximation[F], t: float, x: Array) -> Quantities:
        with np.errstate(all="ignore"):
            local = self._local(approximation, t, x)
            found = quantities(self.point, t, self.remaining(t), local)
            found |= claim_quantities(self.markets, approximation.claims, t, x, local)
        # The other approximations keep their signs, so that their distances still show the error.
        is_result = approximation is self.estimate.best
        return without_negative_claims(self.model, found, x[:, self.markets.shares :]) if is_result else found

    def _errors(self, t: float, x: Array, initial: Mask) -> list[Values]:
        """The most within a short distance, since two approximations can agree at one state by chance.

        The shares of an `initial` state solve the budgets, and so differ between approximations.
        """
        if not self.estimate.comparisons:
            return [Values() for _ in x]
        markets, x, states = self.markets, self.markets.reordered(x), x.shape[1]
        moves = np.vstack([np.zeros(states), np.eye(states), -np.eye(states)])[:, None] * self._spacing(x)
        roots = np.hstack([x[initial, : markets.shares], np.tile(self.model.factor_initial, (initial.sum(), 1))])
        found = []
        for approximation in self.estimate.approximations:
            around = x + moves
            if len(roots) and markets.shares and approximation is not self.estimate.best:
                around[:, initial] += np.nan_to_num(self._root_shifts(approximation, roots, moves[:, initial]))
            around = self._inside(around.reshape(len(moves) * len(x), states), np.tile(x, (len(moves), 1)))
            found.append(self._quantities(approximation, t, around))
        errors = {
            key: np.where(np.isnan(each[: len(x)]), np.nan, np.fmax.reduce(np.split(each, len(moves))))
            for key, each in self._compared(t, found).items()
        }
        errors = with_doubts(errors, {key: each[: len(x)] for key, each in found[0].items()})
        return [Values(**each) for each in self._named(errors, len(x))]

    def _compared(self, t: float, found: list[Quantities]) -> Quantities:
        """The errors of the first quantities. Where another approximation has no number, it counts as if it had 0."""
        errors = {}
        with np.errstate(all="ignore"):
            for key, best in found[0].items():
                others = [np.where(np.isfinite(each[key]), each[key], 0.0) for each in found[1:]]
                least = _ROUNDING * np.abs(best) + _LEAST_ERRORS.get(key, _LEAST_ERROR)
                errors[key] = self.pointwise.errors([best, *others]) + least
            return errors | claim_errors(self.model, t, found[0], errors)

    def _inside(self, moved: Array, x: Array) -> Array:
        """A share moves no more than half way to a face, and a factor stays in its range."""
        u, (low, high) = x[:, : self.markets.shares], self.model.factor_range.T
        shares, factors = moved[:, : u.shape[1]], moved[:, u.shape[1] :]
        return np.hstack([np.clip(shares, u / 2, (1 + u) / 2), np.clip(factors, low, high)])

    def _by_date(self, points: Sequence[Point], read: Callable[[float, Array, Mask], list[Values]]) -> list[Values]:
        by_date: dict[float, list[int]] = {}
        for index, point in enumerate(points):
            by_date.setdefault(float(point.t or 0.0), []).append(index)
        results: dict[int, Values] = {}
        for t, indices in by_date.items():
            x = np.array([self.state(points[index]) for index in indices])
            initial = np.array([not points[index].share for index in indices])
            results.update(zip(indices, read(t, x, initial), strict=True))
        return [results[index] for index in range(len(points))]

    def _named(self, found: Quantities, points: int) -> list[dict[str, Any]]:
        """Nested dictionaries for each point. An optional quantity is left out where it has no value."""
        names = labels(self.model)

        def named(dimensions: tuple[str, ...], numbers: Any, optional: bool) -> Any:
            if not dimensions:
                return numbers if not optional or math.isfinite(numbers) else None
            pairs = zip(names[dimensions[0]], numbers, strict=True)
            entries = {name: named(dimensions[1:], each, optional) for name, each in pairs}
            return {name: each for name, each in entries.items() if each not in (None, {})} if optional else entries

        lists = {key: array.tolist() for key, array in found.items()}
        return [
            {key: named(QUANTITIES[key].dimensions, numbers[point], key in OPTIONAL) for key, numbers in lists.items()}
            for point in range(points)
        ]

    def _table(self, found: Quantities) -> Table:
        shape = tuple(map(len, self.table_axes))
        return {
            key: ((*self._states, *QUANTITIES[key].dimensions), array.reshape((*shape, *array.shape[1:])))
            for key, array in found.items()
        }

    @property
    def _states(self) -> tuple[str, ...]:
        return state_dimensions(self.model.agents, self.model.factors)


def check_point(model: ContinuousModel, point: Point) -> None:
    if point.state is not None or point.holding:
        key = "holding" if point.holding else "state"
        raise InputError("this applies only in discrete time", key, "Give shares and factors.")
    for kind, given, known in (("agent", point.share, model.agents), ("factor", point.factors, model.factors)):
        if unknown := [name for name in given if name not in known]:
            raise InputError(f"unknown {kind} {unknown[0]!r}", "point", suggest(unknown[0], known))
    for name, (low, high) in zip(model.factors, model.factor_range, strict=True):
        if not low <= (value := point.factors.get(name, low)) <= high:
            raise InputError(f"{value:g} is out of range", name, f"Give a value from {low:g} to {high:g}.")


def envelope(errors: Array, axes: Sequence[int]) -> Array:
    """The most among each node and its neighbours, along these axes."""
    found = errors
    for axis in axes:
        index = np.arange(errors.shape[axis])
        for neighbour in (np.maximum(index - 1, 0), np.minimum(index + 1, index[-1])):
            found = np.fmax(found, np.take(errors, neighbour, axis))
    return np.where(np.isnan(errors), np.nan, found)
