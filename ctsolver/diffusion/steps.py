"""One step of the state along paths. Arrays run over the paths, then the coordinates.

A coordinate has a `push`, which is its mean change, and a normal `noise` of some `variance`.
"""

from math import erfc, exp, log, sqrt

import numpy as np

from ctsolver.arrays import Array, Indices, Mask
from ctsolver.numerics.jit import kernel, leaf_kernel

LEAST_SHARE = 1e-12
"""No coordinate of the shares goes nearer to 0 or 1."""

# A share steps in its logit if that moves by less than this.
_SMALL_MOVE = 0.6
# Of the variance to the squared distance from an end: below the first a step is normal, and above the second it may
# end exactly there.
_NORMAL, _ATOM = 1e-10, 1.5


@kernel
def step_shares(
    u: Array, inside: Array, push: Array, noise: Array, variance: Array, low: Array, high: Array, confined: bool
) -> Array:
    """The moves are those at `inside`, the nearest state from `low` to `high`.

    Small ones are made in the logit, and may lead beyond those ends unless the paths are `confined`.
    """
    moved = np.empty_like(u)
    for path in range(u.shape[0]):
        for axis in range(u.shape[1]):
            x, b, z, v = inside[path, axis], push[path, axis], noise[path, axis], variance[path, axis]
            slope = x * (1 - x)
            if confined or abs(b) + sqrt(v) > _SMALL_MOVE * slope:
                moved[path, axis] = advance_one(x, b, z, v, low[axis], high[axis], True)
            else:
                odds = u[path, axis] / (1 - u[path, axis]) * exp((b + z) / slope + (x - 0.5) * v / slope**2)
                moved[path, axis] = max(LEAST_SHARE, min(1 - LEAST_SHARE, odds / (1 + odds)))
    return moved


@kernel
def step_factors(mean: Array, noise: Array, variance: Array, ranges: Array, quiet: Mask, passed: Indices) -> Array:
    """Near a `quiet` end (k, 2), where the volatility vanishes, a step keeps its mean and variance within the range.

    Other ends reflect it. `passed` (k, 2) counts the normal steps that would have gone beyond each end.
    """
    moved = np.empty_like(mean)
    for path in range(mean.shape[0]):
        for k in range(mean.shape[1]):
            low, high, m, z, v = ranges[k, 0], ranges[k, 1], mean[path, k], noise[path, k], variance[path, k]
            x = m + z
            passed[k, 0] += x < low
            passed[k, 1] += x > high
            if quiet[k, 0] and not (quiet[k, 1] and high - m < m - low):
                x = low + _positive(m - low, z, v)
            elif quiet[k, 1]:
                x = high - _positive(high - m, -z, v)
            moved[path, k] = _reflected(x, low, high)
    return moved


@leaf_kernel
def _positive(mean: float, noise: float, variance: float) -> float:
    """A draw that rises with the noise, is not negative and has these two moments: Andersen's quadratic-exponential."""
    if mean <= 0:
        return 0.0
    ratio = variance / mean**2
    if ratio < _NORMAL:
        return mean + noise
    normal = noise / sqrt(variance)
    if ratio <= _ATOM:
        shift = 2 / ratio - 1 + sqrt(2 / ratio * (2 / ratio - 1))
        return mean / (1 + shift) * (sqrt(shift) + normal) ** 2
    chance, tail = 2 / (ratio + 1), erfc(normal / sqrt(2.0)) / 2
    return mean / chance * log(chance / tail) if tail < chance else 0.0


@kernel
def advance(
    state: Array, drift: Array, volatility: Array, shocks: Array, dt: float, low: Array, high: Array, shares: int
) -> Array:
    """A plain Euler step of every path, which serves to find where paths go. The first coordinates are `shares`."""
    moved = np.empty_like(state)
    for path in range(state.shape[0]):
        for axis in range(state.shape[1]):
            x, push, noise, variance = state[path, axis], drift[path, axis] * dt, 0.0, 0.0
            for shock in range(shocks.shape[1]):
                noise += volatility[path, axis, shock] * shocks[path, shock]
                variance += volatility[path, axis, shock] ** 2 * dt
            moved[path, axis] = advance_one(x, push, noise, variance, low[axis], high[axis], axis < shares)
    return moved


@leaf_kernel
def advance_one(x: float, push: float, noise: float, variance: float, low: float, high: float, share: bool) -> float:
    """One coordinate after an Euler step that is reflected at the ends. A share without risk stops there.

    Near a face the drift of a share may grow like 1/share. It is capped, lest it fling a path across the grid.
    """
    if share and not variance:
        return max(low, min(high, x + push))
    if share:
        cap = max(min(x, 1 - x), sqrt(variance))
        push = max(-cap, min(cap, push))
    return _reflected(x + push + noise, low, high)


@leaf_kernel
def _reflected(x: float, low: float, high: float) -> float:
    if x < low:
        return min(2 * low - x, high)
    return max(2 * high - x, low) if x > high else x
