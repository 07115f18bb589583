"""Whether a factor can leave its range, and how wide a range it would hardly ever leave."""

from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from ctsolver.arrays import Array, Indices, Mask

if TYPE_CHECKING:
    from ctsolver.economy.continuous import ContinuousModel

# A wider range reaches as far as a barrier that a factor passes with the chance exp(-18), or six standard deviations,
# and the barrier rises by at least the second number. It adds between these parts of the range at each end.
_REMOTE, _FURTHER = 18.0, 6.0
_LEAST, _MOST = 0.1, 2.0
_SAMPLES = 64
_REACHES = np.geomspace(3e-3, _MOST, 4 * _SAMPLES)
_BEYOND = np.linspace(0, _MOST, 4 * _SAMPLES)[1:]
_NO_VOLATILITY = 1e-4


def wider_ranges(model: "ContinuousModel") -> tuple[Array, Array]:
    """Two (k, 2): ranges that the factors hardly ever leave, and the part of them on which the formulas make sense.

    An end that a factor cannot pass stays where it is.
    """
    wanted, sensible = model.factor_range.copy(), sensible_ranges(model)
    if not (passable := passable_ends(model)).any():
        return wanted, sensible
    (factors, sides), ends = np.nonzero(passable), model.factor_range[passable]
    steps = np.diff(model.factor_range)[factors, 0] * (2 * sides - 1)
    beyond = ends[:, None] + np.outer(steps, _BEYOND)
    paths = np.hstack([np.linspace(model.factor_initial[factors], ends, _SAMPLES, axis=1), beyond])
    barriers = _barriers(replace(model, factor_range=sensible), factors, paths)
    enough = barriers[:, _SAMPLES:] >= np.maximum(_REMOTE, barriers[:, _SAMPLES - 1, None] + _FURTHER)
    enough[:, -1] = True
    places = np.maximum(enough.argmax(axis=1), round(len(_BEYOND) * _LEAST / _MOST))
    wanted[passable] = beyond[np.arange(len(ends)), places]
    return wanted, np.clip(sensible, wanted[:, :1], wanted[:, 1:])


@lru_cache(maxsize=4)
def sensible_ranges(model: "ContinuousModel") -> Array:
    """(k, 2): how far the formulas make sense beyond the ends that factors can pass, within twice the range."""
    sensible, widths = model.factor_range.copy(), np.ptp(model.factor_range, axis=1)
    for index, side in np.argwhere(passable_ends(model)).tolist():
        outward = widths[index] if side else -widths[index]
        sensible[index, side] = _sensible_end(model, index, model.factor_range[index, side], outward)
    return sensible


def often_passed(model: "ContinuousModel", deviations: float) -> list[tuple[str, float]]:
    """The factors and the ends of their ranges that lie within about so many standard deviations."""
    found = []
    for index, side in np.argwhere(passable_ends(model)).tolist() if model.factors else ():
        path = np.linspace(model.factor_initial[index], model.factor_range[index, side], 201)
        if _barriers(model, np.array([index]), path[None])[0, -1] < deviations**2 / 2:
            found.append((model.factors[index], float(path[-1])))
    return found


@lru_cache(maxsize=4)
def passable_ends(model: "ContinuousModel") -> Mask:
    """(k, 2): whether a factor diffuses at an end of its range, or drifts out of it, at some date and state."""
    count, generator = len(model.factors), np.random.default_rng(0)
    low, high = model.factor_range.T
    factors = np.tile(generator.uniform(low, high, (_SAMPLES, count)), (count, 3, 1, 1))
    for index in range(count):
        factors[index, :2, :, index] = model.factor_range[index, :, None]
    dates = generator.uniform(0, model.horizon, factors[..., 0].size) if model.depends_on_time else 0.0
    given, own = model.primitives(dates, factors.reshape(-1, count)), np.arange(count)
    drift = given.factor_drift.reshape(factors.shape)[own, :, :, own]
    spread = np.linalg.norm(given.factor_volatility, axis=2).reshape(factors.shape)[own, :, :, own].max(axis=2)
    outward = (drift[:, :2] * np.array([-1, 1])[:, None]).max(axis=2)
    diffuses = spread[:, :2] > _NO_VOLATILITY * spread[:, 2:]
    return diffuses | (outward > 1e-6 * np.abs(drift).max(axis=(1, 2))[:, None])


def _sensible_end(model: "ContinuousModel", index: int, end: float, step: float) -> float:
    """How far beyond an end, in the direction of the step, all formulas are finite and no flow turns negative."""
    low, high = model.factor_range.T
    generator, name = np.random.default_rng(0), model.factors[index]
    factors = generator.uniform(low, high, (len(_REACHES), len(low)))
    dates = generator.uniform(0, min(model.horizon, 1e9), len(factors))
    factors[:, index] = end
    inside = model.arguments(dates, model.inside(factors))
    values = inside | {name: (places := end + step * _REACHES)}
    formulas = [each for each in model.formulas() if name in each.names]
    sound = np.all([np.isfinite(places), *(np.isfinite(each(values)) for each in formulas)], axis=0)
    for flow in (each for each in model.flow_formulas() if name in each.names):
        sound &= (flow(values) >= 0) | (flow(inside) < 0)
    count = int(np.argmin(np.append(sound, False)))
    while count and any(
        each.has_pole(model.arguments(dates[:count], factors[:count]) | {name: places[:count]}) for each in formulas
    ):
        count = 2 * count // 3
    return float(places[count - 1]) if count else end


def _barriers(model: "ContinuousModel", moving: Indices, paths: Array) -> Array:
    """Roughly minus the log of the chance that a factor passes each place on its path, while the others stand still.

    Either its drift or the lack of time may hold it back. `moving` has the factor of each of the paths (path, place).
    """
    factors, each = np.tile(model.factor_initial, (*paths.shape, 1)), np.arange(len(paths))
    factors[each, :, moving] = paths
    given, steps = model.primitives(0.0, factors.reshape(paths.size, -1)), np.diff(paths, prepend=paths[:, :1])
    drift = given.factor_drift.reshape(factors.shape)[each, :, moving]
    variance = (given.factor_volatility.reshape(*factors.shape, -1)[each, :, moving] ** 2).sum(axis=2) + 1e-30
    climb = np.cumsum(-2 * drift / variance * steps, axis=1)
    outward, years = np.maximum(drift * np.sign(steps), 0.0), min(model.horizon, 1e9)
    speed = np.sqrt(variance * years) + outward * years / np.sqrt(2 * _REMOTE)
    return np.maximum(climb, np.cumsum(np.abs(steps) / speed, axis=1) ** 2 / 2)
