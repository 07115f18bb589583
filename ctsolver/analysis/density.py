"""The limiting distribution of the state on a grid, whether of all agents or of a face on which some are absent.

An end that a coordinate can only approach is infinitely far in the logarithm of the distance to it. So a share's axis
is its logit, and so is that of a factor that rests at its ends. Nodes crowd where a coarse grid finds the probability.
Whether such a limit is that of the economy is for `survival.py` to say.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import expit

from ctsolver.analysis.chain import Ends, limiting_probability
from ctsolver.arrays import Array, Mask
from ctsolver.diffusion.dynamics import Dynamics
from ctsolver.numerics.interpolate import states_on

NODES = {0: 1, 1: 1201, 2: 141, 3: 27}
"""Along each axis, by the number of axes that move. Every other node makes the grid that measures the error."""

_TRIAL_NODES, _ROUNDS = {0: 1, 1: 41, 2: 41, 3: 14}, 4
# The part of the nodes that stays where the first grid has them. Along a logit they thin out beyond the second number.
_EVEN, _CORE = 0.2, 2.0
# As parts of a range: how near a logit's axis goes to an end, and where its shallow form stops.
_DEEPEST, _SHALLOW = 1e-9, 3e-5
# An absent agent has this part of the least share that was solved.
_ABSENT = 0.01


@dataclass(frozen=True, eq=False)
class Axis:
    """Of a coordinate x from `low` to `high`. Its variable z is x, or adds the log distances to `remote` ends."""

    low: float
    high: float
    remote: tuple[bool, bool]
    sticky: tuple[bool, bool]
    ends: tuple[float, float]
    """The values of x at the first and the last node."""
    centre: float
    places: Array
    """From 0 to 1: where the nodes lie between the ends, in a scale on which the first grid is even."""

    @classmethod
    def at(cls, x: float) -> Self:
        """One that stands still."""
        return cls(x, x, (False, False), (False, False), (x, x), x, np.zeros(1))

    @cached_property
    def z(self) -> Array:
        ends = self.variable(np.array(self.ends))
        if not any(self.remote):
            return ends[0] + self.places * (ends[1] - ends[0])
        centre = self.variable(np.clip([self.centre], *self.ends))
        first, last = np.arcsinh((ends - centre) / _CORE)
        return centre + _CORE * np.sinh(first + self.places * (last - first))

    @cached_property
    def x(self) -> Array:
        if all(self.remote):
            return self.low + (self.high - self.low) * np.asarray(expit(self.z))
        if any(self.remote):
            return np.clip(self.low + np.exp(self.z) if self.remote[0] else self.high - np.exp(-self.z), *self.ends)
        return np.clip(self.z, *self.ends)

    def variable(self, x: Array) -> Array:
        terms = [sign * np.log(distance) for sign, distance in self._distances(x)]
        return np.sum(terms, axis=0) if terms else x

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        """The first two of z."""
        if not (distances := self._distances(x)):
            return np.ones(len(x)), np.zeros(len(x))
        return np.sum([1 / d for _, d in distances], axis=0), np.sum([-sign / d**2 for sign, d in distances], axis=0)

    def fitted(self, probability: Array, count: int) -> Self:
        """With so many nodes, whose density goes as the cube root of that of the probability of each present one."""
        if len(self.places) == 1:
            return self
        cells = np.gradient(self.places)
        crowding = np.cbrt(np.abs(probability) / cells)
        lengths = (_EVEN + (1 - _EVEN) * crowding / (crowding @ cells)) * cells
        lengths = np.convolve(np.pad(lengths, 1, "edge"), [0.25, 0.5, 0.25], "valid") / cells
        index = np.concatenate([[0.0], np.cumsum(np.sqrt(lengths[1:] * lengths[:-1]) * np.diff(self.places))])
        return replace(self, places=PchipInterpolator(index / index[-1], self.places)(np.linspace(0, 1, count)))

    def halved(self) -> Self:
        return replace(self, places=self.places[::2])

    def shallow(self) -> Self:
        """Without the nodes that are very near to a remote end."""
        near = np.zeros(len(self.places), dtype=bool)
        for _, distance in self._distances(self.x):
            near |= distance < _SHALLOW * (self.high - self.low)
        return replace(self, places=self.places[~near]) if (~near).sum() > 1 else self

    def _distances(self, x: Array) -> list[tuple[int, Array]]:
        """To each remote end, with the sign of its logarithm in z."""
        return [
            each for each, remote in zip([(1, x - self.low), (-1, self.high - x)], self.remote, strict=True) if remote
        ]


class Cells(NamedTuple):
    """The limiting probability on a grid."""

    axes: Sequence[Axis]
    probability: Array  # with the shape of the grid
    state: Array  # (cell, D) in the coordinates of paths

    def marginal(self, axis: int) -> Array:
        return np.moveaxis(self.probability, axis, 0).reshape(self.probability.shape[axis], -1).sum(axis=1)


def face_sides(agents: int, present: Collection[int]) -> Array:
    """For each coordinate of the shares: NaN if it moves among these agents, or else the limit at which it stands."""
    last = max(present)
    sides = [np.nan if agent in present else 0.0 for agent in range(last)] + [1.0] + [0.5] * agents
    return np.array(sides[: agents - 1])


def even_axes(dynamics: Dynamics, present: Collection[int], open_ends: Mask | None = None) -> list[Axis]:
    """Before any fitting. Beyond the `open_ends` (k, 2) a factor is not reflected, but goes on as at the end."""
    (low, high), both = dynamics.solved, (True, True)
    sides = face_sides(dynamics.shares + 1, present)
    places = np.linspace(0, 1, NODES[int(np.isnan(sides).sum()) + len(dynamics.ranges)])
    axes = []
    for k, side in enumerate(sides):
        ends = (low[k], high[k]) if dynamics.fields.in_holdings else (_DEEPEST, 1 - _DEEPEST)
        still = np.clip(side, _ABSENT * low[k], 1 - _ABSENT * (1 - high[k]))
        axes.append(Axis(0.0, 1.0, both, both, ends, dynamics.start[k], places) if np.isnan(side) else Axis.at(still))
    sticky = dynamics.quiet | dynamics.resting | (False if open_ends is None else open_ends)
    for k, (first, last) in enumerate(dynamics.ranges):
        remote, start = dynamics.resting[k], dynamics.start[dynamics.shares + k]
        ends = first + remote[0] * _DEEPEST * (last - first), last - remote[1] * _DEEPEST * (last - first)
        axes.append(Axis(first, last, tuple(remote), tuple(sticky[k]), ends, start, places))
    return axes


def fitted_axes(dynamics: Dynamics, present: Collection[int], open_ends: Mask | None = None) -> list[Axis]:
    """The same, with nodes where the probability is."""
    axes = even_axes(dynamics, present, open_ends)
    moving = sum(len(axis.places) > 1 for axis in axes)
    axes = [replace(axis, places=np.linspace(0, 1, min(_TRIAL_NODES[moving], len(axis.places)))) for axis in axes]
    for count in [_TRIAL_NODES[moving]] * (_ROUNDS - 1) + [NODES[moving]]:
        cells = settle(dynamics, axes)
        axes = [axis.fitted(cells.marginal(k), count) for k, axis in enumerate(axes)]
    return axes


def settle(dynamics: Dynamics, axes: Sequence[Axis], absorbing: bool = False) -> Cells:
    """From the start of the dynamics. If `absorbing`, a share that reaches an end of its axis stays there."""
    state, shares = states_on([axis.x for axis in axes]), dynamics.shares
    inside = nearest_solved(dynamics, axes, state)
    motion = dynamics.motion(0.0, state, inside)
    read_at = np.hstack([inside[:, :shares], state[:, shares:]])
    slope, curvature = np.transpose([axis.derivatives(x) for axis, x in zip(axes, read_at.T, strict=True)], (1, 2, 0))
    drift = slope * motion.drift + curvature * (motion.volatility**2).sum(axis=2) / 2
    volatility = slope[:, :, None] * motion.volatility
    start = [axis.variable(np.clip([x], *axis.ends))[0] for axis, x in zip(axes, dynamics.start, strict=True)]
    ends = Ends(np.array([axis.sticky for axis in axes]), np.zeros((len(axes), 2), dtype=bool))
    ends.absorbing[:shares] = absorbing
    covariance, jumps = volatility @ volatility.transpose(0, 2, 1), motion.jumps if shares else None
    return Cells(
        axes, limiting_probability([a.z for a in axes], drift, covariance, np.array(start), jumps, ends), state
    )


def nearest_solved(dynamics: Dynamics, axes: Sequence[Axis], state: Array) -> Array:
    """The states (P, D) at which the moves are read. A coordinate that stands still stays where it is."""
    return np.where([len(axis.places) > 1 for axis in axes], np.clip(state, *dynamics.solved), state)
