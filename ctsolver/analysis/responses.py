"""`impulse_response`: the difference that a shock makes, between two histories with the same later shocks.

The shock moves one Brownian motion at once. The state follows its loading on that motion, as it would under a quick
and smooth move, and so shares stay between 0 and 1. Both histories then take the steps of a simulation.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from numbers import Real
from typing import Any, NamedTuple, cast

import numpy as np

from ctsolver.analysis.curves import Curve, Curves, checked_point, describe, inaccuracy
from ctsolver.analysis.long_run import long_run_states
from ctsolver.analysis.series import diffusion_fields, series, state_of
from ctsolver.analysis.simulate import check_sample
from ctsolver.analysis.variants import Count, Variants, too_fast
from ctsolver.arrays import Array, Indices
from ctsolver.diffusion.dynamics import Dynamics
from ctsolver.diffusion.fields import DiffusionFields
from ctsolver.diffusion.paths import Calendar, Position, Walk, fastest_rate
from ctsolver.diffusion.quantities import labels
from ctsolver.diffusion.steps import LEAST_SHARE
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError, suggest
from ctsolver.interruption import interruptible
from ctsolver.options import Progress, check_count, silent
from ctsolver.solution.columns import column_keys
from ctsolver.solution.result import Solution
from ctsolver.solution.shares import shares_of
from ctsolver.solution.span import check_size, simulated_years
from ctsolver.solution.values import QUANTITIES, Point

MOST_PATHS = 20_000
_YEARS, _INTERVALS = 20.0, 40
_BAND = (0.1, 0.9)
_LARGEST_SIZE, _STEPS_PER_UNIT = 10.0, 16
# Of a curve's many dates, some would often miss by two standard errors.
_STANDARD_ERRORS, _ROUNDING = 3.0, 1e-9
# A warning comes if the edge of the solved region stops more than this part of the paths, or they pass it.
_STOPPED = 0.01
_MAIN = ("log_output", "factors", "share", "interest_rate", "log_price", "risk_premium", "volatility")


class _Shocked(NamedTuple):
    """Just after the shock."""

    state: Array  # (P, D)
    log_output: Array  # (P,)
    stopped: float  # the part of the paths that an edge stopped
    passed: Indices  # (k, 2) how many each end of a factor's range stopped


@dataclass(frozen=True)
class _Experiment:
    """Pairs of histories. They start from `starts` (P, D), or if that is None from the start of any dynamics."""

    economy: Economy
    shock: int
    size: float
    starts: Array | None
    paths: int
    seed: int

    def first_states(self, dynamics: Dynamics, count: int) -> Array:
        return np.tile(dynamics.start, (count, 1)) if self.starts is None else self.starts[:count]

    def walks(self, dynamics: Dynamics, calendar: Calendar, count: int) -> tuple[Walk, Walk, _Shocked]:
        """The first so many histories without the shock, and with it."""
        plain = Walk(dynamics, calendar, self.first_states(dynamics, count), [self.seed], self.paths)
        steps = math.ceil(_STEPS_PER_UNIT * abs(self.size)) * 2 ** min(calendar.halvings, 4)
        shocked = _shocked(dynamics, plain.starts, self.shock, self.size, steps)
        return plain, replace(plain, starts=shocked.state), shocked

    def differences(
        self, plain: Walk, moved: Walk, shocked: _Shocked, keys: list[str], progress: Progress
    ) -> Iterator[tuple[Array, float]]:
        """At each date, those (key, P) that the shock makes, and the part of the paths beyond the solved states."""
        dynamics, absent = plain.dynamics, np.full(len(plain.starts), np.nan)
        covers = cast("DiffusionFields[Any]", dynamics.fields).covers
        for without, after in zip(plain.positions(progress), moved.positions(), strict=True):
            old = _observed(dynamics, self.economy, without, 0.0)
            new = _observed(dynamics, self.economy, after, shocked.log_output)
            strayed = 1 - (covers(without.motion.inside) & covers(after.motion.inside)).mean()
            yield np.array([new.get(key, absent) - old.get(key, absent) for key in keys]), float(strayed)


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
    calendar = Calendar(years, _INTERVALS)
    check_size(paths, 2 * calendar.periods * _INTERVALS)
    variants, starts = _starts(solution, fields, point, long_run, paths, seed)
    best, experiment = variants.best, _Experiment(economy, model.shocks.index(shock), size, starts, paths, int(seed))
    plain, moved, _ = experiment.walks(best, calendar, min(paths, _INTERVALS))
    keys = _selected(quantities, list(_observed(best, economy, next(plain.positions()), 0.0)))
    rate = max(fastest_rate(best, walk.starts, years) for walk in (plain, moved))
    calendar = calendar.resolving(rate)

    plain, moved, shocked = experiment.walks(best, calendar, paths)
    summaries, strayed = [], 0.0
    for x, part in experiment.differences(plain, moved, shocked, keys, progress):
        summaries.append([x.mean(axis=1), x.std(axis=1, ddof=1) / math.sqrt(paths), *np.quantile(x, _BAND, axis=1)])
        strayed = max(strayed, part)
    mean, noise, low, high = np.transpose(summaries, (1, 2, 0))

    def measure(dynamics: Dynamics, calendar: Calendar, count: Count) -> Array:
        walks = experiment.walks(dynamics, calendar, count(paths))
        found = experiment.differences(*walks, keys, lambda _, part: progress("errors", part))
        return np.transpose([x.mean(axis=1) for x, _ in found])

    passed = plain.passed + moved.passed + shocked.passed
    errors = variants.path_errors(measure, calendar, calendar.rough(rate, _INTERVALS), mean, noise, passed)
    largest = np.abs(mean).max(axis=1, keepdims=True)
    error = _STANDARD_ERRORS * noise + errors.total + variants.unmeasured * largest + _ROUNDING
    curves, warnings = {}, [*inaccuracy(solution), *too_fast(calendar, rate)]
    for key, *arrays in zip(keys, mean, error, low, high, strict=True):
        if np.isfinite(arrays).all():
            curves[key] = Curve(*_title_and_agent(key, labels(model)), *arrays)
        else:
            warnings.append(f"{key} is left out: it does not exist at every date and on every path.")
    if shocked.stopped > _STOPPED:
        part = f"{shocked.stopped:.0%}"
        warnings.append(f"The edge of the solved states stops the shock on {part} of paths. Make it smaller.")
    if strayed > _STOPPED:
        warnings.append(f"At one date {strayed:.0%} of the paths are beyond the states that were solved.")
    note = f"response to a shock of {size:g} in {shock}, from {'the long run' if long_run else describe(point)}"
    dates = np.linspace(0, years, _INTERVALS + 1)
    return Curves(economy.name, note, "t", dates, curves, (*warnings, *errors.warnings), solution.status)


def _starts(
    solution: Solution, fields: DiffusionFields[Any], point: Point, long_run: bool, paths: int, seed: int
) -> tuple[Variants, Array | None]:
    """Variants that start at the point, and for the long run the states (path, D) that are drawn instead."""
    if long_run:
        if point != Point():
            raise InputError("the shock cannot arrive both at a point and in the long run", "at", "Give one of them.")
        variants = Variants(solution)
        states, probability = long_run_states(variants, "long_run")
        return variants, states[np.random.default_rng([seed, 1]).choice(len(states), paths, p=probability)]
    if point.t and math.isfinite(fields.model.horizon):
        raise InputError("the shock arrives at date 0", "at", "Leave out t, or shorten the economy's horizon.")
    return Variants(solution, None if point == Point() else fields.path_states(state_of(solution, point))[0]), None


def _shocked(dynamics: Dynamics, x: Array, shock: int, size: float, steps: int) -> _Shocked:
    """By so many steps of the midpoint rule. A share that is beyond the last node moves in proportion to that node."""
    shares, step, (low, high) = dynamics.shares, size / steps, dynamics.solved
    least, most = np.where(x < low, LEAST_SHARE, low), np.where(x > high, 1 - LEAST_SHARE, high)
    least[:, shares:], most[:, shares:] = dynamics.ranges.T

    def loadings(x: Array) -> tuple[Array, Array]:
        motion, u = dynamics.motion(0.0, x), x[:, :shares]
        loading, inside = motion.volatility[:, :, shock].copy(), motion.inside[:, :shares]
        loading[:, :shares] *= u * (1 - u) / (inside * (1 - inside))
        return loading, motion.given.volatility[:, shock]

    log_output, beyond = np.zeros(len(x)), np.zeros((*x.shape, 2), dtype=bool)
    for _ in range(steps):
        loading, of_output = loadings(np.clip(x + step / 2 * loadings(x)[0], least, most))
        free = x + step * loading
        x = np.clip(free, least, most)
        beyond |= np.dstack([free < least, free > most])
        log_output += step * of_output
    return _Shocked(x, log_output, float(beyond.any(axis=(1, 2)).mean()), beyond[:, shares:].sum(axis=0))


def _observed(
    dynamics: Dynamics, economy: Economy, position: Position, first_output: Array | float
) -> dict[str, Array]:
    """Every quantity by key, on paths whose log output began at `first_output`."""
    fields, model, t = cast("DiffusionFields[Any]", dynamics.fields), dynamics.model, position.t

    def share_at(x: Array) -> Array:
        return fields.local(t, x).share if fields.in_holdings else shares_of(x[:, : dynamics.shares])

    found = dynamics.read(lambda x: series(fields, economy, t, share_at(x), x[:, dynamics.shares :]), position.state)
    if not fields.in_holdings:
        found |= {f"share.{name}": each for name, each in zip(model.agents, share_at(position.state).T, strict=True)}
    logs = {"log_output": position.log_output + first_output}
    for key, level, names in (("log_price", "price", model.stocks), ("log_consumption", "share", model.agents)):
        positive = (name for name in names if np.all(found.get(f"{level}.{name}", 0.0) > 0))
        logs |= {f"{key}.{name}": logs["log_output"] + np.log(found[f"{level}.{name}"]) for name in positive}
    return logs | found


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
