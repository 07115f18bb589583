"""One step back in time: freeze the coefficients at a prediction, and solve the linear equations of all claims."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ctsolver.arrays import Array, Indices
from ctsolver.continuous import schemes
from ctsolver.continuous.faces import Absorption, faces_without
from ctsolver.continuous.flows import flows, near_log
from ctsolver.continuous.markets import Markets
from ctsolver.continuous.monotone import FAILED, Miss, Monitor
from ctsolver.continuous.operator import take_jets, write_operator
from ctsolver.continuous.points import describe, prepare
from ctsolver.economy.continuous import Primitives
from ctsolver.numerics.grid import Grid, fixed_end, free_end
from ctsolver.numerics.lanes import LANES
from ctsolver.numerics.linear import NOTHING, StencilSystem, fill_ghosts
from ctsolver.numerics.threads import in_parts

# The prediction is already of the order of the step's own error, so the solve need only shrink its error this much.
_REDUCTION = 2e-3
# A step costs this many sweeps of the linear solver besides, and as much again as a grid of so many points.
_ASSEMBLY = 12
_OVERHEAD = 3000


class State(NamedTuple):
    """All that is marched: the claims (claim, flat), and their parts of the debt on each absorbing face."""

    fields: Array
    parts: tuple[Array, ...]


def mix(weights: tuple[float, ...], states: list[State]) -> State:
    """A linear combination of states."""

    def combination(arrays: tuple[Array, ...]) -> Array:
        total = weights[0] * arrays[0]
        for weight, array in zip(weights[1:], arrays[1:], strict=True):
            total += weight * array
        return total

    fields, *parts = map(combination, zip(*((state.fields, *state.parts) for state in states), strict=True))
    return State(fields, tuple(parts))


@dataclass(frozen=True)
class _Group:
    """The claims that the same agents price. They share an operator."""

    pricers: Indices
    rows: Indices
    system: StencilSystem
    faces: list[Absorption]
    given: Array  # (claim, flat) the faces' terms in the ghosts; no rows if there is no such face


class Stepper:
    def __init__(self, markets: Markets, shape: tuple[int, ...], reduction: float | None = None) -> None:
        self.markets, self.grid = markets, Grid(schemes.axes_for(markets, shape))
        self._reduction = reduction or _REDUCTION * min(1.0, 128 / max(shape, default=1))
        self.axes, self.steps = self.grid.axes, 0
        self._points = self.grid.spread(self.grid.axes)
        self._omega = schemes.allotted_shares(markets, self._points[:, : markets.shares])
        self._free_ends = np.tile(free_end(), (len(shape), 2, 1))
        self._groups = [self._group(pricers) for pricers in _pricer_sets(markets)]
        self._jets = np.zeros((len(self.grid.layout.density), markets.active, 1 + len(shape), LANES))
        self._monitor = Monitor(self.grid, markets.shares, markets.model.riskless_asset)
        self._annuities = markets.welfare and any(map(near_log, markets.rules.gamma))
        self._changing = markets.model.depends_on_time
        self._read_primitives(0.0 if math.isinf(markets.model.horizon) else markets.model.horizon)
        self._lump = self._flows(None)
        self.flows = self._flows(markets.model.horizon)

    def start(self, years: float) -> State:
        """The claims if they paid so many years' flows at once, on the last date."""
        parts = (face.final_parts(self._lump) for group in self._groups for face in group.faces)
        return State(years * self._lump, tuple(parts))

    def at_nodes(self, values: Array) -> State:
        """A state from the claims' values (claim, ...) at the nodes."""
        return State(self._with_ghosts(self.grid.flatten(values)), self.start(0.0).parts)

    def step(self, t: float, guess: State, weight: float, history: State) -> tuple[State, Miss]:
        """The claims at t, where minus their time derivative is  weight v - history. The guess is overwritten."""
        self.steps += 1
        if self._changing:
            self._read_primitives(t)
        if self._changing or self._annuities:
            self.flows = self._flows(self.markets.model.horizon - t)
        layout, fields, parts = self.grid.layout, guess.fields, list[Array]()
        extent = len(self._jets), self.grid.size
        in_parts(take_jets, *extent, layout, fields, self._jets)
        floor = self.grid.block_view(self._monitor.freeze(fields))
        schemes.solve_points(self.markets, self._jets, floor, self._given, self._motion)
        sides = history.fields + self.flows
        for group in self._groups:
            for face in group.faces:
                parts.append(face.parts(fields, self.flows, weight, history.parts[len(parts)]))
                self._absorb(group, face, parts[-1], fields)
            for row, given in zip(group.rows, group.given, strict=False):
                fill_ghosts(layout, group.system.ends, given, fields[row])
            gamma, matrix = self.markets.rules.gamma, group.system.matrix
            in_parts(write_operator, *extent, layout, group.pricers, gamma, self._given, self._motion, weight, matrix)
            if not group.system.solve(sides, fields, self._reduction):
                return guess, FAILED
        return State(fields, tuple(parts)), self._monitor.miss(fields)

    @property
    def work(self) -> float:
        """The effort so far. The unit is one point's part in a sweep on two states, whatever the clock says."""
        sweeps = sum(group.system.sweeps for group in self._groups)
        assembly = self.steps * _ASSEMBLY * (len(self._groups) + 1) / 2
        return (sweeps + assembly) * self.grid.size * max(len(self.grid.layout.offsets) / 9, 1) + assembly * _OVERHEAD

    def place(self, node: int) -> str:
        """A node of the flat array, as users write a point."""
        return describe(self.markets, self._points[node])

    @property
    def _factors(self) -> Array:
        return self._points[:, self.markets.shares :]

    def _read_primitives(self, t: float) -> None:
        self._primitives, active = self.markets.primitives(t, self._factors), self.grid.active
        given, u = Primitives(*(each[active] for each in self._primitives)), self._points[active, : self.markets.shares]
        self._given, self._motion = prepare(given, u, self._omega[active])

    def _flows(self, remaining: float | None) -> Array:
        return self._with_ghosts(flows(self.markets, self._primitives, self._omega, remaining))

    def _with_ghosts(self, fields: Array) -> Array:
        for field in fields:
            fill_ghosts(self.grid.layout, self._free_ends, NOTHING, field)
        return fields

    def _group(self, pricers: tuple[int, ...]) -> _Group:
        markets, grid = self.markets, self.grid
        rows = [row for row, claim in enumerate(markets.claims) if claim.pricers == pricers]
        faces = [Absorption(markets, grid, face, rows) for face in faces_without(pricers, markets.shares)]
        given = np.zeros((len(rows) if faces else 0, grid.size))
        system = StencilSystem(grid, self._free_ends.copy(), np.array(rows))
        return _Group(np.array(pricers), np.array(rows), system, faces, given)

    def _absorb(self, group: _Group, absorption: Absorption, parts: Array, fields: Array) -> None:
        face = absorption.face
        variance = self.grid.from_blocks((self._motion.volatility[:, face.axis] ** 2).sum(axis=1))
        group.system.ends[face.axis, face.side] = fixed_end()[0] if face.reachable(self.grid, variance) else free_end()
        if absorption.bubbly and len(self.markets.model.factors) == 1:
            volatility = self._motion.volatility
            covariance = self.grid.from_blocks((volatility[:, face.axis] * volatility[:, -1]).sum(axis=1))
            parts = absorption.at_rest(parts, covariance)
        absorption.write(parts, fields, group.given)


def _pricer_sets(markets: Markets) -> list[tuple[int, ...]]:
    """Widest first: the debt on a face comes from claims that more agents price."""
    return sorted({claim.pricers for claim in markets.claims}, key=lambda pricers: (-len(pricers), pricers))
