"""Small linear algebra at many points at once.

The systems at one point have two or three unknowns, too few for vector instructions. So the last axis of every array
runs over the points, P, and is the innermost loop.
"""

import numpy as np

from ctsolver.arrays import Array
from ctsolver.numerics.jit import kernel, leaf_kernel

# Below this part of its first length, what is left of a vector after projection is rounding error.
_NEGLIGIBLE = 1e-9


def points_last(values: Array) -> Array:
    """From (P, ...) to (..., P)."""
    return np.ascontiguousarray(values.transpose(*range(1, values.ndim), 0))


def points_first(values: Array) -> Array:
    """From (..., P) to (P, ...)."""
    return values.transpose(-1, *range(values.ndim - 1))


@leaf_kernel
def dot(x: Array, y: Array, out: Array) -> None:
    """out (P) = the inner product of two vectors (d, P)."""
    for p in range(len(out)):
        out[p] = 0.0
    for e in range(len(x)):
        for p in range(len(out)):
            out[p] += x[e, p] * y[e, p]


@leaf_kernel
def add(total: Array, constant: float, factor: Array, x: Array) -> None:
    """total (d, P) += constant * factor (P) * x (d, P)."""
    for e in range(len(x)):
        for p in range(len(factor)):
            total[e, p] += constant * factor[p] * x[e, p]


@leaf_kernel
def assign(target: Array, constant: float, x: Array) -> None:
    """target (d, P) = constant * x (d, P)."""
    for e in range(len(x)):
        for p in range(x.shape[1]):
            target[e, p] = constant * x[e, p]


@leaf_kernel
def scale(x: Array, factor: Array) -> None:
    """x (d, P) *= factor (P)."""
    for e in range(len(x)):
        for p in range(len(factor)):
            x[e, p] *= factor[p]


@leaf_kernel
def eliminate(matrix: Array, sides: Array) -> None:
    """Solve matrix (n, n, P) x = sides (n, d, P) in place, from the last row up and without exchanging rows."""
    for i in range(len(matrix) - 1, -1, -1):
        pivot = matrix[i, i]
        for p in range(len(pivot)):
            pivot[p] = 1.0 / pivot[p]
        scale(matrix[i, :i], pivot)
        scale(sides[i], pivot)
        for k in range(i):
            add(matrix[k, :i], -1.0, matrix[k, i], matrix[i, :i])
            add(sides[k], -1.0, matrix[k, i], sides[i])
    for i in range(len(matrix)):
        for k in range(i):
            add(sides[i], -1.0, matrix[i, k], sides[k])


@leaf_kernel
def orthonormalise(vectors: Array, spare: Array) -> None:
    """Turn vectors (n, d, P) into an orthonormal basis of their span, with `spare` (2, P) as room to work in.

    A vector that adds nothing becomes zero.
    """
    before, length = spare[0], spare[1]
    for j in range(len(vectors)):
        dot(vectors[j], vectors[j], before)
        for i in range(j):
            dot(vectors[j], vectors[i], length)
            add(vectors[j], -1.0, length, vectors[i])
        dot(vectors[j], vectors[j], length)
        for p in range(len(length)):
            length[p] = 1.0 / np.sqrt(length[p]) if length[p] > _NEGLIGIBLE**2 * before[p] else 0.0
        scale(vectors[j], length)


@leaf_kernel
def add_projection(total: Array, constant: float, x: Array, basis: Array, spare: Array) -> None:
    """total (d, P) += constant * the projection of x on an orthonormal basis (n, d, P)."""
    for j in range(len(basis)):
        dot(x, basis[j], spare[0])
        add(total, constant, spare[0], basis[j])


@kernel
def affine(intercept: Array, slope: Array, x: Array) -> Array:
    """intercept (m, d, P) + slope (m, n, P) times the first n rows of x (..., d, P)."""
    total = np.empty(intercept.shape)
    for i in range(len(total)):
        assign(total[i], 1.0, intercept[i])
        for k in range(slope.shape[1]):
            add(total[i], 1.0, slope[i, k], x[k])
    return total
