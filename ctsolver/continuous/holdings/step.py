"""One fully implicit step: sweeps of Newton's method with a rough linear solve, and Anderson's acceleration."""

import math

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous.holdings.equations import Date, System, assemble, clear
from ctsolver.continuous.holdings.rooms import Rooms
from ctsolver.continuous.holdings.stencils import stencils_on
from ctsolver.diffusion.markets import Markets, years_of_flows, years_of_flows_growth
from ctsolver.diffusion.power import annuity
from ctsolver.numerics.anderson import Anderson
from ctsolver.numerics.coupled import relax
from ctsolver.pde.steady import Unbounded

# Anderson's depth and the most sweeps, for a step in time and for one towards an infinite horizon.
_EFFORT = {False: (6, 40), True: (20, 150)}
# A long memory misleads where stencils switch sides, so after a failure the other depth is tried.
_SHALLOW = 3
# A round of sweeps shrinks their size by the first factor, and is taken to leave the second part of its change.
_REDUCTION, _LEFT, _MOST_ROUNDS = 0.01, 0.03, 6
_LARGEST_CHANGE, _LARGEST_LEAP = 0.5, 0.2
# A field's change is weighted by its owner's share, plus this.
_LEAST_WEIGHT = 0.03
# Acceleration starts once no share would move by more than this.
_NEAR = 0.05
_ROUNDING = 1e-13
# A price or a utility that is worth so many years of its flow grows without bound.
_UNBOUNDED = 1e5
# A sweep, and that of one field along one axis at one node, in the units of `Stepper.work`.
_SWEEP_WORK, _NODE_WORK = 100, 0.06


class HoldingsStepper:
    """Its fields (field, node) are those of `equations`. The sweeps take them with the nodes first."""

    def __init__(self, markets: Markets, rooms: Rooms, axes: tuple[Array, ...]) -> None:
        self._markets, self._endless, self._shallow, self.work = markets, math.isinf(markets.model.horizon), False, 0.0
        self._grid = grid = stencils_on(markets, rooms, axes)
        nodes, agents = len(grid.places), len(rooms.limits)
        self._omega = (grid.surplus + grid.room[:, None] * grid.dividend[:, None]).reshape(nodes, agents)
        self._log_price, earned = np.log(np.tile(grid.dividend, len(grid.room))), np.log(self._omega)
        self._final = np.hstack([earned - self._log_price[:, None] / markets.gamma, *[earned] * markets.welfare])
        self._gamma = tuple(markets.gamma.tolist())
        self._powers = tuple(order - gamma for order in range(1 + markets.welfare) for gamma in self._gamma)
        fields = len(self._powers)
        self._system = System(
            np.empty((nodes, fields, fields)), np.empty((nodes, fields, len(axes), 2)), np.empty((nodes, fields))
        )

    def start(self, remaining: float) -> Array:
        """On the last date all consume what they earn."""
        return self._final.T

    def first_step(self) -> float:
        return math.inf

    def sizes(self, values: Array) -> Array:
        return 2 / self._weighted(np.ones(self._final.shape)).T

    def admissible(self, values: Array) -> bool:
        """The fields are logarithms."""
        return True

    def step(self, remaining: float, guess: Array, weight: float, history: Array, accuracy: float) -> Array | None:
        model, remaining = self._markets.model, math.inf if self._endless else remaining
        annuities = np.array([annuity(rho, remaining, model.terminal_weight) for rho in self._markets.rho])
        units = years_of_flows(model, remaining), years_of_flows_growth(model, remaining)
        date, v = Date(weight, np.ascontiguousarray(history.T), *units, annuities), np.ascontiguousarray(guess.T)
        for _ in range(_MOST_ROUNDS):
            if (found := self._round(date, v)) is None:
                self._log_price[:], self._shallow = 0.0, self._endless and not self._shallow
                return None
            moved, v = math.sqrt(np.mean(self._weighted(found - v) ** 2)) * max(self._gamma), found
            if not self._endless:
                return v.T
            self._check_bounded(v)
            if _LEFT * moved <= accuracy:
                return v.T
        return None

    def _round(self, date: Date, v: Array) -> Array | None:
        depth, most = _EFFORT[self._endless]
        depth = _SHALLOW if self._shallow else depth
        mixer, goal = Anderson(depth), 0.0
        for _ in range(most):
            change = self._sweep(date, v)
            miss = self._weighted(change)
            if not math.isfinite(size := math.sqrt(np.vdot(miss, miss) / miss.size)):
                return None
            goal = goal or max(_REDUCTION * size, _ROUNDING)
            image = v - np.clip(change, -_LARGEST_CHANGE, _LARGEST_CHANGE)
            if size <= goal:
                return image
            mixer = mixer if np.abs(miss).max() < _NEAR else Anderson(depth)
            v = image + np.clip(mixer.next(image, miss) - image, -_LARGEST_LEAP, _LARGEST_LEAP)
        return None

    def _check_bounded(self, v: Array) -> None:
        markets, agents = self._markets, len(self._gamma)
        if np.exp(self._log_price.max()) > _UNBOUNDED * self._grid.dividend.mean():
            raise Unbounded(markets.row("price", 0))
        if markets.welfare:
            gaps = np.median(v[:, agents:] - np.log(self._omega), axis=0)
            if np.max(np.exp((1 - markets.gamma) * gaps) / markets.rho) > _UNBOUNDED:
                raise Unbounded(markets.row("utility", 0))

    def _weighted(self, change: Array) -> Array:
        """Roughly the effect of a change in the fields on the shares."""
        by_agent = change.reshape(len(change), -1, self._omega.shape[1])
        return (by_agent * (self._omega[:, None] + _LEAST_WEIGHT)).reshape(change.shape)

    def _sweep(self, date: Date, v: Array) -> Array:
        """Roughly the fields less the solution."""
        self.work += _SWEEP_WORK + _NODE_WORK * v.size * len(self._grid.strides)
        gamma, levels = self._gamma, np.exp(v)
        clear(gamma, levels, self._log_price, self._omega)
        price = np.exp(self._log_price)
        assemble(self._grid, gamma, self._powers, self._markets.rho, date, v, levels, price, self._omega, self._system)
        relax(self._powers, self._grid.strides, *self._system)
        return self._system.residual
