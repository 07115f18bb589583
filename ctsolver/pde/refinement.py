"""Finer meshes: every cell shrinks, so that successive results reveal the error, and rough ones shrink most."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ctsolver.arrays import Array
from ctsolver.numerics.estimate import Growth
from ctsolver.pde.mesh import Axis

LEAST_GROWTH = 1.3
_ORDER = 4
# The errors of steps add up. Each step's counts as if this part of them all were as bad.
_PART_OF_STEPS = 0.1
_LEAST_GROWTH_IN_TIME, _MOST_GROWTH_IN_TIME = 1.25, 4.0
_FIFTH = np.array([1.0, -5.0, 10.0, -10.0, 5.0, -1.0])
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

    def scaled(self, growth: float, time_power: float = 1.0) -> Self:
        """With all cells shrunk alike, and the steps by that power of their growth."""
        time = self.time and self.time.refined(min(growth**time_power, _MOST_GROWTH_IN_TIME))
        return type(self)(
            tuple(axis.refined(growth) for axis in self.space), time, self.fineness * growth, Growth(growth, growth)
        )

    def adapted(self, errors: list[Array], most_growth: float, time_power: float) -> Self:
        """The cells with the largest error shrink by `most_growth`, and the others until they have as small a one.

        `errors` has those of the cells along each axis, and then those of the steps.
        """
        largest = max((each.max() for each in errors), default=0.0) + 1e-300
        wanted = [most_growth * (each / largest) ** (1 / _ORDER) for each in errors]
        growths = [_smoothed(np.maximum(each, LEAST_GROWTH)) for each in wanted[: len(self.space)]]
        space, time = tuple(map(Axis.refined, self.space, growths)), self.time
        if time is not None:
            growths.append(_smoothed(np.maximum(wanted[-1], _LEAST_GROWTH_IN_TIME)))
            time = time.refined(np.minimum(growths[-1] ** time_power, _MOST_GROWTH_IN_TIME))
        # Errors spread, so the growth of a whole axis counts as much as that of its roughest cells.
        whole = max([LEAST_GROWTH, *(float(each.mean()) for each in growths)])
        growth = Growth(LEAST_GROWTH, math.sqrt(whole * most_growth))
        return type(self)(space, time, self.fineness * LEAST_GROWTH, growth)


def errors_in_space(values: Array, weights: Array, axes: Sequence[Array]) -> list[Array]:
    """For each axis, roughly the error that each cell adds, from fields (field, ...) and the weight of their errors.

    It is the fifth difference, less that of a straight line, for which stencils are exact however the nodes lie.
    """
    found = []
    for axis, nodes in enumerate(axes, 1):
        lines, weight = (each.swapaxes(0, axis).reshape(len(nodes), -1) for each in (values, weights))
        bend = np.convolve(nodes, _FIFTH, "valid") / (nodes[3:-2] - nodes[2:-3])
        fifth = np.diff(lines, 5, axis=0) - bend[:, None] * (lines[3:-2] - lines[2:-3])
        worst = (np.abs(fifth) * np.maximum(weight[2:-3], weight[3:-2])).max(axis=1, initial=0.0)
        # A difference lies between two nodes, and counts for both.
        padded = _padded(worst, 3, 3)
        found.append(np.maximum(padded[1:], padded[:-1]))
    return found


def errors_in_time(values: Array, weights: Array, dates: Array, order: int) -> Array:
    """The same for each step, by divided differences of fields (field, date, ...)."""
    differences = (values * weights).swapaxes(0, 1).reshape(len(dates), -1)
    for count in range(1, order + 2):
        lengths = (dates[count:] - dates[:-count]) / count
        differences = (differences[1:] - differences[:-1]) / lengths[:, None]
    worst = np.abs(differences).max(axis=1, initial=0.0) * lengths ** (order + 1)
    return _PART_OF_STEPS * (len(dates) - 1) * _padded(worst, order // 2, order - order // 2)


def _padded(line: Array, before: int, after: int) -> Array:
    return np.concatenate([line[:1]] * before + [line] + [line[-1:]] * after)


def _smoothed(growth: Array) -> Array:
    """Cells must change their length gradually. Peaks are widened first, so that they keep their height."""
    wide = _padded(growth, 8, 8)
    peaks = np.max([wide[shift : len(wide) - 4 + shift] for shift in range(5)], axis=0)
    return np.convolve(peaks, _SMOOTHING / _SMOOTHING.sum(), "valid")
