"""Fields as one regression finds them: the coefficients of a basis, at some dates."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ctsolver.arrays import Array
from ctsolver.numerics.batched import points_first
from ctsolver.numerics.interpolate import lagrange
from ctsolver.pde.level import Level
from ctsolver.regression.basis import Basis
from ctsolver.regression.blas import single_threaded
from ctsolver.regression.block import Block

_MOST_AT_ONCE = 2000
_LEAST_FACTOR = 1e-9


@dataclass(frozen=True)
class Polynomials:
    basis: Basis
    level: Level
    """Its one axis runs over the terms."""

    def jets(self, remaining: float, x: Array) -> Array:
        """(P, field, 1 + D) at the states x (P, D)."""
        with single_threaded():
            coefficients = self.level.at_date(remaining)
            parts = np.array_split(x, len(x) // _MOST_AT_ONCE + 1)
            jets = np.concatenate([Block(self.basis, part).jets(coefficients) for part in parts], axis=2)
            return self.level.field_jets(points_first(jets))

    def ageing(self, remaining: float) -> Array:
        """(field, N): the coefficients' derivative in the time to go."""
        if len(self.level.remaining) == 1:
            return np.zeros_like(self.level.values[:, 0])
        first, weights = lagrange(self.level.remaining, np.array([remaining]))
        return np.tensordot(self.level.values[:, first[0] : first[0] + weights.shape[2]], weights[0, 1], (1, 0))

    def changed(self, factor: Array, shift: Array) -> Self:
        """Each field times a factor, plus a constant. Where logarithms are kept, the constant is added to those."""
        if self.level.logarithms:
            factor, shift = np.ones(len(factor)), shift + np.log(np.maximum(factor, _LEAST_FACTOR))
        values = self.level.values * factor[:, None, None]
        values[:, :, 0] += shift[:, None]
        return replace(self, level=replace(self.level, values=values))

    def initial(self) -> Self:
        """With date 0 alone."""
        return replace(self, level=self.level.thinned(1))
