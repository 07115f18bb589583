"""Where nodes and dates lie, and how they are refined.

An axis is a smooth map from the index of a node to its coordinate, so that differences in the index keep their order.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ctsolver.arrays import Array

Shape = Callable[[Array], Array]
"""A rising map from [0, 1] onto the range of a coordinate."""

_EVEN = np.linspace(0, 1, 2049)
# At first a feature has so many cells to its length, and each cell beside it is longer than the last by this part.
FEATURE_CELLS, _GRADING = 4.0, 0.22
_SHORTEST = 1e-7


def crowded(low: float, high: float, crowding: float) -> Shape:
    """Crowding 0 gives even cells, and 1 those of Chebyshev, whose length vanishes at the ends."""
    angle = max(crowding, 1e-4) * np.pi / 2
    return lambda s: low + (high - low) * (1 + np.sin(angle * (2 * s - 1)) / math.sin(angle)) / 2


def steepened(shape: Shape, below: float, above: float) -> Shape:
    """A shape on [0, 1], with its distances from the two ends raised to these powers."""
    return lambda s: 1 - (1 - np.clip(shape(s), 0, 1) ** below) ** above


def logistic(below: float, above: float) -> Shape:
    """Onto [0, 1], with cells in proportion to the distance from points that lie so far below 0 and above 1."""
    first, last = math.log(below / (1 + above)), math.log((1 + below) / above)
    return lambda s: (1 + below + above) / (1 + np.exp(-first - s * (last - first))) - below


def graded(length: float, onset: float) -> Shape:
    """Cells of about one length up to the onset, which then grow with the distance from 0."""
    return lambda s: onset * np.expm1(s * math.log1p(length / onset))


@dataclass(frozen=True, eq=False)
class Axis:
    count: int  # of cells
    shape: Shape
    warp: Array | None = None  # the shape's argument at evenly spaced indices, if that is not the index itself

    @cached_property
    def centres(self) -> Array:
        return self.shape(self._argument((np.arange(self.count) + 0.5) / self.count))

    @cached_property
    def edges(self) -> Array:
        return self.shape(self._argument(np.arange(self.count + 1) / self.count))

    def refined(self, growth: Array | float) -> Self:
        """With each cell divided into about so many."""
        if not isinstance(growth, np.ndarray) or np.ptp(growth) < 0.02:
            return replace(self, count=math.ceil(self.count * float(np.max(growth)) - 1e-9))
        even = _EVEN if self.warp is None else np.linspace(0, 1, max(len(self.warp), len(_EVEN)))
        cells = _integral(even, np.interp(even, (np.arange(self.count) + 0.5) / self.count, growth))
        warp = self._argument(np.interp(even, cells / cells[-1], even))
        return replace(self, count=math.ceil(self.count * cells[-1]), warp=warp)

    def resolving(self, places: Array, lengths: Array) -> Self:
        """With cells that are short against the length of the feature at each place."""
        if not places.size:
            return self
        low, high = self.shape(np.array([0.0, 1.0]))
        around = np.outer([-1, 1], np.geomspace(_SHORTEST, 1, 120)).ravel()
        wanted = self._inverse(np.clip(places, low, high))
        slopes = np.interp(wanted, _EVEN, np.gradient(self.shape(_EVEN), _EVEN))
        spacings = np.maximum(lengths / FEATURE_CELLS / slopes, _SHORTEST)
        # The spacing is sampled at the places, and ever further from the sharpest of each stretch of them.
        order = np.argsort(spacings)
        sharpest = wanted[order][np.unique(np.round(wanted[order] / spacings[order] / 50), return_index=True)[1]]
        s = np.unique(np.clip(np.concatenate([_EVEN, wanted, np.add.outer(sharpest[:2000], around).ravel()]), 0, 1))
        spacing = np.full(len(s), 1 / self.count)
        np.minimum.at(spacing, np.searchsorted(s, wanted), spacings)
        from_below = np.minimum.accumulate(spacing - _GRADING * s) + _GRADING * s
        from_above = np.minimum.accumulate((spacing + _GRADING * s)[::-1])[::-1] - _GRADING * s
        cells = _integral(s, 1 / np.minimum(from_below, from_above))
        count = math.ceil(cells[-1] - 1e-6)
        warp = np.interp(np.linspace(0, 1, 32 * count + 1), cells / cells[-1], s)
        return replace(self, count=count, warp=_rounded(warp, 32))

    def _argument(self, index: Array) -> Array:
        return index if self.warp is None else np.interp(index, np.linspace(0, 1, len(self.warp)), self.warp)

    def _inverse(self, x: Array) -> Array:
        table = self.shape(_EVEN)
        s = first = np.interp(x, table, _EVEN)
        for _ in range(2):
            s = np.clip(s + first - np.interp(self.shape(s), table, _EVEN), 0, 1)
        return s


def _integral(x: Array, y: Array) -> Array:
    return np.concatenate([[0.0], np.cumsum(np.diff(x) * (y[1:] + y[:-1]) / 2)])


def _rounded(rising: Array, reach: int) -> Array:
    """A moving mean over so many samples on each side, which keeps both ends in place."""
    window = np.hanning(2 * reach + 1)
    return np.convolve(np.pad(rising, reach, "reflect", reflect_type="odd"), window / window.sum(), "valid")
