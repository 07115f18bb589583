"""The faces of the simplex on which everyone who prices a claim has ceased to consume.

If they still bear risk there, the claim's equation has many bounded solutions. The limit of event trees is the one
that is absorbed at the face: the claim is worth the part p of the vanishing agents' debt D that its flow q services,

    D p_t + q - p q_D = 0

In a tree the vanishing agents value only their worst successor, which moves a factor infinitely fast along the face
until it comes to rest. So p takes the value that it has at that place of rest.

A fundamental value or a utility is worth nothing there. The difference between the two prices is the bubble.
"""

from dataclasses import dataclass

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous.markets import Markets
from ctsolver.numerics import stencils
from ctsolver.numerics.grid import Grid, fixed_end

# Towards a face that cannot be reached, the variance of the log of the distance levels off. Otherwise it grows
# from the second node to the first by about nine times.
_REACHABLE = 1.5


@dataclass(frozen=True)
class Face:
    axis: int
    side: int
    vanishing: tuple[int, ...]

    def layers(self, boxes: Array) -> Array:
        """A view of boxes (claim, ...) as (layer from the face, claim, ...). Layer 0 holds the ghosts."""
        layers = np.moveaxis(boxes, 1 + self.axis, 0)
        return layers[::-1] if self.side else layers

    def values(self, grid: Grid, fields: Array) -> Array:
        """Fields (claim, flat) on the face."""
        near, middle, far = stencils.weights(0, (0.5, 1.5, 2.5))
        layers = self.layers(grid.box(fields))
        return near * layers[1] + middle * layers[2] + far * layers[3]

    def reachable(self, grid: Grid, variance: Array) -> bool:
        """From the variance (flat) of the coordinate that ends here."""
        layers = self.layers(grid.nodes(variance[None]))
        first, second = grid.axes[self.axis][:2]
        return bool(layers[0].sum() / first**2 > _REACHABLE * layers[1].sum() / second**2 + 1e-12)


def faces_without(pricers: tuple[int, ...], shares: int) -> list[Face]:
    """The faces on which all these agents vanish."""
    lower = [Face(axis, 0, (axis,)) for axis in range(shares)]
    upper = [Face(axis, 1, tuple(range(axis + 1, shares + 1))) for axis in range(shares)]
    return [face for face in lower + upper if set(pricers) <= set(face.vanishing)]


def debt_weights(markets: Markets, face: Face) -> Array:
    """The combination of the claims that gives the vanishing agents' debt, less what others could buy from them."""
    weights = np.zeros(markets.traded)
    if face.side == 0:
        weights[face.axis] = -1.0
        return weights
    weights[: face.axis + 1] = 1.0
    for row in markets.rows("price"):
        if not set(markets.claims[row].pricers) <= set(face.vanishing):
            weights[row] = -markets.model.supply[markets.claims[row].index] * (row < markets.active)
    return weights


def _places_of_rest(pull: Array) -> Array:
    """Where a point ends that follows the sign of the pull along the last axis, from each node and ghost.

    Places are fractional indices, in which the first ghost is 0. Without a pull a point stays where it is.
    """
    count = pull.shape[-1]
    before, after = pull[..., :-1], pull[..., 1:]
    turns = np.arange(1, count) + np.divide(before, before - after, out=np.zeros_like(before), where=before != after)
    low, high = np.full((*pull.shape[:-1], 1), 0.5), np.full((*pull.shape[:-1], 1), count + 0.5)
    ahead = np.concatenate([np.where((before > 0) & (after <= 0), turns, np.inf), high], axis=-1)
    behind = np.concatenate([low, np.where((before >= 0) & (after < 0), turns, -np.inf)], axis=-1)
    ahead = np.minimum.accumulate(ahead[..., ::-1], axis=-1)[..., ::-1]
    places = np.select([pull > 0, pull < 0], [ahead, np.maximum.accumulate(behind, axis=-1)], np.arange(1.0, count + 1))
    return np.concatenate([places[..., :1], places, places[..., -1:]], axis=-1)


class Absorption:
    """The values of some claims on one face, step by step."""

    def __init__(self, markets: Markets, grid: Grid, face: Face, rows: list[int]) -> None:
        self.face, self._grid, self._rows = face, grid, rows
        self._debt = debt_weights(markets, face)[None]
        self._serviced = np.isin(rows, markets.rows("wealth", "price")).astype(float)

    def final_parts(self, flows: Array) -> Array:
        return self.parts(np.zeros_like(flows), flows, 0.0, 0.0)

    def parts(self, fields: Array, flows: Array, weight: float, history: Array | float) -> Array:
        """p (claim, ...) after a step whose time derivative is  weight p - history."""
        debt, service = (self.face.values(self._grid, self._debt @ values) for values in (fields, flows))
        debt, flow = np.maximum(debt, 0.0), self.face.values(self._grid, flows[self._rows])
        scale = service + weight * debt
        return np.divide(flow + debt * history, scale, out=np.zeros_like(flow), where=scale > 1e-12)

    def at_rest(self, parts: Array, covariance: Array) -> Array:
        """p where the last factor comes to rest, from its covariance (flat) with the coordinate that ends here."""
        pull = self.face.layers(self._grid.box(covariance[None]))[1, 0, ..., 1:-1] * (1 if self.face.side else -1)
        # Coefficients that are not finite fail the step later, in its linear solve.
        place = _places_of_rest(np.where(np.isfinite(pull), pull, 0.0))
        left = np.minimum(place.astype(int), pull.shape[-1])
        first, second = (np.take_along_axis(parts, (left + k)[None], axis=-1) for k in (0, 1))
        return first + (place - left) * (second - first)

    def write(self, parts: Array, fields: Array, given: Array) -> None:
        """Put the face's term in the ghosts into `given` (claim, flat)."""
        values = parts * self.face.values(self._grid, self._debt @ fields)
        self.face.layers(self._grid.box(given))[0] = fixed_end()[1] * (values.T * self._serviced).T
