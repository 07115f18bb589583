"""What an equilibrium must satisfy besides its equations, which have other roots too.

A claim to flows that are never negative has a value that is not negative. The root of the stationary equations whose
rate lies below growth breaks this. And an agent without income has the wealth  omega A (U / c)^e,  whose two sides
come from different equations. No comparison of approximations can stand in for these tests: all may share the root.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.markets import Markets, sample_primitives, years_of_flows
from ctsolver.diffusion.recursive import RecursiveUtility
from ctsolver.economy.continuous import ContinuousModel


class Violation(NamedTuple):
    """By how much a result fails a test, relative to the size of wealth and prices, and in what words."""

    size: float
    cause: str = ""
    place: str = ""


NO_VIOLATION = Violation(0.0)


class PositiveValues(NamedTuple):
    """The K values whose flows are never negative, as combinations of the F fields."""

    names: list[str]
    weights: Array  # (K, F)

    def among(self, rows: slice) -> Array:
        """The weights, on these fields, of the values that involve no others."""
        elsewhere = np.delete(self.weights, rows, axis=1).any(axis=1)
        return self.weights[~elsewhere, rows]


@lru_cache(maxsize=4)
def positive_values(markets: Markets) -> PositiveValues:
    """Prices, human wealth, and the financial plus human wealth of each agent who has no `income`."""
    model, given, unit = markets.model, sample_primitives(markets.model), np.eye(len(markets.fields))
    paying, found = given.dividend.min(axis=0) >= 0, {}
    for row in markets.rows("price", "fundamental"):
        kind, stock = markets.fields[row].kind, markets.fields[row].index
        if paying[stock]:
            found[f"the {'price' if kind == 'price' else 'fundamental value'} of {model.stocks[stock]}"] = unit[row]
    if model.demography is not None and given.wages.min() >= 0:
        for term, row in enumerate(markets.rows("human wealth")):
            # A profile of earnings with a hump subtracts one of its terms.
            found[f"the value of term {term + 1} of earnings"] = np.sign(model.demography.wage_parts[term]) * unit[row]
    for agent, weights in zip(markets.order, total_wealth_weights(markets), strict=True):
        if given.income[:, agent].max() <= 0:
            found[f"the wealth of {model.agents[agent]}"] = weights
    return PositiveValues(list(found), np.reshape(list(found.values()), (len(found), len(unit))))


def total_wealth_weights(markets: Markets) -> Array:
    """(m, F): each agent's financial wealth, plus the human wealth that their cohorts are born with."""
    return markets.spending_weights + markets.kept(markets.price_weights.T).T


def wealth_follows_utility(model: ContinuousModel) -> bool:
    """It takes choices that scale with wealth, which an income breaks, and so does a limit in units other than 0."""
    units = np.zeros(0) if model.limits is None else model.limits.units[:, model.recursive]
    return not model.has_income and not units[np.isfinite(units)].any()


def wealth_gaps(markets: Markets, omega: Array, fields: Array) -> Array:
    """(recursive agent, P): wealth less what utility implies, from the shares and the stored fields at date 0."""
    model, utility = markets.model, RecursiveUtility(markets)
    own, exponent = omega[utility.agents], 1 - 1 / markets.psi[utility.agents, None]
    log_ratio = utility.log_level(omega, fields[utility.rows]) - np.log(own)
    implied = own * utility.annuities(model.horizon)[:, None] * np.exp(exponent * log_ratio)
    return years_of_flows(model, model.horizon) * total_wealth_weights(markets)[utility.agents] @ fields - implied
