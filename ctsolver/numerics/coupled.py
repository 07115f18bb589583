"""An approximate solve for several fields that are coupled at each node, and each linked to itself along the axes.

It is the incomplete LU factorisation that changes the diagonal blocks alone. Its factors are used once.
"""

import numpy as np

from ctsolver.arrays import Array
from ctsolver.numerics.jit import kernel, leaf_kernel


@leaf_kernel
def _invert(fields: tuple[float, ...], blocks: Array, node: int) -> None:
    """Gauss and Jordan's method, in place and without exchanging rows."""
    count = len(fields)
    for k in range(count):
        pivot, blocks[node, k, k] = 1.0 / blocks[node, k, k], 1.0
        for j in range(count):
            blocks[node, k, j] *= pivot
        for i in range(count):
            if i != k:
                factor, blocks[node, i, k] = blocks[node, i, k], 0.0
                for j in range(count):
                    blocks[node, i, j] -= factor * blocks[node, k, j]


@kernel
def relax(fields: tuple[float, ...], strides: tuple[int, ...], blocks: Array, links: Array, x: Array) -> None:
    """Turn the sides x (node, field) into a rough solution of  blocks x - links x = sides. The blocks are overwritten.

    blocks is (node, field, field). links (node, field, axis, 2) weighs the neighbours below and above, or is 0.
    `fields` has one entry for each: the compiler knows the length of a tuple, and unrolls the loops.
    """
    nodes, count = len(x), len(fields)
    side = np.empty(count)
    for node in range(nodes):
        for i in range(count):
            side[i] = x[node, i]
            for axis in range(len(strides)):
                if links[node, i, axis, 0] != 0.0:
                    below, link = node - strides[axis], links[node, i, axis, 0]
                    side[i] += link * x[below, i]
                    for j in range(count):
                        blocks[node, i, j] -= link * blocks[below, i, j] * links[below, j, axis, 1]
        _invert(fields, blocks, node)
        for i in range(count):
            x[node, i] = 0.0
            for j in range(count):
                x[node, i] += blocks[node, i, j] * side[j]
    for node in range(nodes - 1, -1, -1):
        for j in range(count):
            side[j] = 0.0
            for axis in range(len(strides)):
                if links[node, j, axis, 1] != 0.0:
                    side[j] += links[node, j, axis, 1] * x[node + strides[axis], j]
        for i in range(count):
            for j in range(count):
                x[node, i] += blocks[node, i, j] * side[j]
