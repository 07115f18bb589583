"""Walk fresh paths under fitted functions: measure the errors there, and collect the clouds for the next fit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from ctsolver.arrays import Array, Indices
from ctsolver.generations.basis import spread_out
from ctsolver.generations.iteration import Cloud
from ctsolver.generations.period import Fit, Outcome, Period
from ctsolver.generations.roots import Roots
from ctsolver.generations.setting import Setting

NOISE = 4e-4


class Start(NamedTuple):
    state: int
    weights: Array


class Survey(NamedTuple):
    clouds: list[Cloud]
    visited: list[Cloud]  # the part of the clouds that was reached without jolts
    gap: float  # the largest between the fitted functions and what a period's equations make of them
    residual: float  # the same, relative to the size of wealth, of prices and of marginal utility
    maxerr: float  # the largest gift that balances a newborn's budget, as a part of output
    failed: float  # the part of the points at which no root was found
    duration: float  # the largest value of the assets in supply, in periods of their mean dividend


def draw(chances: Array, random: np.random.Generator) -> Indices:
    """One column for each row, with these odds."""
    total = np.cumsum(chances, axis=1)
    return np.sum(total <= random.random((len(total), 1)) * total[:, -1:], axis=1)


def survey(
    setting: Setting,
    fits: list[Fit],
    starts: list[Start],
    paths: int,
    random: np.random.Generator,
    pulse: Callable[[], None],
    noise: float = NOISE,
) -> Survey:
    """Every second path is jolted a little in each period, so that the clouds have some width in all directions.

    The errors are those of the other paths. Some paths follow the chain, some make rare states common, and some stay
    long in each state, which leads to the corners of the clouds. From given holdings the first periods vary the most,
    so some paths start again after each lifespan.
    """
    s, periods = setting, periods_walked(setting)
    starts = _with_unreached(s, starts)
    origin = np.arange(paths) // 2 % len(starts)
    first_states, first_weights = np.array([a for a, _ in starts])[origin], np.array([a for _, a in starts])[origin]
    states, weights = first_states.copy(), first_weights.copy()
    clean = np.arange(paths) % 2 == 0
    short = (np.arange(paths) % 5 < 3) & (not s.model.starts_settled)
    power = random.choice([1.0, 1.0, 0.3], (paths, 1))
    stay = random.choice([1.0, 1.0, 6.0], paths)
    seen: list[list[Cloud]] = [[] for _ in range(s.states)]
    visited: list[list[Cloud]] = [[] for _ in range(s.states)]
    gifts, discounts = np.zeros((periods, paths, s.savers)), np.zeros((periods, paths, 1))
    outputs = np.ones((periods, paths, 1))
    gap = residual = failed = largest_value = 0.0
    for t in range(periods):
        weights[~clean] += jolt(weights[~clean], noise * s.reach, random)
        chances = s.transition[states] ** power
        chances[np.arange(paths), states] *= stay
        following = draw(chances, random)
        for state in np.unique(states):
            rows, period, fit = np.flatnonzero(states == state), Period(s, state, fits), fits[state]
            here = weights[rows]
            unknowns, outcome, found = period.search(here, pulse)
            with np.errstate(all="ignore"):
                values = period.functions(outcome)
                miss = values - fit.basis(here) @ fit.values
                found &= np.isfinite(miss).all(axis=1) & period.is_positive(outcome)
                counted = found & clean[rows]
                gap = max(gap, np.abs(miss[counted]).max(initial=0))
                residual = max(residual, _relative(s, miss, outcome)[counted].max(initial=0))
                gift = miss[:, s.wealth] + s.aversion * miss[:, :1] * values[:, s.wealth]
            largest_value = max(largest_value, (outcome.price[counted] @ s.supply).max(initial=0))
            gifts[t, rows[counted]] = gift[counted]
            discounts[t, rows[counted], 0] = outcome.state_price[counted].sum(axis=1)
            outputs[t, rows[counted], 0] = outcome.goods_price[counted] @ s.output[state]
            seen[state].append(Cloud(here[found], values[found], unknowns[found]))
            visited[state].append(Cloud(here[counted], values[counted], unknowns[counted]))
            branch = np.searchsorted(period.children, following[rows])
            weights[rows] = outcome.following[np.arange(len(rows)), branch]
            lost = rows[~found]
            following[lost], weights[lost] = first_states[lost], first_weights[lost]
            failed += clean[lost].sum() / (clean.sum() * periods)
        states = following
        if t % (s.model.lifespan + 1) == s.model.lifespan:
            states[short], weights[short], discounts[t, short] = first_states[short], first_weights[short], 0
    maxerr = _largest_gift(gifts, discounts, outputs, s.types)
    dividend = s.dividend.sum(axis=2).mean(axis=0) @ s.supply
    duration = float(largest_value / dividend) if dividend > 0 else 0.0
    clouds = _joined(seen, fits), _joined(visited, fits)
    return Survey(*clouds, float(gap), float(residual), maxerr, float(failed), duration)


def periods_walked(setting: Setting) -> int:
    return 3 * setting.model.lifespan + 12


def thinned(cloud: Cloud, count: int, random: np.random.Generator, pulse: Callable[[], None]) -> Cloud:
    """`count` points: half far apart, half at random. If there are too few, jolted copies make up the rest."""
    pulse()
    size = len(cloud.weights)
    far = spread_out(cloud.weights, count // 2)
    rows = np.concatenate([far, random.permutation(np.setdiff1d(np.arange(size), far))])[:count]
    copies = random.integers(size, size=count - len(rows))
    weights, values, unknowns = (part[np.concatenate([rows, copies])] for part in cloud)
    weights[len(rows) :] += jolt(weights[len(rows) :], NOISE, random)
    return Cloud(weights, values, unknowns)


def disagreement(
    setting: Setting, fits: list[Fit], others: list[Fit], clouds: list[Cloud], pulse: Callable[[], None]
) -> float:
    """How far wealth and prices move, relative to their size, if other fits describe the next period."""
    worst = 0.0
    for state, cloud in enumerate(clouds):
        ours = Period(setting, state, fits).outcome(cloud.unknowns, cloud.weights)
        theirs, found = Period(setting, state, others).solve(cloud.weights, Roots(cloud.unknowns, pulse))
        if not found.any():
            return 1.0
        with np.errstate(all="ignore"):
            gaps = [(ours.wealth - theirs.wealth) / _size(ours), (ours.price - theirs.price) / _prices(ours)]
            gaps.append(ours.goods_price / theirs.goods_price - 1)
            if setting.model.arrow_securities:
                gaps.append(ours.state_price / theirs.state_price - 1)
        worst = max(worst, float(np.abs(np.hstack(gaps)[found]).max()))
    return worst


def _with_unreached(s: Setting, starts: list[Start]) -> list[Start]:
    """States that the chain never reaches get paths of their own."""
    reached = breadth_first_order(s.transition > 0, starts[0].state, return_predecessors=False)
    return [*starts, *(Start(state, starts[0].weights) for state in range(s.states) if state not in reached)]


def jolt(weights: Array, size: float, random: np.random.Generator) -> Array:
    noise = random.uniform(-size, size, weights.shape)
    return noise - noise.mean(axis=1, keepdims=True)


def _relative(s: Setting, miss: Array, outcome: Outcome) -> Array:
    sums = np.hstack([miss[:, s.wealth], miss[:, s.debt]]) / _size(outcome)
    return np.abs(np.hstack([s.aversion * miss[:, :1], sums, miss[:, s.payoff] / _prices(outcome)])).max(axis=1)


def _size(outcome: Outcome) -> Array:
    return np.maximum(np.abs(outcome.wealth).max(axis=1, keepdims=True), 1e-6)


def _prices(outcome: Outcome) -> Array:
    """The prices, but a floor for a stock that will never pay again."""
    return np.maximum(outcome.price, 1e-6)


def _largest_gift(gifts: Array, discounts: Array, outputs: Array, types: int) -> float:
    """Discount the gaps in each life's budgets to its birth. The paper's gift is an average of these over paths."""
    owed, worst = np.zeros((gifts.shape[1], gifts.shape[2] + types)), 0.0
    for t in range(len(gifts) - 1, -1, -1):
        owed = np.hstack([discounts[t] * owed[:, types:], np.zeros((len(owed), types))])
        owed[:, types:] += gifts[t]
        worst = max(worst, float(np.abs(owed[:, :types] / outputs[t]).max()))
    return worst


def _joined(pieces: list[list[Cloud]], fits: list[Fit]) -> list[Cloud]:
    """One cloud for each state. That of a state which no path reached is the middle of its old one."""
    return [
        Cloud(*map(np.concatenate, zip(*parts, strict=True)))
        if any(len(part.weights) for part in parts)
        else Cloud.under(fit, fit.basis.centre[None])
        for parts, fit in zip(pieces, fits, strict=True)
    ]
