"""Fields on a grid at the shares to which a jump leads. The factors stay, so this interpolates along the shares."""

import math
from functools import partial

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.jump_shares import Elsewhere
from ctsolver.numerics.interpolate import WIDTH, piece
from ctsolver.numerics.jit import inner_kernel, kernel
from ctsolver.pde.grid import Grid

_ONE_NODE = np.zeros(1)


def along_shares(grid: Grid, shares: int, values: Array, jets: Array) -> Elsewhere:
    """For fields (F, N), at points that are one or more copies of the nodes, where they have these jets.

    Where the jets change a field at a node, it changes as much at the other shares. So the local Jacobian is right for
    changes that are smooth over the length of a jump, which are those that an iteration is slowest to correct.
    """
    lines = grid.size // math.prod(grid.shape[:shares])
    if shares == 1:
        return partial(_read_lines, grid.axes[0], lines, np.ascontiguousarray(values), jets)
    axes = [*grid.axes[:shares], _ONE_NODE][:3]
    boxes = np.ascontiguousarray(values).reshape(len(values), *map(len, axes), lines)
    return partial(_read_boxes, boxes, axes[0], axes[1], axes[2], jets)


@kernel
def _read_lines(nodes: Array, lines: int, values: Array, jets: Array, u: Array) -> Array:
    """For one share, the usual case, with the polynomials of `piece` in Newton's form."""
    (events, _, points), width, size = u.shape, min(WIDTH, len(nodes)), values.shape[1]
    found, differences = np.empty((events, len(values), 2, points)), _divided_differences(nodes, lines, values, width)
    above = 0
    for e in range(events):
        node = line = 0
        for p in range(points):
            # The last point's cell is near.
            x = u[e, 0, p]
            while above > 0 and nodes[above - 1] >= x:
                above -= 1
            while above < len(nodes) and nodes[above] < x:
                above += 1
            start = min(max(above - width // 2, 0), len(nodes) - width)
            for field in range(len(values)):
                value = slope = 0.0
                for k in range(width - 1, -1, -1):
                    slope = slope * (x - nodes[start + k]) + value
                    value = value * (x - nodes[start + k]) + differences[field, k, start * lines + line]
                found[e, field, 0, p], found[e, field, 1, p] = value + (jets[field, 0, p] - values[field, node]), slope
            node, line = node + 1 if node + 1 < size else 0, line + 1 if line + 1 < lines else 0
    return found


@inner_kernel
def _divided_differences(nodes: Array, lines: int, values: Array, width: int) -> Array:
    """(F, order, N): those that begin at each node, where the share has enough nodes beyond it."""
    found = np.empty((len(values), width, values.shape[1]))
    for field in range(len(values)):
        for node in range(values.shape[1]):
            found[field, 0, node] = values[field, node]
        for order in range(1, width):
            for i in range(len(nodes) - order):
                lower, higher = found[field, order - 1, i * lines :], found[field, order, i * lines :]
                for line in range(lines):
                    higher[line] = (lower[line + lines] - lower[line]) / (nodes[i + order] - nodes[i])
    return found


@kernel
def _read_boxes(boxes: Array, first: Array, second: Array, third: Array, jets: Array, u: Array) -> Array:
    """`boxes` are (field, node of each of three shares, node of the factors)."""
    (events, shares, points), lines = u.shape, boxes.shape[4]
    nodes = len(first) * len(second) * len(third) * lines
    at_nodes, found = boxes.reshape(len(boxes), nodes), np.empty((events, len(boxes), 1 + shares, points))
    a, b, c = (
        np.zeros((2, min(WIDTH, len(first)))),
        np.zeros((2, min(WIDTH, len(second)))),
        np.zeros((2, min(WIDTH, len(third)))),
    )
    c[0, 0] = 1.0
    for e in range(events):
        for p in range(points):
            i0 = piece(first, u[e, 0, p], a)
            j0 = piece(second, u[e, 1, p], b)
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
