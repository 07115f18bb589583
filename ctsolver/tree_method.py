"""The tree method for a continuous economy: the lattice, with the one error that it cannot see in itself.

Trees that are all too coarse to reach the worst income agree on loose debt limits. The holdings scheme has the true
limits, so the distance from it bounds that error. The values remain the lattice's own.
"""

from dataclasses import replace

import numpy as np

from ctsolver.arrays import Array
from ctsolver.economy.debt_limits import debt_limits
from ctsolver.economy.types import Economy
from ctsolver.lattice import solve as lattice
from ctsolver.lattice.fields import LatticeFields
from ctsolver.options import Options
from ctsolver.solution.result import Solution

_HOLDINGS_TOLERANCE = 3e-3


def solve(economy: Economy, options: Options) -> Solution:
    tree = lattice.solve(economy, options)
    assert isinstance(tree._fields, LatticeFields)
    if (error := _missed_limits(tree._fields, options)) <= tree.error_estimate:
        return tree
    tree = replace(tree, error_estimate=error, _fields=replace(tree._fields, estimate=error))
    if error <= options.tolerance:
        return tree
    shortfall = (
        f"{lattice.SHORTFALL} {error:.1e}, above the tolerance of {options.tolerance:g}: "
        "periods of this length leave out the rare incomes that set the debt limits."
    )
    others = [warning for warning in tree.warnings if not warning.startswith(lattice.SHORTFALL)]
    return replace(tree, status="inaccurate", warnings=(shortfall, *others))


def _missed_limits(tree: LatticeFields, options: Options) -> float:
    if debt_limits(tree.model) is None:
        return 0.0
    from ctsolver.continuous.holdings.fields import HoldingsFields
    from ctsolver.continuous.refine import refine
    from ctsolver.diffusion.markets import Markets

    markets, tolerance = Markets(tree.model), max(options.tolerance, _HOLDINGS_TOLERANCE)
    best = refine(markets, Options("shadow", tolerance, keep="initial", progress=options.progress))

    def wealth_and_prices(states: Array) -> Array:
        local = HoldingsFields(markets, best.solved).at_shares(0.0, states)
        return np.hstack([local.wealth, local.price]).T

    return lattice.distance_from(tree, wealth_and_prices) + best.error
