"""The holdings at which the agents consume given shares.

At the holdings z, agent i would consume the share omega_i at the log price  q_i = gamma_i (ln omega_i - c_i(z)), which
falls as their room grows. All agents have the same q, but one who is at their limit may have a lower one: no holding
leads to so small a share, and it would jump up at once. This is the limit of event trees there.
"""

import numpy as np

from ctsolver.arrays import Array, Indices
from ctsolver.numerics.interpolate import WIDTH, piece
from ctsolver.numerics.jit import kernel, leaf_kernel

TINY = 1e-300
"""Interpolation and extrapolation may take exp(c) below zero next to a limit. It then counts as this."""
LAYER = 0.17
"""This part of z at each end counts as next to a limit."""
_SOLVED = -1.0
_MOST_TRIALS = 80  # besides one for each node


@leaf_kernel
def _narrow(bracket: Array, trial: int, x: float, gap: float, last: int) -> float:
    """The next x at which to try a falling function on [0, last], or _SOLVED. A root beyond an end counts as there.

    Bisection finds the cell, and the Illinois method the place in it. The bracket holds both ends, both gaps, and the
    end that moved last. Next to a limit that does not bind, the function is so flat that small errors give it false
    roots. There the search goes outwards node by node, to find the innermost.
    """
    if trial == 0:
        bracket[0], bracket[1] = -1.0, last + 1.0
    side, within = 0 if gap > 0 else 1, bracket[1] - bracket[0] <= 1
    if within and side == bracket[4]:
        bracket[3 - side] /= 2
    bracket[side], bracket[2 + side], bracket[4] = x, gap, side if within else -1
    low, high, width = bracket[0], bracket[1], bracket[1] - bracket[0]
    if low == last or high == 0 or abs(gap) < 1e-12 or trial == _MOST_TRIALS + last:
        return _SOLVED
    if width > 1:
        layer = np.floor(LAYER * last)
        return min(max(low + np.floor(width / 2), min(layer, high - 1)), max(last - layer, low + 1))
    return low + width * bracket[2] / (bracket[2] - bracket[3]) if width > 1e-11 else _SOLVED


@leaf_kernel
def _read(lines: Array, nodes: Array, x: float, weights: Array, out: Array) -> None:
    """out = each of the lines (field, node) at the index x."""
    if x == int(x):
        for field in range(len(lines)):
            out[field] = lines[field, int(x)]
        return
    first = piece(nodes, x, weights)
    for field in range(len(lines)):
        out[field] = 0.0
        for k in range(weights.shape[1]):
            out[field] += weights[0, k] * lines[field, first + k]


@leaf_kernel
def _row(values: Array, nodes: Array, x: float, weights: Array, lines: Array) -> None:
    """lines (field, z_2) = the values (z_1, field, z_2) at the index x."""
    first = piece(nodes, x, weights)
    for field in range(len(lines)):
        line = lines[field]
        for j in range(len(line)):
            line[j] = 0.0
        for k in range(weights.shape[1]):
            if weights[0, k] != 0.0:
                for j in range(len(line)):
                    line[j] += weights[0, k] * values[first + k, field, j]


@leaf_kernel
def _bid(gamma: Array, log_share: Array, levels: Array, agent: int) -> float:
    return gamma[agent] * (log_share[agent] - np.log(max(levels[agent], TINY)))


@kernel
def locate(gamma: Array, planes: Array, plane: Indices, log_share: Array) -> tuple[Array, Array]:
    """The places z (point, 2) and the fields there (point, field), for the log shares (point, m).

    Each point reads one of the planes (plane, z_1, field, z_2) of exp(v). With two agents z_1 has one node.
    """
    _, rows, fields, columns = planes.shape
    z, found = np.zeros((len(plane), 2)), np.empty((len(plane), fields))
    down, across = np.arange(float(rows)), np.arange(float(columns))
    row_weights, weights = np.empty((2, min(WIDTH, rows))), np.empty((2, min(WIDTH, columns)))
    lines, outer, inner, last = np.empty((fields, columns)), np.empty(5), np.empty(5), len(gamma) - 1
    for point in range(len(plane)):
        values, logs, levels, x = planes[plane[point]], log_share[point], found[point], float(rows // 2)
        for trial in range(_MOST_TRIALS + rows):
            z[point, 0], y, gap = x / max(rows - 1, 1), float(columns // 2), 0.0
            _row(values, down, x, row_weights, lines)
            for attempt in range(_MOST_TRIALS + columns):
                z[point, 1] = y / (columns - 1)
                _read(lines, across, y, weights, levels)
                second, third = _bid(gamma, logs, levels, last - 1), _bid(gamma, logs, levels, last)
                gap = _bid(gamma, logs, levels, 0) - max(second, third)
                y = _narrow(inner, attempt, y, second - third, columns - 1)
                if y == _SOLVED:
                    break
            x = _narrow(outer, trial, x, gap, rows - 1)
            if x == _SOLVED or rows == 1:
                break
    return z, found
