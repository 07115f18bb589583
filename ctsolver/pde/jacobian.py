"""The Jacobian of an implicit step: the stencils, weighted by the derivatives of the terms, and how it is inverted.

Numbering the longest axis last gives a narrow band, whose LU factors solve a small system exactly. A large one takes
the factors of the same operator on three nodes an axis, which an accelerated iteration makes up for. They are
incomplete, unless the steps are so long that banded ones pay.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ctsolver.arrays import Array, Indices
from ctsolver.numerics.jit import kernel
from ctsolver.numerics.stencils import DAMPING, FIRST, SECOND
from ctsolver.pde.grid import Grid

# The widest half band that is factored, by the reach of the stencil, for steps in time and towards a steady state.
_WIDEST_BAND = {False: {2: 45, 1: 0}, True: {2: 80, 1: 200}}
_MOST_NUMBERS = 40_000_000


class Linearisation(NamedTuple):
    """A change x of the fields changes the residual by  free (weight - diffusion + damping) x - slopes . jets(x)."""

    weight: float
    volatility: Array  # (D, d, N)
    damping: Array  # (D, N)
    slopes: Array  # (F, F, 1 + D, N), or (F, 1, 1 + D, N) if each field involves itself alone
    free: Array  # (F, N) 0 where a condition replaces the equation, else 1


class Jacobian:
    """`work` counts in the units of `Stepper.work`."""

    def __init__(self, grid: Grid, fields: int, coupled: bool, steady: bool) -> None:
        self._grid, self._block, self.work = grid, fields if coupled else 1, 0.0
        strides, axes = np.zeros(len(grid.shape), dtype=np.int64), np.argsort(grid.shape, kind="stable")
        strides[axes] = np.cumprod([1, *np.take(grid.shape, axes)])[:-1]
        narrow = int(np.sort(strides)[-2:].sum())
        unknowns = fields * grid.size
        fitting = (
            [2]
            if len(axes) < 2
            else [
                reach
                for reach, widest in _WIDEST_BAND[steady].items()
                if (band := (reach * narrow + 1) * self._block) <= widest and 3 * band * unknowns <= _MOST_NUMBERS
            ]
        )
        self.exact, self._banded = 2 in fitting, bool(fitting)
        self._weights = grid.weights if self.exact else grid.compact_weights
        places = strides @ grid.places
        self._rows: Indices = (
            places * fields + np.arange(fields)[:, None] if coupled else places + grid.size * np.arange(fields)[:, None]
        )
        if self._banded:
            self._band = (fitting[0] * narrow + 1) * self._block - 1
            self._slots, self._centre, self._width = strides * self._block, 2 * self._band, 3 * self._band + 1
        else:
            moves = np.array(list(product((-1, 0, 1), repeat=len(axes))), dtype=np.int64)
            self._slots = np.zeros_like(strides)
            self._slots[axes] = 3 ** np.arange(len(axes)) * self._block
            self._centre, self._width = len(moves) // 2 * self._block, len(moves) * self._block
            self._offsets = moves @ strides[axes[::-1]]
            sums = moves[:, None] + moves
            self._sums = np.where(np.abs(sums).max(axis=2) > 1, -1, (sums + 1) @ 3 ** np.arange(len(axes))[::-1])

    def factor(self, system: Linearisation) -> None:
        unknowns = self._rows.size
        matrix = np.zeros((unknowns, self._width))
        layout = self._rows, self._slots, self._centre, self._banded
        _assemble(self._weights, *system, *layout, matrix)
        if self._banded:
            # The rows lie where LAPACK expects columns, so these are the factors of the transpose.
            self._factors, self._pivots, _ = lapack.dgbtrf(matrix.T, self._band, self._band, overwrite_ab=True)
            self.work += unknowns * (0.1 + 5e-3 * self._band + 6e-5 * self._band**2)
        else:
            _factor_incompletely(matrix, self._offsets, self._sums)
            self._factors = matrix
            self.work += unknowns * 2e-4 * self._width**2

    def solve(self, residual: Array) -> Array:
        """The change (F, N) that would cause this residual, or roughly that if the factors are not `exact`."""
        self.work += residual.size * (0.01 + 8e-4 * self._width)
        if not self._banded:
            return _substitute(self._factors, self._offsets, self._rows, residual)
        side = np.empty(residual.size)
        side[self._rows] = residual
        return lapack.dgbtrs(self._factors, self._band, self._band, side, self._pivots, 1, overwrite_b=True)[0][
            self._rows
        ]


@kernel
def _assemble(
    weights: Array,
    weight: float,
    volatility: Array,
    damping: Array,
    slopes: Array,
    free: Array,
    rows: Indices,
    slots: Indices,
    centre: int,
    banded: bool,
    matrix: Array,
) -> None:
    """Each row of the matrix has a slot for each neighbour and field. A step along axis a moves by slots[a]."""
    axes, width, block = len(weights), weights.shape[2], slopes.shape[1]
    reach = width // 2
    for node in range(rows.shape[1]):
        for k in range(len(rows)):
            row, own = matrix[rows[k, node]], k % block
            first = centre - own if banded else centre
            row[first + own] += free[k, node] * weight
            for j in range(block):
                row[first + j] -= slopes[k, j, 0, node]
            for a in range(axes):
                for b in range(a + 1):
                    covariance = 0.0
                    for e in range(volatility.shape[1]):
                        covariance += free[k, node] * volatility[a, e, node] * volatility[b, e, node]
                    for s in range(width):
                        slot, along = first + (s - reach) * slots[a], weights[a, FIRST, s, node]
                        if a == b:
                            row[slot + own] -= 0.5 * covariance * weights[a, SECOND, s, node]
                            row[slot + own] += free[k, node] * damping[a, node] * weights[a, DAMPING, s, node]
                            for j in range(block):
                                row[slot + j] -= slopes[k, j, 1 + a, node] * along
                        else:
                            for r in range(width):
                                across = weights[b, FIRST, r, node]
                                row[slot + own + (r - reach) * slots[b]] -= covariance * along * across


@kernel
def _factor_incompletely(matrix: Array, offsets: Indices, sums: Indices) -> None:
    """LU in place, with no entry outside the stencil. sums[s, r] is the neighbour r of the neighbour s, or -1."""
    block, middle = matrix.shape[1] // len(offsets), len(offsets) // 2
    for i in range(len(matrix)):
        row, node, diagonal = matrix[i], i // block, middle * block + i % block
        for slot in range(diagonal):
            if row[slot] != 0.0:
                s, j = slot // block, slot % block
                above = matrix[(node + offsets[s]) * block + j]
                row[slot] *= above[middle * block + j]
                for r in range(middle, len(offsets)):
                    if sums[s, r] >= 0:
                        for k in range(j + 1 if r == middle else 0, block):
                            row[sums[s, r] * block + k] -= row[slot] * above[r * block + k]
        row[diagonal] = 1.0 / row[diagonal]


@kernel
def _substitute(factors: Array, offsets: Indices, rows: Indices, sides: Array) -> Array:
    """Solve L U x = sides. Entries that point out of the box are zero, and read the margins of x.

    Indices are unsigned, which spares each access a test.
    """
    block, middle, index = factors.shape[1] // len(offsets), len(offsets) // 2, np.uint64
    margin = (offsets[-1] + 1) * block
    x, columns = np.zeros(len(factors) + 2 * margin), np.empty(factors.shape[1], dtype=np.uint64)
    for slot in range(len(columns)):
        columns[slot] = margin + offsets[slot // block] * block + slot % block
    for k in range(len(rows)):
        for node in range(rows.shape[1]):
            x[index(margin + rows[k, node])] = sides[k, node]
    for first in range(0, len(factors), block):
        for k in range(block):
            row, total = index(first + k), 0.0
            for slot in range(middle * block + k):
                total += factors[row, index(slot)] * x[index(first) + columns[index(slot)]]
            x[row + index(margin)] -= total
    for first in range(len(factors) - block, -1, -block):
        for k in range(block - 1, -1, -1):
            row, total, diagonal = index(first + k), 0.0, middle * block + k
            for slot in range(len(columns) - 1, diagonal, -1):
                total += factors[row, index(slot)] * x[index(first) + columns[index(slot)]]
            x[row + index(margin)] = (x[row + index(margin)] - total) * factors[row, index(diagonal)]
    found = np.empty(sides.shape)
    for k in range(len(rows)):
        for node in range(rows.shape[1]):
            found[k, node] = x[index(margin + rows[k, node])]
    return found
