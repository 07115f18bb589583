"""Products of Hermite polynomials in the standardised variables.

The set of terms is closed downwards, so the derivative of a term is a multiple of another. A polynomial's derivatives
are therefore found on its coefficients, and cost little beside its values.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import sqrt
from typing import NamedTuple, Self

import numpy as np

from ctsolver.arrays import Array, Indices
from ctsolver.numerics.jit import kernel
from ctsolver.regression.coordinates import Coordinates, pair_index

Term = tuple[int, ...]


class Derivatives(NamedTuple):
    """Derivative number `slot` of `term` is `factor` times the term `used[lower]`. Entries rise with the term."""

    slots: int
    used: Indices
    entries: Indices  # (entry, 3): term, slot, lower
    factor: Array

    @classmethod
    def of(cls, slots: int, found: list[tuple[int, int, int, float]]) -> Self:
        entries = np.array([each[:3] for each in found], dtype=np.int64).reshape(-1, 3)
        used, entries[:, 2] = np.unique(entries[:, 2], return_inverse=True)
        return cls(slots, used, entries, np.array([each[3] for each in found], dtype=float))

    def of_coefficients(self, coefficients: Array) -> Array:
        """From (F, N) to the coefficients (F, slot, used term) of the derivatives."""
        term, slot, lower = self.entries.T
        found = np.zeros((len(coefficients), self.slots, len(self.used)))
        found[:, slot, lower] = coefficients[:, term] * self.factor
        return found

    def add_to(self, total: Array, weights: Array, used_terms: Array) -> None:
        """total (n, P) += the derivatives of the first n terms, each times its weights (slot, P)."""
        _add_derivatives(total, self.entries, self.factor, np.ascontiguousarray(weights), used_terms)


@dataclass(frozen=True, eq=False)
class Basis:
    """N terms in D variables, of which the first `shares` belong to shares. The terms rise in total degree."""

    shares: int
    centre: Array  # (D,)
    scale: Array  # (D,)
    degrees: Indices  # (N, D)

    @classmethod
    def on(cls, x: Array, weights: Array, shares: int, degrees: Indices) -> Self:
        """Standardised on the states x (P, D), whose weights add up to 1."""
        z = Coordinates(x, shares).z
        centre = z @ weights
        return cls(shares, centre, np.sqrt((z - centre[:, None]) ** 2 @ weights), degrees)

    @property
    def degree(self) -> int:
        return int(self.degrees[-1].sum())

    def coordinates(self, x: Array) -> Coordinates:
        return Coordinates(x, self.shares)

    def terms(self, z: Array) -> Array:
        """(N, P) at z (D, P)."""
        return _products((z - self.centre[:, None]) / self.scale[:, None], self._recipe, self.degrees.max(initial=1))

    @cached_property
    def gradient(self) -> Derivatives:
        found = [(n, axis, self._index[lower], factor) for n, axis, lower, factor in self._first()]
        return Derivatives.of(len(self.scale), found)

    @cached_property
    def curvature(self) -> Derivatives:
        found = [
            (n, pair_index(axis, other), self._index[lowest], factor * more)
            for n, axis, lower, factor in self._first()
            for other, lowest, more in self._lowered(lower)
            if other <= axis
        ]
        return Derivatives.of(pair_index(len(self.scale), 0), found)

    def _first(self) -> Iterator[tuple[int, int, Term, float]]:
        return ((n, *each) for term, n in self._index.items() for each in self._lowered(term))

    def _lowered(self, term: Term) -> Iterator[tuple[int, Term, float]]:
        for axis, degree in enumerate(term):
            if degree:
                yield axis, _changed(term, axis, -1), sqrt(degree) / self.scale[axis]

    @cached_property
    def _index(self) -> dict[Term, int]:
        return {tuple(term): n for n, term in enumerate(self.degrees.tolist())}

    @cached_property
    def _recipe(self) -> Indices:
        """Each term as an earlier one times one factor: (earlier term, axis, degree)."""
        recipe = np.zeros((len(self.degrees), 3), dtype=np.int64)
        for term, n in self._index.items():
            if n:
                axis = next(axis for axis, degree in enumerate(term) if degree)
                recipe[n] = self._index[_changed(term, axis, -term[axis])], axis, term[axis]
        return recipe


def total_degree(states: int, degree: int) -> Indices:
    """All terms up to this total degree."""
    degrees = np.zeros((1, states), dtype=np.int64)
    for _ in range(degree):
        degrees = joined(degrees, next_terms(degrees))
    return degrees


def next_terms(degrees: Indices) -> Indices:
    """The terms that could be added, since all those below them are there."""
    known = set(map(tuple, degrees.tolist()))
    raised = {_changed(term, axis, 1) for term in known for axis in range(degrees.shape[1])} - known
    found = [term for term in raised if all(_changed(term, axis, -1) in known for axis, n in enumerate(term) if n)]
    return np.array(sorted(found), dtype=np.int64).reshape(len(found), degrees.shape[1])


def joined(degrees: Indices, more: Indices) -> Indices:
    both = np.vstack([degrees, more])
    return both[np.argsort(both.sum(axis=1), kind="stable")]


def _changed(term: Term, axis: int, change: int) -> Term:
    return (*term[:axis], term[axis] + change, *term[axis + 1 :])


@kernel
def _products(z: Array, recipe: Indices, highest: int) -> Array:
    states, points = z.shape
    table, terms = np.ones((states, highest + 1, points)), np.ones((len(recipe), points))
    for axis in range(states):
        for n in range(highest):
            back, norm = sqrt(n), 1.0 / sqrt(n + 1)
            for p in range(points):
                table[axis, n + 1, p] = norm * (z[axis, p] * table[axis, n, p] - back * table[axis, max(n - 1, 0), p])
    for n in range(1, len(recipe)):
        term, earlier, factor = terms[n], terms[recipe[n, 0]], table[recipe[n, 1], recipe[n, 2]]
        for p in range(points):
            term[p] = earlier[p] * factor[p]
    return terms


@kernel
def _add_derivatives(total: Array, entries: Indices, factor: Array, weights: Array, used: Array) -> None:
    for entry in range(len(entries)):
        if entries[entry, 0] >= len(total):
            return
        row, weight, lower = total[entries[entry, 0]], weights[entries[entry, 1]], used[entries[entry, 2]]
        for p in range(len(row)):
            row[p] += factor[entry] * weight[p] * lower[p]
