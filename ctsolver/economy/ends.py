"""How each factor behaves at the ends of its range, where values need not be smooth."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ctsolver.arrays import Array, Mask

if TYPE_CHECKING:
    from ctsolver.economy.continuous import ContinuousModel

# Parts of the range: both ends, a place next to each, and two in the middle.
_NEAR = 1e-4
_PLACES = np.array([0.0, 1.0, _NEAR, 1 - _NEAR, 0.3, 0.6])
_NEGLIGIBLE = 1e-6
# To a grid, a variance that would vanish within this part of the range beyond an end vanishes at that end.
_BEYOND = 0.01
# A variance whose slope at an end is below this part of its usual size vanishes faster than the distance.
_LEAST_SLOPE = 0.01


class Ends(NamedTuple):
    """Arrays over the factors."""

    resting: Mask
    """Whether it moves in the middle of its range, but neither drifts nor diffuses at an end."""
    feller: Array
    """Twice its drift over the slope of its variance, at an end where that vanishes linearly. Otherwise infinite.

    Its density there varies as the distance to that power less 1, and below 1 it reaches the end.
    """


def ends_of(model: "ContinuousModel") -> Ends:
    """At date 0, with the other factors in the middle of their ranges."""
    (low, high), own = model.factor_range.T, np.arange(len(model.factors))
    factors = np.tile((low + high) / 2, (len(own), len(_PLACES), 1))
    factors[own, :, own] = low[:, None] + np.outer(high - low, _PLACES)
    given = model.primitives(0.0, factors.reshape(len(own) * len(_PLACES), len(own)))

    def along(values: Array) -> list[Array]:
        """Three (factor, 2): at the ends, next to them, and in the middle."""
        return np.split(values.reshape(factors.shape)[own, :, own], 3, axis=1)

    drift, _, usual_drift = along(given.factor_drift / (high - low))
    variance, near_variance, usual_variance = along((given.factor_volatility**2).sum(axis=2) / (high - low) ** 2)
    negligible = _NEGLIGIBLE * (np.abs(usual_drift) + usual_variance).max(axis=1, keepdims=True)
    inward, slope = drift * np.array([1, -1]), (near_variance - variance) / _NEAR
    linear = slope > _LEAST_SLOPE * usual_variance.max(axis=1, keepdims=True)
    vanishes = linear & (variance < _BEYOND * slope) & (inward > -negligible)
    feller = np.divide(2 * np.maximum(inward, 0.0), slope, out=np.full(drift.shape, np.inf), where=vanishes)
    return Ends((np.abs(drift) + variance < negligible).any(axis=1), feller.min(axis=1))
