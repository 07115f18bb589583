"""One approximation in one basis: the active fields, the passive ones, and then the claims."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous.claims import Claims
from ctsolver.diffusion.approximation import Approximation
from ctsolver.economy.claims import Claim
from ctsolver.pde.effort import Effort
from ctsolver.pde.level import Level
from ctsolver.pde.refinement import Mesh
from ctsolver.pde.steady import Unbounded
from ctsolver.regression.block import Block
from ctsolver.regression.equations import ClaimEquations, FieldEquations, Givens, LogarithmEquations
from ctsolver.regression.polynomials import Polynomials
from ctsolver.regression.projection import Projection
from ctsolver.regression.stepper import RegressionStepper

# In years, at a tolerance of 1. That step is of order 1, and the doubling steps after it magnify its error.
_FIRST_STEP = 0.2


def regress(
    givens: Givens, claims: Claims, projection: Projection, mesh: Mesh, effort: Effort, guess: Polynomials | None
) -> Approximation[Polynomials]:
    """With the dates of the mesh. Only an infinite horizon makes use of the guess."""
    markets, axes = givens.markets, (np.arange(float(projection.size)),)
    first_step = _FIRST_STEP * math.sqrt(effort.tolerance) / mesh.fineness

    def polynomials(level: Level) -> Polynomials:
        return Polynomials(projection.basis, replace(level, values=projection.coefficients(level.values)))

    def projected(fields: Polynomials, rows: slice) -> Array:
        coefficients = fields.level.values[rows, 0]
        return projection.of(lambda k: coefficients @ Block(fields.basis, projection.blocks[k].x).terms)

    def solved(equations: FieldEquations) -> Polynomials:
        stepper, rows = RegressionStepper(projection, equations, first_step), equations.rows
        if mesh.time is None:
            remaining, values, steps = effort.steady_state(stepper, mesh, projected(guess, rows) if guess else None)
        else:
            remaining, values, steps = effort.march(stepper, mesh, mesh.time.edges[1:])
            values[:, 0] = projection.of(lambda k: equations.lump(projection.blocks[k], 0.0, 1.0))
            values[:, 1:] /= np.transpose([markets.units(each)[rows] for each in remaining[1:]])[:, :, None]
        return polynomials(Level(remaining, axes, values, steps))

    fields = active = solved(FieldEquations(givens))
    if len(markets.fields) > markets.active:
        try:
            passive = solved(FieldEquations(givens, active)).level
        except Unbounded as error:
            raise Unbounded(markets.active + error.field) from None
        values = np.stack([passive.at_date(each) for each in active.level.remaining], axis=1)
        fields = replace(active, level=replace(active.level, values=np.concatenate([active.level.values, values])))

    levels, infinite = claims.value(_InBasis(givens, projection, active, first_step), mesh, effort)
    return Approximation(fields, {name: polynomials(level) for name, level in levels.items()}, infinite)


class _InBasis:
    """The `Discretisation` of claims, by their coefficients in the orthonormal basis."""

    def __init__(self, givens: Givens, projection: Projection, active: Polynomials, first_step: float) -> None:
        self._givens, self._projection, self._active, self._first_step = givens, projection, active, first_step
        self.markets, self.axes = givens.markets, active.level.axes
        self.states = np.vstack([block.x for block in projection.blocks])

    def stepper(self, claims: Sequence[Claim], left: float, logarithms: bool) -> RegressionStepper:
        equations = (LogarithmEquations if logarithms else ClaimEquations)(self._givens, self._active, claims, left)
        return RegressionStepper(self._projection, equations, self._first_step)

    def at_states(self, numbers: Array) -> Array:
        coefficients = self._projection.coefficients(numbers)
        return np.concatenate([coefficients @ block.terms for block in self._projection.blocks], axis=-1)
