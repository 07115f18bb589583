"""The volatility s of the shares' coordinates, from the fields' values and gradients: Lyasoff's shadow system.

Jets (F, 1 + D, P) hold each field's value and gradient. A value v has the exposure  v sigma + v_h a + v_u s, and agent
i has the price of risk  kappa_i = intercept_i + slope_i s. Outside the span of the stocks, s leaves every wealth
riskless. Inside it, s gives all traders one price of risk, and leaves the others' wealth riskless. The span does not
depend on the second part, so both are linear. docs/continuous.md derives this.
"""

import numpy as np

from ctsolver.arrays import Array, Indices
from ctsolver.numerics.batched import add, add_projection, assign, eliminate, orthonormalise
from ctsolver.numerics.jit import kernel, leaf_kernel


def relative_to(jets: Array, numeraire: int) -> Array:
    """The jets of each value less as much of the numeraire, the field in that row. -1 is the riskless asset."""
    return jets if numeraire < 0 else jets - jets[:, :1] / jets[numeraire, 0] * jets[numeraire]


@leaf_kernel
def expose(jet: Array, sigma: Array, volatility: Array, out: Array) -> None:
    """out (d, P) = the exposure of one value, where the state has this volatility (D, d, P)."""
    assign(out, 0.0, sigma)
    add(out, 1.0, jet[0], sigma)
    for axis in range(len(volatility)):
        add(out, 1.0, jet[1 + axis], volatility[axis])


@kernel
def exposures(jets: Array, sigma: Array, volatility: Array) -> Array:
    """(F, d, P)"""
    found = np.empty((len(jets), sigma.shape[0], sigma.shape[1]))
    for field in range(len(jets)):
        expose(jets[field], sigma, volatility, found[field])
    return found


@leaf_kernel
def _hedge(jet: Array, sigma: Array, volatility: Array, row: Array, side: Array) -> None:
    """The equation  row . change = side  for the change in s that makes this wealth riskless."""
    assign(row, 1.0, jet[1 : 1 + len(row)])
    expose(jet, sigma, volatility, side)
    assign(side, -1.0, side)


@leaf_kernel
def _agree(agent: int, intercept: Array, slope: Array, volatility: Array, row: Array, side: Array) -> None:
    """The equation for the change in s that gives this agent the price of risk of the last."""
    last = len(intercept) - 1
    for e in range(len(side)):
        for p in range(side.shape[1]):
            side[e, p] = intercept[last, e, p] - intercept[agent, e, p]
    for k in range(len(row)):
        for p in range(side.shape[1]):
            row[k, p] = slope[agent, k, p] - slope[last, k, p]
        add(side, -1.0, row[k], volatility[k])


@kernel
def state_volatility(
    jets: Array,
    sigma: Array,
    factor_volatility: Array,
    intercept: Array,
    slope: Array,
    excluded: int,
    spanning: Indices,
    complete: bool,
) -> Array:
    """(D, d, P): s, and below it the factors' volatility. The stocks in the rows `spanning` span the market."""
    shares, shocks, points = slope.shape[1], sigma.shape[0], sigma.shape[1]
    volatility = np.zeros((shares + len(factor_volatility), shocks, points))
    matrix, change = np.empty((shares, shares, points)), np.empty((shares, shocks, points))
    span, spare = np.empty((len(spanning), shocks, points)), np.empty((1, 2, points))[0]
    for k in range(len(factor_volatility)):
        assign(volatility[shares + k], 1.0, factor_volatility[k])
    if not complete:
        for i in range(shares):
            _hedge(jets[i], sigma, volatility, matrix[i], change[i])
        eliminate(matrix, change)
        for i in range(shares):
            assign(volatility[i], 1.0, change[i])
        if not len(spanning):
            return volatility
        for j in range(len(spanning)):
            expose(jets[spanning[j]], sigma, volatility, span[j])
        orthonormalise(span, spare)
    for i in range(shares):
        if i < excluded:
            _hedge(jets[i], sigma, volatility, matrix[i], change[i])
        else:
            _agree(i, intercept, slope, volatility, matrix[i], change[i])
    eliminate(matrix, change)
    for i in range(shares):
        if complete:
            assign(volatility[i], 1.0, change[i])
        else:
            add_projection(volatility[i], 1.0, change[i], span, spare)
    return volatility
