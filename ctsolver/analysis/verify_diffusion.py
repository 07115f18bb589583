"""The forward–backward SDE test of a continuous equilibrium.

Along simulated paths of the state, two things must hold, whatever equations the solver used:

    self-financing    dF_i = (income − consumption) dt + r (F_i − θ_i·P) dt + θ_i·(dP + dividend dt)
    no drift          in marginal utility times the gains from an asset that the agent trades, under their beliefs

Drifts and loadings come from Itô's formula, by differences of the solution's own functions around each visited state,
so the simulation's step adds no noise. A bubble has no drift either, so it passes. The misses are per unit of output;
they are discounted at the mean impatience and added up along each path, while it is where the error estimate applies.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ctsolver.analysis.verify_jumps import jump_terms
from ctsolver.analysis.verify_utility import birth_terms, felicity, log_utility_ratio
from ctsolver.arrays import Array, Mask
from ctsolver.continuous.fields import ContinuousFields
from ctsolver.continuous.reached import reached_states
from ctsolver.diffusion.dynamics import Diffusion
from ctsolver.diffusion.paths import Snapshot, walk
from ctsolver.economy.continuous import ContinuousModel, Primitives
from ctsolver.options import Progress
from ctsolver.regression.fields import RegressionFields
from ctsolver.solution.measure import MARGIN
from ctsolver.solution.result import Solution
from ctsolver.solution.shares import coordinates_of

_DATES = 100
_STATIONARY_YEARS = 30.0
# Differences are taken over the moves of this many years.
_INSTANT = 1e-3
# The part of the paths that must be within the reported gap.
_QUANTILE = 0.9


class Motion(NamedTuple):
    """Some functions of the state at P points, with their drifts and their loadings (P, function, d)."""

    value: Array
    drift: Array
    loading: Array


def path_gaps(
    fields: Diffusion, model: ContinuousModel, start: Array, generator: np.random.Generator, progress: Progress
) -> tuple[float, float]:
    """How far wealth strays from self-financing, and gains from having no drift; both relative to their size.

    Paths begin at the states `start`. The `model` is read afresh from the economy, so that a fault in the solver's
    own copy shows.
    """
    years = model.horizon if math.isfinite(model.horizon) else _STATIONARY_YEARS
    dt, impatience = years / _DATES, max(float(model.impatience.mean()), 0.0)
    first = fields.local(0.0, start)
    size = np.abs(np.hstack([first.wealth, first.price])).max(axis=1)
    size = np.maximum(size, max(0.1 * size.max(), 1e-9 * years))[:, None]
    tracking, drifting, worst = np.zeros(1), np.zeros(1), np.zeros((2, len(start)))
    for index, snapshot in enumerate(walk(fields, start, generator, years, _DATES, progress)):
        weight = math.exp(-impatience * snapshot.t) * _covered(fields, model, snapshot)[:, None]
        if index < _DATES:
            budget, gains = _misses(fields, model, snapshot, dt, size)
        elif math.isfinite(model.horizon):
            budget, gains = _final_misses(model, snapshot, size)
        else:
            break
        tracking, drifting = (
            total + np.where(weight > 0, weight * miss, 0.0) for total, miss in ((tracking, budget), (drifting, gains))
        )
        worst = np.maximum(worst, [np.abs(total).max(axis=1) for total in (tracking, drifting)])
    budget_gap, drift_gap = np.quantile(np.nan_to_num(worst, nan=1e100), _QUANTILE, axis=1).tolist()
    return budget_gap, drift_gap


def covered_states(solution: Solution, count: int, generator: np.random.Generator) -> Array:
    """States (P, D) at date 0, in the coordinates of the shares, from the region that the error estimate covers."""
    fields = solution._fields
    if isinstance(fields, RegressionFields):
        return generator.choice(fields.reached_states(), count)
    if solution.diagnostics.get("region") == "reached" and isinstance(fields, ContinuousFields) and len(fields.roots):
        return generator.choice(reached_states(fields, ()), count)
    return spread(ContinuousModel.of(solution.economy), count, generator)


def spread(model: ContinuousModel, count: int, generator: np.random.Generator) -> Array:
    """States (P, D) with every share above a tenth, and each factor in the central half of its range."""
    m, (low, high) = len(model.agents), model.factor_range.T
    shares = 0.1 + (1 - 0.1 * m) * generator.dirichlet(np.ones(m), count)
    return np.hstack([coordinates_of(shares), low + (high - low) * generator.uniform(0.25, 0.75, (count, len(low)))])


def _covered(fields: Diffusion, model: ContinuousModel, snapshot: Snapshot) -> Mask:
    """Away from the ends of every coordinate. Where that is a holding, this leaves out a debt limit that binds."""
    if isinstance(fields, RegressionFields):
        return fields.covers(snapshot.state)
    low, high = np.array([(0.0, 1.0)] * (len(model.agents) - 1) + list(model.factor_range)).reshape(-1, 2).T
    place = (snapshot.state - low) / (high - low)
    return np.hstack([snapshot.local.share, place, 1 - place]).min(axis=1) >= MARGIN


def _misses(
    fields: Diffusion, model: ContinuousModel, snapshot: Snapshot, dt: float, size: Array
) -> tuple[Array, Array]:
    """What the step from this date adds to the two errors: by agent, and by agent and asset."""
    x, t = snapshot.state, snapshot.t + dt / 2
    local, given = fields.local(t, x), model.primitives(t, x[:, len(model.agents) - 1 :])
    m, (value, drift, loading) = len(model.agents), _motion(fields, t, dt, x, given, _shares_and_values)
    # From here on, wealth and prices are levels, where output is 1 today.
    sigma = given.volatility[:, None]
    drift[:, m:] += given.growth[:, None] * value[:, m:] + (loading[:, m:] * sigma).sum(axis=2)
    loading[:, m:] += value[:, m:, None] * sigma
    wealth, price, rate = value[:, m : 2 * m], value[:, 2 * m :], local.rate[:, None] * model.riskless_asset
    gains, exposure = drift[:, 2 * m :] + given.dividend, loading[:, 2 * m :]

    lent = wealth - np.einsum("pij,pj->pi", local.holding, price)
    earned = given.income - local.share + rate * lent + np.einsum("pij,pj->pi", local.holding, gains)
    unhedged = loading[:, m : 2 * m] - local.holding @ exposure
    budget = (drift[:, m : 2 * m] - earned) * dt + np.einsum("pid,pd->pi", unhedged, snapshot.shocks)
    if not model.riskless_asset:
        budget += np.abs(lent) / _DATES

    # The logarithm of marginal utility, times the density of the agent's beliefs.
    gamma, beliefs = model.risk_aversion, given.beliefs
    log_growth = given.growth - (given.volatility**2).sum(axis=1) / 2
    risk = beliefs - gamma[:, None] * (loading[:, :m] + sigma)
    trend = -model.impatience - gamma * (drift[:, :m] + log_growth[:, None])
    if model.recursive.any():
        z, power = _motion(fields, t, dt, x, given, partial(log_utility_ratio, fields)), 1 / model.elasticity - gamma
        risk += power[:, None] * z.loading
        trend += power * (z.drift + felicity(model, t, z.value))
    if model.demography:
        births = birth_terms(fields, model, local, given)
        budget -= births.receipts * dt
        trend += births.trend
    trend += (risk**2 - beliefs**2).sum(axis=2) / 2
    stocks = (trend[:, :, None] * price[:, None] + gains[:, None] + risk @ exposure.swapaxes(1, 2)) * model.trades
    bond = (trend + rate) * np.abs(value[:, m:]).max(axis=1, keepdims=True) * model.riskless_asset
    if model.complete_markets:
        # Contracts carry the risk that stocks do not. They earn a premium, on which all agents must agree.
        budget -= np.einsum("pid,pid->pi", unhedged, snapshot.shocks[:, None] - risk * dt)
        largest_risk = np.linalg.norm(loading[:, m:], axis=2).max(axis=1, keepdims=True)
        bond += np.linalg.norm(risk - risk[:, -1:], axis=2) * largest_risk
    if model.limits is not None:
        # A limit drives a wedge into both conditions: its shadow price, and what it adds to the agent's own rate.
        wedge = local.own_rate - local.rate[:, None] + (local.risk_price * local.numeraire[:, None]).sum(axis=2)
        wedge *= not model.one_asset
        stocks -= (local.shadow_price - wedge[:, :, None]) * price[:, None] * model.trades
        bond += wedge * np.abs(value[:, m:]).max(axis=1, keepdims=True) * model.riskless_asset
    if model.jumps:
        jumps, largest = jump_terms(fields, model, t, x, local), np.abs(value[:, m:]).max(axis=1, keepdims=True)
        budget += jumps.budget * dt
        stocks += (jumps.trend[:, :, None] * price[:, None] + jumps.gains) * model.trades
        bond += (jumps.trend * model.riskless_asset + jumps.disagreement) * largest
    return budget / size, np.hstack([stocks.reshape(len(x), -1), bond]) * dt / size


def _final_misses(model: ContinuousModel, snapshot: Snapshot, size: Array) -> tuple[Array, Array]:
    """At the horizon only the final lump may be left."""
    local, given = snapshot.local, model.primitives(snapshot.t, snapshot.state[:, len(model.agents) - 1 :])
    wages = np.outer(given.wages, model.demography.births) if model.demography else 0.0
    budget = model.terminal_weight * (local.share - given.income - wages) - local.wealth
    stocks = (model.terminal_weight * given.dividend - local.price)[:, None] * model.trades
    return budget / size, np.hstack([stocks.reshape(len(size), -1), np.zeros_like(budget)]) / size


def _shares_and_values(local: Any) -> Array:
    return np.hstack([np.log(local.share), local.wealth, local.price])


def _motion(
    fields: Diffusion, t: float, dt: float, x: Array, given: Primitives, functions: Callable[[Any], Array]
) -> Motion:
    """Of some functions of the equilibrium. The factors move as the economy states, and the shares as solved."""

    def read(date: float, states: Array) -> Array:
        return functions(fields.local(date, states))

    shares, local = len(fields.model.agents) - 1, fields.local(t, x)
    drift = np.hstack([local.drift[:, :shares], given.factor_drift])[:, :, None]
    volatility = np.concatenate([local.volatility[:, :shares], given.factor_volatility], axis=1)
    moves = np.concatenate([drift * _INSTANT, volatility * math.sqrt(_INSTANT)], axis=2).transpose(2, 0, 1)
    around = np.stack([x + moves, x - moves])
    around[..., :shares] = np.clip(around[..., :shares], 1e-9, 1 - 1e-9)
    value = read(t, x)
    ahead, behind = read(t, around.reshape(2 * len(moves) * len(x), x.shape[1])).reshape(2, len(moves), *value.shape)
    ageing = (read(t + dt / 2, x) - read(max(t - dt / 2, 0.0), x)) / dt
    change = ageing + ((ahead[0] - behind[0]) + (ahead[1:] + behind[1:] - 2 * value).sum(axis=0)) / (2 * _INSTANT)
    return Motion(value, change, (ahead[1:] - behind[1:]).transpose(1, 2, 0) / (2 * math.sqrt(_INSTANT)))
