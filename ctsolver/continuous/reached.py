"""The states that the economy reaches: the central 99% of where paths go, pooled over dates."""

from collections.abc import Sequence

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous.fields import ContinuousFields
from ctsolver.diffusion.dynamics import solved_region
from ctsolver.diffusion.jump_paths import ShareJumps
from ctsolver.diffusion.steps import advance_one
from ctsolver.numerics.interpolate import states_on
from ctsolver.numerics.jit import kernel
from ctsolver.solution.values import Point

YEARS = 60.0
"""How long paths run when there is no horizon."""
_TAILS = 0.01
# A path with a smaller share counts as if it had this one.
_LEAST_SHARE = 0.01
_PATHS, _STEPS, _SAMPLED, _DATES = 128, 90, 3, 3
_MOST_STARTS = 64


def reached_states(fields: ContinuousFields, points: Sequence[Point]) -> Array:
    """A sample (S, D) in the user's order: the initial equilibria, the points, and paths from each of them."""
    starts = start_states(fields, points)
    return np.vstack([starts, _visited(fields, fields.path_states(starts))]) if starts.size else starts


def start_states(fields: ContinuousFields, points: Sequence[Point]) -> Array:
    """(S, D) in the user's order: the initial equilibria, and then the points."""
    return np.vstack([fields.roots, *(fields.state(point) for point in points if point.share or len(fields.roots))])


def _visited(fields: ContinuousFields, starts: Array) -> Array:
    model, axes, shares = fields.model, fields.axes, fields.markets.shares
    finite = np.isfinite(model.horizon)
    years, dates = (model.horizon, (np.arange(_DATES) + 0.5) / _DATES * model.horizon) if finite else (YEARS, [0.0])
    motions = [fields.local(t, states_on(axes)) for t in dates]
    drift, volatility = (np.nan_to_num([getattr(each, name) for each in motions]) for name in ("drift", "volatility"))
    starts = starts[:: len(starts) // _MOST_STARTS + 1]
    # Beyond a few centuries the steps would be too long for mean reversion.
    steps = _STEPS * int(np.clip(years // YEARS, 1, 4))
    shocks = np.random.default_rng(0).standard_normal((steps, _PATHS, len(model.shocks)))
    first = starts[np.arange(_PATHS) % len(starts)]
    dt, stride = min(years, 4 * YEARS) / steps, _SAMPLED * steps // _STEPS
    if fields.markets.moving_events.any():
        jumps = [ShareJumps.at(states_on(axes), each.jumps) for each in motions if each.jumps]
        x = _jumping_paths(fields, jumps, drift, volatility, first, np.split(shocks, steps // stride), dt)
    else:
        x = _paths(*_packed(axes), drift, volatility, first, shocks, dt, *solved_region(fields), shares)[::stride]
    x = x.reshape(-1, len(axes))
    tail, ranked = round(len(x) * _TAILS / (2 * len(axes))), np.sort(x, axis=0)
    x = x[((x >= ranked[tail]) & (x <= ranked[-1 - tail])).all(axis=1)]
    x = fields.share_states(x)
    x[:, :shares] = np.clip(x[:, :shares], _LEAST_SHARE, 1 - _LEAST_SHARE)
    return x


def _jumping_paths(
    fields: ContinuousFields,
    jumps: Sequence[ShareJumps],
    drift: Array,
    volatility: Array,
    x: Array,
    stretches: Sequence[Array],
    dt: float,
) -> Array:
    """(stretch, path, D). After each stretch of shocks come its jumps, which are those of the nearest node."""
    axes, region, generator, found = fields.axes, solved_region(fields), np.random.default_rng(1), []
    packed, middles = _packed(axes), [(axis[1:] + axis[:-1]) / 2 for axis in axes]
    drift = drift + [each.mean_drift(states_on(axes)) for each in jumps]
    for number, shocks in enumerate(stretches):
        date, years = number * len(jumps) // len(stretches), dt * len(shocks)
        nearest = np.ravel_multi_index(tuple(map(np.searchsorted, middles, x.T)), tuple(map(len, axes)))
        own, motion = ShareJumps(*(part[nearest] for part in jumps[date])), (drift[[date]], volatility[[date]])
        x = _paths(*packed, *motion, x, shocks, dt, *region, fields.markets.shares)[-1]
        x = own.added_to(x, generator.poisson(own.rate * years), years, *region)
        found.append(x)
    return np.array(found)


def _packed(axes: Sequence[Array]) -> tuple[Array, Array]:
    counts = np.array([len(axis) for axis in axes])
    return np.array([np.append(axis, np.zeros(counts.max() - len(axis))) for axis in axes]), counts


@kernel
def _paths(
    axes: Array,
    counts: Array,
    drift: Array,
    volatility: Array,
    first: Array,
    shocks: Array,
    dt: float,
    low: Array,
    high: Array,
    shares: int,
) -> Array:
    """(step, path, D). Coefficients (date, node, ...) are linear between nodes, and stepwise in the date."""
    (steps, paths, count), states = shocks.shape, len(axes)
    x, parts, cells = np.empty((steps, paths, states)), np.empty(states), np.empty(states, dtype=np.int64)
    moves = np.empty((states, 1 + count))
    for step in range(steps):
        date, before = step * len(drift) // steps, x[step - 1] if step else first
        for path in range(paths):
            for a in range(states):
                cell, above = 0, counts[a] - 1
                while above - cell > 1:
                    middle = (cell + above) // 2
                    cell, above = (middle, above) if axes[a, middle] <= before[path, a] else (cell, middle)
                part = (before[path, a] - axes[a, cell]) / (axes[a, above] - axes[a, cell])
                cells[a], parts[a] = cell, min(max(part, 0.0), 1.0)
                for e in range(1 + count):
                    moves[a, e] = 0.0
            for corner in range(1 << states):
                node, weight = 0, 1.0
                for a in range(states):
                    side = corner >> a & 1
                    node, weight = node * counts[a] + cells[a] + side, weight * (parts[a] if side else 1 - parts[a])
                for a in range(states):
                    moves[a, count] += weight * drift[date, node, a]
                    for e in range(count):
                        moves[a, e] += weight * volatility[date, node, a, e]
            for a in range(states):
                noise = variance = 0.0
                for e in range(count):
                    noise += moves[a, e] * shocks[step, path, e] * np.sqrt(dt)
                    variance += moves[a, e] ** 2 * dt
                push = moves[a, count] * dt
                x[step, path, a] = advance_one(before[path, a], push, noise, variance, low[a], high[a], a < shares)
    return x
