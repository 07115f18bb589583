"""The variables z of the polynomials: the shares omega of all agents but the last, and then the factors.

Wealth is nearly linear in the shares, and is not in their stick-breaking coordinates u, which the point function uses.
"""

import numpy as np

from ctsolver.arrays import Array
from ctsolver.numerics.batched import add, assign, dot
from ctsolver.numerics.jit import kernel
from ctsolver.solution.shares import shares_of


class Coordinates:
    """At the states x (P, D) of the markets. Arrays have the points last."""

    def __init__(self, x: Array, shares: int) -> None:
        self._u = np.ascontiguousarray(x[:, :shares].T)
        self.z: Array = np.ascontiguousarray(np.hstack([shares_of(x[:, :shares])[:, :-1], x[:, shares:]]).T)

    def jacobian(self) -> Array:
        """(m - 1, m - 1, P): the derivative of omega_i in u_l."""
        u, omega = self._u, self.z[: len(self._u)]
        found = np.tri(len(u), k=-1)[:, :, None] * omega[:, None] / (u - 1)
        found[np.diag_indices(len(u))] = omega / u
        return found

    def motion(self, volatility: Array) -> tuple[Array, Array]:
        """What Ito's lemma adds to the drift (m - 1, P) of z, and the weights (pair, P) of its second derivatives."""
        return _motion(self._u, self.z, volatility)


def pair_index(first: int, second: int) -> int:
    """The place of a second derivative among those with first >= second."""
    return first * (first + 1) // 2 + second


@kernel
def _motion(u: Array, z: Array, volatility: Array) -> tuple[Array, Array]:
    """omega_k = u_k rest_k, where rest_k+1 = (1 - u_k) rest_k is what the first k + 1 agents leave."""
    (shares, points), states = u.shape, len(volatility)
    drift, moves = np.empty((shares, points)), np.zeros(volatility.shape)
    rest, rest_drift, rest_moves = np.ones(points), np.zeros(points), np.zeros(volatility.shape[1:])
    covariance, ones = np.empty(points), np.ones(points)
    for k in range(shares):
        add(moves[k], 1.0, rest, volatility[k])
        add(moves[k], 1.0, u[k], rest_moves)
        dot(volatility[k], rest_moves, covariance)
        add(rest_moves, -1.0, ones, moves[k])
        for p in range(points):
            drift[k, p] = u[k, p] * rest_drift[p] + covariance[p]
            rest_drift[p] -= drift[k, p]
            rest[p] -= z[k, p]
    for k in range(shares, states):
        assign(moves[k], 1.0, volatility[k])
    weights, pair = np.empty((states * (states + 1) // 2, points)), 0
    for a in range(states):
        for b in range(a + 1):
            dot(moves[a], moves[b], weights[pair])
            pair += 1
        assign(weights[pair - 1 : pair], 0.5, weights[pair - 1 : pair])
    return drift, weights
