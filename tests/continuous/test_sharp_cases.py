"""Events that are short, formulas that are narrow, ranges that cut off a factor, and the reached states."""

import re

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import ctsolver
from tests import reference_check
from tests.continuous.economies import MU, SIGMA, agent, complete_markets, one_tree, with_wages

GAMMA, RHO = 3, 0.03
RATE = RHO + (GAMMA - 1) * (MU - GAMMA * SIGMA**2 / 2)


def within_error(values, name, exact):
    return abs(values.price[name] - exact) <= 3 * values.error.price[name] <= 2e-3 * max(values.price.values())


@pytest.mark.parametrize(("date", "width"), [(0.02, 0.003), (17.3, 1e-4), (39.9, 0.01)])
def test_a_fall_in_output_is_priced_however_short(date, width):
    drift = f"{MU} - 0.2 * exp(-0.5 * ((t - {date}) / {width})^2) / ({width} * sqrt(2 * pi))"
    economy = one_tree({"a": agent(GAMMA)}, 40, output={"drift": drift, "volatility": {"output": SIGMA}})
    solution = ctsolver.solve(economy)
    before, after = -np.expm1(-RATE * date), np.exp(0.2 * (GAMMA - 1)) * (np.exp(-RATE * date) - np.exp(-RATE * 40))
    assert solution.status == "converged"
    assert solution.initial.price["stock"] == approx((before + after) / RATE, rel=3e-4)
    later = solution.at(t=date + 8 * width)
    assert later.price["stock"] == approx(-np.expm1(-RATE * (40 - later.t)) / RATE, rel=1e-3)


def gaussian(ends, reversion=0.3, volatility=0.01):
    factor = {"range": ends, "initial": MU, "drift": f"{reversion} * ({MU} - x)", "volatility": {"x": volatility}}
    return {"shocks": ["output", "x"], "factors": {"x": factor}}


def test_a_dividend_that_is_narrow_in_a_factor_is_priced():
    centre, width, deviation = 0.0231, 2e-4, 0.01 / 0.6**0.5
    assets = {"stock": {"dividend": 1, "supply": 1}, "spike": {"dividend": f"exp(-0.5 * ((x - {centre}) / {width})^2)"}}
    solution = ctsolver.solve(one_tree({"a": agent(GAMMA)}, "infinite", assets=assets, **gaussian([-0.06, 0.1])))

    def flow(t):
        variance = deviation**2 * -np.expm1(-0.6 * t) + width**2
        return np.exp(-RATE * t - (centre - MU) ** 2 / (2 * variance)) * width / variance**0.5

    assert solution.status == "converged" and within_error(solution.initial, "spike", quad(flow, 0, np.inf)[0])


def gaussian_price(gamma, reversion, x):
    def strip(t):
        weight, squares = -np.expm1(-reversion * t) / reversion, -np.expm1(-2 * reversion * t) / (2 * reversion)
        variance = (0.01 / reversion) ** 2 * (t - 2 * weight + squares)
        mean = MU * t + (x - MU) * weight - gamma * SIGMA**2 / 2 * t
        return np.exp(-RHO * t + (1 - gamma) * mean + (1 - gamma) ** 2 * variance / 2)

    return quad(strip, 0, np.inf)[0]


@pytest.mark.parametrize("deviations", [1, 4])
def test_a_narrow_range_does_not_cut_off_a_factor_whose_formulas_go_on(deviations):
    reach, output = deviations * 0.01 / 0.3**0.5, {"drift": "x", "volatility": {"output": SIGMA}}
    economy = one_tree({"a": agent(4)}, "infinite", output=output, **gaussian([MU - reach, MU + reach], 0.15))
    solution = ctsolver.solve(economy, tolerance=1e-3)
    assert solution.status == "converged"
    for x in (MU - reach, MU, MU + reach):
        assert within_error(solution.at(x=x), "stock", gaussian_price(4, 0.15, x))
    assert MU - reach <= solution.to_xarray()["x"].min() <= solution.to_xarray()["x"].max() <= MU + reach


def test_a_range_that_still_cuts_off_a_factor_is_in_the_error_and_named():
    def solved(ends):
        output = {"drift": "x", "volatility": {"output": SIGMA}}
        return ctsolver.solve(one_tree({"a": agent(4.9)}, "infinite", output=output, **gaussian(ends, 0.1)))

    solution, exact = solved([MU - 0.01, MU + 0.01]), gaussian_price(4.9, 0.1, MU)
    assert solution.status == "inaccurate"
    assert 1e-4 * exact < abs(solution.initial.price["stock"] - exact) <= 3 * solution.initial.error.price["stock"]
    advice = re.search(r"The range of x cuts it off.*Widen it to about \[(.*), (.*)\]", " ".join(solution.warnings))
    assert within_error(solved([float(end) for end in advice.groups()]).initial, "stock", exact)


def test_every_quantity_is_within_its_error_of_a_closed_form():
    gammas, rhos = (2, 6), (0.03, 0.01)
    solution = ctsolver.solve(one_tree({"a": agent(2), "b": agent(6, 0.01)}), tolerance=1e-2, grid=[12], steps=6)
    for share in (0.07, 0.3, 0.8):
        values, wealth = solution.at(share={"a": share}), complete_markets(gammas, rhos, (share, 1 - share), 15)[0]
        up, down = (complete_markets(gammas, rhos, (x, 1 - x), 15)[0].sum() for x in (share + 1e-4, share - 1e-4))
        risk_price = SIGMA / (share / 2 + (1 - share) / 6)
        volatility = SIGMA + (up - down) / 2e-4 * share * (risk_price / 2 - SIGMA) / wealth.sum()
        assert 0 < abs(values.wealth["a"] - wealth[0]) <= 3 * values.error.wealth["a"] < 0.1 * wealth[0]
        assert 0 < abs(values.volatility["stock"] - volatility) <= 3 * values.error.volatility["stock"] < 0.1 * SIGMA
        assert abs(values.risk_price["a"]["output"] - risk_price) <= values.error.risk_price["a"]["output"] < 1e-8


def test_the_initial_shares_have_an_error_of_their_own():
    economy = one_tree({"a": agent(2), "b": agent(6, 0.01)})
    rough, fine = (ctsolver.solve(economy, **options).initial for options in ({"grid": [8], "steps": 3}, {}))
    assert 1e-5 < abs(rough.share["a"] - fine.share["a"]) <= rough.error.share["a"] < 0.01


def test_reached_states_take_a_coarser_grid_and_count_the_points_that_are_asked_for():
    economy, corner = ctsolver.Economy(**with_wages(nu=0.2, payout=0.15, horizon=2)), "share.first=0.06,h=0.15"
    everywhere, reached, asked = (
        ctsolver.solve(economy, tolerance=1e-3, **options)
        for options in ({}, {"region": "reached"}, {"region": "reached", "points": [corner]})
    )
    assert {each.status for each in (everywhere, reached, asked)} == {"converged"}
    assert reached.to_xarray()["price"].size < everywhere.to_xarray()["price"].size
    loose, tight = (each.evaluate([corner])[0] for each in (reached, asked))
    assert tight.error.wealth["first"] < loose.error.wealth["first"] / 2
    assert abs(loose.wealth["first"] - tight.wealth["first"]) <= 3 * loose.error.wealth["first"]


def test_a_method_without_regions_refuses_one():
    with pytest.raises(ctsolver.InputError, match="which states are reached"):
        ctsolver.solve(reference_check.load("tree/basak_cuoco"), region="reached")
    with pytest.raises(ctsolver.InputError, match="Did you mean 'reached'"):
        ctsolver.solve(one_tree({"a": agent(2)}), region="reachd")


def test_a_recursive_stockholder_settles_next_to_the_face_of_a_bubble():
    saver = agent(1.5, 0.012, intertemporal_elasticity=0.93, trades=[], cash=1)
    holder = agent(1, 0.012, intertemporal_elasticity=0.15, cash=-1)
    output = {"drift": MU, "volatility": {"output": 0.124}}
    endless, long = (
        ctsolver.solve(one_tree({"a": saver, "b": holder}, horizon, output=output), tolerance=1e-3, region="reached")
        for horizon in ("infinite", 2000)
    )
    assert endless.status == "converged" and endless.initial.price == approx(long.initial.price, rel=2e-3)
