"""The equations of one implicit step at every node, and a monotone approximation of their derivatives.

With P_i the price times agent i's marginal utility, the fields are c_i = -ln(P_i) / gamma_i, and for welfare the log
certainty equivalents k_i. The price p makes the shares omega_i = exp(c_i) p^(1 / gamma_i) add up to 1, and what an
agent does not consume buys the stock. With tau the time left, and l = -gamma for c and 1 - gamma for k, a field solves

    v_tau = b . grad v + (1/2) a a' : (grad grad v + l grad v grad v') + source

At their limit an agent's equation gives way, where it would have them consume more than they earn.
"""

from typing import NamedTuple

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous.holdings.stencils import REACH, Stencils
from ctsolver.numerics.jit import kernel, leaf_kernel

# Far from the solution, a field moves by no more than about the inverse of this in one sweep.
_DAMPING = 5.0
# One c may fall with its owner's room merely because the price does. Damping that in full stalls the price next to a
# limit, so only this part of it counts, and the rest comes from all c jointly.
_OWN = 0.2


class Date(NamedTuple):
    """The time derivative of the fields is  weight v - history. The price is in the `unit` of stored values."""

    weight: float
    history: Array  # (node, field)
    unit: float
    unit_growth: float
    annuity: Array  # (m,) the weight of all future dates in utility


class System(NamedTuple):
    """The arguments of `coupled.relax`."""

    blocks: Array
    links: Array
    residual: Array


@kernel
def clear(gamma: tuple[float, ...], levels: Array, log_price: Array, omega: Array) -> None:
    """From exp(c) (point, field) and a guess at the log price, set that and the shares (point, m).

    The logarithm of the shares' sum is convex in the log price, so Newton's method converges from anywhere.
    """
    for point in range(len(levels)):
        for _ in range(100):
            total = slope = 0.0
            for i in range(len(gamma)):
                omega[point, i] = levels[point, i] * np.exp(log_price[point] / gamma[i])
                total += omega[point, i]
                slope += omega[point, i] / gamma[i]
            change = (1.0 - total if abs(1.0 - total) < 1e-3 else -np.log(total) * total) / slope
            log_price[point] += change
            if not abs(change) > 1e-7:
                break
        for i in range(len(gamma)):
            omega[point, i] *= 1.0 + change / gamma[i]


@leaf_kernel
def _slope(grid: Stencils, v: Array, node: int, field: int, axis: int, speed: float) -> float:
    """On the side that a flow along the axis comes from."""
    at, side, slope = grid.places[node, axis], 1 if speed > 0 else 0, 0.0
    for k in range(2 * REACH + 1):
        if grid.upwind[axis, at, side, k] != 0.0:
            slope += grid.upwind[axis, at, side, k] * v[node + (k - REACH) * grid.strides[axis], field]
    return slope


@leaf_kernel
def _transport(grid: Stencils, node: int, field: int, axis: int, speed: float, slope: float, out: System) -> None:
    """Put in a flow along an axis."""
    at, side = grid.places[node, axis], 1 if speed > 0 else 0
    out.residual[node, field] -= speed * slope
    out.links[node, field, axis, side] = abs(speed) * grid.density[axis, at, side]
    out.links[node, field, axis, 1 - side] = 0.0


@leaf_kernel
def _diffuse(
    grid: Stencils, levels: Array, node: int, field: int, axis: int, variance: float, power: float, out: System
) -> None:
    """Put in the diffusion along a factor. It is exact where exp(v) is linear, and creates no new extreme."""
    at, stride, inverse = grid.places[node, axis], grid.strides[axis], 1.0 / levels[node, field]
    down, up, bend = grid.density[axis, at, 0], grid.density[axis, at, 1], 0.5 * variance * (power - 1.0)
    if down == 0.0 or up == 0.0:
        ratio = levels[node + (stride if up else -stride), field] * inverse
        out.residual[node, field] -= bend * ((up + down) * (ratio - 1.0) / max(ratio, 1.0)) ** 2
        return
    below, above = levels[node - stride, field] * inverse, levels[node + stride, field] * inverse
    behind, ahead, curve = (1.0 - below) * down, (above - 1.0) * up, variance * up * down / (up + down)
    bend *= behind * ahead > 0.0
    out.residual[node, field] -= curve * (ahead - behind) + bend * behind * ahead
    out.links[node, field, axis, 0] += max(curve - bend * ahead, 0.0) * below * down
    out.links[node, field, axis, 1] += max(curve + bend * behind, 0.0) * above * up


@leaf_kernel
def _cross(grid: Stencils, v: Array, node: int, field: int, power: float) -> float:
    """v_12 + l v_1 v_2 in two factors, by central differences that are one-sided at the ends."""
    one, two, stride = grid.density[1, grid.places[node, 1]], grid.density[2, grid.places[node, 2]], grid.strides[1]
    low, high = node - stride * (one[0] > 0), node + stride * (one[1] > 0)
    left, right = 1 * (two[0] > 0), 1 * (two[1] > 0)
    across = one[0] * one[1] / (one[0] + one[1]) if one[0] * one[1] else one[0] + one[1]
    along = two[0] * two[1] / (two[0] + two[1]) if two[0] * two[1] else two[0] + two[1]
    mixed = v[high + right, field] - v[high - left, field] - v[low + right, field] + v[low - left, field]
    slopes = (v[high, field] - v[low, field]) * (v[node + right, field] - v[node - left, field])
    return across * along * (mixed + power * slopes)


@kernel
def assemble(
    grid: Stencils,
    gamma: tuple[float, ...],
    powers: tuple[float, ...],
    rho: Array,
    date: Date,
    v: Array,
    levels: Array,
    price: Array,
    omega: Array,
    out: System,
) -> None:
    """Fill in the system at the fields v (node, field), from their exponentials and what `clear` makes of those."""
    agents, shares, axes = len(gamma), len(gamma) - 1, len(grid.strides)
    earned, effect = np.empty(agents), np.empty(agents)
    speed, response = np.empty(shares), np.empty((shares, agents))
    slopes, joint = np.empty((shares, len(powers))), np.empty(shares)
    for node in range(len(v)):
        y, x = divmod(node, len(grid.dividend))
        cheapness, tolerance = 1.0 / (price[node] * date.unit), 0.0
        for i in range(agents):
            earned[i] = grid.surplus[x, i] + grid.room[y, i] * grid.dividend[x]
            tolerance += omega[node, i] / gamma[i]
        # How each c_j moves the log price, and through the savings the speed of each coordinate.
        for j in range(agents):
            effect[j] = -omega[node, j] / tolerance
        for axis in range(shares):
            speed[axis] = shared = 0.0
            for i in range(agents):
                steer = grid.steering[y, axis, i] * cheapness
                speed[axis] += steer * (earned[i] - omega[node, i])
                shared += steer * omega[node, i] / gamma[i]
                response[axis, i] = -steer * omega[node, i]
            for field in range(len(powers)):
                slopes[axis, field] = _slope(grid, v, node, field, axis, speed[axis])
            joint[axis] = 0.0
            for j in range(agents):
                response[axis, j] -= (shared + speed[axis]) * effect[j]
                joint[axis] += slopes[axis, j] * response[axis, j]
        for field in range(len(powers)):
            i, power = field % agents, powers[field]
            if field < agents:
                source = (1.0 - gamma[i]) * grid.growth[x, i] - rho[i] - date.unit_growth
                source, pull = (source + grid.dividend[x] * cheapness) / power, 0.0
                through_price = grid.dividend[x] * cheapness / power
            else:
                gap = np.log(omega[node, i]) - v[node, field]
                source = grid.growth[x, i] + (np.expm1(power * gap) / power if power else gap) / date.annuity[i]
                pull = np.exp(power * gap) / date.annuity[i]
                through_price = -pull / gamma[i]
            out.residual[node, field] = date.weight * v[node, field] - date.history[node, field] - source
            for j in range(len(powers)):
                out.blocks[node, field, j] = through_price * effect[j] if j < agents else 0.0
            out.blocks[node, field, i] -= pull
            unstable = 0.0
            for axis in range(shares):
                slope = slopes[axis, field]
                _transport(grid, node, field, axis, speed[axis], slope, out)
                for j in range(agents):
                    out.blocks[node, field, j] -= slope * response[axis, j]
                # Where a field falls with its owner's room, its derivative would point the wrong way.
                own = max(slope * response[axis, i], 0.0)
                unstable += _OWN * own + (1 - _OWN) * max(joint[axis], 0.0) if field < agents else own
            for axis in range(shares, axes):
                k = axis - shares
                drift = grid.drift[x, i, k]
                _transport(grid, node, field, axis, drift, _slope(grid, v, node, field, axis, drift), out)
                _diffuse(grid, levels, node, field, axis, grid.covariance[x, k, k], power, out)
            if axes - shares == 2:
                out.residual[node, field] -= grid.covariance[x, 0, 1] * _cross(grid, v, node, field, power)
            diagonal = date.weight + pull
            for axis in range(axes):
                diagonal += out.links[node, field, axis, 0] + out.links[node, field, axis, 1]
            out.blocks[node, field, field] += diagonal + 2.0 * unstable + _DAMPING * abs(out.residual[node, field])
            if field < agents and grid.at_limit[y, i]:
                excess = np.log(omega[node, i] / earned[i])
                if excess * diagonal >= out.residual[node, field]:
                    out.residual[node, field] = excess
                    for j in range(agents):
                        out.blocks[node, field, j] = (i == j) + effect[j] / gamma[i]
                    for axis in range(axes):
                        out.links[node, field, axis, 0] = out.links[node, field, axis, 1] = 0.0
