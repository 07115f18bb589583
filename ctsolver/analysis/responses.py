"""`impulse_response`: the difference that a shock makes, between two histories with the same later shocks.

The shock moves one Brownian motion at once. The state follows its loading on that motion, as it would under a quick
and smooth move, and so shares stay between 0 and 1. Both histories then take the Euler steps of a simulation.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
from scipy.stats import poisson

from ctsolver.analysis.curves import Curve, Curves, checked_point, describe, inaccuracy
from ctsolver.analysis.density import long_run_cells
from ctsolver.analysis.series import diffusion_fields, series, state_of
from ctsolver.analysis.simulate import check_sample
from ctsolver.arrays import Array
from ctsolver.diffusion.fields import DiffusionFields
from ctsolver.diffusion.paths import LONGEST_STEP, Snapshot, solved_region, walk
from ctsolver.diffusion.quantities import labels
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError, suggest
from ctsolver.interruption import interruptible
from ctsolver.options import Progress, check_count, silent
from ctsolver.regression.fields import RegressionFields
from ctsolver.solution.columns import column_keys
from ctsolver.solution.result import Solution
from ctsolver.solution.span import check_size, simulated_years
from ctsolver.solution.values import QUANTITIES, Point

MOST_PATHS = 20_000
_YEARS, _INTERVALS = 20.0, 40
_BAND = (0.1, 0.9)
_LARGEST_SIZE, _STEPS_PER_UNIT = 10.0, 32
# Euler steps are of order 1, so halving them leaves about the distance moved. Both sources of error get a margin.
_STEP_WEIGHT, _STANDARD_ERRORS = 1.5, 2.0
_ROUNDING = 1e-9
# A warning comes if the edge of the solved region stops more than this part of the paths, or they pass it.
_STOPPED = 0.01
_MAIN = ("log_output", "factors", "share", "interest_rate", "log_price", "risk_premium", "volatility")


class _Alike(np.random.Generator):
    """Uses the same random numbers whatever the rates of jumps, so that two histories stay in step."""

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        lam, chance = np.asarray(lam), self.random(np.shape(lam))
        counts, some = np.zeros(lam.shape, dtype=np.int64), chance > np.exp(-lam)
        counts[some] = poisson.ppf(chance[some], lam[some])
        return counts


@interruptible
def impulse_response(
    solution: Solution,
    shock: str,
    *,
    size: float = 1.0,
    at: Point | str | None = None,
    long_run: bool = False,
    quantities: Iterable[str] | None = None,
    horizon: float | None = None,
    paths: int = 1000,
    seed: int = 0,
    progress: Progress | None = None,
) -> Curves:
    """The mean change in some quantities over the years after a shock, and the band that holds 80% of the paths.

    Args:
        shock: the name of a Brownian shock.
        size: in standard deviations of a year's shock. It may be negative.
        at: the point at date 0 where the shock arrives, by default the initial one.
        long_run: let it arrive at states that are drawn from the long-run density instead.
        quantities: such as "interest_rate", "holding" or "holding.first.stock", which are per unit of output;
            "factors"; and "log_output", "log_price" or "log_consumption", which are of levels. By default, the main.
        horizon: years; by default 20, or to the end of the economy if that is sooner.

    Raises:
        InputError: an argument is out of range, or the solution is not of a continuous economy.
    """
    fields, economy, progress = diffusion_fields(solution, "impulse responses"), solution.economy, progress or silent
    model, point = fields.model, checked_point(at, economy)
    if shock not in model.shocks:
        raise InputError(f"unknown shock {shock!r}", "shock", suggest(str(shock), model.shocks))
    if not isinstance(size, Real) or not 0 < abs(float(size)) <= _LARGEST_SIZE:
        fix = f"Give a number of standard deviations from -{_LARGEST_SIZE:g} to {_LARGEST_SIZE:g}, other than 0."
        raise InputError(f"{size!r} is out of range", "size", fix)
    check_count(paths, "paths", 2, MOST_PATHS)
    check_sample(paths, seed, horizon)
    years = simulated_years(min(_YEARS, model.horizon) if horizon is None else horizon, model.horizon)
    stride = math.ceil(years / (_INTERVALS * LONGEST_STEP) - 1e-9)
    check_size(paths, 2 * stride * _INTERVALS)
    starts = _starts(solution, fields, point, long_run, paths, seed)
    shocked, log_output, stopped = _shocked(fields, starts, model.shocks.index(shock), size)
    first = _observed(fields, economy, next(walk(fields, starts, np.random.default_rng(seed), years, 1, silent)), 0.0)
    keys = _selected(quantities, list(first))

    strayed = [0.0]

    def differences(stride: int, stage: str) -> Iterator[dict[str, Array]]:
        """At each recorded date, with so many steps between them."""
        steps = stride * _INTERVALS
        plain, moved = (
            walk(fields, x, _Alike(np.random.PCG64(seed)), years, steps, lambda _, part: progress(stage, part))
            for x in (starts, shocked)
        )
        for step, (without, after) in enumerate(zip(plain, moved, strict=True)):
            if step % stride == 0:
                if isinstance(fields, RegressionFields):
                    strayed.append(1 - (fields.covers(without.state) & fields.covers(after.state)).mean())
                old, new = _observed(fields, economy, without, 0.0), _observed(fields, economy, after, log_output)
                yield {key: new.get(key, np.nan) - old.get(key, np.full(paths, np.nan)) for key in keys}

    def summary(x: Array) -> list[float]:
        return [x.mean(), x.std(ddof=1) / math.sqrt(paths), *np.quantile(x, _BAND)]

    coarse = np.array([[each[key].mean() for key in keys] for each in differences(stride, "long steps")]).T
    fine = np.array([[summary(each[key]) for key in keys] for each in differences(2 * stride, "short steps")])
    curves, warnings = {}, list(inaccuracy(solution))
    for key, rough, (mean, noise, low, high) in zip(keys, coarse, fine.transpose(1, 2, 0), strict=True):
        error = _STEP_WEIGHT * np.abs(mean - rough) + _STANDARD_ERRORS * noise + _ROUNDING
        if np.isfinite(error).all():
            curves[key] = Curve(*_title_and_agent(key, labels(model)), mean, error, low, high)
        else:
            warnings.append(f"{key} is left out: it does not exist at every date and on every path.")
    if stopped > _STOPPED:
        warnings.append(f"The edge of the solved states stops the shock on {stopped:.0%} of paths. Make it smaller.")
    if max(strayed) > _STOPPED:
        warnings.append(f"At one date {max(strayed):.0%} of the paths are beyond the states that were solved.")
    note = f"response to a shock of {size:g} in {shock}, from {'the long run' if long_run else describe(point)}"
    dates = np.linspace(0, years, _INTERVALS + 1)
    return Curves(economy.name, note, "t", dates, curves, tuple(warnings), solution.status)


def _starts(
    solution: Solution, fields: DiffusionFields[Any], point: Point, long_run: bool, paths: int, seed: int
) -> Array:
    """(path, D) in the coordinates of paths."""
    if long_run:
        if point != Point():
            raise InputError("the shock cannot arrive both at a point and in the long run", "at", "Give one of them.")
        cells = long_run_cells(fields, "long_run")
        generator = np.random.default_rng([seed, 1])
        return cells.state[generator.choice(len(cells.state), paths, p=cells.probability.ravel())]
    if point.t and math.isfinite(fields.model.horizon):
        raise InputError("the shock arrives at date 0", "at", "Leave out t, or shorten the economy's horizon.")
    return np.tile(fields.path_states(state_of(solution, point)), (paths, 1))


def _shocked(fields: DiffusionFields[Any], x: Array, shock: int, size: float) -> tuple[Array, Array, float]:
    """The states and log output just after the shock, and the part of the paths that an edge stopped."""
    steps, (low, high) = math.ceil(_STEPS_PER_UNIT * abs(size)), solved_region(fields)
    log_output, stopped, step = np.zeros(len(x)), np.zeros(len(x), dtype=bool), size / steps
    for _ in range(steps):
        half = np.clip(x + step / 2 * fields.local(0.0, x).volatility[:, :, shock], low, high)
        midway = fields.local(0.0, half)
        free = x + step * midway.volatility[:, :, shock]
        x = np.clip(free, low, high)
        stopped |= (x != free).any(axis=1)
        log_output += step * midway.output_volatility[:, shock]
    return x, log_output, float(stopped.mean())


def _observed(
    fields: DiffusionFields[Any], economy: Economy, snapshot: Snapshot, first_output: Array | float
) -> dict[str, Array]:
    """Every quantity by key, on paths whose log output began at `first_output`."""
    model, local, log_output = fields.model, snapshot.local, np.log(snapshot.output) + first_output
    found = {"log_output": log_output}
    for key, names, levels in (
        ("log_price", model.stocks, local.price),
        ("log_consumption", model.agents, local.share),
    ):
        positive = [(name, column) for name, column in zip(names, levels.T, strict=True) if (column > 0).all()]
        found |= {f"{key}.{name}": log_output + np.log(column) for name, column in positive}
    return found | series(fields, economy, snapshot.t, local.share, snapshot.state[:, fields.markets.shares :])


def _selected(quantities: Iterable[str] | None, keys: list[str]) -> list[str]:
    def named(name: str) -> list[str]:
        return [key for key in keys if key == name or key.startswith(f"{name}.")]

    if quantities is None:
        # The share of a lone agent never moves.
        return [key for name in _MAIN if name != "share" or len(named(name)) > 1 for key in named(name)]
    wanted = [quantities] if isinstance(quantities, str) else list(quantities)
    for name in wanted or [""]:
        if not named(name):
            kinds = dict.fromkeys(key.partition(".")[0] for key in keys)
            fix = suggest(str(name), keys if "." in str(name) else kinds)
            raise InputError(f"this solution has no {name!r}", "quantities", fix)
    return list(dict.fromkeys(key for name in wanted for key in named(name)))


def _title_and_agent(key: str, names: dict[str, tuple[str, ...]]) -> tuple[str, str]:
    kind, _, rest = key.partition(".")
    quantity, agent = QUANTITIES.get(kind), ""
    dimensions = ("agent",) if kind == "log_consumption" else quantity.dimensions if quantity else ()
    if dimensions[:1] == ("agent",):
        axes = [names[dimension] for dimension in dimensions]
        agent, *others = list(product(*axes))[column_keys(kind, *axes).index(key)]
        rest = "".join(others)
    title = "factor" if kind == "factors" else (quantity and quantity.title) or kind.replace("_", " ")
    return f"{title}: {rest}" if rest else title, agent
