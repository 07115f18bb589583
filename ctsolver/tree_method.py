"""The tree method for a continuous economy: the lattice, with the errors that it cannot see in itself.

Trees that are all too coarse agree on loose debt limits, pass over the same short events, and stop at the same end of
a factor's range. The shadow scheme does none of this, so the distance from it bounds those errors. The values remain
the lattice's own.
"""

from dataclasses import replace

import numpy as np

from ctsolver.arrays import Array
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.economy.debt_limits import debt_limits
from ctsolver.economy.ranges import often_passed
from ctsolver.economy.types import Economy
from ctsolver.lattice import solve as lattice
from ctsolver.lattice.fields import LatticeFields
from ctsolver.options import Options
from ctsolver.solution.result import Solution

_GRID_TOLERANCE, _HOLDINGS_TOLERANCE = 2e-4, 3e-3
# The standard deviations beyond which the end of a range is taken not to matter.
_REMOTE = 6.0


def solve(economy: Economy, options: Options) -> Solution:
    tree = lattice.solve(economy, options)
    assert isinstance(tree._fields, LatticeFields)
    reason = _blind_spot(tree._fields.model)
    if not reason or (error := _distance_from_grids(tree._fields, options)) <= tree.error_estimate:
        return tree
    tree = replace(tree, error_estimate=error, _fields=replace(tree._fields, estimate=error))
    if error <= options.tolerance:
        return tree
    shortfall = f"{lattice.SHORTFALL} {error:.1e}, above the tolerance of {options.tolerance:g}: {reason}."
    others = [warning for warning in tree.warnings if not warning.startswith(lattice.SHORTFALL)]
    return replace(tree, status="inaccurate", warnings=(shortfall, *others))


def _blind_spot(model: ContinuousModel) -> str | None:
    if debt_limits(model) is not None:
        return "periods of this length leave out the rare incomes that set the debt limits"
    if sharp := [name for name, features in model.features.items() if features.places.size]:
        return f"the tree passes over a formula that changes quickly with {sharp[0]}, which the shadow scheme resolves"
    if narrow := often_passed(model, _REMOTE):
        return f"the range of {narrow[0][0]} cuts it off. Widen it, or use the shadow scheme"
    return None


def _distance_from_grids(tree: LatticeFields, options: Options) -> float:
    from ctsolver.continuous.refine import refine, scheme_for
    from ctsolver.diffusion.markets import Markets

    markets, tolerance = Markets(tree.model), max(options.tolerance / 10, _GRID_TOLERANCE)
    tolerance = max(options.tolerance, _HOLDINGS_TOLERANCE) if markets.by_holdings else tolerance
    best = refine(markets, Options("shadow", tolerance, keep="initial", progress=options.progress))

    def wealth_and_prices(states: Array) -> Array:
        local = scheme_for(markets).fields(markets, best.solved).at_shares(0.0, states)
        return np.hstack([local.wealth, local.price]).T

    return lattice.distance_from(tree, wealth_and_prices) + best.error
