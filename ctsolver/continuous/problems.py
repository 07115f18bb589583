"""The equations on a grid of shares and factors: of the active fields, then of the passive ones and the claims."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous.elsewhere import along_shares
from ctsolver.continuous.faces import Absorption, Face, faces_without, joined, worthless_on_faces
from ctsolver.continuous.limit_faces import LimitAbsorption, limit_faces
from ctsolver.continuous.slopes import least_slopes, with_least_slopes
from ctsolver.diffusion.claims import claim_revaluation, claim_terms, final_values, positive_claims
from ctsolver.diffusion.definition import positive_values
from ctsolver.diffusion.exogenous import Exogenous
from ctsolver.diffusion.jump_shares import Elsewhere, Memory
from ctsolver.diffusion.jumps import Revaluation
from ctsolver.diffusion.markets import Markets
from ctsolver.diffusion.point import Equilibrium, PointFunction
from ctsolver.economy.claims import Claim
from ctsolver.numerics.jit import kernel
from ctsolver.numerics.terms import Terms
from ctsolver.pde.differences import differentiate
from ctsolver.pde.grid import Grid
from ctsolver.pde.level import Level
from ctsolver.pde.problem import Conditions, none_negative
from ctsolver.solution.shares import shares_of

# A value's size is at least this part of the typical one, since wealth passes through zero.
_LEAST_SIZE, _LARGEST_TYPICAL = 0.1, 100.0
_SMALL_SHARE, _MOST_OVER_WEALTH = 0.05, 100.0


class Nodes:
    """What is given at the nodes of a grid, date by date."""

    def __init__(self, point: PointFunction, grid: Grid) -> None:
        self.point, self.markets, self.grid = point, point.markets, grid
        self._changing = self.markets.model.depends_on_time
        self._date, self._given = 0.0, dict[int, Exogenous]()
        self._flows: dict[Face, Array] = {}
        self.local = not self.markets.moving_events.any()
        self.memory = Memory(grid.size)

    def elsewhere(self, values: Array, jets: Array) -> Elsewhere | None:
        return None if self.local else along_shares(self.grid, self.markets.shares, values, jets)

    def equilibrium(self, remaining: float, jets: Array) -> Equilibrium:
        return self.point.equilibrium(self.given(remaining), jets, self.elsewhere(jets[:, 0], jets), self.memory)

    def given(self, remaining: float, copies: int = 1) -> Exogenous:
        if self._changing and (date := self.markets.model.horizon - remaining) != self._date:
            self._date, self._given = date, {}
        if copies not in self._given:
            self._given[copies] = Exogenous.at(self.markets, self._date, np.tile(self.grid.nodes, (copies, 1)))
        return self._given[copies]

    def absorptions(self, rows: range) -> list[Absorption]:
        """Of the wealths and prices among these fields."""
        markets = self.markets
        return [
            Absorption(markets, self.grid, face, row)
            for row in markets.rows("wealth", "price")
            for face in faces_without(markets.fields[row].pricers, markets.shares)
            if row in rows
        ]

    def absorbed(self, each: Absorption, remaining: float, jets: Array, found: Equilibrium) -> Conditions:
        if self._changing or each.face not in self._flows:
            self._flows[each.face] = Exogenous.at(self.markets, self._date, each.states).flows
        return each.conditions(remaining, jets, self._flows[each.face], found)


class EquilibriumProblem:
    linear = False

    def __init__(self, nodes: Nodes) -> None:
        self._nodes, self._point, self._markets, self.grid = nodes, nodes.point, nodes.markets, nodes.grid
        self._active, self._remaining, self.local = nodes.markets.active, 0.0, nodes.local
        self._absorptions = nodes.absorptions(range(self._active))
        self._absorptions += [LimitAbsorption(self._markets, self.grid, *each) for each in limit_faces(self._markets)]
        self._floors = np.zeros(0)
        self._values = int(self._markets.is_value[: self._active].sum())
        self._positive = positive_values(self._markets).among(slice(self._active))

    @property
    def work(self) -> float:
        return self._nodes.memory.work

    def start(self, remaining: float) -> Array:
        years = self._markets.model.terminal_weight + remaining
        return self._point.lump(self._nodes.given(remaining), years)[: self._active]

    def prepare(self, remaining: float, jets: Array) -> Conditions | None:
        self._remaining = remaining
        if self._markets.uninsured:
            self._floors = least_slopes(self._markets, self.grid, jets)
        if not self._absorptions:
            return None
        predicted = self._nodes.equilibrium(remaining, jets)
        reached = [each for each in self._absorptions if each.face.reachable(self.grid, predicted.volatility)]
        found = joined([self._nodes.absorbed(each, remaining, jets, predicted) for each in reached])
        return found and found._replace(weights=found.weights[:, : self._active])

    def terms(self, values: Array, jets: Array) -> Terms:
        given = self._nodes.given(self._remaining, jets.shape[2] // self.grid.size)
        if self._markets.uninsured:
            jets = with_least_slopes(self._markets, jets, self._floors)
        return self._point.terms(given, jets, self._remaining, self._nodes.elsewhere(values, jets), self._nodes.memory)

    def sizes(self, values: Array) -> Array:
        sizes = self._leeway.copy()
        sizes[: self._values] *= _sizes(np.ascontiguousarray(values[: self._values]))
        if self._markets.model.demography:
            # Births are divided by a type's wealth, so a change in it matters however small that is.
            wealth = slice(self._markets.shares)
            sizes[wealth] = np.minimum(sizes[wealth], _MOST_OVER_WEALTH * np.abs(values[wealth]) + 1e-300)
        return sizes

    def admissible(self, values: Array) -> bool:
        return none_negative(self._positive @ values)

    @cached_property
    def _leeway(self) -> Array:
        """(F, N): the factor by which a change in a layer matters less, and one in utility at a small share."""
        markets, omega = self._markets, shares_of(self.grid.nodes[:, : self._markets.shares]).T
        leeway = np.ones((self._active, self.grid.size))
        if markets.layered:
            leeway *= (_SMALL_SHARE / np.clip(omega, _SMALL_SHARE / 5, _SMALL_SHARE)).prod(axis=0)
            # More than this lets a step pass whose utility is running away at one node.
            leeway[markets.rows("log utility")] = 1 / np.maximum(omega[markets.recursive], _SMALL_SHARE)
        return leeway


class Valuation:
    """Values that move nothing, in an equilibrium whose active fields (F, N) are known at each date."""

    linear, work = True, 0.0

    def __init__(self, nodes: Nodes, active: Callable[[float], Array]) -> None:
        self._nodes, self._point, self._markets, self.grid = nodes, nodes.point, nodes.markets, nodes.grid
        self._active, self._terms = active, Terms(*[np.zeros(0)] * 4)
        self.local = nodes.local
        self._revaluation: Revaluation | None = None

    def terms(self, values: Array, jets: Array) -> Terms:
        if self._revaluation and (elsewhere := self._nodes.elsewhere(values, jets)):
            return self._revaluation.added_to(self._terms, jets, elsewhere)
        return self._terms

    def sizes(self, values: Array) -> Array:
        return np.array([_sizes(each[None]) for each in np.ascontiguousarray(values)])

    def admissible(self, values: Array) -> bool:
        """Each of these has a size of its own, so no step can change its sign."""
        return True

    def _equilibrium(self, remaining: float) -> tuple[Exogenous, Array, Equilibrium]:
        given = self._nodes.given(remaining)
        jets = differentiate(self.grid.weights, self.grid.strides, self._active(remaining))[0]
        return given, jets, self._nodes.equilibrium(remaining, jets)


class ClaimsProblem(Valuation):
    """Each agent's value of some claims, which mature when the economy has `left` years to go."""

    def __init__(self, nodes: Nodes, active: Callable[[float], Array], claims: Sequence[Claim], left: float) -> None:
        super().__init__(nodes, active)
        self._claims, self._left, self._positive = claims, left, positive_claims(nodes.markets.model, claims)
        self._conditions: Conditions | None = None
        agents = range(nodes.markets.shares + 1)
        self._faces = [
            faces_without((i,), nodes.markets.shares) if each.discounted else [] for each in claims for i in agents
        ]

    def start(self, remaining: float) -> Array:
        return final_values(self._nodes.given(self._left), self._claims, remaining)

    def admissible(self, values: Array) -> bool:
        """Next to a kink in the payments, values stray below zero. So this tests their means."""
        return none_negative(self._positive @ values.mean(axis=1, keepdims=True))

    def prepare(self, remaining: float, jets: Array) -> Conditions | None:
        if math.isfinite(self._left) or not self._terms.flow.size:
            given, _, found = self._equilibrium(self._left + remaining)
            self._terms = claim_terms(given, found, self._claims)
            self._revaluation = claim_revaluation(given, found, self._claims)
            self._conditions = joined(worthless_on_faces(self.grid, self._faces, found.volatility))
        return self._conditions


class PassiveProblem(Valuation):
    def __init__(self, nodes: Nodes, active: Callable[[float], Array]) -> None:
        super().__init__(nodes, active)
        markets = nodes.markets
        self._first = markets.active
        self._absorptions = nodes.absorptions(range(self._first, len(markets.fields)))
        self._faces = [
            [] if field.kind == "price" else faces_without(field.pricers, markets.shares)
            for field in markets.fields[self._first :]
        ]

    def start(self, remaining: float) -> Array:
        years = self._markets.model.terminal_weight + remaining
        return self._point.lump(self._nodes.given(remaining), years)[self._first :]

    def prepare(self, remaining: float, jets: Array) -> Conditions | None:
        remaining = remaining if math.isfinite(self._markets.model.horizon) else math.inf
        given, active, found = self._equilibrium(remaining)
        self._terms = self._point.passive_terms(given, found, remaining)
        self._revaluation = self._point.passive_revaluation(given, found)
        model = self._markets.model
        growing = None if model.has_income else self._terms.growth > 1 / model.horizon
        parts = worthless_on_faces(self.grid, self._faces, found.volatility, growing)
        for each in self._absorptions:
            if each.face.reachable(self.grid, found.volatility):
                rows, nodes, weights, _ = self._nodes.absorbed(each, remaining, active, found)
                known = np.einsum("cfj,fjc->c", weights[:, : self._first], active[:, :, nodes])
                parts.append(Conditions(rows - self._first, nodes, weights[:, self._first :], -known))
        return joined(parts)


def active_fields(markets: Markets, fields: Level) -> Callable[[float], Array]:
    """The active fields (F, N) with so many years to go."""
    active, size = markets.active, math.prod(fields.shape)
    return lambda left: fields.at_date(left)[:active].reshape(active, size) * markets.units(left)[:active, None]


@kernel
def _sizes(values: Array) -> Array:
    """(N,): the largest of some values (F, N) at each node."""
    sizes, largest = np.zeros(values.shape[1]), 0.0
    for row in values:
        for p in range(len(sizes)):
            sizes[p] = max(sizes[p], abs(row[p]))
            largest = max(largest, sizes[p])
    for p in range(len(sizes)):
        sizes[p] = max(sizes[p], _LEAST_SIZE * min(largest, _LARGEST_TYPICAL) + 1e-300)
    return sizes
