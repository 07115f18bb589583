"""Piecewise polynomial interpolation on a box of unevenly spaced nodes.

Each piece is the polynomial through the nearest nodes, so that a kink disturbs only its neighbourhood.
"""

import math
from collections.abc import Sequence

import numpy as np

from ctsolver.arrays import Array, Indices
from ctsolver.numerics.jit import kernel, leaf_kernel

WIDTH = 6


def states_on(axes: Sequence[Array]) -> Array:
    """(point, axis) for every combination of the nodes. Without an axis there is one point."""
    states = np.empty((*map(len, axes), len(axes)))
    for axis, nodes in enumerate(axes):
        states[..., axis] = np.reshape(nodes, (-1, *[1] * (len(axes) - 1 - axis)))
    return states.reshape(math.prod(map(len, axes)), len(axes))


@leaf_kernel
def piece(nodes: Array, x: float, weights: Array) -> int:
    """Returns the first node of the piece at x, and sets the weights (2, node) of the value and the derivative."""
    width, low, high = weights.shape[1], 0, len(nodes)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if nodes[middle] < x else (low, middle)
    start = min(max(low - width // 2, 0), len(nodes) - width)
    for i in range(start, start + width):
        value, slope, scale = 1.0, 0.0, 1.0
        for k in range(start, start + width):
            if k != i:
                slope = slope * (x - nodes[k]) + value
                value *= x - nodes[k]
                scale *= nodes[i] - nodes[k]
        weights[0, i - start], weights[1, i - start] = value / scale, slope / scale
    return start


@kernel
def lagrange(nodes: Array, x: Array) -> tuple[Indices, Array]:
    """The first node of each point's `piece`, and its weights (point, 2, node)."""
    first, weights = np.empty(len(x), dtype=np.int64), np.empty((len(x), 2, min(WIDTH, len(nodes))))
    for point in range(len(x)):
        first[point] = piece(nodes, x[point], weights[point])
    return first, weights


def resample(values: Array, old: Sequence[Array], new: Sequence[Array]) -> Array:
    """Values whose last axes lie on the old nodes, on the new ones."""
    for axis, (nodes, x) in enumerate(zip(old, new, strict=True), values.ndim - len(old)):
        before, after = values.shape[:axis], values.shape[axis + 1 :]
        lines = np.ascontiguousarray(values).reshape(math.prod(before), len(nodes), math.prod(after))
        values = _along(lines, *lagrange(nodes, x)).reshape(*before, len(x), *after)
    return values


@kernel
def _along(lines: Array, first: Indices, weights: Array) -> Array:
    result = np.zeros((lines.shape[0], len(first), lines.shape[2]))
    for line in range(len(lines)):
        for point in range(len(first)):
            for k in range(weights.shape[2]):
                for i in range(lines.shape[2]):
                    result[line, point, i] += weights[point, 0, k] * lines[line, first[point] + k, i]
    return result


def jets_at(values: Array, axes: Sequence[Array], points: Array) -> Array:
    """The value and gradient (point, field, 1 + axis) of fields (field, ...) on at most three axes."""
    spare = 3 - len(axes)
    pieces = [lagrange(np.zeros(1), np.zeros(len(points)))] * spare
    pieces += [lagrange(nodes, np.ascontiguousarray(x)) for nodes, x in zip(axes, points.T, strict=True)]
    boxes = np.ascontiguousarray(values).reshape(len(values), *[1] * spare, *values.shape[1:])
    first = np.stack([piece[0] for piece in pieces], axis=1)
    return _jets(boxes, first, *(piece[1] for piece in pieces))[:, :, [0, *range(1 + spare, 4)]]


@kernel
def _jets(boxes: Array, first: Indices, a: Array, b: Array, c: Array) -> Array:
    jets = np.zeros((len(first), len(boxes), 4))
    for n in range(len(first)):
        for field in range(len(boxes)):
            for i in range(a.shape[2]):
                for j in range(b.shape[2]):
                    value = slope = 0.0
                    for k in range(c.shape[2]):
                        node = boxes[field, first[n, 0] + i, first[n, 1] + j, first[n, 2] + k]
                        value += c[n, 0, k] * node
                        slope += c[n, 1, k] * node
                    jets[n, field, 0] += a[n, 0, i] * b[n, 0, j] * value
                    jets[n, field, 1] += a[n, 1, i] * b[n, 0, j] * value
                    jets[n, field, 2] += a[n, 0, i] * b[n, 1, j] * value
                    jets[n, field, 3] += a[n, 0, i] * b[n, 0, j] * slope
    return jets
