"""Time iteration on a fixed cloud of weights in each state, by least squares, with Anderson's acceleration."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from ctsolver.arrays import Array
from ctsolver.errors import SolveError
from ctsolver.generations.basis import Basis
from ctsolver.generations.period import PRECISION, Fit, Period
from ctsolver.generations.roots import Roots
from ctsolver.generations.setting import Setting, Steady

_MEMORY = 40
_RIDGE = 1e-5
_FIRST_WIDTH = 0.01
_FRICTIONS = (0.1, 0.02, 4e-3, 1e-3, 1e-4)


class Cloud(NamedTuple):
    """Weights (P, M) in one state, with guesses of the functions (P, F) and of the period's unknowns (P, n)."""

    weights: Array
    values: Array
    unknowns: Array

    @classmethod
    def under(cls, fit: Fit, weights: Array) -> "Cloud":
        design = fit.basis(weights)
        return cls(weights, design @ fit.values, design @ fit.policy)


class Fitted(NamedTuple):
    fits: list[Fit]
    misfit: float  # the largest gap on the clouds between the functions and their polynomials
    change: float  # the largest change in the last round
    rounds: int


def first_clouds(setting: Setting, steady: Steady, count: int, random: np.random.Generator) -> list[Cloud]:
    """Clouds around the steady state, where each cohort's wealth is in proportion to what it consumes."""
    s, types = setting, setting.types
    centre = steady.weights(s)
    centre -= centre[types:].mean()
    payoff = steady.payoff / s.lots
    clouds = []
    for state in range(s.states):
        noise = _FIRST_WIDTH * s.reach * random.uniform(-1, 1, (count, s.savers))
        weights = centre[types:] + noise - noise.mean(axis=1, keepdims=True)
        living = np.column_stack([np.tile(centre[:types], (count, 1)), weights])
        multipliers = np.zeros((count, s.goods))
        for _ in range(30):
            consumption = s.consumption(living, multipliers)
            total = consumption.sum(axis=1)
            multipliers += np.log(total / s.output[state]) * total / (s.elasticity @ consumption)
        ratio = (consumption @ steady.goods_price / steady.spending)[:, types:]
        wealth = ratio * steady.wealth[types:] + (ratio - ratio.mean(axis=1)[:, None]) * steady.human_wealth[types:]
        dividend = s.dividend[state] @ steady.goods_price
        payoffs = dividend + steady.discount * payoff * ratio.mean(axis=1, keepdims=True)
        # The first good may be dear or cheap in this state, and all values in it move with that.
        value = np.exp(s.aversion * (multipliers - multipliers[:, :1])) @ s.output[state]
        index = value[:, None] / (steady.goods_price @ s.output[state])
        wealth, payoffs = wealth * index, payoffs * index
        payoffs[:, s.model.is_bond] = 1 / s.model.events.growth[state]
        wealth += (payoffs @ s.supply - wealth.sum(axis=1))[:, None] / s.savers
        debt = index * (s.model.pledgeable * steady.human_wealth[types:])[s.limited]
        values = np.column_stack([multipliers[:, 0], wealth, payoffs, debt])
        rest = np.tile(_first_portfolios(s, steady, len(s.children[state])), (count, 1))
        clouds.append(Cloud(weights, values, np.column_stack([multipliers, living[:, :types], rest])))
    return clouds


def _first_portfolios(s: Setting, steady: Steady, branches: int) -> Array:
    wealth, payoff = steady.wealth[s.types :], steady.payoff / s.lots
    if s.model.arrow_securities:
        return np.tile(-(wealth + s.model.pledgeable * steady.human_wealth[s.types :])[s.limited], branches)
    holding = np.outer(wealth, s.supply) / (s.supply @ payoff)
    return np.concatenate([np.zeros(branches * s.savers), holding.ravel(), steady.discount * payoff])


class _Collocation:
    """One state's cloud. Functions on it are kept as coordinates along orthonormal columns."""

    def __init__(self, cloud: Cloud, terms: int, ridge: float, pulse: Callable[[], None]) -> None:
        self.weights, self.basis = cloud.weights, Basis.around(cloud.weights, terms)
        self.roots = Roots(cloud.unknowns, pulse)
        self.good = cloud.unknowns.copy()
        design, order = self.basis(cloud.weights), self.basis.degrees.sum(axis=1)
        self.root = np.sqrt(len(design))
        pulse()
        # A slight penalty on curvature keeps the polynomials tame where the cloud has gaps.
        stacked = np.vstack([design / self.root, np.diag(ridge * order * (order - 1))])
        columns, self.triangle = qr(stacked, mode="economic", check_finite=False)
        self.columns = columns[: len(design)]

    def coordinates(self, values: Array) -> Array:
        return self.columns.T @ values / self.root

    def values(self, coordinates: Array) -> Array:
        return self.columns @ coordinates * self.root

    def fit(self, coordinates: Array, with_policy: bool = False) -> Fit:
        policy = self.coordinates(self.good if with_policy else self.good[:, :0])
        return Fit(self.basis, *(solve_triangular(self.triangle, c, check_finite=False) for c in (coordinates, policy)))


def iterate(setting: Setting, clouds: list[Cloud], terms: int, goal: float, pulse: Callable[[], None]) -> Fitted:
    """The fixed point of solving each period and fitting the result. It stops when the change is below `goal`.

    Under a poor guess the assets may pay nearly alike, so that portfolios run away. A friction that fades holds them.
    """
    try:
        return _iterate(setting, clouds, terms, goal, pulse)
    except SolveError:
        if setting.model.arrow_securities:
            raise
    for friction in _FRICTIONS:
        fits = _iterate(Setting(setting.model, setting.lots, friction), clouds, terms, 1e-4, pulse).fits
        clouds = [Cloud.under(fit, cloud.weights) for fit, cloud in zip(fits, clouds, strict=True)]
    return _iterate(setting, clouds, terms, goal, pulse)


def _iterate(setting: Setting, clouds: list[Cloud], terms: int, goal: float, pulse: Callable[[], None]) -> Fitted:
    parts = [_Collocation(cloud, terms, min(_RIDGE, 1e3 * goal), pulse) for cloud in clouds]
    now = np.array([part.coordinates(cloud.values) for part, cloud in zip(parts, clouds, strict=True)])
    mixer, best, change = _Anderson(), (np.inf, np.inf, now), 1e-3
    rounds, gained, ages = 0, 0, setting.model.lifespan
    while rounds < 150 + 15 * ages and rounds - gained < 12 + ages:
        rounds += 1
        precision = max(min(1e-4 * change, 3 * goal, 1e-7), PRECISION)
        image, misfit, failed, negative = _sweep(setting, parts, now, precision)
        if negative and not mixer.repelled:
            # The rounds so far led to the root whose rate is below growth, and their changes say nothing of the other.
            mixer.repelled, best, gained = True, (np.inf, np.inf, now), rounds
        change = max(float(np.abs(part.values(gap)).max()) for part, gap in zip(parts, image - now, strict=True))
        if failed < 0.1 and change < best[0]:
            gained = rounds if change < 0.9 * best[0] else gained
            best = change, misfit, image
            if change < max(goal, 1e-3 * misfit):
                break
        if mixer.retreats > 20 or (failed > 0.3 and not mixer.points):
            break
        now = mixer.retreat(now, image) if failed >= 0.1 else mixer.advance(now, image)
    change, misfit, now = best
    if not np.isfinite(change):
        raise SolveError("the budgets and Euler equations of a period have no root near the guess")
    return Fitted([part.fit(each, True) for part, each in zip(parts, now, strict=True)], misfit, change, rounds)


def _sweep(
    setting: Setting, parts: list[_Collocation], now: Array, precision: float
) -> tuple[Array, float, float, bool]:
    """One round: the new coordinates, the misfit, and the largest part of a cloud on which no root was found.

    A root at which the tree has a negative price counts as none. Last comes whether most of a cloud had such roots.
    """
    fits = [part.fit(each) for part, each in zip(parts, now, strict=True)]
    image, misfit, failed, negative = np.empty_like(now), 0.0, 0.0, False
    for state, part in enumerate(parts):
        period = Period(setting, state, fits)
        outcome, found = period.solve(part.weights, part.roots, precision)
        with np.errstate(all="ignore"):
            values = period.functions(outcome)
            positive = period.is_positive(outcome)
        negative |= bool((found & ~positive).mean() > 0.5)
        found &= np.isfinite(values).all(axis=1) & positive
        values[~found] = part.values(now[state])[~found]
        part.good[found] = part.roots.x[found]
        part.roots.x[~found] = part.good[~found]
        image[state] = part.coordinates(values)
        misfit = max(misfit, float(np.abs(part.values(image[state]) - values).max()))
        failed = max(failed, 1 - float(found.mean()))
    return image, misfit, failed, negative


class _Anderson:
    """Mixes past rounds so as to cancel their changes. A step that goes wrong is taken back by halves.

    Where rounds are nearly parallel it leans to the latest. `numerics.anderson` leans to their mean, and then loses
    economies with several steady states.
    """

    def __init__(self) -> None:
        self.points: list[Array] = []
        self.gaps: list[Array] = []
        self.retreats = 0
        self.repelled = False
        """Whether to move away from a fixed point that plain rounds leave, and not towards it."""

    def advance(self, point: Array, image: Array) -> Array:
        gap = (image - point).ravel()
        if len(self.gaps) > 1 and np.linalg.norm(gap) > 4 * np.linalg.norm(self.gaps[-1]):
            return self.retreat(point, image)
        self.points, self.gaps = [*self.points[-_MEMORY:], point.ravel()], [*self.gaps[-_MEMORY:], gap]
        moves, changes = np.diff(self.points, axis=0), np.diff(self.gaps, axis=0)
        sizes = np.linalg.norm(changes, axis=1) + 1e-300
        gram = changes @ changes.T / np.outer(sizes, sizes) + 1e-8 * np.eye(len(sizes))
        mix = np.linalg.solve(gram, changes @ gap / sizes) / sizes
        damping = 1.0 if len(mix) else 0.5
        step = damping * gap - mix @ (moves + changes)
        if self.repelled and step @ gap < 0:
            step = -step
        return point + step.reshape(point.shape)

    def retreat(self, point: Array, image: Array) -> Array:
        self.retreats += 1
        if not self.points:
            return (point + image) / 2
        self.points, self.gaps = self.points[-1:], self.gaps[-1:]
        return (point + self.points[-1].reshape(point.shape)) / 2
