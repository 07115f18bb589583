"""Ever finer meshes, until the error meets the tolerance or a limit on work, which does not depend on the clock."""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous.fronts import missed_front, resolving_fronts
from ctsolver.continuous.meshes import first_mesh, thinned_beyond
from ctsolver.continuous.orders import slowest_order
from ctsolver.continuous.probes import Probes
from ctsolver.continuous.reached import reached_states, start_states
from ctsolver.continuous.result import Result
from ctsolver.continuous.roughness import roughness
from ctsolver.continuous.scheme import Scheme
from ctsolver.diffusion.approximation import Approximation
from ctsolver.numerics.estimate import Estimate, regular_order, richardson
from ctsolver.options import DEFAULT_TOLERANCE, Options
from ctsolver.pde.effort import Effort, Unaffordable
from ctsolver.pde.level import Level
from ctsolver.pde.march import Stalled
from ctsolver.pde.refinement import LEAST_GROWTH, Mesh
from ctsolver.pde.steady import Unbounded

_TIME_ORDERS = {"euler": 1, "bdf2": 2}
_MOST_POINTS, _MOST_FINENESS = 300_000, 1e3
# The most that one mesh may be expected to cost at the default tolerance, in the units of `Stepper.work`.
_MOST_WORK = 8e6
# A result that is near its tolerance deserves up to so many times that, and one that is far from it only this part.
_MOST_PART, _LEAST_PART = 4.0, 0.3
# Refining for the claims ends once their error is so many times the least so far.
_SETBACK = 3.0
_MOST_FAILURES, _OPENING_STEPS = 4, 10
# From one mesh to the next: that of the roughest cells, and that of cells that must all shrink alike.
_MOST_GROWTH, _EVEN_GROWTH = 1.8, 1.45


class Attempt(NamedTuple):
    mesh: Mesh
    approximation: Approximation[Level]
    work: float

    @property
    def noisy(self) -> bool:
        """Whether most steps were cut. Its roughness is then that of iterations that stall, and is no guide."""
        time = self.mesh.time
        return time is not None and self.approximation.fields.steps > 2 * time.count + _OPENING_STEPS


class Refinement:
    def __init__(self, scheme: Scheme, options: Options, guess: Approximation[Level] | None = None) -> None:
        self.scheme, self.markets, self.options, self.region = scheme, scheme.markets, options, options.region or "all"
        self.time_order = _TIME_ORDERS.get(options.scheme or ("bdf2" if options.steps else ""), scheme.order)
        self.time_power = scheme.order / self.time_order
        """Steps of a lower order than the scheme's must shrink faster than its cells, by this power."""
        self.attempts: list[Attempt] = []
        """The last three that succeeded, the finest first."""
        self.starts = np.zeros((0, self.markets.model.dimensions))
        """The initial states and those that were asked for, once an approximation has been probed."""
        self._budget = _MOST_WORK * float(np.clip(math.sqrt(DEFAULT_TOLERANCE / options.tolerance), 0.7, 8))
        self._guess, self._looked, self._exhausted = guess, False, False
        self._reached: Array | None = None
        self._best: tuple[Result, list[Attempt]] | None = None

    def run(self, goal: float, most_meshes: float = math.inf) -> Result:
        """Refine until the error meets the goal, or for so many meshes. A later call goes on from there."""
        result = self._judge() if self.attempts else None
        if result and (self._exhausted or result.error_with_claims <= goal):
            return result
        mesh, self._exhausted = self._finer(result, goal) if self.attempts else self._first(), True
        failures: list[Exception] = []
        while mesh is not None:
            try:
                self.attempts = [self.attempt(mesh, 2 * self._most_work(result, goal)), *self.attempts[:2]]
            except (Stalled, Unbounded, Unaffordable) as error:
                if isinstance(error, Unaffordable) and (self.attempts or failures):
                    break
                # A mesh may be too coarse for a layer, so a finer one is tried.
                failures.append(error)
                most = 2 if result or _is_unbounded(failures) else _MOST_FAILURES
                mesh = self._after_failures(mesh, len(failures)) if len(failures) < most else None
                continue
            if len(self.attempts) == 1 and (layered := self._with_layers(mesh)) is not mesh:
                mesh, self.attempts = layered, []
                continue
            result = self._judge() if len(self.attempts) > 1 else None
            most_meshes -= 1
            if result and len(self.attempts) > 2 and (result.error_with_claims <= goal or most_meshes <= 0):
                self._exhausted = False
                break
            if result and (earlier := self._better_for_claims(result, goal)):
                result, self.attempts = earlier
                break
            mesh = self._finer(result, goal)
        if result is not None:
            return result
        if failures and isinstance(failures[-1], Unbounded) and not _is_unbounded(failures):
            raise Stalled(math.inf, np.zeros((0, 0)))
        raise failures[-1] if failures else Unaffordable

    def attempt(self, mesh: Mesh, most_work: float = math.inf) -> Attempt:
        effort, guess = self.effort(mesh, most_work), self.attempts[0].approximation if self.attempts else self._guess
        return Attempt(mesh, self.scheme.solve(self.scheme.nodes(mesh), mesh, effort, guess), effort.work)

    def _better_for_claims(self, result: Result, goal: float) -> tuple[Result, list[Attempt]] | None:
        """An earlier result, if only claims ask for finer meshes and these make them much worse, as rounding can."""
        if result.error > goal:
            return None
        if self._best is None or result.error_with_claims < self._best[0].error_with_claims:
            self._best = result, self.attempts
        return self._best if result.error_with_claims > _SETBACK * self._best[0].error_with_claims else None

    def leave_out(self, claims: Collection[str]) -> None:
        """Forget these claims, so that they steer no mesh."""
        self.scheme.claims.leave_out(claims)
        self._best = None
        self.attempts = [each._replace(approximation=each.approximation.without(claims)) for each in self.attempts]

    def effort(self, mesh: Mesh, most_work: float = math.inf) -> Effort:
        stage = f"grid {'x'.join(map(str, mesh.shape)) or 1}"

        def observe(fraction: float, work: float) -> None:
            self.options.progress(stage, fraction)
            if work > most_work:
                raise Unaffordable

        observe(0.0, 0.0)
        even = self.options.steps is not None
        return Effort(self.options.tolerance, slowest_order(self.markets), self.time_order, observe, even)

    def probes(self, approximation: Approximation[Level]) -> Probes:
        """At its nodes. The first approximation to be probed finds the reached states."""
        if self._reached is None:
            fields = self.scheme.fields(self.scheme.stated, Estimate((approximation,)))
            self._reached = self.markets.reordered(reached_states(fields, self.options.points))
            self.starts = self.markets.reordered(start_states(fields, self.options.points))
        return self.scheme.probes(approximation.fields, self._reached)

    def _first(self, failures: int = 0) -> Mesh:
        return thinned_beyond(first_mesh(self.markets, failures=failures), self.scheme.stated.model.factor_range)

    def _after_failures(self, mesh: Mesh, count: int) -> Mesh:
        if self.markets.model.demography and not self.attempts:
            return self._first(count).scaled(LEAST_GROWTH**count, self.time_power)
        return mesh.scaled(LEAST_GROWTH, self.time_power)

    def _with_layers(self, mesh: Mesh) -> Mesh:
        """The first mesh shows, once, whether it is too coarse at a face. Two shares cannot afford more."""
        looked, self._looked = self._looked, True
        if looked or not self.scheme.adaptive or self.markets.shares > 1:
            return mesh
        return resolving_fronts(self.scheme.point, mesh, self.attempts[0].approximation.fields)

    def _judge(self) -> Result:
        latest = tuple(each.approximation for each in self.attempts)
        probes, growths = self.probes(latest[0]), [each.mesh.growth for each in self.attempts]
        values = [probes.wealth_and_prices(each) for each in latest]
        differences = [
            each[:, probes.region(self.region)] for each in np.diff(values, axis=0) / probes.sizes(values[0])
        ]
        largest = (float(np.abs(each).max(initial=0.0)) for each in differences)
        distances = [math.inf if math.isnan(each) else each for each in largest]
        regular = regular_order(differences[0], differences[1], growths) if len(latest) > 2 else 0.0
        solved = richardson(latest, distances, growths, slowest_order(self.markets, regular))
        # Two meshes show no order, so they never count as converged.
        least = 2 * self.options.tolerance * (len(latest) < 3)
        errors, (mesh, best, _) = probes.errors(solved, values), self.attempts[0]
        if self.markets.shares > 1 and resolving_fronts(self.scheme.point, mesh, best.fields) is not mesh:
            errors = np.where(probes.reached, errors, np.maximum(errors, missed_front(self.markets, probes.states)))
        return Result(solved, probes, errors, self.region, least_error=least)

    def _most_work(self, result: Result | None, goal: float) -> float:
        """What the next mesh may be expected to cost."""
        if result is None or len(self.attempts) < 3:
            return self._budget * (1 + len(self.attempts)) / 2
        return self._budget * float(np.clip(_MOST_PART * math.sqrt(goal / result.error), _LEAST_PART, _MOST_PART))

    def _finer(self, result: Result | None, goal: float) -> Mesh | None:
        """The next mesh, or None if that is out of reach."""
        last = self.attempts[0]
        for mesh in self._candidates(last, result):
            affordable = last.work * (mesh.size / last.mesh.size) ** 1.1 <= self._most_work(result, goal)
            within = math.prod(mesh.shape) <= _MOST_POINTS and mesh.fineness <= _MOST_FINENESS
            if within and (affordable or len(self.attempts) < 3):
                return mesh
        return None

    def _candidates(self, last: Attempt, result: Result | None) -> Iterator[Mesh]:
        """The mesh that is wanted next, and then the cheapest that would do."""
        if self.scheme.adaptive and not any(each.noisy for each in self.attempts):
            errors = roughness(self.markets, last.mesh, last.approximation, self._blame(result), self.time_order)
            yield last.mesh.adapted(errors, _MOST_GROWTH, self.time_power)
        else:
            yield last.mesh.scaled(_EVEN_GROWTH, self.time_power)
        yield last.mesh.scaled(LEAST_GROWTH, self.time_power)

    def _blame(self, result: Result | None) -> Array | None:
        """How much the roughness at each node matters. It takes three meshes to show where the error is."""
        if result is None:
            return None
        errors = np.max([result.errors, *result.claim_errors.values()], axis=0)
        blame = np.minimum(errors / result.error_with_claims, 1.0) ** 2 if len(self.attempts) > 2 else 1.0
        return np.where(result.probes.region(self.region), blame, 0.0)


def _is_unbounded(failures: list[Exception]) -> bool:
    """Whether the last two meshes agree that a field grows without bound."""
    return len(failures) > 1 and isinstance(failures[-1], Unbounded) and failures[-1].confirms(failures[-2])
