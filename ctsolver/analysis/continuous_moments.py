"""The moments of a continuous economy's paths, with the errors of sampling, steps, the solution and the ranges."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ctsolver.analysis.batches import split
from ctsolver.analysis.moments import Estimate, Tally, samples, unmeasured_errors, widened
from ctsolver.analysis.variants import Count, Variants, too_fast
from ctsolver.arrays import Array
from ctsolver.diffusion.dynamics import Dynamics
from ctsolver.diffusion.paths import Calendar, Walk, calendar_for, fastest_rate
from ctsolver.options import Progress
from ctsolver.regression.fields import RegressionFields
from ctsolver.solution.fields import Paths
from ctsolver.solution.result import Solution

# So many paths and dates are in memory at once.
_MOST_WALKED, _DATES = 4096, 33
# Variants are recorded at least so often.
_FEWEST_INTERVALS = 24
# The part of the states of paths that may lie outside a regression's cloud without a warning.
_STRAY = 0.01


@dataclass(frozen=True)
class ContinuousBatches:
    dynamics: Dynamics
    calendar: Calendar
    paths: int
    seed: int

    def __iter__(self) -> Iterator[Paths]:
        return (next(walk.histories()) for _, walk in self.walks())

    def walks(self) -> Iterator[tuple[int, Walk]]:
        """Each with the number of its first path."""
        for index, (first, count) in enumerate(split(self.paths, _MOST_WALKED)):
            starts = np.tile(self.dynamics.start, (count, 1))
            yield first, Walk(self.dynamics, self.calendar, starts, [self.seed, index], count)


def continuous_moments(
    solution: Solution, paths: int, seed: int, horizon: float | None, steps: int | None, progress: Progress
) -> tuple[ContinuousBatches, dict[str, Estimate], list[str]]:
    """The paths, their moments, and warnings."""
    variants, economy = Variants(solution), solution.economy
    best = variants.best
    calendar = calendar_for(best, paths, horizon, steps)
    rate = fastest_rate(best, best.start[None], calendar.years)
    batches = ContinuousBatches(best, calendar.resolving(rate), paths, seed)
    tally, passed, strayed = Tally(paths), np.zeros(best.ranges.shape, dtype=np.int64), 0.0
    for first, walk in batches.walks():
        for piece in walk.histories(_DATES, _of_batch(progress, "paths", first, walk.paths, paths)):
            tally.add(samples(piece, economy), first)
            if isinstance(best.fields, RegressionFields):
                strayed += best.fields.strayed(piece) * walk.paths / paths * (len(piece.t) - 1) / calendar.intervals
        passed += walk.passed
    estimates, warnings = tally.estimates(), too_fast(batches.calendar, rate)
    if strayed > _STRAY:
        warnings.append(f"In {strayed:.0%} of their states the paths are beyond those that were solved. Shorten them.")
    if not estimates:
        return batches, estimates, warnings

    def measure(dynamics: Dynamics, calendar: Calendar, count: Count) -> Array:
        tally = Tally(paths)
        for first, walk in ContinuousBatches(dynamics, calendar, paths, seed).walks():
            fewer = replace(walk, starts=walk.starts[: count(walk.paths)])
            for piece in fewer.histories(_DATES, _of_batch(progress, "errors", first, walk.paths, paths)):
                tally.add(samples(piece, economy), first)
        found = tally.estimates()
        return np.array([found[name].value if name in found else np.nan for name in estimates])

    values, noise = np.transpose([tuple(each) for each in estimates.values()])
    rough = batches.calendar.rough(rate, _FEWEST_INTERVALS)
    errors = variants.path_errors(measure, batches.calendar, rough, values, noise, passed)
    total = errors.total + unmeasured_errors(estimates, variants.unmeasured, continuous=True)
    return batches, widened(estimates, total), warnings + errors.warnings


def _of_batch(progress: Progress, stage: str, first: int, count: int, paths: int) -> Progress:
    return lambda _, part: progress(stage, (first + part * count) / paths)
