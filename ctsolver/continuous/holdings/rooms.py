"""The coordinates of the holdings.

An agent's room is their holding plus their debt limit. The rooms have a fixed sum, so like the shares of consumption
they have stick-breaking coordinates, the parts. The grid is uniform in z, of which a part is a smooth step.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv

from ctsolver.arrays import Array
from ctsolver.solution.shares import coordinates_of, shares_of

# Near a limit consumption varies as a root of the room, so the room vanishes as this power of z. With two parts, the
# second moves very fast where the first is near 1, and a higher power makes the iteration fail there.
_POWER = {1: 4.0, 2: 2.5}
# SciPy's inverse gives NaN for parts far below this.
_NO_ROOM = 1e-40


def parts_at(z: Array) -> Array:
    """From (point, m - 1) to the same."""
    power = _POWER[z.shape[1]]
    return betainc(power, power, z)


def places_of(parts: Array) -> Array:
    """The inverse of `parts_at`."""
    power = _POWER[parts.shape[1]]
    return betaincinv(power, power, np.where(parts < _NO_ROOM, 0.0, np.minimum(parts, 1.0)))


def part_lines(axes: Sequence[Array], inset: float) -> list[Array]:
    """The parts at the nodes of each z. They stay as far from 0 and 1 as a node would be at the `inset` of a cell."""
    lines = []
    for z in axes:
        edge, *line = parts_at(np.tile(np.append(inset * z[1], z)[:, None], len(axes)))[:, 0]
        lines.append(edge + (1 - 2 * edge) * np.array(line))
    return lines


class Rooms(NamedTuple):
    limits: Array  # (m,)
    supply: float

    @property
    def total(self) -> float:
        return float(self.supply + self.limits.sum())

    def holdings(self, parts: Array) -> Array:
        """From (point, m - 1) to (point, m)."""
        return self.total * shares_of(parts) - self.limits

    def parts(self, holdings: Array) -> Array:
        """The inverse of `holdings`."""
        return coordinates_of(np.maximum(holdings + self.limits, 1e-300))

    def steering(self, parts: Array) -> Array:
        """(point, m - 1, m): how fast each part moves when an agent buys one share a year."""
        tails = self.total * np.cumsum(shares_of(parts)[:, ::-1], axis=1)[:, :0:-1, None]
        shape = (parts.shape[1], len(self.limits))
        return (np.eye(*shape) - parts[:, :, None] * np.triu(np.ones(shape))) / tails
