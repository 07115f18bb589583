"""The point system where some agents trade only some of the stocks.

It is bilinear in the shares' volatility s and the holdings theta, so Newton's method solves it at each point, from
the solution in which all traders trade every stock. A trade (j, i, k) moves stock j from its last trader k to agent i:

    exposure of wealth_i = sum_j theta_ij exposure of price_j        for each agent but the last
    exposure of price_j . (kappa_i - kappa_k) = 0                    for each trade
"""

import numpy as np

from ctsolver.arrays import Array, Indices
from ctsolver.diffusion.exogenous import Exogenous
from ctsolver.diffusion.spanning import exposures
from ctsolver.numerics.batched import add, affine, assign, dot, eliminate
from ctsolver.numerics.jit import kernel

_MOST_ITERATIONS = 30
_SOLVED, _USABLE = 1e-22, 1e-14
# Keeps the system regular where stocks are redundant, and holdings are not unique.
_DAMPING = 1e-11


def correct_volatility(given: Exogenous, jets: Array, intercept: Array, slope: Array, volatility: Array) -> None:
    """Correct s in `volatility`. Where Newton's method fails it becomes NaN."""
    markets, shares = given.markets, len(given.u)
    traders = {j: np.flatnonzero(markets.trades[:, j]) for j in markets.spanning}
    trades = np.array([(markets.row("price", j), i, own[-1]) for j, own in traders.items() for i in own[:-1]])
    # Each wealth, less the supply of the stocks of which its owner is the last trader.
    jets = jets.copy()
    for j in np.flatnonzero(markets.shared).tolist():
        if (last := np.flatnonzero(markets.trades[:, j])[-1]) < shares:
            jets[last] -= markets.model.supply[j] * jets[markets.row("price", j)]
    theta, s = np.zeros((len(trades), len(given.mu))), volatility[:shares]
    for iteration in range(_MOST_ITERATIONS):
        exposure, kappa = exposures(jets, given.sigma, volatility), affine(intercept, slope, volatility)
        change = _newton_step(trades, jets, slope, exposure, kappa, theta)[:, 0]
        theta -= change[: len(trades)]
        s -= change[len(trades) :].reshape(s.shape)
        moved = (change[len(trades) :] ** 2).sum(axis=0)
        if iteration and not (moved > _SOLVED).any():
            break
    s[:, :, ~(moved < _USABLE)] = np.nan


@kernel
def _newton_step(trades: Indices, jets: Array, slope: Array, exposure: Array, kappa: Array, theta: Array) -> Array:
    """The change (unknown, 1, P) to subtract from theta and then s. `exposure` is overwritten."""
    count, shares, shocks, points = len(trades), slope.shape[1], kappa.shape[1], kappa.shape[2]
    size = count + shares * shocks
    matrix, sides = np.zeros((size, size, points)), np.zeros((size, 1, points))
    slopes, ones = np.empty((shares, shares, points)), np.ones(points)
    for i in range(shares):
        assign(slopes[i], 1.0, jets[i, 1 : 1 + shares])
    for trade in range(count):
        stock, i, k = trades[trade, 0], trades[trade, 1], trades[trade, 2]
        for agent, sign in ((i, -1.0), (k, 1.0)):
            if agent < shares:
                add(exposure[agent], sign, theta[trade], exposure[stock])
                add(slopes[agent], sign, theta[trade], jets[stock, 1 : 1 + shares])
                for e in range(shocks):
                    add(matrix[count + agent * shocks + e, trade : trade + 1], sign, ones, exposure[stock, e : e + 1])
            for axis in range(shares):
                row = matrix[trade, count + axis * shocks : count + (axis + 1) * shocks]
                add(row, -sign, slope[agent, axis], exposure[stock])
                add(row, -sign, jets[stock, 1 + axis], kappa[agent])
            for e in range(shocks):
                add(sides[trade], -sign, kappa[agent, e], exposure[stock, e : e + 1])
        dot(matrix[trade, count:], matrix[trade, count:], matrix[trade, trade])
        for p in range(points):
            matrix[trade, trade, p] = _DAMPING * matrix[trade, trade, p] + 1e-300
    for i in range(shares):
        for e in range(shocks):
            row_index = count + i * shocks + e
            assign(sides[row_index], 1.0, exposure[i, e : e + 1])
            for axis in range(shares):
                column = count + axis * shocks + e
                assign(matrix[row_index, column : column + 1], 1.0, slopes[i, axis : axis + 1])
    eliminate(matrix, sides)
    return sides
