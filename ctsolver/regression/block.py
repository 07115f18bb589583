"""A basis at some states: from coefficients to the jets that the point function takes, and on to the equations."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.jump_shares import Elsewhere
from ctsolver.diffusion.jumps import elsewhere_of
from ctsolver.numerics.batched import add, points_first
from ctsolver.numerics.jit import kernel
from ctsolver.numerics.terms import Terms
from ctsolver.regression.basis import Basis

TermsOf = Callable[[Array, Elsewhere], Terms]
"""The terms at the points of a block, from the jets (F, 1 + D, P) there and the same fields at other shares."""


class Expansion(NamedTuple):
    """The coefficients of some fields (F, N), and those of their first and second derivatives."""

    values: Array
    gradient: Array
    curvature: Array

    @classmethod
    def of(cls, basis: Basis, coefficients: Array) -> "Expansion":
        return cls(coefficients, *(each.of_coefficients(coefficients) for each in (basis.gradient, basis.curvature)))


class Block:
    """Arrays have the points last. Derivatives are in z, except in jets."""

    def __init__(self, basis: Basis, x: Array) -> None:
        self.basis, self.x, self.coordinates = basis, x, basis.coordinates(x)
        self.terms = basis.terms(self.coordinates.z)
        self.jacobian = self.coordinates.jacobian()
        self._gradient_terms = self.terms[basis.gradient.used]

    @cached_property
    def _curvature_terms(self) -> Array:
        return self.terms[self.basis.curvature.used]

    def jets(self, coefficients: Array) -> Array:
        """(F, 1 + D, P)"""
        gradient = _evaluated(self.basis.gradient.of_coefficients(coefficients), self._gradient_terms)
        return _jets(coefficients @ self.terms, gradient, self.jacobian)

    def elsewhere(self, coefficients: Array, jets: Array | None = None) -> Elsewhere:
        """Where the jets differ from those of the coefficients, the difference goes on as a straight line."""
        shares = self.basis.shares
        read = elsewhere_of(lambda x: points_first(Block(self.basis, x).jets(coefficients)), self.x[:, shares:])

        if jets is None:
            return read

        def changed(u: Array) -> Array:
            change = (jets - self.jets(coefficients))[:, : 1 + shares]
            after = read(u) + change
            after[:, :, 0] += np.einsum("fsp,esp->efp", change[:, 1:], u - self.x[:, :shares].T)
            return after

        return changed

    def derivatives(self, fields: Expansion) -> tuple[Array, Array, Array]:
        """The values (F, P), the gradient (F, D, P) and the second derivatives (F, pair, P)."""
        gradient = _evaluated(fields.gradient, self._gradient_terms)
        return fields.values @ self.terms, gradient, _evaluated(fields.curvature, self._curvature_terms)

    def rate(
        self, terms_of: TermsOf, fields: Expansion, changed: tuple[Array, Array, Array] | None = None
    ) -> tuple[Array, Terms]:
        """The fields' derivative (F, P) in the time to go, and its terms. `changed` replaces their `derivatives`."""
        values, gradient, curvature = changed or self.derivatives(fields)
        jets = _jets(values, gradient, self.jacobian)
        terms = terms_of(jets, self.elsewhere(fields.values, jets if changed else None))
        bend, weights = self.coordinates.motion(terms.volatility)
        return _rate(terms.drift, terms.growth, terms.flow, bend, weights, jets, gradient, curvature), terms

    def operated(self, count: int, growth: Array, drift: Array, weights: Array | None) -> Array:
        """(count, P): the first terms under the operator with these weights on values and on both derivatives."""
        total = growth * self.terms[:count]
        self.basis.gradient.add_to(total, drift, self._gradient_terms)
        if weights is not None:
            self.basis.curvature.add_to(total, weights, self._curvature_terms)
        return total


def _evaluated(coefficients: Array, terms: Array) -> Array:
    fields, slots, used = coefficients.shape
    return (coefficients.reshape(fields * slots, used) @ terms).reshape(fields, slots, terms.shape[1])


@kernel
def _jets(values: Array, gradient: Array, jacobian: Array) -> Array:
    (fields, states, points), shares = gradient.shape, len(jacobian)
    jets = np.zeros((fields, 1 + states, points))
    for field in range(fields):
        for p in range(points):
            jets[field, 0, p] = values[field, p]
        for i in range(shares):
            add(jets[field, 1 : 1 + shares], 1.0, gradient[field, i], jacobian[i])
        for axis in range(shares, states):
            for p in range(points):
                jets[field, 1 + axis, p] = gradient[field, axis, p]
    return jets


@kernel
def _rate(
    drift: Array, growth: Array, flow: Array, bend: Array, weights: Array, jets: Array, gradient: Array, second: Array
) -> Array:
    fields, points = growth.shape
    total = np.empty((fields, points))
    for field in range(fields):
        for p in range(points):
            total[field, p] = flow[field, p] + growth[field, p] * jets[field, 0, p]
        row = total[field : field + 1]
        for axis in range(drift.shape[1]):
            add(row, 1.0, drift[field, axis], jets[field, 1 + axis : 2 + axis])
        for axis in range(len(bend)):
            add(row, 1.0, bend[axis], gradient[field, axis : axis + 1])
        for pair in range(len(weights)):
            add(row, 1.0, weights[pair], second[field, pair : pair + 1])
    return total
