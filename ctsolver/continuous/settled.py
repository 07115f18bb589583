"""Whether utilities, the rate and the prices of risk stay as they are on a wider range of the factors.

The error estimate covers wealth and prices alone. At an elasticity of 1 those are the same whatever the utility is,
and so say nothing of it.
"""

from functools import partial

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous.fields import Solved
from ctsolver.diffusion.definition import NO_VIOLATION, Violation
from ctsolver.diffusion.local import solve_locally
from ctsolver.diffusion.markets import Markets
from ctsolver.diffusion.point import PointFunction
from ctsolver.numerics.estimate import Comparison
from ctsolver.pde.level import Level
from ctsolver.solution.shares import shares_of

STANDS_OUT = 5.0
"""A change on a wider range stands out if it is so many times the error of the mesh, which it also holds."""

# The least sizes against which changes in the rate and in a price of risk are measured.
_RATE_SIZE, _RISK_PRICE_SIZE = 0.1, 1.0


def unsettled(point: PointFunction, solved: Solved, states: Array, starts: Array, negligible: float) -> Violation:
    """The largest change that is not negligible: of utilities at the states (P, D), and of the others at the starts."""
    levels, markets = [each.fields for each in solved.approximations], point.markets
    widenings = range_comparisons(solved)
    on_meshes = type(solved)(solved.approximations, tuple(each for each in solved.comparisons if each not in widenings))
    readers = {
        "utility": partial(_weighted_utilities, markets, states=states),
        "the rate or a price of risk": partial(_rate_and_risk_prices, point, states=starts),
    }
    found = NO_VIOLATION
    for name, read in readers.items():
        for weight, narrow, wide in widenings:
            change = weight * np.abs(read(levels[narrow]) - read(levels[wide]))
            if (change > negligible).any():
                clear = change > STANDS_OUT * on_meshes.errors([read(level) for level in levels])
                size = float(change[clear].max(initial=0.0))
                found = max(found, Violation(size, f"{name} changes by that much on a wider range of the factors"))
    return found


def range_comparisons(solved: Solved) -> list[Comparison]:
    """Those whose second approximation has all the nodes of the first, and more beyond them."""

    def is_wider(narrow: Level, wide: Level) -> bool:
        same_nodes = (np.isin(few, many).all() for few, many in zip(narrow.axes, wide.axes, strict=True))
        return narrow.shape != wide.shape and all(same_nodes)

    levels = [each.fields for each in solved.approximations]
    return [each for each in solved.comparisons if is_wider(levels[each.first], levels[each.second])]


def _weighted_utilities(markets: Markets, level: Level, states: Array) -> Array:
    """(recursive agent, P) at date 0: the field of log utility, times the agent's share."""
    if not markets.recursive.size:
        return np.zeros(0)
    logs = level.jets(markets.model.horizon, states)[:, markets.rows("log utility"), 0]
    return (logs * shares_of(states[:, : markets.shares])[:, markets.recursive]).T


def _rate_and_risk_prices(point: PointFunction, level: Level, states: Array) -> Array:
    """(P, ...) at date 0, on a scale on which a difference is a relative one for numbers above their least size."""
    if not len(states):
        return np.zeros(0)
    horizon = point.markets.model.horizon
    local = solve_locally(point, 0.0, horizon, states, partial(level.jets, horizon))
    risk_prices = local.risk_price.reshape(len(states), -1)
    return np.arcsinh(np.column_stack([local.rate / _RATE_SIZE, risk_prices / _RISK_PRICE_SIZE]))
