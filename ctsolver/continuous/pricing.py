"""The linear part of a step: the equations of some claims, once the motion of the state is known."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ctsolver.arrays import Array, Indices
from ctsolver.continuous.faces import Absorption, Face, faces_without
from ctsolver.continuous.markets import Markets
from ctsolver.continuous.operator import write_operator
from ctsolver.continuous.points import Given, Motion
from ctsolver.numerics.grid import Grid, fixed_end, free_end
from ctsolver.numerics.linear import NOTHING, StencilSystem, fill_ghosts
from ctsolver.numerics.threads import in_parts


class State(NamedTuple):
    """What is marched: some claims (claim, flat), and their parts of the debt on each absorbing face."""

    fields: Array
    parts: tuple[Array, ...] = ()


def mix(weights: tuple[float, ...], states: list[State]) -> State:
    """A linear combination of states."""

    def combination(arrays: tuple[Array, ...]) -> Array:
        total = weights[0] * arrays[0]
        for weight, array in zip(weights[1:], arrays[1:], strict=True):
            total += weight * array
        return total

    fields, *parts = map(combination, zip(*((state.fields, *state.parts) for state in states), strict=True))
    return State(fields, tuple(parts))


class Frozen(NamedTuple):
    """The coefficients of a step, and the flows (claim, flat) of all claims."""

    given: Given
    motion: Motion
    flows: Array


@dataclass(frozen=True)
class _Group:
    """The claims that the same agents price. They share an operator."""

    pricers: Indices
    rows: Indices
    system: StencilSystem
    faces: list[Face]
    absorptions: list[Absorption]  # none if all these claims are worth nothing on the faces
    given: Array  # (claim, flat) the absorptions' terms in the ghosts; no rows without them


class Pricing:
    """The claims in `span`, which either begins with wealth and prices or holds none of them."""

    def __init__(self, markets: Markets, grid: Grid, span: slice, reduction: float) -> None:
        self._markets, self._grid, self.span, self._reduction = markets, grid, span, reduction
        self.groups = list(self._groups())
        self.solves = 0

    def start(self, lump: Array, years: float) -> State:
        """The claims if they paid so many years of the final flows at once."""
        flows = lump[self.span]
        parts = (each.final_parts(flows) for group in self.groups for each in group.absorptions)
        return State(years * flows, tuple(parts))

    def solve(self, frozen: Frozen, guess: State, weight: float, history: State) -> State | None:
        """Minus the claims' time derivative is  weight v - history. The guess is overwritten."""
        self.solves += 1
        layout, fields, flows, parts = self._grid.layout, guess.fields, frozen.flows[self.span], list[Array]()
        extent, sides = (len(layout.density), self._grid.size), history.fields + flows
        for group in self.groups:
            for absorption in group.absorptions:
                parts.append(absorption.parts(fields, flows, weight, history.parts[len(parts)]))
                absorption.write(self._at_rest(absorption, parts[-1], frozen.motion), fields, group.given)
            self._close_faces(group, frozen.motion, fields)
            coefficients = group.pricers, self._markets.rules.gamma, frozen.given, frozen.motion
            in_parts(write_operator, *extent, layout, *coefficients, weight, group.system.matrix)
            if not group.system.solve(sides, fields, self._reduction):
                return None
        return State(fields, tuple(parts))

    def _groups(self) -> Iterator[_Group]:
        """Widest first: the debt on a face comes from claims that more agents price."""
        markets, grid, claims = self._markets, self._grid, self._markets.claims[self.span]
        for pricers in sorted({claim.pricers for claim in claims}, key=lambda pricers: (-len(pricers), pricers)):
            rows = [row for row, claim in enumerate(claims) if claim.pricers == pricers]
            faces = faces_without(pricers, markets.shares)
            bubbly = any(claims[row].kind in ("wealth", "price") for row in rows)
            absorptions = [Absorption(markets, grid, face, rows) for face in faces if bubbly]
            system = StencilSystem(grid, np.tile(free_end(), (len(grid.shape), 2, 1)), np.array(rows))
            given = np.zeros((len(rows) if absorptions else 0, grid.size))
            yield _Group(np.array(pricers), np.array(rows), system, faces, absorptions, given)

    def _close_faces(self, group: _Group, motion: Motion, fields: Array) -> None:
        grid, ends = self._grid, group.system.ends
        for face in group.faces:
            variance = grid.from_blocks((motion.volatility[:, face.axis] ** 2).sum(axis=1))
            ends[face.axis, face.side] = fixed_end()[0] if face.reachable(grid, variance) else free_end()
        for k, row in enumerate(group.rows if group.faces else ()):
            fill_ghosts(grid.layout, ends, group.given[k] if group.absorptions else NOTHING, fields[row])

    def _at_rest(self, absorption: Absorption, parts: Array, motion: Motion) -> Array:
        if len(self._markets.model.factors) != 1:
            return parts
        products = motion.volatility[:, absorption.face.axis] * motion.volatility[:, -1]
        return absorption.at_rest(parts, self._grid.from_blocks(products.sum(axis=1)))
