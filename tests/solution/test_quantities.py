"""The ratios and the errors that every method reports."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import ctsolver
from ctsolver import InputError
from ctsolver.solution.summary import Measured, cell
from ctsolver.solution.values import Values, flatten
from tests import reference_check

LOG_PAIR = """
horizon = 5
shocks = ["z"]
output = { drift = 0.02, volatility = { z = 0.04 } }
assets.stock = { dividend = 0.5, supply = 2 }
agents.a = { risk_aversion = 1, impatience = 0.1, holdings = { stock = 0.5 } }
agents.b = { risk_aversion = 1, impatience = 0.02, holdings = { stock = 1.5 } }
"""
ONE_PERIOD = """
time = "discrete"
horizon = 1
chain = { states = ["up", "down"], initial = "up", transition = [[0.5, 0.5], [0.5, 0.5]], scale = 3 }
assets.bond = { kind = "bond" }
assets.stock = { dividend = [2, 1], supply = 1 }
agents.a = { risk_aversion = 1, discount_factor = 0.9, holdings = { stock = 0.25 } }
agents.b = { risk_aversion = 1, discount_factor = 0.9, holdings = { stock = 0.75 } }
"""


@cache
def solved(name, **options):
    if "\n" in name:
        return ctsolver.solve(ctsolver.loads(name), **options)
    return ctsolver.solve(reference_check.load(name) if "/" in name else ctsolver.example(name), **options)


def misses(values, exact):
    """By key, how many times its error each quantity is from the exact one."""
    found, errors = dict(flatten(values.quantities())), dict(flatten(values.error.quantities()))
    assert found.keys() == errors.keys()
    return {key: abs(found[key] - value) / (errors[key] + 1e-13) for key, value in exact.items()}


def log_pair(share):
    wealth = np.array([share, 1 - share]) * -np.expm1(-5 * np.array([0.1, 0.02])) / [0.1, 0.02]
    exact = {"share.a": share, "wealth_share.a": wealth[0] / wealth.sum(), "price_dividend.stock": wealth.sum()}
    return exact | {"risk_premium.stock": 0.04**2, "sharpe_ratio.stock": 0.04}


@pytest.mark.parametrize("method", ["shadow", "tree"])
def test_ratios_of_log_investors_in_continuous_time(method):
    solution = solved(LOG_PAIR, method=method)
    exact = log_pair(0.3)
    for values in (solution.at(share={"a": 0.3}), solution.at(wealth_share={"a": exact["wealth_share.a"]})):
        found = dict(flatten(values.quantities()))
        assert [found[key] for key in exact] == pytest.approx(list(exact.values()), rel=1e-3)
        assert max(misses(values, {key: exact[key] for key in exact if key != "wealth_share.a"}).values()) < 3
    assert solution.initial.wealth_share["a"] == pytest.approx(0.25)


@pytest.mark.parametrize("method", ["tree", "global"])
def test_ratios_of_log_investors_in_discrete_time(method):
    solution = solved(ONE_PERIOD, method=method)
    # The stock costs 0.9 of today's dividend of 2, and pays 2 or 1. The bond costs 0.9 (1 + 2) / 2.
    premium = 1.5 / 1.8 - 1 / 1.35
    exact = {"price_dividend.stock": 0.9, "interest_rate": 1 / 1.35 - 1, "wealth_share.a": 0.25}
    exact |= {"risk_premium.stock": premium, "sharpe_ratio.stock": premium / (0.5 / 1.8)}
    assert max(misses(solution.initial, exact).values()) < 3
    assert solution.initial.error.sharpe_ratio["stock"] < 1e-5
    assert "bond" not in {**solution.initial.sharpe_ratio, **solution.initial.price_dividend}
    assert solution.evaluate(["wealth_share.b=0.4"])[0].share["a"] == pytest.approx(0.6)
    last = solution.at(t=1, state="down")
    assert not (last.wealth_share or last.price_dividend or last.risk_premium)


@pytest.mark.parametrize(
    ("name", "rough", "fine", "points"),
    [
        ("tree/three_branches", {"grid": (12,)}, {"method": "global"}, ["share.first=0.3", "share.first=0.02"]),
        ("tree/three_branches", {}, {"method": "global"}, ["share.first=0.3", "share.first=0.99"]),
        ("stationary/jks_case1", {"tolerance": 1e-2}, {"tolerance": 1e-8}, ["share.first=0.3"]),
        ("complete_markets", {"method": "tree", "steps": 16}, {"tolerance": 1e-6}, ["share.first=0.3,t=7"]),
        ("complete_markets", {"method": "tree", "tolerance": 3e-3}, {"tolerance": 1e-6}, ["share.first=0.9"]),
        ("unspanned_income", {"method": "tree", "tolerance": 1e-2}, {}, ["share.first=0.98,t=4"]),
        ("generations_two", {"tolerance": 1e-2}, {"tolerance": 1e-7}, []),
    ],
)
def test_errors_cover_the_distance_from_a_better_solve(name, rough, fine, points, tmp_path):
    solution, better = solved(name, **rough), solved(name, **fine)
    pairs = zip([solution.initial, *solution.evaluate(points)], [better.initial, *better.evaluate(points)], strict=True)
    for values, exact in pairs:
        known = dict(flatten(values.quantities()))
        found = misses(values, {key: value for key, value in flatten(exact.quantities()) if key in known})
        assert max(found.values()) < 3, found
    solution.save(tmp_path / "run.nc")
    assert ctsolver.Solution.load(tmp_path / "run.nc").to_dict(points) == solution.to_dict(points)


def test_errors_grow_where_the_estimate_does_not_reach():
    solution = solved("tree/three_branches", grid=(12,))
    exact = solved("tree/three_branches", method="global").at(share={"first": 1e-4})
    edge = solution.at(share={"first": 1e-4})
    assert max(misses(edge, dict(flatten(exact.quantities()))).values()) < 3
    assert edge.error.risk_price["first"]["kernel"] > 2 * solution.initial.error.risk_price["first"]["kernel"]


@pytest.mark.parametrize(("name", "method"), [(ONE_PERIOD, "tree"), (ONE_PERIOD, "global"), (LOG_PAIR, "tree")])
def test_the_table_has_the_numbers_and_errors_of_a_point(name, method):
    solution = solved(name, method=method)
    row = solution.to_xarray().isel(share_1=20, state=0, missing_dims="ignore").sel(asset="stock", agent="a")
    values = solution.at(share={"a": float(row["share_1"])})
    for key in ("price", "price_dividend", "risk_premium", "sharpe_ratio"):
        assert float(row[key]) == pytest.approx(getattr(values, key)["stock"])
        assert float(row[f"error.{key}"]) == pytest.approx(getattr(values.error, key)["stock"], rel=1e-2, abs=1e-9)
    assert float(row["wealth_share"]) == pytest.approx(values.wealth_share["a"])


def test_the_dividend_of_a_ratio_follows_the_factor_even_if_that_bears_the_name_of_a_quantity():
    factor = """
    factors.risk_premium = { initial = 0.3, range = [0.2, 0.8], drift = "0.5 - risk_premium" }
    assets.other = { dividend = "risk_premium * (1 + t)" }
    """
    solution = ctsolver.solve(ctsolver.loads(LOG_PAIR + factor), tolerance=1e-2)
    values, data = solution.at(t=1, risk_premium=0.6), solution.to_xarray(1)
    assert values.price_dividend["other"] == pytest.approx(values.price["other"] / 1.2)
    other = data.sel(asset="other")
    np.testing.assert_allclose(other["price_dividend"], other["price"] / (2 * data["risk_premium"]))


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ("wealth_share.a=1.5", "the nearest gives 1 for a"),
        ("wealth_share.a=0.5,share.a=0.5", "Keep one"),
        ("wealth_share.c=0.5", "unknown agent"),
        ("wealth_share.a=0.5,wealth_share.b=0.6", "add up to 1"),
        ("wealth_share.a=0.5,t=1,state=up", "total wealth is 0"),
    ],
)
def test_a_wealth_share_that_is_no_point_is_refused(point, message):
    with pytest.raises(InputError, match=message):
        solved(ONE_PERIOD, method="tree").evaluate([point])


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (15.78559563, 2e-3, "15.786"),
        (15.78559563, 1e-12, "15.7856"),
        (-1234.5, 30, "-1230"),
        (0.0312345, 0.0, "0.0312345"),
        (1.8e-4, 7e-4, "0 ± 0.0009"),
        (3e-17, 1e-11, "0"),
        (0.0, 2e-5, "0"),
    ],
)
def test_a_table_prints_the_digits_that_the_error_leaves(value, error, text):
    assert cell(Measured(value, error)) == text


def test_a_bubble_within_its_error_is_not_printed_as_a_finding():
    solution = solved(LOG_PAIR, method="shadow")
    values = replace(solution.initial, bubble={"stock": 1.8e-4}, error=Values(bubble={"stock": 7e-4}))
    assert "<td>bubble</td><td>0 ± 0.0009</td>" in replace(solution, equilibria=(values,))._repr_html_()


def test_a_plot_against_the_wealth_share_has_bands_only_where_errors_show():
    def drawn(**options):
        solution = solved(LOG_PAIR, method="tree", **options)
        return solution.plot(quantities=["price_dividend", "sharpe_ratio"], against="wealth_share.a").axes

    axes = drawn()[0]
    x, y = axes.lines[0].get_data()
    # Consumption is wealth over an annuity, so the dividend yield is linear in the wealth share.
    assert 1 / y == pytest.approx(x * 0.1 / -np.expm1(-0.5) + (1 - x) * 0.02 / -np.expm1(-0.1), rel=1e-3)
    assert (axes.get_xlabel(), len(axes.collections)) == ("wealth share of a", 0)
    assert all(axes.collections for axes in drawn(steps=4))
