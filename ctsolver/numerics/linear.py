"""Solve a stencil's linear system without forming a sparse matrix.

BiCGSTAB, preconditioned on the left by an incomplete LU factorisation on the stencil's own pattern. Successive time
steps differ little, so a factorisation is kept until it has cost as much in iterations as a new one would.
"""

import numpy as np

from ctsolver.arrays import Array, Indices
from ctsolver.numerics.differences import combine, extrapolate
from ctsolver.numerics.grid import Grid, Layout
from ctsolver.numerics.incomplete import factorise, pattern_of, precondition, subtract_neighbours
from ctsolver.numerics.jit import kernel, leaf_kernel
from ctsolver.numerics.lanes import fill
from ctsolver.numerics.threads import in_turns

# In sweeps: one product with the matrix and one solve with the factors.
_MOST_SWEEPS = 80
_MOST_STALE_SWEEPS = 16
_FACTORISATION_COST = 4
_ROUNDING = 1e-13
_CHUNK = 512
# The numbers that a row's iteration carries from sweep to sweep.
_USED, _GOAL, _RHO, _ALPHA = range(4)
NOTHING = np.empty(0)


class StencilSystem:
    """Fill `matrix` (neighbour, flat) and the ghosts' weights `ends` (axis, side, 3), then call `solve`."""

    def __init__(self, grid: Grid, ends: Array, rows: Indices) -> None:
        self._grid, self.ends, self._rows = grid.layout, ends, rows
        self._pattern = pattern_of(len(grid.shape))
        self.matrix = np.zeros((len(grid.layout.offsets), grid.size))
        self._factors = np.zeros(self.matrix.shape, dtype=np.float32)
        self._work = np.zeros((len(rows), 6, grid.size))
        self._fresh_sweeps, self._waste = 0, _FACTORISATION_COST
        self.sweeps = 0
        """A measure of the work done so far."""

    def solve(self, sides: Array, fields: Array, reduction: float) -> bool:
        """Improve the system's rows of the fields, whose ghosts are filled, until their error shrinks so much."""
        for fresh in (self._waste >= _FACTORISATION_COST, True):
            if fresh:
                factorise(self._grid, self._pattern, self.ends, self.matrix, self._factors)
            most = _MOST_SWEEPS if fresh else _MOST_STALE_SWEEPS
            system = (self._grid, self.ends, self.matrix, self._factors)
            carried = np.zeros((len(self._rows), 4))
            arguments = (*system, self._rows, sides, fields, self._work, carried, reduction, most)
            in_turns(_iterate, len(self._rows), fields.shape[1], *arguments)
            used = int(carried[:, _USED].max())
            self.sweeps += used * len(self._rows)
            if fresh:
                self._fresh_sweeps, self._waste = used, 0
            self._waste += max(used - self._fresh_sweeps, 0) * len(self._rows) + (used > 2)
            if fresh or used <= most:
                break
        return used <= most


@kernel
def fill_ghosts(grid: Layout, ends: Array, given: Array, field: Array) -> None:
    extrapolate(grid, ends, given, field)


@leaf_kernel
def _sweep(grid: Layout, matrix: Array, factors: Array, x: Array, side: Array, keep: float, out: Array) -> None:
    """out = (L D U)^-1 (keep side - matrix x)."""
    stop = len(x) - grid.start
    for first in range(grid.start, stop, _CHUNK):
        part, given = out[first : min(first + _CHUNK, stop)], side[first:]
        for q in range(len(part)):
            part[q] = keep * given[q]
        subtract_neighbours(part, matrix, grid.offsets, 0, len(grid.offsets), x, first)
    precondition(grid, factors, out)


@leaf_kernel
def _inner(grid: Layout, x: Array, y: Array) -> float:
    total, inside = 0.0, grid.inside
    for i in range(len(x)):
        total += x[i] * y[i] * inside[i]
    return total


@leaf_kernel
def _bicgstab(
    grid: Layout, ends: Array, matrix: Array, factors: Array, side: Array, x: Array, work: Array, carried: Array
) -> float:
    """The next sweep. Returns the squared size of the residual. v and t hold minus the usual ones."""
    r, shadow, p, v, t, change, nothing = work[0], work[1], work[2], work[3], work[4], work[5], side[:0]
    carried[_USED] += 1
    if carried[_USED] == 1:
        _sweep(grid, matrix, factors, x, side, 1.0, r)
        for i in range(len(x)):
            shadow[i], p[i], change[i] = r[i], r[i], 0.0
        carried[_RHO] = _inner(grid, r, r)
        return carried[_RHO]
    if carried[_USED] % 2 == 0:
        extrapolate(grid, ends, nothing, p)
        _sweep(grid, matrix, factors, p, side, 0.0, v)
        carried[_ALPHA] = -carried[_RHO] / _inner(grid, shadow, v)
        combine(change, carried[_ALPHA], p)
        combine(r, carried[_ALPHA], v)
        return _inner(grid, r, r)
    extrapolate(grid, ends, nothing, r)
    _sweep(grid, matrix, factors, r, side, 0.0, t)
    omega = -_inner(grid, t, r) / _inner(grid, t, t)
    combine(change, omega, r)
    combine(r, omega, t)
    previous, carried[_RHO] = carried[_RHO], _inner(grid, shadow, r)
    beta = carried[_RHO] / previous * carried[_ALPHA] / omega
    for i in range(len(x)):
        p[i] = r[i] + beta * (p[i] + omega * v[i])
    return _inner(grid, r, r)


@kernel
def _iterate(
    k: int,
    sweeps: int,
    grid: Layout,
    ends: Array,
    matrix: Array,
    factors: Array,
    rows: Indices,
    sides: Array,
    fields: Array,
    work: Array,
    carried: Array,
    reduction: float,
    most: int,
) -> bool:
    """Some sweeps for one row. Returns whether it has ended. After more than `most`, its field is unchanged."""
    side, x, r, change = sides[rows[k]], fields[rows[k]], work[k, 0], work[k, 5]
    for _ in range(sweeps):
        size = _bicgstab(grid, ends, matrix, factors, side, x, work[k], carried[k])
        if carried[k, _USED] == 1:
            carried[k, _GOAL] = max(reduction**2 * size, _ROUNDING**2 * _inner(grid, x, x))
        if np.isfinite(size) and size <= carried[k, _GOAL]:
            # The preconditioned residual estimates the error that is left, so adding it is a free last step.
            combine(change, 1.0, r)
            extrapolate(grid, ends, side[:0], change)
            combine(x, 1.0, change)
            return True
        if carried[k, _USED] >= most - 1 or not np.isfinite(size):
            for vector in range(work.shape[1]):
                fill(work[k, vector], 0.0)
            carried[k, _USED] = most + 1
            return True
    return False
