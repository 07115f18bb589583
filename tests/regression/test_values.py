"""The BSDE method against closed forms, grids and invariances."""

import numpy as np
import pytest
from pytest import approx

import ctsolver
from ctsolver.solution.values import Point, flatten
from tests.continuous.economies import MU, SIGMA, agent, annuity, complete_markets, levels, one_tree, with_wages


def solve(economy, tolerance=1e-3, **options):
    economy = ctsolver.Economy(**economy) if isinstance(economy, dict) else economy
    return ctsolver.solve(economy, method="bsde", tolerance=tolerance, **options)


def assert_within_errors(ours, theirs):
    """Every quantity agrees to three times the sum of the two errors."""
    parts = (dict(flatten(each.quantities())) for each in (ours, theirs, ours.error, theirs.error))
    values, others, errors, slack = parts
    assert values.keys() == others.keys()
    assert [key for key in values if abs(values[key] - others[key]) > 3 * (errors[key] + slack[key])] == []


def test_five_agents_with_complete_markets():
    gammas, rhos = [1, 2, 3, 5, 8], [0.03, 0.03, 0.02, 0.03, 0.04]
    agents = {name: agent(gamma, rho) for name, gamma, rho in zip("abcde", gammas, rhos, strict=True)}
    solution = ctsolver.solve(one_tree(agents, horizon=8), tolerance=1e-3, welfare=True)
    initial = solution.initial
    wealth, utility = complete_markets(gammas, rhos, list(initial.share.values()), 8, nodes=12)
    assert (solution.method, solution.status) == ("bsde", "converged")
    assert wealth == approx(wealth.mean(), abs=1e-4 * wealth.sum())
    assert np.all(np.abs(wealth - list(initial.wealth.values())) <= list(initial.error.wealth.values()))
    assert list(initial.expected_utility.values()) == approx(utility, rel=1e-3)
    assert list(initial.incompleteness_cost.values()) == approx(np.zeros(5), abs=1e-3)


@pytest.mark.parametrize("horizon", [10, "infinite"])
def test_one_agent_needs_no_state(horizon):
    claims = {"bond": {"maturity": 4, "payoff": 1}}
    initial = solve(one_tree({"only": agent(2)}, horizon, claims=claims), 1e-5).initial
    rate = 0.03 + 2 * MU - 3 * SIGMA**2
    assert initial.price["stock"] == approx(annuity(rate + 2 * SIGMA**2 - MU, float(str(horizon)[:3])), rel=1e-5)
    assert initial.claim_yield["only"]["bond"] == approx(rate, abs=1e-5)


def test_an_economy_may_have_no_field():
    statement = with_wages(payout=0) | {"agents": {"only": agent(2, income=1)}}
    assert solve(statement).initial.interest_rate == approx(0.03 + 2 * MU - 3 * SIGMA**2)


def test_the_orchard_against_simulated_dividends():
    """A price is the expected sum of discounted dividends, each times marginal utility."""
    keys = ctsolver.example("ten_trees").to_dict() | {"horizon": 2}
    initial = solve(keys).initial
    dates, weights = np.polynomial.legendre.leggauss(4)
    noise, start = np.random.default_rng(0).standard_normal((20_000, 10)), np.array([*initial.factors.values()])
    prices = 0.0
    for t, weight in zip(dates + 1, weights, strict=True):
        moves = 0.07 * np.sqrt(t) * np.vstack([noise, -noise]) - 0.07**2 * t / 2
        dividends = np.exp(start + moves) / np.exp(start).sum()
        common = np.exp((-0.02 - 3 * 0.02 + 6 * 0.02**2) * t)
        prices += weight * common * (dividends / dividends.sum(axis=1, keepdims=True) ** 4).mean(axis=0)
    assert list(initial.price.values()) == approx(prices, rel=2e-4)


RECURSIVE = {
    "bold": agent(2, 0.02, intertemporal_elasticity=1.5),
    "cautious": agent(5, 0.02, intertemporal_elasticity=1.2),
}
CRASH = {"crash": {"intensity": 0.03, "output": -0.15}}
BOND = {"bond": {"maturity": 3, "payoff": 1}}
ON_GRIDS = {
    "wages": with_wages(claims=BOND),
    "bond only": with_wages(payout=0),
    "no riskless asset": ctsolver.example("equity_only"),
    "limited participation": one_tree({"saver": agent(3, trades=[], cash=2), "holder": agent(2, cash=-2)}, 5),
    "births": one_tree(RECURSIVE, "infinite", demography={"death_rate": 0.03, "annuities": False}),
    "jumps": one_tree({"bold": agent(2), "cautious": agent(4)}, 6, jumps=CRASH, claims=BOND),
}


@pytest.mark.parametrize("name", ON_GRIDS)
def test_it_agrees_with_grids(name):
    solution = solve(ON_GRIDS[name])
    grid = ctsolver.solve(solution.economy, tolerance=1e-4 if solution.economy.factors else 1e-6, region="reached")
    paths, first = ctsolver.simulate(solution, paths=4, horizon=4, steps=1).paths, next(iter(solution.economy.agents))
    points = [Point()] + [
        Point(t, {first: paths.share[k, 1, 0]}, {factor: each[k, 1] for factor, each in paths.exogenous.items()})
        for k, t in enumerate([0, 0, 1, 2])
    ]
    assert solution.status == "converged"
    size = max(np.abs(levels(each)).max() for each in grid.evaluate(points))
    for ours, theirs in zip(solution.evaluate(points), grid.evaluate(points), strict=True):
        # The estimates count later dates for a third.
        allowed = (3 if ours.t else 1) * (solution.error_estimate + grid.error_estimate)
        assert levels(ours) == approx(levels(theirs), abs=allowed * size)
        assert_within_errors(ours, theirs)


def test_splitting_an_agent_changes_no_price():
    whole = with_wages()
    second = whole["agents"]["second"]
    parts = {
        name: second | {"income": f"{part} * {second['income']}", "holdings": {"stock": part / 2}}
        for name, part in (("b", 0.2), ("c", 0.3), ("d", 0.5))
    }
    split = solve(whole | {"agents": {"first": whole["agents"]["first"], **parts}})
    ours, theirs = split.initial, ctsolver.solve(ctsolver.Economy(**whole), tolerance=1e-5, region="reached").initial
    assert split.status == "converged"
    assert ours.price == approx(theirs.price, abs=ours.error.price["stock"] + theirs.error.price["stock"])
    assert ours.interest_rate == approx(theirs.interest_rate, abs=3 * ours.error.interest_rate + 1e-6)
    assert ours.share["c"] == approx(0.3 * theirs.share["second"], abs=1e-4)
