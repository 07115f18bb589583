"""One fully implicit step: Newton's method with a rough linear solve, and Anderson's acceleration of both."""

import math

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous.flows import annuity
from ctsolver.continuous.holdings.equations import Date, System, assemble, clear
from ctsolver.continuous.holdings.level import HoldingsLevel
from ctsolver.continuous.holdings.mesh import axes_for, mesh_on
from ctsolver.continuous.holdings.rooms import Rooms
from ctsolver.continuous.level import worth, worth_growth
from ctsolver.continuous.markets import Markets
from ctsolver.numerics.anderson import Anderson
from ctsolver.numerics.coupled import relax

# Anderson's depth and the most sweeps, for a step in time and for one towards an infinite horizon.
_EFFORT = {False: (6, 40), True: (20, 150)}
# A long memory misleads where stencils switch sides, so after a failure the other depth is tried.
_SHALLOW = 3
_LARGEST_CHANGE, _LARGEST_LEAP = 0.5, 0.2
# A field's change is weighted by its owner's share, plus this.
_LEAST_WEIGHT = 0.03
# Acceleration starts once no share would move by more than this.
_NEAR = 0.05
_ROUNDING = 1e-13
_LEAST_LEVEL = 1e-6
# A sweep of one field along one axis at one node, in the units of `Stepper.work`.
_SWEEP_WORK = 7


class HoldingsStepper:
    def __init__(self, markets: Markets, limits: Array, shape: tuple[int, ...]) -> None:
        self._markets, self._rooms, welfare = markets, Rooms(limits, markets.model.supply[0]), markets.welfare
        self.axes, self.steps, self.sweeps = axes_for(markets, shape), 0, 0
        self._shallow = False
        self._mesh = mesh = mesh_on(markets, self._rooms, self.axes)
        nodes, agents = len(mesh.places), len(limits)
        self._omega = (mesh.surplus + mesh.room[:, None] * mesh.dividend[:, None]).reshape(nodes, agents)
        self._log_price, earned = np.log(np.tile(mesh.dividend, len(mesh.room))), np.log(self._omega)
        self.final = np.hstack([earned - self._log_price[:, None] / markets.rules.gamma, *[earned] * welfare])
        """The fields (node, field) on the last date, when all consume what they earn."""
        self._gamma = tuple(markets.rules.gamma.tolist())
        self._powers = tuple(order - gamma for order in range(1 + welfare) for gamma in self._gamma)
        fields = self.final.shape[1]
        self._system = System(
            np.empty((nodes, fields, fields)), np.empty((nodes, fields, len(shape), 2)), np.empty((nodes, fields))
        )

    def step(self, remaining: float, v: Array, weight: float, history: Array, reduction: float) -> Array | None:
        """From a guess, the fields whose time derivative is  weight v - history. None if the iteration fails."""
        model, (depth, most) = self._markets.model, _EFFORT[math.isinf(remaining)]
        depth = _SHALLOW if self._shallow else depth
        annuities = np.array([annuity(rho, remaining, model.terminal_weight) for rho in self._markets.rules.rho])
        date = Date(weight, history, worth(model, remaining), worth_growth(model, remaining), annuities)
        mixer, images, count, goal = Anderson(depth), np.empty((depth, *v.shape)), 0, 0.0
        self.steps += 1
        for sweep in range(most):
            change = self._sweep(date, v)
            miss = self._in_shares(change)
            if not math.isfinite(size := math.sqrt(np.vdot(miss, miss) / miss.size)):
                break
            goal = goal or max(reduction * size, _ROUNDING)
            image = np.subtract(v, np.clip(change, -_LARGEST_CHANGE, _LARGEST_CHANGE), out=images[sweep % depth])
            if size <= goal:
                return image.copy()
            count, weights = min(count + 1, depth) if np.abs(miss).max() < _NEAR else 1, np.zeros(depth)
            weights[(sweep - np.arange(count)) % depth] = mixer.weights(miss, count)
            v = image + np.clip(
                np.tensordot(weights[: sweep + 1], images[: sweep + 1], 1) - image, -_LARGEST_LEAP, _LARGEST_LEAP
            )
        self._log_price[:], self._shallow = 0.0, math.isinf(remaining) and not self._shallow
        return None

    @property
    def work(self) -> float:
        return self.sweeps * self.final.size * len(self.axes) * _SWEEP_WORK

    def size(self, change: Array) -> float:
        """The typical effect of a change in the fields on shares and on the log price."""
        return float(np.sqrt(np.mean(self._in_shares(change) ** 2)) * self._markets.rules.gamma.max())

    def durations(self, v: Array) -> tuple[float, float]:
        """The largest ratio of the price to the dividend, and the typical one of utility to its flow."""
        rules, agents = self._markets.rules, len(self._gamma)
        price = np.exp(self._log_price.max()) / self._mesh.dividend.mean()
        if v.shape[1] == agents:
            return float(price), 0.0
        gaps = np.median(v[:, agents:] - np.log(self._omega), axis=0)
        return float(price), float(np.max(np.exp((1 - rules.gamma) * gaps) / rules.rho))

    def level(self, dates: list[float], kept: list[Array], unsettled: float = 0.0) -> HoldingsLevel:
        values = np.exp(np.stack([v.T for v in kept], axis=1)).reshape(-1, len(dates), *map(len, self.axes))
        return HoldingsLevel(
            np.array(dates), self.axes, values, self.steps, unsettled, markets=self._markets, rooms=self._rooms
        )

    def fields_of(self, values: Array) -> Array:
        """The fields from a level's values (field, ...) at the nodes."""
        levels = values.reshape(len(values), -1).T
        return np.ascontiguousarray(np.log(np.maximum(levels, _LEAST_LEVEL * np.median(levels, axis=0))))

    def _in_shares(self, change: Array) -> Array:
        return (change.reshape(len(change), -1, self._omega.shape[1]) * (self._omega[:, None] + _LEAST_WEIGHT)).reshape(
            change.shape
        )

    def _sweep(self, date: Date, v: Array) -> Array:
        """Roughly the fields less the solution."""
        self.sweeps += 1
        gamma, levels = self._gamma, np.exp(v)
        clear(gamma, levels, self._log_price, self._omega)
        price = np.exp(self._log_price)
        assemble(
            self._mesh, gamma, self._powers, self._markets.rules.rho, date, v, levels, price, self._omega, self._system
        )
        relax(self._powers, self._mesh.strides, *self._system)
        return self._system.residual
