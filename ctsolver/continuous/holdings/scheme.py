"""One approximation on one mesh of holdings and factors, and where such approximations are compared."""

from typing import cast

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous.holdings.fields import HoldingsFields
from ctsolver.continuous.holdings.level import HoldingsLevel
from ctsolver.continuous.holdings.rooms import Rooms
from ctsolver.continuous.holdings.step import HoldingsStepper
from ctsolver.continuous.probes import Probes
from ctsolver.continuous.scheme import Scheme
from ctsolver.diffusion.approximation import Approximation
from ctsolver.numerics.interpolate import resample, states_on
from ctsolver.pde.effort import Effort
from ctsolver.pde.level import Level
from ctsolver.pde.refinement import Mesh

_LEAST_LEVEL = 1e-6


class HoldingsScheme(Scheme):
    fields = HoldingsFields
    adaptive = False
    order = 3

    def nodes(self, mesh: Mesh) -> tuple[Array, ...]:
        """The limits themselves are nodes."""
        shares = self.markets.shares
        return (*(np.linspace(0, 1, count) for count in mesh.shape[:shares]), *super().nodes(mesh)[shares:])

    def solve(
        self, axes: tuple[Array, ...], mesh: Mesh, effort: Effort, guess: Approximation[Level] | None
    ) -> Approximation[Level]:
        markets, start = self.markets, None
        rooms = Rooms(cast("Array", markets.debt_limits), markets.model.supply[0])
        stepper = HoldingsStepper(markets, rooms, axes)
        if mesh.time is not None:
            remaining, values, steps = effort.march(stepper, mesh, mesh.time.edges[1:])
        else:
            if guess is not None:
                levels = resample(guess.fields.at_date(0.0), guess.fields.axes, axes).reshape(-1, mesh.size)
                start = np.log(np.maximum(levels, _LEAST_LEVEL * np.median(levels, axis=1, keepdims=True)))
            remaining, values, steps = effort.steady_state(stepper, mesh, start)
        values = np.exp(values).reshape(*values.shape[:2], *mesh.shape)
        return Approximation(HoldingsLevel(remaining, axes, values, steps, markets=markets, rooms=rooms))

    def probes(self, level: Level, reached: Array) -> Probes:
        return HoldingsProbes(cast("HoldingsLevel", level), reached)


class HoldingsProbes(Probes):
    """Where a limit ceases to bind, wealth has its largest error on a sliver of shares that evenly spaced ones miss.

    So the states next to the limits at date 0 are added.
    """

    def __init__(self, level: HoldingsLevel, reached: Array) -> None:
        markets, shares = level.markets, level.markets.shares
        axes = [*((np.arange(count) + 0.5) / count for count in level.shape[:shares]), *level.axes[shares:]]
        super().__init__(markets, axes, level.remaining, reached)
        self._plane, self._u = level.near_limits(markets.model.horizon, level.shape[:shares], self.axes[shares:])
        more = np.hstack([self._u, states_on(self.axes[shares:])[self._plane]])
        cells = (np.minimum(np.searchsorted(axis, x), len(axis) - 1) for axis, x in zip(self.axes, more.T, strict=True))
        self.reached = np.append(self.reached, self.reached.reshape(self.shape)[tuple(cells)])
        self.states = np.vstack([self.states, more])

    def read(self, level: Level, remaining: float) -> Array:
        if not isinstance(level, HoldingsLevel):
            return level.jets(remaining, self.states)[:, :, 0].T
        planes = level.planes(level.at_date(remaining), self.axes[self.markets.shares :])
        near = level.fields(remaining, level.locate(planes, self._plane, self._u)).T
        return np.hstack([level.on(remaining, self.axes).reshape(len(near), -1), near])
