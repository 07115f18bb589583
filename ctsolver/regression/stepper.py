"""One implicit step of the backward equations, projected on the basis:

    weight y - history - projection of rate(y) = 0

This is the regression of a BSDE step whose conditional expectation is taken exactly, so exposures carry no noise.

The whole Jacobian would cost P (F N)^2. So it is exact only for the terms of low degree, where the fields move one
another most. On the others all fields share one operator, with frozen coefficients.
"""

import math
from typing import Any

import numpy as np
from scipy.linalg import lu_solve
from scipy.linalg.lapack import dgetrf

from ctsolver.arrays import Array
from ctsolver.numerics.newton import Newton, Patience
from ctsolver.pde.march import Stalled
from ctsolver.pde.problem import none_negative
from ctsolver.regression.block import Expansion, TermsOf
from ctsolver.regression.equations import Equations
from ctsolver.regression.projection import Projection

_CHANGE = 2e-8
# The exact part has at most so many unknowns. It is taken from so many points for each of its terms, or more.
_MOST_COUPLED, _POINTS_PER_TERM = 450, 10
# It takes all points if its differences then have no more than so many entries.
_AMPLE_ENTRIES = 40_000
# Steps fail again and again where polynomials make the point function singular, and shorter ones do not help.
_MOST_FAILURES = 6
_PATIENCE = Patience(most_iterations=20, iterations=6, rate=0.6, setback=2.0, depth=8)
# In the units of `Stepper.work`: a call for the terms, each entry of its jets, and a product in a matrix.
_CALL_WORK, _ENTRY_WORK, _PRODUCT_WORK = 300, 0.03, 1.2e-4


class RegressionStepper:
    """Its values are the coefficients y (F, N) in the orthonormal basis."""

    def __init__(self, projection: Projection, equations: Equations, first_step: float) -> None:
        self._projection, self._equations, self._newton = projection, equations, Newton(_PATIENCE)
        self._fields, self._entries = len(equations.is_value), 1 + len(projection.basis.scale)
        self._low = min(projection.size, max(_MOST_COUPLED // max(self._fields, 1), 1))
        self._coupled = self._shared = np.zeros((0, 0))
        self._weight, self._factors = math.nan, list[Any]()
        self._first_step, self._failures, self.work = first_step, 0, 0.0

    def start(self, remaining: float) -> Array:
        return self._projection.of(lambda k: self._equations.start(self._projection.blocks[k], remaining))

    def sizes(self, values: Array) -> Array:
        is_value = self._equations.is_value
        largest = np.linalg.norm(values[is_value], axis=1).max(initial=0.0) + 1e-300
        return np.broadcast_to(np.where(is_value, largest, 1.0)[:, None], values.shape)

    def admissible(self, values: Array) -> bool:
        """Polynomials may stray in the tails of the cloud, so this tests their means."""
        # The first of the orthonormal polynomials is a constant, of either sign.
        means = values[:, :1] * self._projection.inverse[0, 0]
        return none_negative(self._equations.positive @ means)

    def first_step(self) -> float:
        return self._first_step

    def step(self, remaining: float, guess: Array, weight: float, history: Array, accuracy: float) -> Array | None:
        if not guess.size:
            return guess
        projection, blocks = self._projection, self._projection.blocks
        terms = projection.each(lambda k: self._equations.terms(blocks[k], remaining))

        def correction(y: Array, renew: bool) -> Array:
            fields = Expansion.of(projection.basis, projection.coefficients(y))
            residual = weight * y - history - projection.of(lambda k: blocks[k].rate(terms[k], fields)[0])
            self._count(1, projection.points, projection.size * self._fields + sum(each.size for each in fields))
            if not np.isfinite(residual).all():
                return residual
            if renew:
                self._coupled, self._shared = self._coupled_part(terms, fields), self._shared_part(terms, fields)
            if renew or weight != self._weight:
                self._weight = weight
                self._factors = [_factored(weight, self._coupled), _factored(weight, self._shared[self._low :])]
            return self._solve(residual)

        # Newton's norm is a mean over the coefficients, and that of the function is their sum.
        found = self._newton.solve(correction, guess, self.sizes(guess), accuracy / math.sqrt(projection.size))
        self._failures += found is None
        if self._failures > _MOST_FAILURES:
            self._failures = 0
            raise Stalled(remaining, guess)
        return found

    def _solve(self, residual: Array) -> Array:
        """An operator lowers the degree more than it raises it, so the high terms come first."""
        low, change = self._low, residual.copy()
        if self._shared.size:
            change[:, low:] = lu_solve(self._factors[1], residual[:, low:].T, check_finite=False).T
            change[:, :low] += change[:, low:] @ self._shared[:low].T
        change[:, :low] = lu_solve(self._factors[0], change[:, :low].ravel(), check_finite=False).reshape(-1, low)
        return change

    def _shared_part(self, terms: list[TermsOf], fields: Expansion) -> Array:
        """(N, high terms): the operator with the fields' mean drift and growth."""
        projection = self._projection
        if self._low == projection.size:
            return np.zeros((0, 0))

        def operated(k: int) -> Array:
            block, shares = projection.blocks[k], projection.basis.shares
            found = block.rate(terms[k], fields)[1]
            (bend, weights), drift = block.coordinates.motion(found.volatility), found.drift.mean(axis=0)
            drift[:shares] = bend + (block.jacobian * drift[:shares]).sum(axis=1)
            return block.operated(projection.size, found.growth.mean(axis=0), drift, weights)

        self._count(1, projection.points, projection.size**2)
        return projection.of(operated).T @ projection.inverse[:, self._low :]

    def _coupled_part(self, terms: list[TermsOf], fields: Expansion) -> Array:
        """(F low, F low), by differences in the values and gradients, on the first blocks."""
        projection, low, count = self._projection, self._low, self._fields
        wanted = max(_POINTS_PER_TERM * low, _AMPLE_ENTRIES // (count * self._entries))
        blocks = min(math.ceil(wanted / len(projection.weights[0])), len(projection.blocks))
        found = np.sum(projection.each(lambda k: self._coupled_on(k, terms[k], fields), blocks), axis=0)
        # The basis is orthonormal on all blocks together, and not on a few.
        gram = sum(projection.blocks[k].terms[:low] @ projection.projectors[k][:, :low] for k in range(blocks))
        inverse = projection.inverse[:low, :low]
        found = inverse.T @ found @ np.linalg.pinv(inverse.T @ gram)
        self._count(count * self._entries, blocks * len(projection.weights[0]), count * low**2 / self._entries)
        return found.transpose(0, 3, 1, 2).reshape(count * low, count * low)

    def _coupled_on(self, k: int, terms: TermsOf, fields: Expansion) -> Array:
        """(field, changed field, changed term, projection)"""
        block, low, count = self._projection.blocks[k], self._low, self._fields
        values, gradient, _ = derivatives = block.derivatives(fields)
        rate, found = block.rate(terms, fields, derivatives)
        weights = block.coordinates.motion(found.volatility)[1]
        changes = _CHANGE * self.sizes(fields.values[:, :1])[:, :1] / np.append(1.0, block.basis.scale)
        jacobian, slopes = np.empty((count, count, low, low)), np.empty((count, self._entries, len(block.x)))
        projector = np.ascontiguousarray(self._projection.projectors[k][:, :low])
        for changed in range(count):
            for entry, row in enumerate([values[changed], *gradient[changed]]):
                before, change = row.copy(), changes[changed, entry] + _CHANGE * np.abs(row)
                row += change
                slopes[:, entry] = (block.rate(terms, fields, derivatives)[0] - rate) / change
                row[:] = before
            for field, own in enumerate(np.nan_to_num(slopes, posinf=0.0, neginf=0.0)):
                operated = block.operated(low, own[0], own[1:], weights if field == changed else None)
                jacobian[field, changed] = operated @ projector
        return jacobian

    def _count(self, calls: int, points: int, products: float) -> None:
        entries = self._fields * self._entries
        self.work += calls * (_CALL_WORK + points * (_ENTRY_WORK * entries + _PRODUCT_WORK * products))


def _factored(weight: float, operator: Array) -> Any:
    """A singular matrix gives corrections that are not finite, and the step then fails."""
    return dgetrf(weight * np.eye(len(operator)) - operator)[:2] if operator.size else None
