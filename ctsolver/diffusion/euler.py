"""The Euler equation, the rate that clears the market for goods, and the drift of the shares.

Agent i has the elasticity psi, and consumption with the volatility Lambda. It grows at the expected rate

    psi (r + wedge + |kappa + beta|^2 / 2) + |Lambda|^2 / 2 - Lambda . beta + inflow

The *wedge* holds impatience, and whatever else makes the agent save as a higher rate would. The *inflow* is the
growth of a type beyond that of its survivors. Weighted by the shares, these rates add up to the growth of output.
"""

import numpy as np

from ctsolver.arrays import Array
from ctsolver.numerics.jit import kernel


@kernel
def consumption_growth(
    mu: Array, omega: Array, psi: Array, beta: Array, kappa: Array, risk: Array, wedge: Array, inflow: Array
) -> tuple[Array, Array]:
    """The rate (P,), and the expected growth (m, P) of each agent's consumption. `risk` (m, d, P) is Lambda."""
    agents, shocks, points = risk.shape
    growth, sums = np.empty((agents, points)), np.zeros((2, points))
    rate, elasticity = sums[0], sums[1]
    for i in range(agents):
        for p in range(points):
            growth[i, p] = psi[i] * wedge[i, p] + inflow[i, p]
        for e in range(shocks):
            for p in range(points):
                perceived = kappa[i, e, p] + beta[i, e, p]
                growth[i, p] += 0.5 * psi[i] * perceived * perceived
                growth[i, p] += (0.5 * risk[i, e, p] - beta[i, e, p]) * risk[i, e, p]
        for p in range(points):
            rate[p] += omega[i, p] * growth[i, p]
            elasticity[p] += omega[i, p] * psi[i]
    for p in range(points):
        rate[p] = (mu[p] - rate[p]) / elasticity[p]
    for i in range(agents):
        for p in range(points):
            growth[i, p] += psi[i] * rate[p]
    return rate, growth


@kernel
def state_drift(u: Array, risk: Array, growth: Array, factor_drift: Array) -> Array:
    """(D, P): Ito's lemma on u_l = c_l / (c_l + c_l+1 + ...), and below it the factors' drift."""
    shares, shocks, points = len(u), risk.shape[1], risk.shape[2]
    drift = np.empty((shares + len(factor_drift), points))
    # The volatility of the consumption of all later agents, and in the last row its growth.
    later = np.empty((shocks + 1, points))
    for e in range(shocks + 1):
        last = risk[shares, e] if e < shocks else growth[shares]
        for p in range(points):
            later[e, p] = last[p]
    for k in range(shares - 1, -1, -1):
        for p in range(points):
            gap = u[k, p] * (growth[k, p] - later[shocks, p])
            later[shocks, p] += gap
            drift[k, p] = (1.0 - u[k, p]) * gap
        for e in range(shocks):
            for p in range(points):
                gap = u[k, p] * (risk[k, e, p] - later[e, p])
                later[e, p] += gap
                drift[k, p] -= (1.0 - u[k, p]) * gap * later[e, p]
    for k in range(len(factor_drift)):
        for p in range(points):
            drift[shares + k, p] = factor_drift[k, p]
    return drift
