"""Fields as one march finds them: on one grid, at some dates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ctsolver.arrays import Array
from ctsolver.numerics.interpolate import jets_at, lagrange, resample


@dataclass(frozen=True)
class Level:
    remaining: Array  # (date,) years to the horizon, rising. One zero stands for an infinite horizon.
    axes: tuple[Array, ...]
    values: Array  # (field, date, ...)
    steps: int
    logarithms: bool = False
    """Whether the values are those of the fields' logarithms. `jets` and `on` then still give the fields."""

    @classmethod
    def of(cls, axes: tuple[Array, ...], remaining: Array, values: Array, steps: int) -> Self:
        """From values (field, date, node)."""
        return cls(remaining, axes, values.reshape(*values.shape[:2], *map(len, axes)), steps)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[2:]

    def at_date(self, remaining: float) -> Array:
        """The values (field, ...) with so many years to go."""
        if remaining >= self.remaining[-1]:
            return self.values[:, -1]
        if self.remaining[date := self.remaining.searchsorted(remaining)] == remaining:
            return self.values[:, date]
        first, weights = lagrange(self.remaining, np.array([remaining]))
        return np.einsum("fd...,d->f...", self.values[:, first[0] : first[0] + weights.shape[2]], weights[0, 0])

    def jets(self, remaining: float, x: Array) -> Array:
        """(P, field, 1 + D) at the states x (P, D)."""
        return self.field_jets(jets_at(self.at_date(remaining), self.axes, x))

    def on(self, remaining: float, axes: Sequence[Array]) -> Array:
        """The values (field, ...) on other nodes."""
        return self.field_values(resample(self.at_date(remaining), self.axes, axes))

    def field_values(self, values: Array) -> Array:
        """Of the fields, from some that were interpolated."""
        return np.exp(values) if self.logarithms else values

    def field_jets(self, jets: Array) -> Array:
        """The same for jets (P, field, 1 + D)."""
        if not self.logarithms:
            return jets
        values = np.exp(jets[:, :, :1])
        return np.concatenate([values, values * jets[:, :, 1:]], axis=2)

    def thinned(self, most_dates: int) -> Self:
        """With no more than so many dates, evenly chosen. The last of the march is always one."""
        if len(self.remaining) <= most_dates:
            return self
        chosen = np.linspace(len(self.remaining) - 1, 0, most_dates).round().astype(int)[::-1]
        return replace(self, remaining=self.remaining[chosen], values=self.values[:, chosen])
