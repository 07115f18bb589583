"""Dumas and Maenhout's two planners: the volatility of the state and the prices of risk, in the planners' weights.

Agent i's marginal utility is xi y_i. The weights are x_i = ln(y_i / y_m) less its trend, for i < m. Planner 2 picks xi
so that consumption adds up, which ties the weights to the shares: x_i = gamma_i ln omega_i - gamma_m ln omega_m.
Planner 1 picks the unspanned prices of risk nu, which move the weights, so that a portfolio finances each wealth.
With X the volatility of x and kappa_i the whole price of risk,

    X_i = (kappa_i + beta_i - gamma_i sigma) - (kappa_m + beta_m - gamma_m sigma)

The nodes form a curved grid in x, whose axes are the coordinates u of the shares that Planner 2 allots.
"""

import numpy as np

from ctsolver.arrays import Array, Indices
from ctsolver.diffusion.exogenous import Exogenous
from ctsolver.diffusion.spanning import exposures
from ctsolver.numerics.batched import add, add_projection, affine, assign, eliminate, orthonormalise
from ctsolver.numerics.jit import kernel, leaf_kernel


def planned(given: Exogenous, jets: Array) -> tuple[Array, Array]:
    """The volatility (D, d, P) of the state and the prices of risk (m, d, P), from jets relative to the numeraire."""
    markets, shares = given.markets, len(given.u)
    tolerance = given.omega / markets.gamma[:, None]
    influence = tolerance / tolerance.sum(axis=0)  # d ln xi / d x_i
    jacobian = _allotment(markets.gamma, given.u, influence)
    volatility = np.concatenate([np.zeros((shares, *given.sigma.shape)), given.factor_volatility])
    at_fixed_weights = exposures(jets, given.sigma, volatility)
    gradients = affine(np.zeros((len(jets), *given.u.shape)), jets[:, 1 : 1 + shares].copy(), jacobian)
    own = given.power_risk_prices[0]
    moves = own[-1] - own[:-1]
    if not markets.complete:
        moves = _first_planner(gradients, at_fixed_weights, moves, markets.excluded, markets.spanning_rows)
    volatility[:shares] = affine(volatility[:shares], jacobian, moves)
    kappa = own - (influence[:-1, None] * moves).sum(axis=0)
    kappa[:-1] += moves
    return volatility, kappa


def _allotment(gamma: Array, u: Array, influence: Array) -> Array:
    """Planner 2: d u_l / d x_i (m - 1, m - 1, P). `later` is the derivative of the log of the shares after l."""
    jacobian, later = np.empty((len(u), *u.shape)), -influence[:-1] / gamma[-1]
    for k in reversed(range(len(u))):
        gap = (np.eye(len(u))[k, :, None] - influence[:-1]) / gamma[k] - later
        jacobian[k] = u[k] * (1 - u[k]) * gap
        later += u[k] * gap
    return jacobian


@leaf_kernel
def _hedge(gradients: Array, exposure: Array, count: int, moves: Array, matrix: Array) -> None:
    """Set the first `count` rows of X so that those agents' wealth is riskless, given the other rows."""
    for i in range(count):
        assign(matrix[i, :count], 1.0, gradients[i, :count])
        assign(moves[i], -1.0, exposure[i])
        for k in range(count, len(matrix)):
            add(moves[i], -1.0, gradients[i, k], moves[k])
    eliminate(matrix[:count], moves[:count])


@kernel
def _first_planner(gradients: Array, exposure: Array, traded: Array, excluded: int, spanning: Indices) -> Array:
    """X hedges every wealth, but in the span of the stocks it is `traded`, its value when traders have no nu."""
    shares, shocks, points = traded.shape
    moves, matrix = np.empty(traded.shape), np.empty((shares, shares, points))
    span, spare = np.empty((len(spanning), shocks, points)), np.empty((1, 2, points))[0]
    _hedge(gradients, exposure, shares, moves, matrix)
    _hedge(gradients, exposure, excluded, traded, matrix)
    for j in range(len(span)):
        assign(span[j], 1.0, exposure[spanning[j]])
        for i in range(shares):
            add(span[j], 1.0, gradients[spanning[j], i], moves[i])
    orthonormalise(span, spare)
    for i in range(shares):
        add_projection(moves[i], -1.0, moves[i], span, spare)
        add_projection(moves[i], 1.0, traded[i], span, spare)
    return moves
