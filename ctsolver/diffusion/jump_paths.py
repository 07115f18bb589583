"""Jumps along paths. In a step each event happens a Poisson number of times, and each time moves the shares' logits.

Their mean effect joins the drift, and only the rest is added after the step. Frequent jumps of one sign would
otherwise meet a large drift of the other, and an Euler step would not cancel the two.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, logit

from ctsolver.arrays import Array, Indices
from ctsolver.diffusion.local_jumps import LocalJumps

# A coordinate that rounds to 0 or 1 is read this far inside.
_EDGE = 1e-15


class ShareJumps(NamedTuple):
    """At P states, for E events and the S coordinates of the shares."""

    rate: Array  # (P, E)
    move: Array  # (P, E, S) of the logits

    @classmethod
    def at(cls, x: Array, jumps: LocalJumps) -> Self:
        shares = jumps.share.shape[1] - 1
        after = np.clip(jumps.state[:, :, :shares], _EDGE, 1 - _EDGE)
        return cls(jumps.rate, np.nan_to_num(logit(after) - logit(x[:, None, :shares])))

    @classmethod
    def without_shares(cls, rate: Array) -> Self:
        return cls(rate, np.zeros((*rate.shape, 0)))

    def mean_drift(self, x: Array) -> Array:
        """(P, D): what to add to the drift between jumps."""
        drift, u = np.zeros(x.shape), x[:, : self.move.shape[2]]
        drift[:, : u.shape[1]] = np.einsum("pe,pes->ps", self.rate, self.move) * u * (1 - u)
        return drift

    def added_to(self, x: Array, counts: Indices, dt: float, low: Array, high: Array) -> Array:
        """The states after a step of this length, in which each event happened so many times (P, E)."""
        moved, shares = x.copy(), self.move.shape[2]
        shift = np.einsum("pe,pes->ps", counts - self.rate * dt, self.move)
        moved[:, :shares] = np.clip(expit(logit(x[:, :shares]) + shift), low[:shares], high[:shares])
        return moved
