"""Rounds of a backward regression and a forward simulation, in ever larger bases.

They end when the error meets the tolerance or stops falling, or at a limit on work that does not depend on the clock.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ctsolver.arrays import Array, Indices
from ctsolver.continuous.claims import Claims
from ctsolver.continuous.meshes import time_axis
from ctsolver.continuous.reached import YEARS
from ctsolver.continuous.result import Result
from ctsolver.diffusion.approximation import Approximation
from ctsolver.diffusion.markets import Markets
from ctsolver.diffusion.point import PointFunction
from ctsolver.numerics.estimate import Comparison, Estimate, richardson
from ctsolver.options import DEFAULT_TOLERANCE, Options
from ctsolver.pde.effort import Effort, Unaffordable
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

_ORDER, _TIME_ORDER, _TIME_GROWTH = 2, 4, 1.25
_LEAST_POINTS, _POINTS_PER_TERM, _PATHS = 3000, 8, 640
_KEPT_STATES, _PROBES = 2000, 1000
_REACHED = 0.99
# The central parts of a cloud that are fitted, in turn, until a round succeeds.
_FITTED = (0.999, 0.97, 0.85)
# The first cloud, in the logarithms of ratios of shares. It moves to the budgets' root if that lies further away.
_FIRST_SPREAD, _MOST_MOVES = 0.3, 5
# Noise on the states of paths, so that a cloud has some width in every direction.
_SHARE_NOISE, _FACTOR_NOISE = 0.03, 0.05
# A basis grows by at least the first factor. Beyond so many terms, it grows by no more than the second.
_LEAST_GROWTH, _FEW_TERMS, _MOST_GROWTH = 1.35, 300, 1.9
_MOST_TERMS, _MOST_DEGREE = 1500, 26
# The most that one round may be expected to cost at the default tolerance, in the units of `Stepper.work`.
_MOST_WORK = 3e7
# Rounds end after so many in which neither the error nor the residual falls to this part of the least before.
_MOST_SETBACKS, _LESS_ERROR, _LESS_RESIDUAL = 2, 0.8, 0.5
# The distance before the last counts for at least this part, since two bases can agree at a state by chance.
_EARLIER_WEIGHT = 0.03
# Residuals below this part of the tolerance do not tell rounds apart.
_NEGLIGIBLE = 1e-3


class Round(NamedTuple):
    approximation: Approximation[Polynomials]
    projection: Projection
    work: float


@dataclass(frozen=True)
class Outcome:
    result: Result
    cloud: Cloud
    points: int
    parts: dict[str, float]  # of the error: "basis", "residual" and perhaps "face"


class Rounds:
    def __init__(self, markets: Markets, options: Options) -> None:
        model = markets.model
        self._markets, self._options, self._generator = markets, options, np.random.default_rng(0)
        self._givens, self._forward = Givens(PointFunction(markets)), Forward(model)
        self._simulator = Simulator(self._givens, self._forward, options.progress)
        time = time_axis(model, model.horizon, model.horizon) if math.isfinite(model.horizon) else None
        self._mesh, self._claims = Mesh((), time), Claims(model.claims)
        self._budget = _MOST_WORK * float(np.clip(math.sqrt(DEFAULT_TOLERANCE / options.tolerance), 0.7, 3))
        self._rounds: list[Round] = []
        """The last three that succeeded, the latest first."""
        self._part = _FITTED[0]
        """Of its cloud, on which the last round after the first succeeded."""
        self._misses: list[float] = []
        """The size of each round's residual along paths."""
        self._roots = self._starts = self._reached = np.zeros((0, model.dimensions))

    def run(self) -> Outcome:
        self._first_round()
        tolerance, outcomes, setbacks, paths = self._options.tolerance, list[Outcome](), 0, self._simulate()
        while setbacks < _MOST_SETBACKS and (degrees := self._next_degrees()) is not None:
            try:
                self._next_round(self._cloud(paths), degrees)
            except (Stalled, Unbounded, Unaffordable):
                if not outcomes:
                    raise
                break
            outcome = self._judge(paths := self._simulate())
            if outcome.result.error_with_claims <= tolerance and outcomes:
                return outcome
            setbacks = 0 if _improves(outcome, outcomes) else setbacks + 1
            outcomes.append(outcome)
            # No basis lowers the error of a face.
            if len(outcomes) > 1 and outcome.parts.get("face", 0.0) > max(tolerance, outcome.result.error / 2):
                break
        # The least estimate is often that of two bases which agree by chance, so the residual chooses.
        negligible = _NEGLIGIBLE * tolerance

        def rank(each: Outcome) -> tuple[bool, float, int, float]:
            """Among those whose equilibria are as good as need be, the claims choose."""
            result, residual = each.result, max(each.parts["residual"], negligible)
            return result.error > tolerance, residual, -len(result.solved.best.claims), result.error_with_claims

        return min(outcomes, key=rank)

    def _first_round(self) -> None:
        """Of degree 2, around the shares that wealth suggests. The factors go where they will."""
        markets, generator = self._markets, self._generator
        centre = suggested_start(markets)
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

        effort = Effort(self._options.tolerance, _ORDER, _TIME_ORDER, observe)
        count, failures = max(_LEAST_POINTS, _POINTS_PER_TERM * len(degrees)), list[Stalled | Unbounded]()
        for part in (each for each in _FITTED if each <= self._part):
            observe(0.0, effort.work)
            x, weights = cloud.trimmed(part).sample(count, self._generator)
            before = effort.work
            try:
                projection = Projection(Basis.on(x, weights, cloud.shares, degrees), x, weights)
                found = regress(self._givens, self._claims, projection, mesh, effort, guess)
            except np.linalg.LinAlgError:
                failures.append(Stalled(0.0, x))
                continue
            except (Stalled, Unbounded) as error:
                failures.append(error)
                continue
            self._rounds = [Round(found, projection, effort.work - before), *self._rounds[:2]]
            self._mesh = mesh
            self._part = part if guess else self._part
            return
        # Polynomials that fail can also blow up, so prices count as infinite only if they do so on every cloud.
        raise next((each for each in failures if isinstance(each, Stalled)), failures[0])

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

    def _next_degrees(self) -> Indices | None:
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
        if exhausted or (len(self._rounds) > 1 and last.work * (len(degrees) / size) ** 1.5 > self._budget):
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
            "residual": with_residuals(
                self._givens, last.approximation, last.projection, paths, self._generator, self._options.tolerance
            ),
            "face": with_faces(markets, self._simulator, self._forward, last.approximation, paths),
        }
        for cause, other in doubts.items():
            if other is not None:
                solved, parts[cause] = solved.including(1.0, (latest[0], other)), distance(latest[0], other)
        cloud = Cloud(np.vstack([self._starts, self._fitted[:_KEPT_STATES]]), markets.shares)
        result = Result.of(solved, probes, "reached").tested()
        return Outcome(result, cloud, last.projection.points, parts)


def _compared(latest: tuple[T, ...], distances: list[float], rate: float) -> Estimate[T]:
    """From two or three approximations, the latest first, with the distance from each to the next.

    Polynomials can agree far better than they are right. So the `rate` at which the error falls is that of the
    residual along paths, and the last distance is taken to be no less than that part of the one before.
    """
    if len(latest) < 3:
        return richardson(latest, (), (), 0.0)
    rate = min(rate, 1.0)
    earlier = max((1 + rate) * (rate - distances[0] / distances[1]), _EARLIER_WEIGHT)
    return Estimate(latest, (Comparison(1 + rate, 0, 1), Comparison(earlier, 1, 2)))


def _improves(outcome: Outcome, earlier: list[Outcome]) -> bool:
    error = min((each.result.error_with_claims for each in earlier), default=math.inf)
    residual = min((each.parts["residual"] for each in earlier), default=math.inf)
    return (
        outcome.result.error_with_claims < _LESS_ERROR * error or outcome.parts["residual"] < _LESS_RESIDUAL * residual
    )
