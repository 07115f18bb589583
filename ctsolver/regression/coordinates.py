"""The variables z of the polynomials: the shares of all agents but the last, and then the factors.

Wealth is nearly linear in the shares omega, and is not in their stick-breaking coordinates u. Where a share becomes
small, z_i = omega_i^p / sum_j omega_j^p with a power p below 1 gives the layer at its face more room.
"""

import numpy as np

from ctsolver.arrays import Array
from ctsolver.numerics.batched import add, assign, dot
from ctsolver.numerics.jit import kernel
from ctsolver.solution.shares import shares_of


class Coordinates:
    """At the states x (P, D) of the markets. Arrays have the points last."""

    def __init__(self, x: Array, shares: int, power: float) -> None:
        self._u, self._power = np.ascontiguousarray(x[:, :shares].T), power
        raised = np.ascontiguousarray(shares_of(x[:, :shares]).T) ** power
        self._parts = raised / raised.sum(axis=0)
        self.z: Array = np.vstack([self._parts[:-1], x[:, shares:].T])

    def jacobian(self) -> Array:
        """(m - 1, m - 1, P): the derivative of z_i in u_l."""
        return _jacobian(self._u, self._parts, self._power)

    def motion(self, volatility: Array) -> tuple[Array, Array]:
        """What Ito's lemma adds to the drift (m - 1, P) of z, and the weights (pair, P) of its second derivatives."""
        return _motion(self._u, self._parts, self._power, volatility)


def pair_index(first: int, second: int) -> int:
    """The place of a second derivative among those with first >= second."""
    return first * (first + 1) // 2 + second


@kernel
def _jacobian(u: Array, parts: Array, power: float) -> Array:
    shares, points = u.shape
    found, later = np.empty((shares, shares, points)), np.ones(points)
    for k in range(shares):
        for p in range(points):
            later[p] -= parts[k, p]
        for i in range(shares):
            for p in range(points):
                mean = parts[k, p] / u[k, p] - later[p] / (1.0 - u[k, p])
                own = 0.0 if i < k else 1.0 / u[k, p] if i == k else -1.0 / (1.0 - u[k, p])
                found[i, k, p] = power * parts[i, p] * (own - mean)
    return found


@kernel
def _motion(u: Array, parts: Array, power: float, volatility: Array) -> tuple[Array, Array]:
    """ln omega_i has the volatility `risk`, and from Ito's lemma the drift `bend`. Both then lose their means."""
    (shares, points), states, shocks = u.shape, len(volatility), volatility.shape[1]
    risk, bend = np.zeros((shares + 1, shocks, points)), np.zeros((shares + 1, 1, points))
    variance, mean_risk, mean_bend = np.empty(points), np.zeros((shocks, points)), np.zeros((1, points))
    for k in range(shares):
        dot(volatility[k], volatility[k], variance)
        for e in range(shocks):
            for p in range(points):
                risk[k + 1, e, p] = risk[k, e, p] - volatility[k, e, p] / (1.0 - u[k, p])
                risk[k, e, p] += volatility[k, e, p] / u[k, p]
        for p in range(points):
            bend[k + 1, 0, p] = bend[k, 0, p] - 0.5 * variance[p] / (1.0 - u[k, p]) ** 2
            bend[k, 0, p] -= 0.5 * variance[p] / u[k, p] ** 2
    for i in range(shares + 1):
        add(mean_risk, 1.0, parts[i], risk[i])
    ones = np.ones(points)
    for i in range(shares + 1):
        add(risk[i], -1.0, ones, mean_risk)
        dot(risk[i], risk[i], variance)
        for p in range(points):
            bend[i, 0, p] += 0.5 * power * variance[p]
        add(mean_bend, 1.0, parts[i], bend[i])
    drift, moves = np.empty((shares, points)), np.zeros((states, shocks, points))
    for i in range(shares):
        add(moves[i], power, parts[i], risk[i])
        for p in range(points):
            drift[i, p] = power * parts[i, p] * (bend[i, 0, p] - mean_bend[0, p])
    for k in range(shares, states):
        assign(moves[k], 1.0, volatility[k])
    weights, pair = np.empty((states * (states + 1) // 2, points)), 0
    for a in range(states):
        for b in range(a + 1):
            dot(moves[a], moves[b], weights[pair])
            pair += 1
        assign(weights[pair - 1 : pair], 0.5, weights[pair - 1 : pair])
    return drift, weights
