"""Births and deaths, and their long run."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import ctsolver
from ctsolver import InputError
from tests.continuous.economies import MU, SIGMA, agent, one_tree, with_wages

pytestmark = pytest.mark.usefixtures("on_grids_alone")

DELTA = 0.025
ANNUITIES = {"death_rate": DELTA, "wages": 0.7, "earnings": [{"weight": 1, "decay": 0.03}]}
BEQUESTS = {"death_rate": DELTA, "annuities": False}


def with_births(agents, demography, horizon="infinite", **more):
    assets = {"stock": {"dividend": 1 - demography.get("wages", 0), "supply": 1}}
    return one_tree(agents, horizon, demography=demography, **{"assets": assets} | more)


@pytest.mark.parametrize("types", ["a", "ab"])
@pytest.mark.parametrize(("gamma", "psi"), [(1, 1), (6, 1)])
def test_perpetual_youth_has_blanchards_rate(gamma, psi, types):
    """With an elasticity of 1, everyone consumes ρ + δ of their financial and human wealth."""
    agents = {name: agent(gamma, intertemporal_elasticity=psi) for name in types}
    found = ctsolver.solve(with_births(agents, ANNUITIES)).initial
    payout = brentq(lambda y: 0.3 / y + 0.7 / (y + DELTA + 0.03) - 1 / (0.03 + DELTA), 1e-6, 1)
    assert found.price["stock"] == approx(0.3 / payout, rel=1e-4)
    assert found.interest_rate == approx(payout + MU - gamma * SIGMA**2, abs=1e-5)
    assert sum(found.wealth.values()) == approx(found.price["stock"])


@pytest.mark.parametrize(("gamma", "psi"), [(3, 1 / 3), (3, 1.5)])
def test_with_bequests_death_is_impatience(gamma, psi):
    agents = {name: agent(gamma, intertemporal_elasticity=psi) for name in "ab"}
    found, e = ctsolver.solve(with_births(agents, BEQUESTS), welfare=True).initial, 1 - 1 / psi
    price = 1 / (0.03 + DELTA - e * (MU - gamma * SIGMA**2 / 2))
    assert found.price["stock"] == approx(price, rel=1e-4)
    assert found.certainty_equivalent["a"] == approx(0.5 * (price * (0.03 + DELTA)) ** (1 / e), rel=1e-3)


@pytest.mark.parametrize(
    ("demography", "more"),
    [
        (ANNUITIES, {}),
        (ANNUITIES, {"horizon": 10, "terminal_weight": 2}),
        (BEQUESTS, {"horizon": 10}),
        (ANNUITIES, {"complete_markets": True}),
    ],
)
def test_paths_confirm_budgets_with_births(demography, more):
    agents = {"a": agent(2, births=0.2), "b": agent(6, births=0.8, intertemporal_elasticity=0.6)}
    result = ctsolver.verify(with_births(agents, demography, **more), paths=10)
    assert result.passed and [check.outcome for check in result.checks[-3:]] == ["pass"] * 3, result


def test_the_long_run_of_garleanu_and_panageas():
    """The means are those of Chebyshev collocation, to the digits given."""
    moments = ctsolver.simulate(
        ctsolver.solve(ctsolver.example("garleanu_panageas")), paths=2, horizon=1
    ).long_run.moments
    for key, mean, rounding in (
        ("share.bold", 0.11151, 5e-6),
        ("interest_rate", 0.013764, 5e-7),
        ("risk_premium.stock", 0.031068, 5e-7),
        ("volatility.stock", 0.10808, 5e-6),
    ):
        assert abs(moments[key].mean - mean) <= moments[key].error + rounding < 3e-4 * mean, key


def test_the_long_run_of_a_gaussian_factor():
    moments = ctsolver.simulate(ctsolver.solve(ctsolver.example("lucas_tree")), paths=2, horizon=1).long_run.moments
    rate = moments["interest_rate"]
    exact = 0.02 + 3 * 0.02 - 6 * 0.03**2, 3 * 0.01 / np.sqrt(2 * 0.3)
    assert (rate.mean, rate.standard_deviation) == approx(exact, abs=rate.error)
    assert rate.error < 1e-5


def two_types(**first):
    return {"a": agent(2, **first), "b": agent(4)}


@pytest.mark.parametrize(
    ("economy", "message"),
    [
        (lambda: one_tree(two_types(births=0.5)), "nobody is born"),
        (lambda: with_births(two_types(births=0.5), BEQUESTS), "this key is missing"),
        (lambda: with_births({"a": agent(2, births=0.5)}, BEQUESTS), "add up to 0.5"),
        (lambda: with_births({"a": agent(2, births=-1), "b": agent(2, births=2)}, BEQUESTS), "cannot be negative"),
        (lambda: with_births(two_types(), BEQUESTS | {"death_rate": 0}), "not positive"),
        (lambda: with_births(two_types(), {"death_rate": DELTA}), "there are none"),
        (lambda: with_births(two_types(), BEQUESTS | {"wages": 0.5}), "without annuities"),
        (lambda: with_births(two_types(), BEQUESTS | {"earnings": ANNUITIES["earnings"]}), "no wages to earn"),
        (lambda: with_births(two_types(), ANNUITIES | {"earnings": [{"weight": 1, "decay": -1}]}), "faster than"),
        (lambda: with_births(two_types(), ANNUITIES | {"earnings": [{"weight": -1, "decay": 0}]}), "not positive"),
        (lambda: with_births(two_types(), ANNUITIES | {"earnings": ANNUITIES["earnings"] * 5}), "the limit is 4"),
        (lambda: with_births(two_types(), ANNUITIES, riskless_asset=False), "do not span"),
        (lambda: with_births(two_types(trades=[]), BEQUESTS), "one type alone"),
        (lambda: ctsolver.Economy(**with_wages(demography=BEQUESTS)), "an income cannot"),
    ],
)
def test_demographies_that_are_refused(economy, message):
    with pytest.raises(InputError, match=message):
        ctsolver.check(economy())


@pytest.mark.parametrize(
    ("parameter", "value", "caught"),
    [
        ("psi", 0.62, {"no drift in gains", "wealth and utility"}),
        ("nu", 0.21, {"no drift in gains", "self-financing"}),
        ("delta", 0.026, {"no drift in gains", "wealth and utility"}),
    ],
)
def test_the_solution_of_a_nearby_economy_fails_along_paths(parameter, value, caught):
    agents = {"a": agent(2, births="nu"), "b": agent(6, births="1 - nu", intertemporal_elasticity="psi")}
    economy = with_births(
        agents, ANNUITIES | {"death_rate": "delta"}, parameters={"psi": 0.6, "nu": 0.2, "delta": DELTA}
    )
    wrong = replace(ctsolver.solve(economy.with_parameters({parameter: value})), economy=economy)
    assert {check.name for check in ctsolver.verify(wrong, paths=10).checks if check.outcome == "fail"} >= caught
