"""The equation of a value that pays in multiples of output to the power eta, under a price of risk and a rate:

v_t + (1/2) a a' : grad grad v + (b + a (eta sigma - kappa)) . grad v + growth v + flow = 0
growth = eta mu + eta (eta - 1) |sigma|^2 / 2 - eta kappa . sigma - r
"""

import numpy as np

from ctsolver.arrays import Array
from ctsolver.numerics.batched import add, assign, dot
from ctsolver.numerics.jit import kernel


@kernel
def priced(
    weights: Array, eta: float, mu: Array, sigma: Array, drift: Array, volatility: Array, kappa: Array, rates: Array
) -> tuple[Array, Array]:
    """Each value's drift (F, D, P) and growth (F, P), under its mean (F, m, P) of the agents' kappa and own rates."""
    fields, agents, points = weights.shape
    moved, growth = np.empty((fields, len(drift), points)), np.empty((fields, points))
    tilt, product = np.empty(sigma.shape), np.empty((1, points))[0]
    for field in range(fields):
        assign(tilt, eta, sigma)
        for p in range(points):
            growth[field, p] = eta * mu[p]
        for i in range(agents):
            add(tilt, -1.0, weights[field, i], kappa[i])
            for p in range(points):
                growth[field, p] -= weights[field, i, p] * rates[i, p]
        for e in range(len(sigma)):
            for p in range(points):
                growth[field, p] += eta * sigma[e, p] * (tilt[e, p] - 0.5 * (eta + 1.0) * sigma[e, p])
        for axis in range(len(drift)):
            dot(volatility[axis], tilt, product)
            for p in range(points):
                moved[field, axis, p] = drift[axis, p] + product[p]
    return moved, growth
