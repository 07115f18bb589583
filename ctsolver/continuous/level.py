"""The claims as one march finds them: on one grid, at a bounded number of dates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ctsolver.arrays import Array
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.numerics.interpolate import lagrange, resample

_SATURATION = 20.0


@dataclass(frozen=True)
class Level:
    """Values are divided by `worth`, so that they vary little with the date and do not vanish at the last."""

    order: ClassVar[int] = 2  # of the largest error in the spacing
    remaining: Array  # (date) years to the horizon, rising to date 0. One zero stands for an infinite horizon.
    axes: tuple[Array, ...]
    values: Array  # (claim, date, ...)
    steps: int
    unsettled: float = 0.0  # with an infinite horizon, the typical relative distance left to the limit

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[2:]

    def at_date(self, remaining: float) -> Array:
        """The values (claim, ...) with so many years to go."""
        first, weights = lagrange(self.remaining, np.array([remaining if np.isfinite(remaining) else 0.0]))
        return np.tensordot(self.values[:, first[0] : first[0] + weights.shape[2]], weights[0, 0], (1, 0))

    def resampled(self, remaining: Array, axes: Sequence[Array]) -> Array:
        """The values at other dates and nodes."""
        return resample(self.values, [self.remaining, *self.axes], [remaining, *axes])

    def on(self, remaining: Array, axes: Sequence[Array]) -> Array:
        """The claims, at dates and on a grid of the shares and the factors."""
        return self.resampled(remaining, axes)


def worth(model: ContinuousModel, remaining: float) -> float:
    """Roughly the years of flows that a claim is worth."""
    return 1.0 if np.isinf(model.horizon) else model.terminal_weight + remaining / (1 + remaining / _SATURATION)


def worth_growth(model: ContinuousModel, remaining: float) -> float:
    """The derivative of the logarithm of `worth`."""
    return 0.0 if np.isinf(model.horizon) else (1 + remaining / _SATURATION) ** -2 / worth(model, remaining)
