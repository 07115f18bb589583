"""Rounds of a backward regression and a forward simulation, in ever larger bases.

They end when the error meets the tolerance or stops falling, or at a limit on work that does not depend on the clock.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ctsolver.arrays import Array, Indices
from ctsolver.continuous.meshes import time_axis
from ctsolver.continuous.reached import YEARS
from ctsolver.continuous.refinement import Unaffordable
from ctsolver.continuous.result import Result
from ctsolver.continuous.scheme import Effort
from ctsolver.diffusion.approximation import Approximation
from ctsolver.diffusion.markets import Markets
from ctsolver.diffusion.point import PointFunction
from ctsolver.numerics.estimate import Comparison, Estimate
from ctsolver.options import DEFAULT_TOLERANCE, Options
from ctsolver.pde.march import Stalled
from ctsolver.pde.refinement import Mesh
from ctsolver.pde.steady import Unbounded
from ctsolver.regression.backward import regress
from ctsolver.regression.basis import Basis, joined, next_terms, total_degree
from ctsolver.regression.cloud import Cloud, logits, scattered
from ctsolver.regression.doubts import with_faces, with_residuals
from ctsolver.regression.equations import Givens
from ctsolver.regression.forward import Forward
from ctsolver.regression.fresh_paths import FreshPaths, Simulator, factor_spreads
from ctsolver.regression.polynomials import Polynomials
from ctsolver.regression.probes import SampledProbes
from ctsolver.regression.projection import Projection
from ctsolver.regression.residual import most_wanted
from ctsolver.regression.starts import asked_states, roots_near, suggested_start

T = TypeVar("T")

_TIME_ORDER, _TIME_GROWTH = 4, 1.25
_LEAST_POINTS, _POINTS_PER_TERM, _PATHS = 3000, 10, 640
_KEPT_STATES, _PROBES = 2000, 1000
_REACHED, _FITTED = 0.99, 0.999
# The first cloud, in the logarithms of ratios of shares. It moves to the budgets' root if that lies further away.
_FIRST_SPREAD, _MOST_MOVES = 0.3, 5
# Noise on the states of paths, so that a cloud has some width in every direction.
_SHARE_NOISE, _FACTOR_NOISE = 0.03, 0.05
# A basis grows by at least the first factor. Beyond so many terms, it grows by no more than the second.
_LEAST_GROWTH, _FEW_TERMS, _MOST_GROWTH = 1.35, 230, 2.3
_MOST_TERMS, _MOST_DEGREE = 1500, 26
# The most that one round may be expected to cost at the default tolerance, in the units of `Stepper.work`.
_MOST_WORK = 3e7
_MOST_SETBACKS = 2
# The distance before the last counts for at least this part, since two bases can agree at a state by chance.
_EARLIER_WEIGHT = 0.03


class Round(NamedTuple):
    approximation: Approximation[Polynomials]
    projection: Projection
    work: float


@dataclass(frozen=True)
class Outcome:
    result: Result
    cloud: Cloud
    roots: Array
    points: int
    parts: dict[str, float]  # of the error: "basis", "residual" and perhaps "face"


class Rounds:
    def __init__(self, markets: Markets, options: Options) -> None:
        model = markets.model
        self._markets, self._options, self._generator = markets, options, np.random.default_rng(0)
        self._givens, self._forward = Givens(PointFunction(markets)), Forward(model)
        self._simulator = Simulator(self._givens, self._forward, options.progress)
        time = time_axis(model, model.horizon, model.horizon) if math.isfinite(model.horizon) else None
        self._mesh = Mesh((), time)
        self._budget = _MOST_WORK * float(np.clip(math.sqrt(DEFAULT_TOLERANCE / options.tolerance), 0.7, 3))
        self._rounds: list[Round] = []
        """The last three that succeeded, the latest first."""
        self._misses: list[float] = []
        self._roots = self._starts = self._reached = np.zeros((0, model.dimensions))

    def run(self) -> Outcome:
        self._first_round()
        best, setbacks = None, 0
        paths = self._simulate()
        while setbacks < _MOST_SETBACKS + (best is None) and (degrees := self._next_degrees(best)) is not None:
            try:
                self._next_round(self._cloud(paths), degrees)
            except Unaffordable:
                break
            except (Stalled, Unbounded):
                if best is None:
                    raise
                break
            outcome = self._judge(paths := self._simulate())
            error = outcome.result.error_with_claims
            improved = best is None or error < 0.8 * best.result.error_with_claims
            setbacks = 0 if improved else setbacks + 1
            if best is None or outcome.result.error < max(best.result.error, self._options.tolerance):
                best = outcome
            if error <= self._options.tolerance and len(self._rounds) > 2:
                return outcome
        if best is None:
            raise Unaffordable
        return best

    def _first_round(self) -> None:
        """Of degree 2, around the shares that wealth suggests. The factors go where they will."""
        markets, generator = self._markets, self._generator
        centre = suggested_start(markets, self._options.guess)
        for _ in range(_MOST_MOVES):
            starts = np.vstack([centre, asked_states(markets, centre, self._options.points)])
            x = self._forward.factors_alone(starts[np.arange(_PATHS // 4) % len(starts)], generator)
            x = x.reshape(len(x) * x.shape[1], starts.shape[1])
            x = scattered(markets.model, x, _FIRST_SPREAD, 0.3 * factor_spreads(markets, x), generator)
            self._rounds = []
            self._next_round(Cloud(x, markets.shares), total_degree(x.shape[1], 2))
            self._reached, root = x, roots_near(markets, self._latest, centre, None)
            move = logits(root, markets.shares) - logits(centre, markets.shares)
            centre = root
            if np.abs(move).max(initial=0.0) < 2 * _FIRST_SPREAD:
                break
        self._roots = centre

    def _next_round(self, cloud: Cloud, degrees: Indices) -> None:
        """Polynomials fail first in the tails, so a round that fails is tried again with less of them."""
        stage, guess = f"basis of {len(degrees)}", self._latest if self._rounds else None
        mesh = self._mesh.scaled(_TIME_GROWTH) if self._rounds else self._mesh

        def observe(fraction: float, work: float) -> None:
            self._options.progress(stage, fraction)
            if work > 2 * self._budget:
                raise Unaffordable

        effort = Effort(self._options.tolerance, _TIME_ORDER, observe)
        for part in (_FITTED, _REACHED):
            observe(0.0, effort.work)
            x, weights = cloud.trimmed(part).sample(
                max(_LEAST_POINTS, _POINTS_PER_TERM * len(degrees)), self._generator
            )
            power = _power(cloud)
            projection = Projection(Basis.on(x, weights, cloud.shares, power, degrees), x, weights)
            try:
                found = regress(self._givens, projection, mesh, effort, guess)
            except (Stalled, Unbounded):
                if part == _REACHED:
                    raise
                continue
            self._rounds, self._mesh = [Round(found, projection, effort.work), *self._rounds[:2]], mesh
            return

    @property
    def _latest(self) -> Polynomials:
        return self._rounds[0].approximation.fields

    @property
    def _fitted(self) -> Array:
        return np.vstack([block.x for block in self._rounds[0].projection.blocks])

    def _simulate(self) -> FreshPaths:
        """From the roots of the latest budgets, and the points that were asked for."""
        markets, fitted = self._markets, Cloud(self._fitted, self._markets.shares)
        self._roots = roots_near(markets, self._latest, self._roots, fitted)
        asked = asked_states(markets, self._roots, self._options.points, self._latest)
        self._starts = np.vstack([self._roots, asked])
        count = max(_PATHS, 2 * self._rounds[0].projection.size)
        paths = self._simulator.run(self._latest, self._starts, self._reached, count, self._generator)
        self._misses.append(float(np.linalg.norm(paths.miss)) + 1e-300)
        years = self._forward.years if math.isfinite(markets.model.horizon) else YEARS
        reached = np.concatenate(paths.reached[: round(years / self._forward.dt) + 1])
        self._reached = self._generator.permutation(fitted.central(reached, _REACHED))[:_PROBES]
        return paths

    def _cloud(self, paths: FreshPaths) -> Cloud:
        noise = _FACTOR_NOISE * factor_spreads(self._markets, paths.visited)
        x = scattered(self._markets.model, paths.visited, _SHARE_NOISE, noise, self._generator)
        return Cloud(x, self._markets.shares)

    def _next_degrees(self, best: Outcome | None) -> Indices | None:
        """All terms of the next degree while they are few, and else those that the residual asks for."""
        last = self._rounds[0]
        size = last.projection.size
        degrees = last.projection.basis.degrees
        most = min(max(_FEW_TERMS, round(_MOST_GROWTH * size)), _MOST_TERMS)
        while len(degrees) < _LEAST_GROWTH * size and len(candidates := next_terms(degrees)):
            if len(degrees) + len(candidates) > most:
                if len(degrees) == size < most / _LEAST_GROWTH:
                    wanted = most_wanted(self._givens, self._latest, last.projection, candidates)
                    degrees = joined(degrees, candidates[np.sort(np.argsort(-wanted, kind="stable")[: most - size])])
                break
            degrees = joined(degrees, candidates)
        exhausted = degrees.size and (len(degrees) == size or degrees.max() > _MOST_DEGREE)
        if exhausted or (best and last.work * (len(degrees) / size) ** 1.5 > self._budget):
            return None
        return degrees

    def _judge(self, paths: FreshPaths) -> Outcome:
        markets, last = self._markets, self._rounds[0]
        latest: tuple[Any, ...] = tuple(each.approximation for each in self._rounds)
        probes = SampledProbes(markets, np.vstack([self._starts, self._reached]))

        def distance(first: Any, second: Any) -> float:
            return Result.of(Estimate((first, second), (Comparison(1.0, 0, 1),)), probes, "reached").error

        solved = _compared(latest, list(map(distance, latest, latest[1:])), self._misses[-1] / self._misses[-2])
        parts = {"basis": Result.of(solved, probes, "reached").error}
        doubts = {
            "residual": with_residuals(self._givens, last.approximation, last.projection, paths, self._generator),
            "face": with_faces(markets, self._simulator, self._forward, last.approximation, paths),
        }
        for cause, other in doubts.items():
            if other is not None:
                solved, parts[cause] = solved.including(1.0, (latest[0], other)), distance(latest[0], other)
        cloud = Cloud(np.vstack([self._starts, self._fitted[:_KEPT_STATES]]), markets.shares)
        result = Result.of(solved, probes, "reached")
        return Outcome(result, cloud, self._roots, last.projection.points, parts)


def _compared(latest: tuple[T, ...], distances: list[float], rate: float) -> Estimate[T]:
    """From two or three approximations, the latest first, with the distance from each to the next.

    Polynomials can agree far better than they are right. So the `rate` at which the error falls is that of the
    residual along paths, and the last distance is taken to be no less than that part of the one before.
    """
    rate = min(rate, 1.0)
    comparisons = [Comparison(1 + rate, 0, 1)]
    if len(latest) > 2:
        missing = rate - distances[0] / distances[1]
        comparisons.append(Comparison(max((1 + rate) * missing, _EARLIER_WEIGHT), 1, 2))
    return Estimate(latest, tuple(comparisons))


def _power(cloud: Cloud) -> float:
    return 1.0
