"""Where polynomials fail, the BSDE method is right or says that it is not."""

import json

import numpy as np
import pytest
from pytest import approx

import ctsolver
from ctsolver.regression import rounds
from tests import reference_check
from tests.continuous.economies import MU, SIGMA, agent, one_tree, with_wages


def points_of(name):
    cases = json.loads((reference_check.FOLDER / f"{name}.expected.json").read_text())["cases"]
    return [case["at"] for case in cases if case["at"] != "initial"]


@pytest.fixture
def little_work(monkeypatch):
    """A hard economy otherwise uses all the work that is allowed, and ends no better."""
    monkeypatch.setattr(rounds, "_MOST_WORK", 6e5)


@pytest.mark.parametrize("name", ["many/four_agents", "many/long_run_risk_two_agents"])
def test_references_with_many_states(name):
    assert reference_check.check(name, method="bsde", tolerance=1e-3, points=points_of(name)).status == "converged"


@pytest.mark.parametrize(
    "name", ["correlated_income", "high_aversion_income", "large_income_risk", "equity_only_income"]
)
def test_hard_economies_are_flagged_with_an_error_that_covers_the_miss(name, little_work):
    name = f"hard/{name}"
    solution = ctsolver.solve(reference_check.load(name), method="bsde", points=points_of(name))
    assert solution.status == "inaccurate" and "try the method shadow" in solution.warnings[0]
    for _, key, computed, expected, tolerance in reference_check.comparisons(name, solution):
        if key.startswith("price"):
            assert computed == approx(expected, abs=tolerance + solution.error_estimate * expected)


def test_degrees_that_agree_do_not_hide_a_front_beside_the_reached_states(little_work):
    """Paths from the initial point stop just short of it, and a cloud of those alone gives an error of 1e-2."""
    economy, point = reference_check.load("hard/correlated_income"), ["share.first=0.36,h=0.4"]
    ours = ctsolver.solve(economy, method="bsde", tolerance=1e-3).evaluate(point)[0]
    theirs = ctsolver.solve(economy, tolerance=1e-3, region="reached", points=point).evaluate(point)[0]
    assert ours.price == approx(theirs.price, abs=3 * ours.error.price["stock"])


def test_a_bubble_that_polynomials_cannot_see_is_within_their_error(little_work):
    economy, point = ctsolver.example("basak_cuoco_log"), ["share.saver=0.8"]
    ours, theirs = (ctsolver.solve(economy, method=each, tolerance=1e-3, points=point) for each in ("bsde", "shadow"))
    found, bubble = ours.evaluate(point)[0], theirs.evaluate(point)[0].bubble["stock"]
    assert ours.status == "inaccurate" and "vanishing share" in ours.warnings[0]
    assert bubble > 0.1 and found.bubble["stock"] == approx(bubble, abs=3 * found.error.bubble["stock"])


def test_a_debt_limit_that_binds_is_refused(little_work):
    statement = with_wages(nu=0.2, riskless_asset=False)
    statement["agents"]["first"]["minimum"] = {"stock": 0.45}
    with pytest.raises(ctsolver.SolveError, match="paths come near a debt limit"):
        ctsolver.solve(ctsolver.Economy(**statement), method="bsde", tolerance=1e-2)


def test_a_bump_too_narrow_for_the_cloud_is_within_the_error(little_work):
    """With log utility a stock is worth its expected discounted part of output, and the bump's has a closed form."""
    width, height, place = 2e-7, 0.5, 0.05
    bump = f"{height} * exp(-((x - {place}) / {width})^2 / 2)"
    more = {
        "shocks": ["output", "other"],
        "factors": {"x": {"range": [-2, 2], "initial": 0, "drift": 0, "volatility": {"other": 0.1}}},
        "assets": {"stock": {"dividend": f"1 - {bump}", "supply": 1}, "rare": {"dividend": bump, "supply": 1}},
    }
    economy = one_tree({"only": agent(1, holdings={"stock": 1, "rare": 1})}, 5, **more)
    initial, t = ctsolver.solve(economy, method="bsde", tolerance=1e-8).initial, np.linspace(1e-4, 5, 5000)
    exact = np.trapezoid(height * width * np.exp(-0.03 * t - place**2 / (0.02 * t)) / (0.1 * np.sqrt(t)), t)
    assert initial.price["rare"] < exact / 10
    assert exact / 3 < initial.error.price["rare"] < 10 * exact


def test_infinite_prices_are_refused():
    with pytest.raises(ctsolver.SolveError, match="prices are infinite"):
        ctsolver.solve(one_tree({"a": agent(0.5, 0.002), "b": agent(0.5, 0.002)}, "infinite"), method="bsde")


def test_paths_beyond_the_cloud_are_named():
    agents = {"patient": agent(1, 0.02), "hasty": agent(1, 0.04)}
    solution = ctsolver.solve(one_tree(agents, "infinite"), method="bsde", tolerance=1e-2)
    assert solution.initial.interest_rate == approx(0.04 * 2 / 3 + 0.02 / 3 + MU - SIGMA**2, abs=1e-6)
    assert ctsolver.simulate(solution, paths=2, horizon=2).warnings == ()
    assert "beyond those that were solved" in ctsolver.simulate(solution, paths=2, horizon=200, steps=20).warnings[0]
