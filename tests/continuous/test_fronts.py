"""A small uninsured risk makes wealth over price flat up to a front, which coarse grids all miss."""

import pytest
from pytest import approx

import ctsolver
from tests import reference_check
from tests.continuous.economies import METHODS, MU, calibrated, gap, with_wages

POOR = {"share": {"first": 0.05}}


def economy(nu, horizon, gamma=2, payout=0.12, volatility=0.15):
    output = {"drift": MU, "volatility": {"output": volatility}}
    return ctsolver.Economy(**with_wages((gamma, gamma), nu, payout, horizon, output=output))


# Both schemes give these prices on fine grids. Without the front they are 1.012 and 2.149.
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("arguments", "price"), [((0.03, 10), 1.1026), ((0.02, 20, 2, 0.15), 2.2857)], ids=str)
def test_a_front_is_resolved(method, arguments, price):
    solution = ctsolver.solve(economy(*arguments), method=method, tolerance=2e-3, keep="initial")
    values = solution.at(**POOR)
    assert solution.status == "converged"
    assert abs(values.price["stock"] - price) <= solution.error_estimate * values.wealth["second"]


def test_grids_that_are_too_coarse_for_a_front_admit_to_it(monkeypatch):
    monkeypatch.setattr("ctsolver.continuous.refinement._MOST_POINTS", 2500)
    solution = ctsolver.solve(economy(0.02, 20, payout=0.15), tolerance=1e-3)
    values = solution.at(**POOR)
    assert solution.status == "inaccurate" and "accurate where the economy goes" in solution.warnings[0]
    assert 1e-3 < abs(values.price["stock"] - 2.2857) <= values.error.price["stock"]


@pytest.mark.parametrize("nu", [0.03, 0.05])
def test_an_infinite_horizon_finds_the_front_that_a_long_one_has(nu):
    long, endless = (
        ctsolver.solve(economy(nu, horizon, 1, 0.15, 0.05), tolerance=2e-3, keep="initial")
        for horizon in (300, "infinite")
    )
    assert gap(long.at(**POOR), endless.at(**POOR)) <= long.error_estimate + endless.error_estimate <= 4e-3
    assert endless.at(**POOR).price["stock"] > 1.01 * endless.initial.price["stock"]


@pytest.mark.parametrize("grid", [None, (200, 40)], ids=str)
def test_a_front_that_is_in_place_is_not_sought_again(grid):
    # From scratch these grids take from 90 to over 1,000 steps.
    solution = ctsolver.solve(reference_check.load("continuous/unspanned_income_stationary"), grid=grid)
    assert solution.status == "converged" and solution.diagnostics["steps"] < 60


@pytest.mark.parametrize("nu", [0, 1e-6])
def test_a_negligible_risk_needs_no_fine_grid(nu):
    solution = ctsolver.solve(economy(nu, 10))
    assert solution.status == "converged" and int(solution.diagnostics["grid"].split("x")[0]) <= 72
    assert solution.at(**POOR).price["stock"] == approx(solution.initial.price["stock"], rel=1e-4)


def test_an_infinite_horizon_is_reached_through_layers_that_form_in_short_steps():
    long, endless = (
        ctsolver.solve(
            calibrated("stock and bond", [5.2, 1.6], [0.015] * 2, 0.01, 0.43, 0.17, horizon, 0.11, reversion=0.17),
            tolerance=tolerance,
            region="reached",
        )
        for horizon, tolerance in ((500, 1e-2), ("infinite", 1e-3))
    )
    assert endless.status == "converged"
    assert gap(long.initial, endless.initial) <= long.error_estimate + endless.error_estimate <= 1.1e-2
