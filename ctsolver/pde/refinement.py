"""Finer meshes: every cell shrinks, so that successive results reveal the error, and rough ones shrink most."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ctsolver.arrays import Array
from ctsolver.numerics.estimate import Growth
from ctsolver.pde.mesh import Axis

LEAST_GROWTH = 1.3
_ORDER = 4
# The errors that a fifth difference stands for, along a state and, for each step, along the dates.
_IN_SPACE, _IN_TIME = 0.1, 0.1
_LEAST_GROWTH_IN_TIME, _MOST_GROWTH_IN_TIME = 1.25, 4.0
_SMOOTHING = np.exp(-0.5 * (np.arange(-6, 7) / 2.0) ** 2)


@dataclass(frozen=True)
class Mesh:
    space: tuple[Axis, ...]
    time: Axis | None  # its edges are the years to go at each date
    fineness: float = 1.0  # the least factor by which cells have shrunk since the first mesh
    growth: Growth = Growth(1.0, 1.0)  # since the last

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.count for axis in self.space)

    @property
    def size(self) -> int:
        """Nodes times steps."""
        return math.prod(self.shape) * (self.time.count if self.time else 1)

    def scaled(self, growth: float, time_order: int = _ORDER) -> Self:
        """With all cells shrunk alike."""
        time = self.time and self.time.refined(min(growth ** (_ORDER / time_order), _MOST_GROWTH_IN_TIME))
        return type(self)(
            tuple(axis.refined(growth) for axis in self.space), time, self.fineness * growth, Growth(growth, growth)
        )

    def adapted(self, errors: list[Array], time_errors: Array, most_growth: float, time_order: int) -> Self:
        """The cells with the largest error shrink by `most_growth`, and the others until they have as small a one."""
        largest = max(each.max() for each in [*errors, time_errors]) + 1e-300

        def growth(error: Array, least: float) -> Array:
            return _smoothed(np.maximum(most_growth * (error / largest) ** (1 / _ORDER), least))

        space = tuple(axis.refined(growth(error, LEAST_GROWTH)) for axis, error in zip(self.space, errors, strict=True))
        in_time = growth(time_errors, _LEAST_GROWTH_IN_TIME) ** (_ORDER / time_order)
        time = self.time and self.time.refined(np.minimum(in_time, _MOST_GROWTH_IN_TIME))
        return type(self)(space, time, self.fineness * LEAST_GROWTH, Growth(LEAST_GROWTH, most_growth))


def errors_in_space(values: Array, weights: Array) -> list[Array]:
    """For each axis, a rough error at each index, from fields (field, ...) and the weight of their errors."""
    found = []
    for axis in range(1, values.ndim):
        lines, weight = (np.moveaxis(each, axis, 0).reshape(values.shape[axis], -1) for each in (values, weights))
        fifth = (np.abs(np.diff(lines, 5, axis=0)) * np.maximum(weight[2:-3], weight[3:-2])).max(axis=1, initial=0.0)
        # A difference lies between two nodes, and counts for both.
        padded = np.concatenate([fifth[:1]] * 3 + [fifth] + [fifth[-1:]] * 3)
        found.append(_IN_SPACE * np.maximum(padded[1:], padded[:-1]))
    return found


def errors_in_time(values: Array, weights: Array, order: int) -> Array:
    """For each step, the rough error if all were as bad, from fields (field, date, ...) at the planned dates."""
    differences = np.moveaxis(np.abs(np.diff(values, order + 1, axis=1)) * weights, 1, 0)
    worst = differences.reshape(len(differences), -1).max(axis=1, initial=0.0)
    return _IN_TIME * len(worst) * np.pad(worst, (order // 2, order - order // 2), "edge")


def _smoothed(growth: Array) -> Array:
    """Cells must change their length gradually. Peaks are widened first, so that they keep their height."""
    wide = np.concatenate([growth[:1]] * 8 + [growth] + [growth[-1:]] * 8)
    peaks = np.max([wide[shift : len(wide) - 4 + shift] for shift in range(5)], axis=0)
    return np.convolve(peaks, _SMOOTHING / _SMOOTHING.sum(), "valid")
