"""The welfare of agents with power utility.

Expected utility times c^gamma is a value that its owner alone prices, and so is their part of the planners' J.
Near log utility the period utility is (c^(1 - gamma) - 1) / (1 - gamma), whose term in output pays an annuity.
"""

import math

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.exogenous import Exogenous

_NEAR_LOG = 0.1


def near_log(gamma: float) -> bool:
    return abs(gamma - 1) < _NEAR_LOG


def box_cox(x: Array, power: float) -> Array:
    """(exp(power x) - 1) / power, and its limit."""
    return np.expm1(power * x) / power if power else x


def annuity(impatience: float, remaining: float, lump: float) -> float:
    """The weight of all future dates in utility."""
    if math.isinf(remaining) or -impatience * remaining > 700:
        return 1 / impatience if impatience > 0 else math.inf
    years = -math.expm1(-impatience * remaining) / impatience if impatience else remaining
    return years + lump * math.exp(-impatience * remaining)


def utility_flow(given: Exogenous, agent: int, remaining: float | None) -> Array:
    """(P,) with `remaining` years to go. None gives what the final lump pays for each of its years."""
    markets, omega = given.markets, given.omega[agent]
    gamma = markets.gamma[agent]
    if not near_log(gamma):
        return omega / (1 - gamma)
    weight = 0.0 if remaining is None else annuity(markets.rho[agent], remaining, markets.model.terminal_weight)
    growth = given.mu + (given.sigma * (given.beta[agent] - gamma / 2 * given.sigma)).sum(axis=0)
    if (jumps := markets.model.jumps) is not None:
        growth += box_cox(np.log1p(jumps.size), 1 - gamma) @ given.believed_rates[:, agent]
    return omega**gamma * (box_cox(np.log(omega), 1 - gamma) + weight * growth)
