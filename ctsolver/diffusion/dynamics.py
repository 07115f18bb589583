"""How the state of a continuous equilibrium moves, within the states that were solved and beyond them.

The state x = (u, h) holds the coordinates of the shares, then the factors. Between jumps dx = drift dt + volatility dW.
Beyond the last node of a share, its logit moves as it does at that node. The factors follow their own formulas.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from ctsolver.arrays import Array, Mask
from ctsolver.diffusion.jump_paths import ShareJumps
from ctsolver.economy.continuous import ContinuousModel, Primitives

# The equilibrium is read no nearer to a face than this part of the last node's distance: errors grow like 1/share.
_NEAREST_READING = 0.01
# An end is quiet if a factor's variance there is below this part of its largest. It rests if drift and variance, in
# units of the range, are below the second part.
_QUIET, _RESTING = 0.01, 1e-9
_PLACES = np.linspace(0, 1, 9)
_NUDGE = 1e-3


class Diffusion(Protocol):
    """A solved continuous economy, whatever the method."""

    @property
    def model(self) -> ContinuousModel: ...

    @property
    def axes(self) -> Sequence[Array]:
        """The nodes of each coordinate of the state: stick-breaking shares, then factors."""

    @property
    def start(self) -> Array: ...

    @property
    def in_holdings(self) -> bool:
        """Whether the first coordinates stand for holdings, which end at debt limits, and not for shares."""

    def local(self, t: float, x: Array) -> Any:
        """At states x (P, D), per unit of output: share, wealth, price, holding, rate, drift and volatility."""


def solved_region(fields: Diffusion) -> tuple[Array, Array]:
    """The lowest and highest value of each state: the end nodes of the shares, and the ranges of the factors."""
    shares = len(fields.model.agents) - 1
    ends = np.array([*[(axis[0], axis[-1]) for axis in fields.axes[:shares]], *fields.model.factor_range])
    ends = ends.reshape(-1, 2)
    return ends[:, 0].copy(), ends[:, 1].copy()


class Motion(NamedTuple):
    """At P states. The moves of the shares are those at the solved states `inside`."""

    inside: Array  # (P, D)
    drift: Array  # (P, D)
    volatility: Array  # (P, D, d)
    jumps: ShareJumps | None
    given: Primitives
    local: Any  # the equilibrium at `inside`, or None with one agent, whose moves do not need it


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The factors stay in `ranges` (k, 2), and follow the formulas of `model`. Both may reach beyond the `fields`."""

    fields: Diffusion
    model: ContinuousModel
    ranges: Array
    start: Array

    @classmethod
    def of(cls, fields: Diffusion, start: Array | None = None) -> Self:
        """Within the ranges of the fields, and by default from their initial state."""
        return cls(fields, fields.model, fields.model.factor_range, fields.start if start is None else start)

    @property
    def shares(self) -> int:
        return len(self.model.agents) - 1

    @cached_property
    def solved(self) -> tuple[Array, Array]:
        return solved_region(self.fields)

    def motion(self, t: float, x: Array, inside: Array | None = None) -> Motion:
        """At states x (P, D). The equilibrium is read at `inside`, by default the nearest solved states."""
        model, shares, inside = self.model, self.shares, np.clip(x, *self.solved) if inside is None else inside
        given = model.primitives(t, x[:, shares:])
        if not shares:
            jumps = ShareJumps.without_shares(model.jump_rates(t, x)) if model.jumps else None
            return Motion(inside, given.factor_drift, given.factor_volatility, jumps, given, None)
        local = self.fields.local(t, inside)
        drift = np.hstack([local.drift[:, :shares], given.factor_drift])
        volatility = np.concatenate([local.volatility[:, :shares], given.factor_volatility], axis=1)
        jumps = None
        if model.jumps:
            jumps = ShareJumps.at(inside, local.jumps)._replace(rate=model.jump_rates(t, x[:, shares:]))
        return Motion(inside, drift, volatility, jumps, given, local)

    def read(self, quantities: Callable[[Array], dict[str, Array]], x: Array) -> dict[str, Array]:
        """A function of the state at x (P, D). Beyond the solved ranges it goes on in a straight line.

        Prices do so in their logarithm, and so stay positive.
        """
        (low, high), shares = self.solved, self.shares
        edge = np.clip(x, low, high)
        if not self.fields.in_holdings:
            nearest = _NEAREST_READING * low[:shares], 1 - _NEAREST_READING * (1 - high[:shares])
            edge[:, :shares] = np.clip(x[:, :shares], *nearest)
        found, excess = quantities(edge), x - edge
        excess[:, :shares] = 0
        if not excess.any():
            return found
        stretch = np.maximum((2 * np.abs(excess) / (high - low)).max(axis=1), 1.0)
        inner = quantities(edge - excess / stretch[:, None])
        return {key: _continued(key, found[key], inner[key], stretch) for key in found if key in inner}

    @cached_property
    def jacobian(self) -> Array:
        """(k, k): of the factors' drift, at their initial values."""
        (low, high), initial = self.fields.model.factor_range.T, self.model.factor_initial
        below, above = (np.clip(initial + sign * np.diag(_NUDGE * (high - low)), low, high) for sign in (-1, 1))
        change = self.model.primitives(0.0, above).factor_drift - self.model.primitives(0.0, below).factor_drift
        return change.T / (above - below).diagonal()

    @cached_property
    def quiet(self) -> Mask:
        """(k, 2): whether a factor's volatility vanishes at each end of its range, or nearly."""
        variance = self._across_ranges[1]
        return np.ascontiguousarray((variance[[0, -1]] <= _QUIET * variance.max(axis=0)).T)

    @cached_property
    def resting(self) -> Mask:
        """(k, 2): whether a factor moves, but neither drifts nor diffuses at that end."""
        (drift, variance), width = self._across_ranges, np.ptp(self.ranges, axis=1)
        activity = np.abs(drift) / width + variance / width**2
        return (activity[[0, -1]] < _RESTING * activity.max(axis=0)).T

    @cached_property
    def _across_ranges(self) -> tuple[Array, Array]:
        """The drift and variance (place, k) of each factor across its range, while the others stand at the start."""
        (low, high), count = self.ranges.T, len(self.ranges)
        places = low + np.outer(_PLACES, high - low)
        factors = np.where(np.eye(count, dtype=bool), places[:, None], self.model.factor_initial)
        given, shape = self.model.primitives(0.0, factors.reshape(places.size, count)), factors.shape
        drift, variance = given.factor_drift.reshape(shape), (given.factor_volatility**2).sum(axis=2).reshape(shape)
        return drift.diagonal(axis1=1, axis2=2), variance.diagonal(axis1=1, axis2=2)


def _continued(key: str, edge: Array, inner: Array, stretch: Array) -> Array:
    stretch = stretch.reshape(-1, *[1] * (edge.ndim - 1))
    straight = edge + stretch * (edge - inner)
    if not key.startswith("price"):
        return straight
    with np.errstate(all="ignore"):
        return np.where((edge > 0) & (inner > 0), edge * (edge / inner) ** stretch, straight)
