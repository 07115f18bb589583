"""Paths of a continuous equilibrium.

The state x = (u, h) follows dx = drift dt + volatility dW, and output follows d ln Y = (μ − ½|σ|²) dt + σ·dW. Both
take Euler steps of at most a month. A move that would leave the solved region is reflected at its edge. Near a face
where an agent's share vanishes the drift may grow like 1/share; there it is capped, so that it cannot fling a
path across the grid. A share or a holding that moves without risk stops at the edge instead.
Jumps come at the end of a step.
"""

from collections.abc import Iterator, Sequence
from math import ceil, sqrt
from typing import Any, NamedTuple, Protocol

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.jump_paths import ShareJumps
from ctsolver.diffusion.limits import sides
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.numerics.jit import kernel, leaf_kernel
from ctsolver.options import Progress, silent
from ctsolver.solution.fields import Paths
from ctsolver.solution.span import check_size, simulated_years

LONGEST_STEP = 1 / 12


class Diffusion(Protocol):
    """A solved continuous economy, whatever the method."""

    @property
    def model(self) -> ContinuousModel: ...

    @property
    def axes(self) -> Sequence[Array]:
        """The nodes of each coordinate of the state: stick-breaking shares, then factors."""

    @property
    def start(self) -> Array: ...

    def local(self, t: float, x: Array) -> Any:
        """At states x (P, D), per unit of output: share, wealth, price, holding, rate, drift and volatility."""


class Snapshot(NamedTuple):
    """All paths at one date: the state (P, D), output (P,), the equilibrium, and the coming move of W (P, d)."""

    t: float
    state: Array
    output: Array
    local: Any
    shocks: Array


def simulate(
    fields: Diffusion, paths: int, seed: int, horizon: float | None, steps: int | None, progress: Progress = silent
) -> Paths:
    """Histories from the initial point, recorded at `steps` + 1 dates, by default monthly."""
    model = fields.model
    years = simulated_years(horizon, model.horizon)
    steps = steps or _months(years)
    check_size(paths, max(steps, ceil(years / LONGEST_STEP)))
    snapshots = walk(fields, np.tile(fields.start, (paths, 1)), np.random.default_rng(seed), years, steps, progress)
    records = [_record(fields, snapshot) for snapshot in snapshots]
    columns = {name: np.stack([record[name] for record in records], axis=1) for name in records[0]}
    factors, rate = columns.pop("factors"), columns.pop("rate")
    return Paths(
        agents=model.agents,
        assets=model.stocks,
        t=np.linspace(0, years, steps + 1),
        interest_rate=rate if model.riskless_asset else None,
        exogenous={name: factors[:, :, k] for k, name in enumerate(model.factors)},
        **columns,
    )


def walk(
    fields: Diffusion, state: Array, generator: np.random.Generator, years: float, steps: int, progress: Progress
) -> Iterator[Snapshot]:
    """The paths that start from `state`, at `steps` + 1 equally spaced dates."""
    model = fields.model
    shares, (low, high) = len(model.agents) - 1, solved_region(fields)
    substeps = _months(years / steps)
    dt, log_output = years / (steps * substeps), np.zeros(len(state))
    for step in range(steps + 1):
        moves = generator.standard_normal((substeps, len(state), len(model.shocks))) * sqrt(dt)
        for index, shocks in enumerate(moves):
            t = years * (step + index / substeps) / steps
            progress("paths", t / years)
            local = fields.local(t, state)
            if not index:
                yield Snapshot(t, state, np.exp(log_output), local, moves.sum(axis=0))
            if step == steps:
                return
            given = model.primitives(t, state[:, shares:])
            log_output += log_growth(given.growth, given.volatility, shocks, dt)
            drift, volatility = np.ascontiguousarray(local.drift), np.ascontiguousarray(local.volatility)
            jumps = ShareJumps.at(state, local.jumps) if model.jumps else None
            drift = drift + jumps.mean_drift(state) if jumps else drift
            state = advance(state, drift, volatility, shocks, dt, low, high, shares)
            if jumps and model.jumps:
                counts = generator.poisson(jumps.rate * dt)
                log_output += counts @ np.log1p(model.jumps.size)
                state = jumps.added_to(state, counts, dt, low, high)


def log_growth(growth: Array, volatility: Array, shocks: Array, dt: float) -> Array:
    """The change in the logarithm of output over one step."""
    return (growth - (volatility**2).sum(axis=-1) / 2) * dt + (volatility * shocks).sum(axis=-1)


def solved_region(fields: Diffusion) -> tuple[Array, Array]:
    """The lowest and highest value of each state: the end nodes of the shares, and the ranges of the factors."""
    shares = len(fields.model.agents) - 1
    ends = np.array([*[(axis[0], axis[-1]) for axis in fields.axes[:shares]], *fields.model.factor_range])
    ends = ends.reshape(-1, 2)
    return ends[:, 0].copy(), ends[:, 1].copy()


def _months(years: float) -> int:
    return max(ceil(years / LONGEST_STEP - 1e-9), 1)


def _record(fields: Diffusion, snapshot: Snapshot) -> dict[str, Array]:
    t, state, output, local, _ = snapshot
    factors, level = state[:, len(fields.model.agents) - 1 :], output[:, None]
    return {
        "output": output,
        "share": local.share,
        "consumption": local.share * level,
        "wealth": local.wealth * level,
        "price": local.price * level,
        "dividend": fields.model.primitives(t, factors).dividend * level,
        "holding": local.holding,
        "rate": local.rate,
        "factors": factors,
        **({} if fields.model.limits is None else {"at_limit": sides(local.shadow_price)}),
    }


@kernel
def advance(
    state: Array, drift: Array, volatility: Array, shocks: Array, dt: float, low: Array, high: Array, shares: int
) -> Array:
    """One Euler step of every path. The first `shares` coordinates are shares."""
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
    """One coordinate after a step in which its drift is `push`, and its noise has that variance."""
    if share and not variance:
        return max(low, min(high, x + push))
    if share:
        cap = max(min(x, 1 - x), sqrt(variance))
        push = max(-cap, min(cap, push))
    x += push + noise
    if x < low:
        return min(2 * low - x, high)
    return max(2 * high - x, low) if x > high else x
