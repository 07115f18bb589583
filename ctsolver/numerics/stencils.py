"""Finite-difference weights, from findiff, on a line of unevenly spaced nodes.

Inside, derivatives are taken in the node's index, and converted with the same differences of the coordinate. That is
exact for linear fields, and has the stencil's order where the spacing varies smoothly. No stencil reaches further than
two nodes, so those at the ends are shorter. They use the true distances, which keeps the closure of a problem without
boundary conditions the same on every mesh.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ctsolver.arrays import Array

REACH = 2
FIRST, SECOND, DAMPING = range(3)


@cache
def weights(derivative: int, offsets: tuple[float, ...]) -> Array:
    """The weights that give a derivative at 0 from values at the offsets. Derivative 0 extrapolates."""
    from findiff import coefficients

    found = np.asarray(coefficients(derivative, offsets=list(offsets))["coefficients"], dtype=float)
    return np.round(found, 14)


def line_weights(nodes: Array, linear_ends: Sequence[bool]) -> Array:
    """(3, 2 REACH + 1, node): the first and second derivative, of order 4, and a fourth difference.

    The last damps the wiggles that central differences leave where a drift dominates. It vanishes on linear fields.
    `linear_ends` says of each end whether a field has no curvature there. Otherwise that is taken from one side.
    """
    count, central = len(nodes), _central()
    table, inner = np.zeros((3, 2 * REACH + 1, count)), slice(REACH, count - REACH)
    around = np.array([nodes[shift : count - 2 * REACH + shift] for shift in range(2 * REACH + 1)])
    slope, bend, fourth = central @ (around - nodes[inner])
    first = central[FIRST, :, None] / slope
    table[FIRST, :, inner] = first
    table[SECOND, :, inner] = (central[SECOND, :, None] - bend * first) / slope**2
    table[DAMPING, :, inner] = central[DAMPING, :, None] - fourth * first
    for inward, line, linear in zip((table, table[:, ::-1, ::-1]), (nodes, nodes[::-1]), linear_ends, strict=True):
        x = line[:4].tolist()
        inward[:2, 1:, 1] = _through(x, 1)
        inward[:2, 2 : 4 if linear else 5, 0] = _through(x[: 2 if linear else 3], 0)
    return table


def compact_weights(nodes: Array) -> Array:
    """(3, 3, node): the same on three nodes, for a preconditioner. Its damping makes a dominant drift upwind."""
    gaps, table = np.diff(nodes), np.zeros((3, 3, len(nodes)))
    below, above = gaps[:-1], gaps[1:]
    table[FIRST, 0, 1:-1], table[FIRST, 2, 1:-1] = -1 / (below + above), 1 / (below + above)
    table[FIRST, 1:, 0], table[FIRST, :2, -1] = np.outer(1 / gaps[[0, -1]], [-1, 1])
    table[SECOND, :, 1:-1] = 2 * np.array([1 / below, -1 / below - 1 / above, 1 / above]) / (below + above)
    table[DAMPING, :, 1:-1] = -6 * weights(2, (-1.0, 0.0, 1.0))[:, None]
    return table


@cache
def _central() -> Array:
    offsets = tuple(map(float, range(-REACH, REACH + 1)))
    return np.array([weights(derivative, offsets) for derivative in (1, 2, 4)])


def _through(nodes: list[float], at: int) -> Array:
    """(2, node): both derivatives, at one of the nodes, of the polynomial through them all."""
    found = []
    for node in nodes:
        value, slope, curvature = 1.0, 0.0, 0.0
        for other in nodes:
            if other != node:
                factor, rate = (nodes[at] - other) / (node - other), 1 / (node - other)
                curvature = curvature * factor + 2 * slope * rate
                value, slope = value * factor, slope * factor + value * rate
        found.append((slope, curvature))
    return np.array(found).T
