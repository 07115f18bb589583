"""Fields on a grid at the shares to which a jump leads. The factors stay, so this interpolates along the shares."""

import math

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.jump_shares import Elsewhere
from ctsolver.numerics.interpolate import WIDTH, piece
from ctsolver.numerics.jit import kernel
from ctsolver.pde.grid import Grid

_ONE_NODE = np.zeros(1)


def along_shares(grid: Grid, shares: int, values: Array, jets: Array) -> Elsewhere:
    """For fields (F, N), at points that are one or more copies of the nodes, where they have these jets.

    Where the jets change a field at a node, it changes as much at the other shares. So the local Jacobian is right for
    changes that are smooth over the length of a jump, which are those that an iteration is slowest to correct.
    """
    axes = [*grid.axes[:shares], *[_ONE_NODE] * (3 - shares)]
    boxes = np.ascontiguousarray(values).reshape(len(values), *map(len, axes), math.prod(grid.shape[shares:]))
    return lambda u: _read(boxes, axes[0], axes[1], axes[2], jets, u)


@kernel
def _read(boxes: Array, first: Array, second: Array, third: Array, jets: Array, u: Array) -> Array:
    """`boxes` are (field, node of each of three shares, node of the factors)."""
    (events, shares, points), lines = u.shape, boxes.shape[4]
    nodes = len(first) * len(second) * len(third) * lines
    at_nodes, found = boxes.reshape(len(boxes), nodes), np.empty((events, len(boxes), 1 + shares, points))
    a, b, c = (
        np.zeros((2, min(WIDTH, len(first)))),
        np.zeros((2, min(WIDTH, len(second)))),
        np.zeros((2, min(WIDTH, len(third)))),
    )
    a[0, 0] = b[0, 0] = c[0, 0] = 1.0
    for e in range(events):
        for p in range(points):
            i0 = piece(first, u[e, 0, p], a) if shares > 0 else 0
            j0 = piece(second, u[e, 1, p], b) if shares > 1 else 0
            k0 = piece(third, u[e, 2, p], c) if shares > 2 else 0
            node, line = p % nodes, p % lines
            for field in range(len(boxes)):
                value = along_a = along_b = along_c = 0.0
                for k in range(c.shape[1]):
                    for j in range(b.shape[1]):
                        level = slope = 0.0
                        for i in range(a.shape[1]):
                            entry = boxes[field, i0 + i, j0 + j, k0 + k, line]
                            level += a[0, i] * entry
                            slope += a[1, i] * entry
                        value += b[0, j] * c[0, k] * level
                        along_a += b[0, j] * c[0, k] * slope
                        along_b += b[1, j] * c[0, k] * level
                        along_c += b[0, j] * c[1, k] * level
                found[e, field, 0, p] = value + (jets[field, 0, p] - at_nodes[field, node])
                for axis in range(shares):
                    found[e, field, 1 + axis, p] = along_a if axis == 0 else along_b if axis == 1 else along_c
    return found
