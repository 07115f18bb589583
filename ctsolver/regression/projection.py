"""Least squares on a cloud of states, in the basis that is orthonormal there.

A function has the coefficients c in the basis of `basis.py`, and y = R c in the orthonormal one.
"""

from collections import ChainMap
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from scipy.linalg import solve_triangular

from ctsolver.arrays import Array
from ctsolver.numerics.threads import in_parts
from ctsolver.regression.basis import Basis
from ctsolver.regression.block import Block

T = TypeVar("T")

# Threads share out blocks of at most so many points. The sums do not depend on which thread takes which.
_BLOCK = 1024


class Projection:
    def __init__(self, basis: Basis, x: Array, weights: Array) -> None:
        """On the states x (P, D), in random order, whose weights add up to 1."""
        count = -(-len(x) // _BLOCK)
        self.basis, self.points, self.size = basis, len(x), len(basis.degrees)
        self.blocks = [Block(basis, part) for part in np.array_split(x, count)]
        self.weights = np.array_split(weights, count)
        weighted = np.hstack([block.terms for block in self.blocks]) * np.sqrt(weights)
        self.triangle = np.linalg.qr(weighted.T, mode="r")
        """R"""
        self.inverse = solve_triangular(self.triangle, np.eye(self.size), check_finite=False)
        self.projectors = self.each(lambda k: (self.blocks[k].terms * self.weights[k]).T @ self.inverse)
        """For each block (P, N): values times these, added over the blocks, give y."""

    def each(self, function: Callable[[int], T], blocks: int | None = None) -> list[T]:
        """Of the index of every block, or of the first few."""
        count = blocks or len(self.blocks)
        effort = count * _BLOCK * max(len(self.basis.scale) - 1, 1)
        parts = in_parts(lambda first, stop: {k: function(k) for k in range(first, stop)}, count, effort)
        found = ChainMap(*parts)
        return [found[k] for k in range(count)]

    def of(self, values: Callable[[int], Array]) -> Array:
        """y (F, N), from the values (F, P) on each block."""
        return np.sum(self.each(lambda k: values(k) @ self.projectors[k]), axis=0)

    def coefficients(self, y: Array) -> Array:
        """c (..., N)"""
        return y @ self.inverse.T
