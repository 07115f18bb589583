"""Paths of a continuous equilibrium.

The state follows its `Dynamics`, and output follows d ln Y = (μ − ½|σ|²) dt + σ·dW, with the trapezoidal rule for μ.
Time is cut into periods of at most a month, which are halved until steps are short against the fastest rate of the
dynamics. The factors' step follows the linear part of their drift exactly, and so has the exact mean if there is no
other part. It has the exact variance too, for one such factor of constant volatility. Jumps come at the end of a step.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, pairwise
from math import ceil, floor, log2
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm, sqrtm

from ctsolver.arrays import Array, Indices
from ctsolver.diffusion.dynamics import Diffusion, Dynamics, Motion
from ctsolver.diffusion.limits import sides
from ctsolver.diffusion.shocks import Shocks
from ctsolver.diffusion.steps import LEAST_SHARE, step_factors, step_shares
from ctsolver.errors import InputError
from ctsolver.options import Progress, silent
from ctsolver.solution.fields import Paths
from ctsolver.solution.shares import shares_of
from ctsolver.solution.span import check_size, simulated_years

LONGEST_STEP = 1 / 12
MOST_STEPS = 2**17
"""A path is halved into no more steps than this."""

# The fastest rate times the step is at most this, at all but the second part of the states that a few paths visit.
_RATE_TIMES_STEP, _RARE = 0.125, 0.1
_TRIAL_PATHS, _TRIAL_YEARS, _TRIAL_DATES = 32, 10.0, 10
# A formula that jumps with the date asks for no shorter steps than this, which is about a day.
_SHORTEST_FEATURE = LONGEST_STEP / 32
_NUDGE = 1e-3
_LARGEST_LOG = 600.0
# Rough steps are so many times as long as the rate asks for, up to so many years.
_ROUGHER, _ROUGHEST_STEP = 4, 0.5


@dataclass(frozen=True)
class Calendar:
    """So many recorded intervals in so many years. Each has whole periods, which are halved so many times."""

    years: float
    intervals: int
    halvings: int = 0
    longest_period: float = LONGEST_STEP

    @property
    def periods(self) -> int:
        """In each interval."""
        return _parts(self.years / self.intervals, self.longest_period)

    @property
    def period(self) -> float:
        return self.years / (self.intervals * self.periods)

    @property
    def step(self) -> float:
        return self.period / 2**self.halvings

    def resolving(self, rate: float) -> "Calendar":
        """With steps that follow a rate, as far as `MOST_STEPS` allows. One halving always stays, to measure errors."""
        wanted = ceil(log2(max(rate * self.period / _RATE_TIMES_STEP, 1.0)) - 0.01)
        return replace(self, halvings=max(min(wanted, floor(log2(MOST_STEPS * self.period / self.years))), 1))

    def rough(self, rate: float, fewest_intervals: int) -> "Calendar":
        """With longer steps and fewer records, which still show how results respond to a change in the dynamics."""
        longest = max(min(_ROUGHEST_STEP, _ROUGHER * _RATE_TIMES_STEP / (rate + 1e-300)), _ROUGHER * self.step)
        intervals = min(self.intervals, max(_parts(self.years, longest), fewest_intervals))
        return Calendar(self.years, intervals, 0, longest)

    def resolves(self, rate: float) -> bool:
        return rate * self.step <= 2 * _RATE_TIMES_STEP


class Position(NamedTuple):
    """All paths at one date."""

    t: float
    state: Array  # (P, D)
    log_output: Array  # (P,)
    brownian: Array  # (P, d) W itself
    motion: Motion


@dataclass(eq=False)
class Walk:
    """Paths from the states `starts` (P, D). They have the shocks of the first P of so many `paths` of that seed."""

    dynamics: Dynamics
    calendar: Calendar
    starts: Array
    seed: Sequence[int]
    paths: int
    passed: Indices = field(init=False)
    """(k, 2): how many steps each end of a factor's range has held back so far."""

    def __post_init__(self) -> None:
        self.passed = np.zeros(self.dynamics.ranges.shape, dtype=np.int64)
        if len(self.passed):
            change = self.dynamics.jacobian * self.calendar.step
            self._of_drift = self.calendar.step * _mean_exponential(change)
            self._of_volatility = np.real(sqrtm(_mean_exponential(2 * change)))

    def positions(self, progress: Progress = silent) -> Iterator[Position]:
        """At each recorded date."""
        model, calendar, count = self.dynamics.model, self.calendar, len(self.starts)
        events = len(model.jumps.size) if model.jumps else 0
        shocks = Shocks(self.seed, self.paths, count, len(model.shocks), events, calendar.halvings)
        motion = self.dynamics.motion(0.0, self.starts)
        now = Position(0.0, self.starts, np.zeros(count), np.zeros((count, len(model.shocks))), motion)
        yield now
        done, steps = 0, calendar.intervals * calendar.periods * 2**calendar.halvings
        for _ in range(calendar.intervals):
            for _ in range(calendar.periods):
                for move in shocks.brownian(calendar.period):
                    done += 1
                    progress("paths", done / steps)
                    now = self._step(now, calendar.years * (done / steps), move, shocks)
            yield now

    def histories(self, dates: int | None = None, progress: Progress = silent) -> Iterator[Paths]:
        """In pieces of at most so many dates, of which each begins with the last date of the one before."""
        records: list[tuple[float, dict[str, Array]]] = []
        for index, position in enumerate(self.positions(progress)):
            records.append((position.t, _record(self.dynamics, position)))
            if len(records) == dates or index == self.calendar.intervals:
                yield _paths(self.dynamics, records)
                records = records[-1:]

    def _step(self, now: Position, t: float, move: Array, shocks: Shocks) -> Position:
        dynamics, dt, motion, shares = self.dynamics, self.calendar.step, now.motion, self.dynamics.shares
        state = np.empty(now.state.shape)
        if shares:
            drift = motion.drift + motion.jumps.mean_drift(motion.inside) if motion.jumps else motion.drift
            u, inside, push = now.state[:, :shares].copy(), motion.inside[:, :shares].copy(), drift[:, :shares] * dt
            noise, variance = _noise(motion.volatility[:, :shares], move, dt)
            (low, high), confined = dynamics.solved, dynamics.fields.in_holdings
            state[:, :shares] = step_shares(u, inside, push, noise, variance, low, high, confined)
        if len(dynamics.ranges):
            mean = now.state[:, shares:] + motion.given.factor_drift @ self._of_drift.T
            noise, variance = _noise(self._of_volatility @ motion.given.factor_volatility, move, dt)
            state[:, shares:] = step_factors(mean, noise, variance, dynamics.ranges, dynamics.quiet, self.passed)
        sigma = motion.given.volatility
        log_output = now.log_output + np.einsum("pd,pd->p", sigma, move - sigma * (dt / 2))
        if motion.jumps and dynamics.model.jumps:
            counts = shocks.jumps(motion.jumps.rate * dt)
            log_output += counts @ np.log1p(dynamics.model.jumps.size)
            least = np.full(shares, LEAST_SHARE)
            state = motion.jumps.added_to(state, counts, dt, least, 1 - least)
        later = dynamics.motion(t, state)
        log_output += (motion.given.growth + later.given.growth) * (dt / 2)
        return Position(t, state, log_output, now.brownian + move, later)


def _noise(volatility: Array, move: Array, dt: float) -> tuple[Array, Array]:
    """Of each coordinate in a step in which W makes this move, and its variance."""
    noise, variance = np.einsum("pxd,pd->px", volatility, move), np.einsum("pxd,pxd->px", volatility, volatility)
    return np.ascontiguousarray(noise), np.ascontiguousarray(variance * dt)


def _mean_exponential(matrix: Array) -> Array:
    """The mean of exp(s matrix) over s from 0 to 1."""
    size = len(matrix)
    return np.asarray(expm(np.block([[matrix, np.eye(size)], [np.zeros((size, 2 * size))]]))[:size, size:])


def fastest_rate(dynamics: Dynamics, starts: Array, years: float) -> float:
    """Per year: how fast the drift or the volatility changes, at the states that a few paths visit or with the date."""
    model, calendar = dynamics.model, Calendar(min(years, _TRIAL_YEARS), _TRIAL_DATES)
    rate = 0.0
    if model.depends_on_time and (sharp := model.features["t"].places <= years).any():
        rate = _RATE_TIMES_STEP / max(float(model.features["t"].lengths[sharp].min()) / 4, _SHORTEST_FEATURE)
    if not model.dimensions:
        return rate
    trial = Walk(dynamics, calendar, starts[np.arange(_TRIAL_PATHS) % len(starts)], [0], _TRIAL_PATHS)
    *visited, _ = trial.positions()
    rates = np.concatenate([_rates(dynamics, each.t, each.motion) for each in visited])
    return max(rate, float(np.quantile(rates, 1 - _RARE)))


def _rates(dynamics: Dynamics, t: float, motion: Motion) -> Array:
    """(P,): the largest eigenvalue of the drift's Jacobian, a logit's variance, or a factor's variance's curvature."""
    (low, high), shares, (count, states) = dynamics.solved, dynamics.shares, motion.inside.shape
    u = motion.inside[:, :shares]
    nudge = _NUDGE * np.hstack([u * (1 - u), np.tile((high - low)[shares:], (count, 1))])
    x, unit = np.clip(motion.inside, low + nudge, high - nudge), np.eye(states)[:, None] * nudge
    below, here, above = (dynamics.motion(t, each.reshape(-1, states)) for each in (x - unit, x + 0 * unit, x + unit))
    jacobian = (above.drift - below.drift).reshape(states, count, states) / (2 * nudge.T[:, :, None])
    variance = np.array([(each.volatility**2).sum(axis=2) for each in (below, here, above)])
    variance = variance.reshape(3, states, count, states).diagonal(axis1=1, axis2=3)
    spread = np.abs(variance[0] - 2 * variance[1] + variance[2]) / (2 * nudge**2)
    spread[:, :shares] = variance[1, :, :shares] / (u * (1 - u)) ** 2
    if motion.jumps:
        spread[:, :shares] += np.einsum("pe,pes->ps", motion.jumps.rate, np.minimum(motion.jumps.move**2, 1.0))
    eigenvalues = np.linalg.eigvals(np.nan_to_num(jacobian.swapaxes(0, 1)))
    return np.nan_to_num(np.maximum(np.abs(eigenvalues), spread)).max(axis=1)


def calendar_for(dynamics: Dynamics, paths: int, horizon: float | None, steps: int | None) -> Calendar:
    """Of a simulation that is recorded at `steps` + 1 dates, by default monthly. Raises InputError if too large."""
    years = simulated_years(horizon, dynamics.model.horizon)
    check_size(paths, max(steps or 1, months := _parts(years, LONGEST_STEP)))
    return Calendar(years, steps or months)


def simulate(fields: Diffusion, paths: int, seed: int, horizon: float | None, steps: int | None) -> Paths:
    """Histories from the initial point, within the stated ranges and in steps of up to a month."""
    dynamics = Dynamics.of(fields)
    calendar = calendar_for(dynamics, paths, horizon, steps)
    return next(Walk(dynamics, calendar, np.tile(dynamics.start, (paths, 1)), [seed], paths).histories())


class Snapshot(NamedTuple):
    """All paths at one date: the state (P, D), output (P,), the equilibrium, and the coming move of W (P, d)."""

    t: float
    state: Array
    output: Array
    local: Any
    shocks: Array


def walk(
    fields: Diffusion, state: Array, generator: np.random.Generator, years: float, steps: int, progress: Progress
) -> Iterator[Snapshot]:
    """The nearest solved states to paths that start from `state`, at `steps` + 1 equally spaced dates."""
    seed = [int(generator.integers(2**63))]
    positions = Walk(Dynamics.of(fields, state[0]), Calendar(years, steps), state, seed, len(state)).positions(progress)
    for now, later in pairwise(chain(positions, [None])):
        assert now is not None
        inside, move = now.motion.inside, (later or now).brownian - now.brownian
        yield Snapshot(now.t, inside, np.exp(now.log_output), now.motion.local or fields.local(now.t, inside), move)


def _parts(years: float, longest: float) -> int:
    """The fewest into which so many years can be cut."""
    return max(ceil(years / longest - 1e-9), 1)


def _record(dynamics: Dynamics, position: Position) -> dict[str, Array]:
    t, state, log_output, _, motion = position

    def per_output(x: Array) -> dict[str, Array]:
        local = motion.local if motion.local and np.array_equal(x, motion.inside) else dynamics.fields.local(t, x)
        found = {name: getattr(local, name) for name in ("share", "wealth", "price", "holding", "rate")}
        return found | ({} if dynamics.model.limits is None else {"at_limit": sides(local.shadow_price)})

    if np.abs(log_output).max() > _LARGEST_LOG:
        raise InputError("output grows or shrinks out of the range of numbers", "horizon", "Simulate a shorter time.")
    found, output = dynamics.read(per_output, state), np.exp(log_output)
    if not dynamics.fields.in_holdings:
        found["share"] = shares_of(state[:, : dynamics.shares])
    flows = {"consumption": found["share"], "dividend": motion.given.dividend}
    flows |= {name: found[name] for name in ("wealth", "price")}
    levels = {name: each * output[:, None] for name, each in flows.items()}
    return found | levels | {"output": output, "factors": state[:, dynamics.shares :]}


def _paths(dynamics: Dynamics, records: list[tuple[float, dict[str, Array]]]) -> Paths:
    model = dynamics.model
    columns = {name: np.stack([record[name] for _, record in records], axis=1) for name in records[0][1]}
    factors, rate = columns.pop("factors"), columns.pop("rate")
    return Paths(
        agents=model.agents,
        assets=model.stocks,
        t=np.array([t for t, _ in records]),
        interest_rate=rate if model.riskless_asset else None,
        exogenous={name: factors[:, :, k] for k, name in enumerate(model.factors)},
        **columns,
    )
