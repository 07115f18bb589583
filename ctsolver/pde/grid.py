"""A box of nodes, unevenly spaced along each axis. A field is a flat array of its values at the N nodes."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ctsolver.arrays import Array, Indices, Mask
from ctsolver.numerics import stencils
from ctsolver.numerics.interpolate import states_on


class Grid:
    """So many axes, the first, are `layered`: the state diffuses up to their ends, and is thrown back there.

    A curvature from one side would be unstable at such an end, so fields are taken to be linear there. `linear_ends`
    (D, 2) asks for the same at others.
    """

    def __init__(self, axes: Sequence[Array], layered: int = 0, linear_ends: Mask | None = None) -> None:
        self.layered = layered
        linear_ends = np.zeros((len(axes), 2), dtype=bool) if linear_ends is None else linear_ends.copy()
        linear_ends[:layered] = True
        self.axes, self.shape = tuple(axes), tuple(len(axis) for axis in axes)
        self.size = math.prod(self.shape)
        self.strides = np.array([math.prod(self.shape[axis + 1 :]) for axis in range(len(axes))], dtype=np.int64)
        self.places: Indices = np.indices(self.shape, dtype=np.int64).reshape(len(axes), self.size)
        """(D, N): each node's index along each axis."""
        self._numbers: Indices = np.arange(self.size).reshape(self.shape)
        self.nodes = states_on(axes)
        self.weights = self._spread(list(map(stencils.line_weights, axes, linear_ends.tolist())), (3, 5))
        """(D, 3, 5, N): see `stencils.line_weights`."""
        self.density = self._spread([1 / np.gradient(axis) for axis in axes], ())
        """(D, N): nodes per unit of each coordinate."""

    @cached_property
    def compact_weights(self) -> Array:
        return self._spread([stencils.compact_weights(axis) for axis in self.axes], (3, 3))

    def end(self, axis: int, side: int, layer: int = 0) -> Indices:
        """The nodes so many layers from the lower (0) or upper (1) end of an axis."""
        return self._numbers.take(-1 - layer if side else layer, axis).ravel()

    def _spread(self, lines: list[Array], shape: tuple[int, ...]) -> Array:
        found = np.empty((len(lines), *shape, self.size))
        for axis, line in enumerate(lines):
            found[axis] = line[..., self.places[axis]]
        return found
