"""Claims that make one positive payment, marched in the logarithm u of their value.

A value falls or grows exponentially with the maturity, and often with a factor too. Its logarithm is then nearly
linear, so long steps and few nodes serve. Where the value is infinite beyond some maturity, because a factor has no
bound, u explodes at that maturity, as the Riccati equation of an affine model does. The value itself would only grow
with the factor's range.
"""

import math
from collections.abc import Callable

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous.problems import ClaimsProblem
from ctsolver.diffusion.claims import in_logarithms, with_revaluation_of_logarithms
from ctsolver.numerics.terms import Terms
from ctsolver.pde.march import Stalled
from ctsolver.pde.problem import Stepper

LARGEST_LOGARITHM = 600.0
"""Of a value that can still be interpolated and differentiated in floating point."""

# A step may end this part of the logarithm's spread from its prediction.
_SURPRISE = 0.02
# A logarithm explodes once its spread is so large, and grows faster than this power of the maturity.
_STEEP, _HIGHEST_POWER = 100.0, 500.0
# The factors then explain at least this part of its variance. Errors can explode too, but at a few states.
_EXPLAINED = 0.5


class Absorbed(Exception):
    """The value vanishes on a face of the shares, and so has no logarithm."""


class Exploded(Exception):
    """The values are infinite from so many years to maturity on. They were largest at the state with this index."""

    def __init__(self, remaining: float, state: int) -> None:
        self.remaining, self.state = remaining, state


class LogarithmsProblem(ClaimsProblem):
    """On a grid. Each step is linearised about its prediction, whose error then counts only by its square."""

    def start(self, remaining: float) -> Array:
        return np.log(super().start(0.0))

    def prepare(self, remaining: float, jets: Array) -> None:
        if super().prepare(remaining, jets):
            raise Absorbed
        self._linearised = in_logarithms(self._terms, jets)

    def terms(self, values: Array, jets: Array) -> Terms:
        elsewhere = self._nodes.elsewhere(values, jets)
        return with_revaluation_of_logarithms(self._linearised, self._revaluation, jets, elsewhere)

    def sizes(self, values: Array) -> Array:
        return np.ones(values.shape)


class WatchedStepper:
    """Steps of logarithms that shorten towards an explosion, so that none passes over it."""

    def __init__(self, stepper: Stepper, at_states: Callable[[Array], Array], factors: Array) -> None:
        """`at_states` gives the logarithms (field, P) at states with these factors (P, k)."""
        self._stepper, self._at_states, self._factors = stepper, at_states, factors
        self.start, self.sizes = stepper.start, stepper.sizes
        self.first_step, self.admissible = stepper.first_step, stepper.admissible
        self._remaining, self._spreads = 0.0, np.array(math.inf)

    @property
    def work(self) -> float:
        return self._stepper.work

    def step(self, remaining: float, guess: Array, weight: float, history: Array, accuracy: float) -> Array | None:
        found = self._stepper.step(remaining, guess, weight, history, accuracy)
        if found is None:
            return None
        logarithms = self._at_states(found)
        spreads = spread(logarithms)
        if not (np.ptp(logarithms - self._at_states(guess), axis=1) <= _SURPRISE * spreads).all():
            return None
        growth = np.log(spreads / self._spreads) / (remaining - self._remaining)
        for own in logarithms[(spreads > _STEEP) & (growth * remaining > _HIGHEST_POWER)]:
            if _part_explained(own, self._factors) > _EXPLAINED:
                raise Exploded(remaining, int(own.argmax()))
            raise Stalled(remaining, found)
        self._remaining, self._spreads = remaining, spreads
        return found


def spread(logarithms: Array) -> Array:
    """Across the states, on the last axis. It is at least 1."""
    return np.asarray(np.maximum(np.ptp(logarithms, axis=-1), 1.0))


def _part_explained(values: Array, factors: Array) -> float:
    """Of the variance of values (P,), by the factors (P, k) and their squares."""
    centred = factors - factors.mean(axis=0)
    design = np.column_stack([np.ones(len(values)), centred, centred**2])
    return float(np.var(design @ np.linalg.lstsq(design, values)[0]) / np.var(values))
