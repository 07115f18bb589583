"""Wealth must rise with its owner's share, since the volatility of the shares is divided by that slope.

Next to a natural debt limit the slope vanishes, and a grid may take it below zero. So the point function sees a smooth
floor under it, which shrinks with the cells and changes a slope far above it by the fourth power of their length.
"""

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.markets import Markets
from ctsolver.pde.grid import Grid

# The floor is a part of the usual slope: at most the first number, and else the others over the cells or their square.
_HIGHEST, _CELLS, _CELLS_SQUARED = 0.1, 3.0, 12.0


def least_slopes(markets: Markets, grid: Grid, jets: Array) -> Array:
    """(m - 1, N): a part of each slope in the middle of its axis.

    Without a riskless asset no interest rate can give way, so the limits bind, and a low floor takes very short steps.
    """
    floors = np.empty((markets.shares, *grid.shape))
    for axis, count in enumerate(grid.shape[: markets.shares]):
        middle = jets[axis, 1 + axis].reshape(grid.shape).take(np.arange(count // 3, count - count // 3), axis)
        part = _CELLS_SQUARED / count**2 if markets.model.riskless_asset else _CELLS / count
        floors[axis] = min(part, _HIGHEST) * np.abs(middle).mean(axis=axis, keepdims=True)
    return floors.reshape(markets.shares, grid.size)


def floored(markets: Markets, jets: Array, floors: Array) -> Array:
    """The jets (F, 1 + D, copies N) with those floors, under the slopes relative to any numeraire."""
    jets, numeraire = jets.copy(), markets.numeraire_row
    for axis, floor in enumerate(floors):
        slope = jets[axis, 1 + axis]
        if numeraire >= 0:
            slope = slope - jets[axis, 0] / jets[numeraire, 0] * jets[numeraire, 1 + axis]
        if axis >= markets.excluded and markets.spanning:
            # The slope of a price serves a trader as well, whose own may then pass through zero.
            slope = np.sqrt(slope * slope + (jets[markets.spanning_rows, 1 + axis] ** 2).sum(axis=0))
        slope = slope.reshape(-1, len(floor))
        jets[axis, 1 + axis] += (np.sqrt(slope * slope / 4 + floor * floor) - slope / 2).ravel()
    return jets
