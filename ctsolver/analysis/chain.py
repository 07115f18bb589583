"""A diffusion with jumps as a Markov chain on a grid, and the limit of its distribution. No economics.

The rates of the chain give each coordinate its drift and its variance exactly, wherever that leaves them positive.
Elsewhere the variance is the least that does. So a linear drift has the exact mean, however uneven the nodes are.
A jump leads to the nodes around its destination, with weights that keep its mean.

An end node reflects, or is *sticky*: the chain then leaves it only with the drift. That keeps the mean where the
variance vanishes. Where the coefficients stay constant beyond the end, it gives the node the probability of that tail.

The probability solves π_t = Lᵀπ. A few implicit steps of enormous length lead from the initial point to the limit, even
where that limit depends on the start.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ctsolver.arrays import Array, Indices, Mask
from ctsolver.diffusion.jump_paths import ShareJumps
from ctsolver.numerics.interpolate import states_on

_STEPS, _YEARS_PER_STEP = 4, 1e7

Moves = Iterator[tuple[Indices, Array]]
"""Pairs of the nodes (D, P) to which the chain may move from each node, and the rates (P,) at which it does."""


class Ends(NamedTuple):
    """Masks (D, 2) over the axes and their two ends. The chain never leaves an absorbing end, but by a jump."""

    sticky: Mask
    absorbing: Mask


def limiting_probability(
    axes: Sequence[Array],
    drift: Array,
    covariance: Array,
    start: Array,
    jumps: ShareJumps | None = None,
    ends: Ends | None = None,
) -> Array:
    """Of each node, given drift (P, D) and covariance (P, D, D). An axis of one node stands still.

    Strongly correlated coordinates make some rates negative, and so a few probabilities. Moments need those too.
    """
    shape, size = tuple(map(len, axes)), len(drift)
    ends = ends or Ends(*np.zeros((2, len(axes), 2), dtype=bool))
    moves = [*_diffusion(axes, drift, covariance, ends), *(_jumps(axes, jumps) if jumps else ())]
    rates = sparse.csr_array((size, size))
    for target, rate in moves:
        entries = np.arange(size), np.ravel_multi_index(tuple(target), shape, mode="clip")
        rates += sparse.csr_array((np.where(entries[0] == entries[1], 0.0, rate), entries), shape=(size, size))
    rates -= sparse.diags_array(rates.sum(axis=1))
    probability = np.zeros(shape)
    for node, weight in _around(axes, start[None]):
        probability[tuple(node)] += weight
    matrix = (sparse.identity(size) - _YEARS_PER_STEP * rates.T).tocsc()
    step, flat = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01), probability.ravel()
    for _ in range(_STEPS):
        flat = step.solve(flat)
        flat /= flat.sum()
    return flat.reshape(shape)


def _diffusion(axes: Sequence[Array], drift: Array, covariance: Array, ends: Ends) -> Moves:
    node = np.indices(tuple(map(len, axes))).reshape(len(axes), -1)
    unit, moving = np.eye(len(axes), dtype=int)[:, :, None], [k for k, axis in enumerate(axes) if len(axis) > 1]
    lengths, diffuses = {}, {}
    for k in moving:
        cells, at_end = np.pad(np.diff(axes[k]), 1, "edge"), np.array([node[k] == 0, node[k] == len(axes[k]) - 1])
        lengths[k, -1], lengths[k, 1] = below, above = cells[node[k]], cells[node[k] + 1]
        diffuses[k] = ~at_end[ends.sticky[k] | ends.absorbing[k]].any(axis=0)
        b = np.where(at_end[ends.absorbing[k]].any(axis=0), 0.0, drift[:, k])
        a = np.maximum(covariance[:, k, k] * diffuses[k], np.maximum(b * above, -b * below))
        # An end node stands for half a cell, and so is left twice as fast.
        total = np.where(at_end.any(axis=0) & diffuses[k], 0.5, 1.0) * (below + above)
        yield node + unit[k], (a + b * below) / (above * total)
        yield node - unit[k], (a - b * above) / (below * total)
    for (k, n), signs in product(combinations(moving, 2), product((-1, 1), repeat=2)):
        cross = np.maximum(signs[0] * signs[1] * covariance[:, k, n], 0.0) * diffuses[k] * diffuses[n]
        rate = cross / (2 * lengths[k, signs[0]] * lengths[n, signs[1]])
        yield node + signs[0] * unit[k] + signs[1] * unit[n], rate
        yield node + signs[0] * unit[k], -rate
        yield node + signs[1] * unit[n], -rate


def _jumps(axes: Sequence[Array], jumps: ShareJumps) -> Moves:
    """Events move the first axes."""
    states = states_on(axes)
    for rate, move in zip(jumps.rate.T, jumps.move.swapaxes(0, 1), strict=True):
        after = states + np.pad(move, ((0, 0), (0, len(axes) - move.shape[1])))
        yield from ((node, rate * weight) for node, weight in _around(axes, after) if weight.any())


def _around(axes: Sequence[Array], x: Array) -> Iterator[tuple[Indices, Array]]:
    """The corners (D, P) of the cells that hold some states (P, D), each with its weight in a linear interpolation."""
    index = np.array([np.interp(each, axis, np.arange(len(axis))) for axis, each in zip(axes, x.T, strict=True)])
    whole, part = np.divmod(index, 1.0)
    for corner in product((0, 1), repeat=len(axes)):
        beyond = np.array(corner)[:, None]
        yield whole.astype(int) + beyond * (part > 0), np.where(beyond, part, 1 - part).prod(axis=0)
