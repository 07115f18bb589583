"""Euler steps of the state, as long as a sample of where it goes allows."""

import math

import numpy as np
from numpy.random import Generator

from ctsolver.arrays import Array
from ctsolver.diffusion.jump_paths import ShareJumps
from ctsolver.diffusion.steps import advance
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.solution.span import STATIONARY_YEARS

LEAST_SHARE = 1e-3
_LEAST_STEPS, _MOST_STEPS, _LONGEST_STEP = 32, 240, 1.0
_MOST_YEARS, _MOST_RATE = 300.0, 1e6
# A step is at most this part of the time in which a factor reverts.
_PART_OF_REVERSION = 0.4


class Forward:
    """Paths run to the horizon, or as long as a simulation does if there is none."""

    def __init__(self, model: ContinuousModel) -> None:
        self.model, self._shares = model, len(model.agents) - 1
        self.years = min(model.horizon, _MOST_YEARS) if math.isfinite(model.horizon) else STATIONARY_YEARS
        reversion = _reversion(model)
        steps = self.years * max(reversion.max(initial=0.0) / _PART_OF_REVERSION, 1 / _LONGEST_STEP)
        self.steps = int(np.clip(math.ceil(steps), _LEAST_STEPS, _MOST_STEPS))
        self.dt = self.years / self.steps
        self.dates: Array = (np.arange(self.steps) + 0.5) * self.dt
        """The middle of each step."""
        # With these the step is exact for a factor whose drift is linear, however long it is.
        decay = np.concatenate([np.zeros(self._shares), reversion * self.dt]) + 1e-9
        self._drift_part = -np.expm1(-decay) / decay
        self._noise_part = np.sqrt(-np.expm1(-2 * decay) / (2 * decay))[:, None]
        ends = np.vstack([np.tile([LEAST_SHARE, 1 - LEAST_SHARE], (self._shares, 1)), model.factor_range])
        self._low, self._high = ends[:, 0].copy(), ends[:, 1].copy()

    def step(self, x: Array, drift: Array, volatility: Array, generator: Generator) -> Array:
        """From x (P, D), with the drift (P, D) and the volatility (P, D, d)."""
        shocks = generator.standard_normal((len(x), volatility.shape[2])) * math.sqrt(self.dt)
        drift, volatility = (
            np.ascontiguousarray(np.where(np.isfinite(each), each, 0.0))
            for each in (drift * self._drift_part, volatility * self._noise_part)
        )
        moved = advance(x, drift, volatility, shocks, self.dt, self._low, self._high, self._shares)
        # Far from their cloud, polynomials can give any volatility. So no share goes most of the way to a face.
        u = x[:, : self._shares]
        moved[:, : self._shares] = np.clip(moved[:, : self._shares], u / 3, (2 + u) / 3)
        return moved

    def step_with_jumps(
        self, x: Array, drift: Array, volatility: Array, jumps: ShareJumps, generator: Generator
    ) -> Array:
        jumps = ShareJumps(np.clip(np.nan_to_num(jumps.rate), 0.0, _MOST_RATE), np.nan_to_num(jumps.move))
        moved = self.step(x, drift + jumps.mean_drift(x), volatility, generator)
        return jumps.added_to(moved, generator.poisson(jumps.rate * self.dt), self.dt, self._low, self._high)

    def factors_alone(self, x: Array, generator: Generator) -> Array:
        """(date, P, D): paths from x on which the shares stand still."""
        visited = []
        for t in self.dates.tolist():
            given = self.model.primitives(t, x[:, self._shares :])
            drift = np.pad(given.factor_drift, ((0, 0), (self._shares, 0)))
            visited.append(x)
            x = self.step(x, drift, np.pad(given.factor_volatility, ((0, 0), (self._shares, 0), (0, 0))), generator)
        return np.array(visited)


def _reversion(model: ContinuousModel) -> Array:
    """(k,): the mean rate at which each factor's drift falls across its range."""
    count, (low, high) = len(model.factors), model.factor_range.T
    own = np.eye(count, dtype=bool)
    below, above = (model.primitives(0.0, np.where(own, end, model.factor_initial)).factor_drift for end in (low, high))
    return np.maximum((below - above).diagonal() / (high - low), 0.0)
