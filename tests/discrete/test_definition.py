"""Stationary equations have roots that are no equilibrium, and large prices need not be infinite."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import ctsolver
from ctsolver import SolveError, methods
from ctsolver.discrete import stationary
from ctsolver.generations.period import Period

CHAIN = {"states": ["up", "down"], "initial": "up", "transition": [[0.5, 0.5], [0.5, 0.5]]}


def endless(assets, agents, growth):
    chain = CHAIN | {"growth": growth}
    return ctsolver.Economy(time="discrete", horizon="infinite", chain=chain, assets=assets, agents=agents)


def alike(factor, gamma, dividend, output=(1.0, 1.0), **more):
    """Nobody trades. Each period's output is worth `factor` times the one before. Also gives the stock's price."""
    growth, output = np.array([1.05, 0.99]), np.array(output)
    beta = factor / np.mean(growth ** (1 - gamma))
    agent = {"risk_aversion": gamma, "discount_factor": beta, **more}
    agents = {
        name: agent | {"income": list((1 - dividend) * part * output), "holdings": {"stock": part}}
        for name, part in (("a", 0.3), ("b", 0.7))
    }
    assets = {"stock": {"dividend": list(dividend * output), "supply": 1}, "bond": {"kind": "bond"}}
    price = dividend * output[0] ** gamma * beta * np.mean((growth * output) ** (1 - gamma)) / (1 - factor)
    return endless(assets, agents, growth.tolist()), price


def lending(factor):
    """There is no risk, and only a bond. Wealth is the excess of consumption over income, times f / (1 - f)."""
    agent = {"risk_aversion": 2, "discount_factor": 1.02 * factor, "income": 0.5}
    return endless({"bond": {"kind": "bond"}}, {"a": agent, "b": agent}, 1.02)


def outcomes(solution):
    return {check.name: check.outcome for check in ctsolver.verify(solution, paths=2).checks}


@pytest.mark.parametrize(
    ("economy", "price"),
    [
        alike(0.9999, 30, 0.005),
        alike(0.95, 30, 0.005, minimum={"stock": 0}),
        alike(0.95, 30, 0.1, output=(1, 0.45)),
    ],
    ids=["patient", "slack ban", "huge but finite"],
)
def test_prices_near_the_edges(economy, price):
    solution = ctsolver.solve(economy)
    assert solution.status == "converged"
    assert abs(solution.initial.price["stock"] - price) <= solution.initial.error.price["stock"]


def test_debts_are_the_limit_of_long_horizons_with_any_guess():
    guess = ctsolver.solve(lending(0.9))
    for start in (None, guess):
        solution = ctsolver.solve(lending(0.999), guess=start)
        assert solution.at(share={"a": 0.7}).wealth["a"] == approx(0.2 * 999, rel=1e-6)
        with pytest.raises(SolveError, match="debts do not settle"):
            ctsolver.solve(lending(1.001), guess=start)
    with pytest.raises(SolveError, match="debts are infinite"):
        ctsolver.solve(lending(1.2))


def test_verify_fails_the_root_whose_rate_is_below_growth(monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setattr(stationary, "negative_part", lambda *arguments: 0.0)
        ctsolver.solve(lending(1.02)).save(tmp_path / "false.nc")
    false = ctsolver.Solution.load(tmp_path / "false.nc")
    assert false.at(share={"a": 0.7}).wealth["a"] == approx(0.2 * 1.02 / (1 - 1.02))
    assert outcomes(false)["limit of long horizons"] == "fail"
    assert outcomes(ctsolver.solve(lending(0.98)))["limit of long horizons"] == "pass"


def two_ages(gamma, dividend, old):
    """Without risk the rate is far above growth, and with it hardly so. Also gives the limit of long horizons."""
    young, old, price = np.array([0.8, 1.2]), old * np.array([1.2, 0.8]), np.zeros(2)
    economy = ctsolver.Economy(
        time="discrete",
        generations={"lifespan": 2, "arrow_securities": True},
        chain=CHAIN,
        assets={"tree": {"dividend": dividend, "supply": 1}},
        agents={"a": {"risk_aversion": gamma, "discount_factor": 0.9, "income_by_age": [list(young), list(old)]}},
    )
    for _ in range(1000):
        value = 0.9 * np.mean((price + dividend) * (old + price + dividend) ** -gamma)
        price = np.array([brentq(lambda p, y, v: p - v * (y - p) ** gamma, 0, y, (y, value)) for y in young])
    return economy, price[0]


@pytest.mark.parametrize("arguments", [(4, 0.005, 1.0), (8, 0.005, 1.3), (8, 0.001, 1.1), (15, 0.005, 1.1)])
def test_generations_find_the_positive_price_of_a_tree_with_small_dividends(arguments):
    economy, price = two_ages(*arguments)
    solution = ctsolver.solve(economy)
    assert solution.status == "converged"
    assert abs(solution.initial.price["tree"] - price) <= solution.initial.error.price["tree"] < 1e-4 * price


@pytest.mark.parametrize("arguments", [(4, 0.001, 0.9), (15, 1e-4, 0.9), (30, 1e-4, 0.9)])
def test_the_error_of_a_tree_adds_up_over_its_duration(arguments):
    economy, price = two_ages(*arguments)
    found = ctsolver.solve(economy).initial
    assert abs(found.price["tree"] - price) <= found.error.price["tree"] < 1e-2 * price


def test_verify_fails_a_negative_price_of_the_tree(monkeypatch):
    economy, _ = two_ages(4, 0.001, 1.1)
    with monkeypatch.context() as patch:
        patch.setattr(Period, "is_positive", lambda self, outcome: np.ones(len(outcome.price), dtype=bool))
        with pytest.raises(SolveError, match="no equilibrium: the price of tree is negative"):
            ctsolver.solve(economy)
        patch.setattr(methods, "_check_prices", lambda economy, values: None)
        false = ctsolver.solve(economy)
    assert false.status == "converged" and false.initial.price["tree"] < 0
    assert outcomes(false)["positive values"] == "fail"
    assert outcomes(ctsolver.solve(two_ages(4, 0.005, 1.0)[0]))["positive values"] == "pass"
