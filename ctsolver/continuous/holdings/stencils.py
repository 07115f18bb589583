"""The nodes of the holdings and the factors, their stencils, and the economy's coefficients there."""

import math
from typing import NamedTuple

import numpy as np

from ctsolver.arrays import Array, Indices, Mask
from ctsolver.continuous.holdings.rooms import Rooms, part_lines
from ctsolver.diffusion.markets import Markets
from ctsolver.numerics import stencils
from ctsolver.numerics.interpolate import states_on
from ctsolver.solution.shares import shares_of

REACH = 2
_INSET = 0.5
# So many nodes at each end of a holding lie in a layer that only a monotone stencil crosses safely.
_LAYER = 2


class Stencils(NamedTuple):
    """Node y H + x has the holdings y of Y and the factors x of H. The other shapes use m agents and k factors."""

    strides: tuple[int, ...]
    places: Indices  # (node, axis)
    upwind: Array  # (axis, index, 2, 2 REACH + 1) a first derivative for a flow down and up; zero out of the box
    density: Array  # (axis, index, 2) 1 / the distance to the neighbour below and above, or zero
    room: Array  # (Y, m)
    steering: Array  # (Y, m - 1, m)
    at_limit: Mask  # (Y, m)
    surplus: Array  # (H, m) what an agent earns at their limit
    dividend: Array  # (H,)
    growth: Array  # (H, m) of the certainty equivalent of output
    drift: Array  # (H, m, k) of the factors, under the measure of each agent's marginal utility times output
    covariance: Array  # (H, k, k)


def stencils_on(markets: Markets, rooms: Rooms, axes: tuple[Array, ...]) -> Stencils:
    shares, shape = markets.shares, [len(axis) for axis in axes]
    # At the limit itself an agent with a safe income would consume nothing.
    lines = part_lines(axes[:shares], _INSET) + list(axes[shares:])
    upwind, density = np.zeros((len(axes), max(shape), 2, 2 * REACH + 1)), np.zeros((len(axes), max(shape), 2))
    for axis, line in enumerate(lines):
        upwind[axis, : len(line)] = _upwind(line, _LAYER if axis < shares else 0)
        density[axis, 1 : len(line), 0] = density[axis, : len(line) - 1, 1] = 1 / np.diff(line)
    parts, given = states_on(lines[:shares]), markets.primitives(0.0, states_on(axes[shares:]))
    gamma, sigma = markets.gamma[:, None], given.volatility[:, None]
    steering = rooms.steering(parts)
    # With three agents, the last nodes of the first axis are one point, where two of them are at their limits.
    steering[-shape[1] :, 1:] = 0.0
    return Stencils(
        tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape))),
        np.ascontiguousarray(np.indices(shape, dtype=np.int64).reshape(len(shape), -1).T),
        upwind,
        density,
        rooms.total * shares_of(parts),
        steering,
        shares_of(states_on(axes[:shares])) == 0,
        np.maximum(given.income - rooms.limits * given.dividend, 0.0),
        given.dividend[:, 0].copy(),
        given.growth[:, None] + (sigma * (given.beliefs - gamma / 2 * sigma)).sum(axis=2),
        given.factor_drift[:, None] + (given.beliefs + (1 - gamma) * sigma) @ given.factor_volatility.swapaxes(1, 2),
        given.factor_volatility @ given.factor_volatility.swapaxes(1, 2),
    )


def _upwind(line: Array, layer: int) -> Array:
    """Of order 3 where the stencil fits. Differences in the index are divided by those of the coordinate."""
    table, last = np.zeros((len(line), 2, 2 * REACH + 1)), len(line) - 1
    for node in range(len(line)):
        choices = [(0, 1)] if min(node, last - node) < layer else [(-1, 0, 1, 2), (0, 1, 2), (0, 1)]
        for side, sign in enumerate((-1, 1)):
            for moves in (sign * np.array(choice) for choice in choices):
                if min(node + moves) >= 0 and max(node + moves) <= last:
                    weights = stencils.weights(1, tuple(moves.astype(float)))
                    table[node, side, REACH + moves] = weights / (weights @ line[node + moves])
                    break
    return table
