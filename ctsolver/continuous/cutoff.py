"""The error of a range that cuts off a factor. No refinement shows it, so the economy is solved on a wider range."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous.refinement import Attempt, Refinement
from ctsolver.continuous.result import Result
from ctsolver.continuous.scheme import Scheme
from ctsolver.diffusion.approximation import Approximation
from ctsolver.economy.ranges import wider_ranges
from ctsolver.errors import SolveError
from ctsolver.numerics.estimate import Estimate
from ctsolver.pde.level import Level
from ctsolver.pde.march import Stalled
from ctsolver.pde.steady import Unbounded

# The wider range has a little of that error too.
_WEIGHT = 1.2
# Each added cell is longer than the last by this part.
_STRETCH = 0.08
# If a range is too wide to solve on, these parts of the widening are tried, and their distance counts for more.
_PARTS = (1.0, 0.4, 0.15)


class Cutoff(NamedTuple):
    weight: float
    pair: tuple[Approximation[Level], Approximation[Level]]
    error: float


def with_cutoff(refinement: Refinement, result: Result) -> Result:
    """The result with that error, and refined further if the tolerance leaves room for both."""
    model, tolerance = refinement.markets.model, refinement.options.tolerance
    if not model.factors or refinement.markets.by_holdings:
        return result
    wanted, sensible = wider_ranges(model)
    if not (cut := np.flatnonzero((wanted != model.factor_range).any(axis=1)).tolist()):
        return result
    scheme = Scheme(refinement.markets.on_ranges(sensible))

    def measured(attempt: Attempt, factors: list[int]) -> Cutoff:
        for part in _PARTS:
            axes = list(attempt.approximation.fields.axes)
            for k in factors:
                axis = refinement.markets.shares + k
                axes[axis] = _extended(axes[axis], part * np.abs(wanted[k] - model.factor_range[k]))
            try:
                wide = scheme.solve(tuple(axes), attempt.mesh, refinement.effort(attempt.mesh), attempt.approximation)
            except (Stalled, Unbounded):
                continue
            weight, pair = _WEIGHT / part, (attempt.approximation, wide)
            alone = Result.of(Estimate(pair).including(weight, pair), result.probes, result.region)
            return Cutoff(weight, pair, alone.error_with_claims)
        cause = "the result rests on where the factors' ranges end: on wider ones there is no solution"
        raise SolveError(
            cause, fix="Prices may be infinite. Try more impatience or mean reversion, or a finite horizon."
        )

    # On the coarser mesh the distance also holds the error of its cells at the ends, which may be the larger part.
    attempt = refinement.attempts[1]
    if tolerance / 3 < (cutoff := measured(attempt, cut)).error < 30 * result.error:
        attempt = refinement.attempts[0]
        cutoff = measured(attempt, cut)
    total = Result.of(result.solved.including(cutoff.weight, cutoff.pair), result.probes, result.region)
    if result.error <= tolerance < total.error and cutoff.error < 0.8 * tolerance:
        result = refinement.run(tolerance - cutoff.error)
        total = Result.of(result.solved.including(cutoff.weight, cutoff.pair), result.probes, result.region)
    if total.error_with_claims <= tolerance or cutoff.error < total.error_with_claims / 3:
        return total
    guilty = [k for k in cut if len(cut) == 1 or measured(attempt, [k]).error > cutoff.error / 4]
    return replace(total, wider={model.factors[k]: tuple(wanted[k].tolist()) for k in guilty})


def _extended(nodes: Array, lengths: Array) -> Array:
    """The same nodes, with more for so far below and above them."""

    def added(length: float, cell: float) -> Array:
        count = int(np.ceil(np.log1p(_STRETCH * length / cell) / np.log1p(_STRETCH)))
        return np.cumsum(cell * (1 + _STRETCH) ** np.arange(count))

    below, above = added(lengths[0], nodes[1] - nodes[0]), added(lengths[1], nodes[-1] - nodes[-2])
    return np.concatenate([nodes[0] - below[::-1], nodes, nodes[-1] + above])
