"""A limit on portfolios that is slack in all states changes nothing. The reference shows that it is slack."""

import numpy as np
from numpy.random import Generator

from benchmarks.edges import complete, two_types
from benchmarks.edges.draws import Case, pick

Portfolios = tuple[np.ndarray, np.ndarray]
"""The units of the stock and its weight in wealth, by agent and state."""


def _with_quadrature(generator: Generator) -> tuple[Case, Portfolios] | None:
    market = complete.draw_market(generator, 2, jumps=False)
    case = complete.case_of(generator, market, complete.Extras(incomes=np.zeros(2)))
    if case is None or not case.exists:
        return None
    odds = np.exp([-20, -12, -8, -5, -3, -2, -1, 0, 1, 2, 3, 5, 8, 12, 20])
    horizons = [np.inf] if market.horizon == np.inf else market.horizon * np.array([0.01, 0.3, 1])
    pairs = [
        market.consumption_values(np.array([each, 1]) / (1 + each), years, 0.6) for each in odds for years in horizons
    ]
    worth, exposure = np.transpose(pairs, (1, 2, 0))
    units = exposure / exposure.sum(axis=0)
    return case, (units, units * worth.sum(axis=0) / worth)


def _with_births(generator: Generator) -> tuple[Case, Portfolios] | None:
    statement = two_types.draw_statement(generator, annuities=False)
    pair = two_types.collocations(statement)
    expected = pair and two_types.expectations(*pair)
    if not expected:
        return None
    found = pair[0].found
    units = found["wealth_exposure"] / found["exposure"]
    return Case(statement, expected), (units, units * found["price"] / found["wealth"])


def draw(generator: Generator) -> Case | None:
    drawn = pick(generator, _with_quadrature, _with_quadrature, _with_births)(generator)
    if drawn is None:
        return None
    case, (units, weights) = drawn
    if weights.min() < 0.02 or weights.max() > 50:
        return None
    keys = [
        "minimum",
        "minimum",
        "minimum_weight",
        "maximum_weight",
        *["maximum"] * ("demography" not in case.statement),
    ]
    key, margin = pick(generator, *keys), pick(generator, 1.3, 3)
    agents = list(case.statement["agents"].values())
    for i in pick(generator, [0], [1], [0, 1]):
        most = {"maximum": units[i].max(), "maximum_weight": weights[i].max()}
        agents[i][key] = {"stock": round(margin * float(max(most[key], 1)), 2) if key in most else 0}
    return case
