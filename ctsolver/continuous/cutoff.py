"""The error of a range that cuts off a factor. No refinement shows it, so the economy is solved on a wider range.

The meshes already reach beyond the stated ranges where the formulas allow, so this error is seldom large.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous.refinement import Attempt, Refinement
from ctsolver.continuous.result import Result
from ctsolver.continuous.scheme import Scheme
from ctsolver.continuous.settled import STANDS_OUT, unsettled
from ctsolver.diffusion.approximation import Approximation
from ctsolver.economy.ranges import sensible_ranges, wider_ranges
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
_FIRST_MESHES = 3
# Utilities are compared at about so many of the reached states.
_SAMPLE = 256


class Cutoff(NamedTuple):
    weight: float
    pair: tuple[Approximation[Level], Approximation[Level]]
    alone: Result  # with no other error

    @property
    def error(self) -> float:
        return self.alone.error_with_claims

    def spares_some_of(self, result: Result, tolerance: float) -> bool:
        """Whether the equilibrium or a claim would gain from finer meshes, whatever the range does to the others."""
        own = {name: self.alone.worst(errors) for name, errors in self.alone.claim_errors.items()}
        pairs = [(result.worst(errors), own.get(name, 0.0)) for name, errors in result.claim_errors.items()]
        return any(mesh > max(tolerance, cut) for mesh, cut in [(result.error, self.alone.error), *pairs])

    def added_to(self, result: Result) -> Result:
        return result.judged_by(result.solved.including(self.weight, self.pair))


def refine_with_cutoff(refinement: Refinement) -> Result:
    """The best result, with that error."""
    markets, tolerance = refinement.markets, refinement.options.tolerance
    model = markets.model
    wanted = wider_ranges(model)[0] if model.factors and not markets.by_holdings else model.factor_range
    if not (cut := np.flatnonzero((wanted != model.factor_range).any(axis=1)).tolist()):
        return refinement.run(tolerance)
    scheme = Scheme(markets, sensible_ranges(model))

    def measured(attempt: Attempt, factors: list[int]) -> Cutoff:
        lengths = {markets.shares + k: np.abs(wanted[k] - model.factor_range[k]) for k in factors}
        weight, wide = _on_wider_nodes(scheme, refinement, attempt, lengths)
        pair = attempt.approximation, wide
        alone = Result.of(Estimate(pair).including(weight, pair), result.probes, result.region)
        return Cutoff(weight, pair, alone)

    # A range that is far too narrow keeps the meshes from converging, so it is looked for early. But the distance also
    # holds the error of the cells at the ends, and counts only once it stands out from that.
    result = refinement.run(tolerance, _FIRST_MESHES)
    cutoff = measured(attempt := refinement.attempts[1], cut)
    if hopeless := cutoff.alone.unsettled_claims():
        refinement.leave_out(hopeless)
        scheme.claims.leave_out(hopeless)
        result = result.without(hopeless)
        cutoff = measured(attempt := refinement.attempts[1], cut)
    while cutoff.error < max(STANDS_OUT * result.error_with_claims, tolerance) or cutoff.spares_some_of(
        result, tolerance
    ):
        if cutoff.added_to(result).error_with_claims <= tolerance:
            break
        if attempt is refinement.attempts[0] or cutoff.error < tolerance / 5:
            finest, goal = refinement.attempts[0], max(tolerance - cutoff.error, tolerance / 3)
            result = refinement.run(goal, 2)
            if refinement.attempts[0].mesh.fineness <= finest.mesh.fineness:
                break
        if cutoff.error >= tolerance / 5:
            cutoff = measured(attempt := refinement.attempts[0], cut)
    total = cutoff.added_to(result)
    states = total.probes.states[total.probes.region("reached")]
    change = unsettled(scheme.point, total.solved, states[:: len(states) // _SAMPLE + 1], refinement.starts, tolerance)
    if change.size > tolerance:
        total, guilty = replace(total, violation=change), cut
    elif total.error_with_claims <= tolerance or cutoff.error < total.error_with_claims / 3:
        return total
    else:
        guilty = [k for k in cut if len(cut) == 1 or measured(attempt, [k]).error > cutoff.error / 4]
    return replace(total, wider={model.factors[k]: tuple(wanted[k].tolist()) for k in guilty})


def _on_wider_nodes(
    scheme: Scheme, refinement: Refinement, attempt: Attempt, lengths: dict[int, Array]
) -> tuple[float, Approximation[Level]]:
    """The attempt again, with some axes longer by so much below and above, and the weight of the distance to it."""
    for part in _PARTS:
        axes = list(attempt.approximation.fields.axes)
        for axis, length in lengths.items():
            axes[axis] = _extended(axes[axis], part * length)
        with suppress(Stalled, Unbounded):
            effort = refinement.effort(attempt.mesh)
            return _WEIGHT / part, scheme.solve(tuple(axes), attempt.mesh, effort, attempt.approximation)
    cause = "the result rests on where the factors' ranges end: on wider ones there is no solution"
    raise SolveError(cause, fix="Prices may be infinite. Try more impatience or mean reversion, or a finite horizon.")


def _extended(nodes: Array, lengths: Array) -> Array:
    """The same nodes, with more for so far below and above them."""

    def added(length: float, cell: float) -> Array:
        count = int(np.ceil(np.log1p(_STRETCH * length / cell) / np.log1p(_STRETCH)))
        # Beyond that length the formulas may stand still, which would put a kink into a value that grows there.
        return np.cumsum(cell * (1 + _STRETCH) ** np.arange(count - 1 if count > 1 else count))

    below, above = added(lengths[0], nodes[1] - nodes[0]), added(lengths[1], nodes[-1] - nodes[-2])
    return np.concatenate([nodes[0] - below[::-1], nodes, nodes[-1] + above])
