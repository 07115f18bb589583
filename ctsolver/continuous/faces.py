"""The faces of the simplex on which everyone who prices a value has ceased to consume.

If they still bear risk there, the value's equation has many bounded solutions. The limit of event trees is the one
that is absorbed at the face: a price is the part p of the vanishing agents' debt D that its flow q services,

    D p_t + q - p q_D = 0

In a tree the vanishing agents value only their worst successor, which moves a factor infinitely fast along the face
until it comes to rest. So p takes the value that it has at that place of rest.

A fundamental value, a claim or a utility is worth nothing there. What a price has beyond that is its bubble.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ctsolver.arrays import Array, Mask
from ctsolver.diffusion.markets import Markets
from ctsolver.diffusion.point import Equilibrium
from ctsolver.pde.grid import Grid
from ctsolver.pde.march import backward_difference
from ctsolver.pde.problem import Conditions


@dataclass(frozen=True)
class Face:
    axis: int
    side: int
    vanishing: tuple[int, ...]

    def extrapolation(self, grid: Grid) -> Array:
        """(1 + D,): the weights on the jets at the nearest nodes that give a field on the face."""
        weights = np.zeros(1 + len(grid.shape))
        weights[0], weights[1 + self.axis] = 1.0, self.side - grid.axes[self.axis][-self.side]
        return weights

    def reachable(self, grid: Grid, volatility: Array) -> bool:
        """Whether the share's volatility vanishes more slowly than the square root of the distance to the face."""

        def variance_over_distance(layer: int) -> float:
            nodes = grid.end(self.axis, self.side, layer)
            own = volatility[self.axis].take(nodes, 1)
            return float(np.vdot(own, own) / abs(self.side - grid.nodes[nodes[0], self.axis]))

        return variance_over_distance(0) > variance_over_distance(1) + 1e-20


def faces_without(pricers: Sequence[int], shares: int) -> list[Face]:
    """The faces on which all these agents vanish."""
    lower = [Face(axis, 0, (axis,)) for axis in range(shares)]
    upper = [Face(axis, 1, tuple(range(axis + 1, shares + 1))) for axis in range(shares)]
    return [face for face in lower + upper if set(pricers) <= set(face.vanishing)]


def bubble_faces(markets: Markets) -> list[tuple[Face, float]]:
    """Each face on which all holders of a stock vanish, and the power of the distance as which its price varies."""
    holders = [list(markets.fields[row].pricers) for row in markets.rows("price")]
    return [(face, float(markets.gamma[own].min())) for own in holders for face in faces_without(own, markets.shares)]


def worthless_on_faces(
    grid: Grid, faces: Sequence[Sequence[Face]], volatility: Array, growing: Mask | None = None
) -> list[Conditions]:
    """The conditions that make each field zero on those of its faces that the state can reach.

    Fields that vanish on their faces anyway may come with the nodes (F, N) at which they are `growing`. They then get
    the condition on such a face too, since any error there would grow with the horizon.
    """
    found = []
    for row, own in enumerate(faces):
        for face in own:
            nodes = grid.end(face.axis, face.side)
            if face.reachable(grid, volatility) or (growing is not None and growing[row, nodes].mean() > 0.5):
                weights = np.zeros((len(nodes), len(faces), 1 + len(grid.shape)))
                weights[:, row] = face.extrapolation(grid)
                found.append(Conditions(np.full(len(nodes), row), nodes, weights, np.zeros(len(nodes))))
    return found


def joined(parts: Sequence[Conditions]) -> Conditions | None:
    if len(parts) < 2:
        return parts[0] if parts else None
    return Conditions(*map(np.concatenate, zip(*parts, strict=True)))


class Absorption:
    """The condition of one wealth or price on one face, step by step."""

    def __init__(self, markets: Markets, grid: Grid, face: Face, row: int) -> None:
        self.face, self.row, self._grid, self._factors = face, row, grid, len(markets.model.factors)
        self._nodes, self._extrapolation = grid.end(face.axis, face.side), face.extrapolation(grid)
        self._debt = np.tile(_debt_weights(markets, face), (len(self._nodes), 1))
        self.states = grid.nodes[self._nodes]
        """Those on the face itself."""
        self.states[:, face.axis] = face.side
        self._dates: list[float] = []
        self._parts: list[Array] = []

    def conditions(self, remaining: float, jets: Array, flows: Array, found: Equilibrium) -> Conditions:
        """On all F fields, from the jets of the active ones and the flows (F, node) on the face."""
        debt = np.einsum("cf,fc->c", self._debt[:, : len(jets)], self._extrapolation @ jets[:, :, self._nodes])
        service = np.einsum("cf,fc->c", self._debt, flows)
        part = self._serviced_part(remaining, np.maximum(debt, 0.0), flows[self.row], service)
        if self._factors == 1:
            near = found.volatility[:, :, self._nodes]
            pull = (near[self.face.axis] * near[-1]).sum(axis=0) * (1 if self.face.side else -1)
            part = _at_rest(*(each.reshape(-1, self._grid.shape[-1]) for each in (part, pull))).ravel()
        weights = np.eye(len(flows))[self.row] - part[:, None] * self._debt
        rows = np.full(len(part), self.row)
        return Conditions(rows, self._nodes, weights[:, :, None] * self._extrapolation, np.zeros(len(part)))

    def _serviced_part(self, remaining: float, debt: Array, flow: Array, service: Array) -> Array:
        while self._dates and self._dates[0] >= remaining:
            del self._dates[0], self._parts[0]
        if self._dates and np.isfinite(remaining):
            weight, history = backward_difference(self._dates[:2], self._parts[:2], remaining)
            flow, service = flow + debt * history, service + debt * weight
        part = np.divide(flow, service, out=np.zeros_like(flow), where=service > 1e-12)
        self._dates, self._parts = [remaining, *self._dates[:2]], [part, *self._parts[:2]]
        return part


def _debt_weights(markets: Markets, face: Face) -> Array:
    """The combination of the fields that gives the vanishing agents' debt, less what others could buy from them."""
    weights = np.zeros(len(markets.fields))
    if face.side == 0:
        weights[face.axis] = -1.0
        return weights
    weights[: face.axis + 1] = 1.0
    for row in markets.rows("price"):
        if row < markets.active and not set(markets.fields[row].pricers) <= set(face.vanishing):
            weights[row] = -markets.model.supply[markets.fields[row].index]
    return weights


def _at_rest(parts: Array, pull: Array) -> Array:
    """The parts (line, node) where a point ends that follows the sign of the pull. Without a pull it stays."""
    pull, count = np.where(np.isfinite(pull), pull, 0.0), pull.shape[1]
    before, after = pull[:, :-1], pull[:, 1:]
    turns = np.arange(count - 1) + np.divide(before, before - after, out=np.zeros_like(before), where=before != after)
    # The ends of the range lie half a cell beyond the last nodes.
    low, high = np.full((len(pull), 1), -0.5), np.full((len(pull), 1), count - 0.5)
    ahead = np.hstack([np.where((before > 0) & (after <= 0), turns, np.inf), high])
    behind = np.hstack([low, np.where((before >= 0) & (after < 0), turns, -np.inf)])
    ahead, behind = np.minimum.accumulate(ahead[:, ::-1], axis=1)[:, ::-1], np.maximum.accumulate(behind, axis=1)
    place = np.select([pull > 0, pull < 0], [ahead, behind], np.arange(float(count)))
    left = np.clip(np.floor(place).astype(int), 0, count - 2)
    first, second = (np.take_along_axis(parts, left + k, axis=1) for k in (0, 1))
    return first + (place - left) * (second - first)
