"""The states on which polynomials are fitted, and how far from them a result may be read."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy.special import softmax

from ctsolver.arrays import Array, Mask
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.solution.shares import coordinates_of, shares_of

# A result is read up to so much further from the centre than any state of its cloud.
_MARGIN = 0.1
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Cloud:
    """States (S, D) of the markets. Distances are taken in the logarithms of the shares, and in the factors."""

    states: Array
    shares: int

    def radius(self, x: Array) -> Array:
        """(P,): Mahalanobis's distance from the centre."""
        centre, whitening = self._shape
        return np.linalg.norm((logits(x, self.shares) - centre) @ whitening, axis=1)

    def holds(self, x: Array) -> Mask:
        """(P,): whether a state lies within the cloud's ellipsoid and within its box, both with a margin."""
        (low, high), place = self.box, logits(x, self.shares, every=True)
        return ((place >= low) & (place <= high)).all(axis=1) & (self.radius(x) <= (1 + _MARGIN) * self._extent)

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The least and the most of each agent's log share, and then of each factor."""
        place = logits(self.states, self.shares, every=True)
        margin = _MARGIN / 2 * np.ptp(place, axis=0) + _ROUNDING
        return place.min(axis=0) - margin, place.max(axis=0) + margin

    def central(self, x: Array, part: float) -> Array:
        """That part of the states x which lies nearest to the centre."""
        radius = self.radius(x)
        return x[radius <= np.quantile(radius, part)]

    def trimmed(self, part: float) -> Self:
        return type(self)(self.central(self.states, part), self.shares)

    def sample(self, count: int, generator: Generator) -> tuple[Array, Array]:
        """States in random order, and weights that add up to 1.

        Polynomials are largest in the tails, so those are drawn more often, and weigh less.
        """
        odds = 1 + (self.radius(self.states) ** 2 / max(self.states.shape[1], 1)) ** 2
        count = min(count, len(odds))
        chances = np.minimum(count * odds / odds.sum(), 1.0)
        chosen = generator.permutation(np.flatnonzero(generator.random(len(odds)) < chances))
        return self.states[chosen], 1 / chances[chosen] / (1 / chances[chosen]).sum()

    @cached_property
    def _shape(self) -> tuple[Array, Array]:
        place = logits(self.states, self.shares)
        centre, spread = place.mean(axis=0), place.std(axis=0)
        standard = (place - centre) / spread
        variances, directions = np.linalg.eigh(standard.T @ standard / len(place))
        return centre, directions / np.sqrt(variances + _ROUNDING) / spread[:, None]

    @cached_property
    def _extent(self) -> float:
        return float(self.radius(self.states).max())


def logits(x: Array, shares: int, every: bool = False) -> Array:
    """The logarithm of each share over the last, or else of `every` share itself, and then the factors."""
    logs = np.log(np.maximum(shares_of(x[:, :shares]), 1e-300))
    return np.hstack([logs if every else logs[:, :-1] - logs[:, -1:], x[:, shares:]])


def scattered(
    model: ContinuousModel, x: Array, share_spread: float, factor_spread: Array, generator: Generator
) -> Array:
    """The states x with normal noise. The ratio of two shares moves by the first spread, in its logarithm."""
    shares, (low, high) = len(model.agents) - 1, model.factor_range.T
    noise = generator.standard_normal((len(x), x.shape[1] + 1))
    moved = logits(x, shares, every=True)
    omega = softmax(moved[:, : shares + 1] + share_spread / np.sqrt(2) * noise[:, : shares + 1], axis=1)
    factors = low + np.abs(moved[:, shares + 1 :] + factor_spread * noise[:, shares + 1 :] - low)
    return np.hstack([coordinates_of(omega), np.maximum(high - np.abs(high - factors), low)])
