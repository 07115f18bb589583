"""The states at which approximations are compared: a sample of those that the economy reaches."""

import math
from typing import Any

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous.probes import Probes
from ctsolver.diffusion.markets import Markets

_DATES = 4


class SampledProbes(Probes):
    def __init__(self, markets: Markets, states: Array) -> None:
        self.markets, self.states, horizon = markets, states, markets.model.horizon
        self.reached = self.covered = np.ones(len(states), dtype=bool)
        self.dates = [horizon * (1 - part / _DATES) for part in range(_DATES if math.isfinite(horizon) else 1)]

    def read(self, level: Any, remaining: float) -> Array:
        """Of `Polynomials`."""
        terms = level.basis.terms(level.basis.coordinates(self.states).z)
        return np.asarray(level.level.field_values(level.level.at_date(remaining) @ terms))
