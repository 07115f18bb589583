"""Claims that are valued but not traded, complete markets, and which methods take them."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import ctsolver
from ctsolver import InputError
from ctsolver.economy.files import save
from tests.continuous.economies import METHODS, MU, SIGMA, agent, annuity, one_tree, with_wages

pytestmark = pytest.mark.usefixtures("on_grids_alone")

RATE = 0.03 + 2 * MU - 3 * SIGMA**2
"""Of agents with a risk aversion of 2."""


def alike(horizon, **claims):
    return one_tree({"a": agent(2), "b": agent(2)}, horizon, claims=claims)


def discount(power):
    return RATE + 2 * power * SIGMA**2 - power * MU - power * (power - 1) * SIGMA**2 / 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("horizon", [20, "infinite"])
def test_bonds_strips_and_levered_equity(horizon, method):
    claims = {
        "bond": {"maturity": 7, "payoff": 2},
        "strip": {"maturity": 3, "payoff": 1, "output_power": 2.5},
        "equity": {"maturity": horizon, "flow": 1, "output_power": 2},
    }
    found = ctsolver.solve(alike(horizon, **claims), method=method).initial
    exact = {"bond": 2 * np.exp(-7 * RATE), "strip": np.exp(-3 * discount(2.5))}
    exact["equity"] = annuity(discount(2), np.inf if horizon == "infinite" else horizon)
    for name, value in exact.items():
        assert abs(found.claim_value["b"][name] - value) <= found.error.claim_value["b"][name] < 3e-4 * value, name
    assert found.claim_yield["a"] == approx({"bond": RATE, "strip": discount(2.5)}, abs=2e-5)
    assert found.claim_premium["a"] == approx({"bond": 0, "strip": 5 * SIGMA**2, "equity": 4 * SIGMA**2}, abs=1e-6)


def test_a_claim_ages_and_has_no_value_after_maturity():
    solution = ctsolver.solve(alike(20, short={"maturity": 5, "payoff": 1}, long={"maturity": 15, "payoff": "t"}))
    exact = {"short": np.exp(-RATE), "long": 15 * np.exp(-11 * RATE)}
    assert solution.at(t=4).claim_value["a"] == approx(exact, rel=1e-4)
    assert solution.at(t=5).claim_value["a"]["short"] == approx(1)
    assert "claim_yield.a.short" not in solution.to_dataframe(t=5)
    assert list(solution.at(t=6).claim_value["a"]) == ["long"]
    assert solution.at(t=16).claim_value == {}
    assert "claim_value.a.short" not in solution.to_dataframe(t=6)


def test_an_infinite_claim_is_left_out_with_a_warning(tmp_path):
    claims = {f"power_{power}": {"maturity": "infinite", "flow": 1, "output_power": power} for power in (1, 5)}
    ctsolver.solve(alike("infinite", **claims)).save(tmp_path / "run.nc")
    solution = ctsolver.Solution.load(tmp_path / "run.nc")
    assert discount(5) < 0
    assert solution.initial.claim_value["a"] == approx({"power_1": 1 / discount(1)}, rel=1e-4)
    assert any("power_5 has an infinite value" in warning for warning in solution.warnings)


def test_agents_agree_on_a_claim_only_if_it_is_spanned():
    claims = {
        "stock": {"maturity": 5, "flow": 0.4, "output_power": 1},
        "wages": {"maturity": 5, "flow": "0.6 * h", "output_power": 1},
    }
    found = ctsolver.solve(
        ctsolver.Economy(**with_wages(nu=0.3, claims=claims)), tolerance=1e-3, region="reached"
    ).initial
    first, second = found.claim_value.values()
    assert [first["stock"], second["stock"]] == approx([found.price["stock"]] * 2, rel=1e-3)
    assert first["wages"] < 0.995 * second["wages"]


def test_a_bubble_is_no_part_of_a_claim():
    keys = ctsolver.example("basak_cuoco_log").to_dict()
    keys["claims"] = {"dividends": {"maturity": "infinite", "flow": 1, "output_power": 1}}
    found = ctsolver.solve(ctsolver.Economy(**keys), tolerance=1e-3).initial
    assert found.claim_value["holder"]["dividends"] == approx(found.fundamental_value["stock"], rel=1e-3)
    assert found.bubble["stock"] > 0.01 * found.price["stock"]


@pytest.mark.parametrize("method", METHODS)
def test_complete_markets_insure_wages(method):
    economy = ctsolver.Economy(**with_wages((2, 2), nu=0.3, rho=0.03, complete_markets=True))
    solution = ctsolver.solve(economy, method=method, tolerance=1e-3)
    found, rate = solution.at(share={"first": 0.4}, h=0.7), discount(1)
    wages = 0.6 * (0.5 * annuity(rate, 5) + 0.2 * annuity(rate + 0.3, 5))
    assert found.wealth["first"] == approx(0.4 * annuity(rate, 5) - wages, abs=1e-3)
    assert found.risk_price["first"] == approx({"output": 2 * SIGMA, "wages": 0}, abs=1e-6)


def test_verify_takes_complete_markets_and_compares_claims():
    claims = {"bond": {"maturity": 3, "payoff": "h"}}
    keys = with_wages(nu=0.3, complete_markets=True, claims=claims)
    solution = ctsolver.solve(ctsolver.Economy(**keys), tolerance=1e-3)
    assert ctsolver.verify(solution, tolerance=1e-3, paths=10).passed
    claims["bond"]["maturity"] = 3.5
    solution = replace(solution, economy=ctsolver.Economy(**keys))
    failed = [
        check.name for check in ctsolver.verify(solution, tolerance=1e-3, paths=10).checks if check.outcome == "fail"
    ]
    assert "against two-planner" in failed


def test_the_lucas_tree_by_quadrature():
    def strip(t):
        settled = annuity(0.3, t)
        variance = (0.01 / 0.3) ** 2 * (t - 2 * settled + annuity(0.6, t))
        return np.exp(-0.02 * t - 2 * 0.02 * t + 3 * 0.03**2 * t + 2 * variance)

    price = ctsolver.solve(ctsolver.example("lucas_tree")).initial.price["stock"]
    assert price == approx(quad(strip, 0, np.inf)[0], rel=1e-4) and price == approx(17.99131, rel=1e-4)


def test_two_trees_with_one_agent_have_their_closed_form():
    """It is elementary where impatience equals the variance of a dividend."""
    solution = ctsolver.solve(ctsolver.example("two_trees_one_agent", {"delta": 0.04}))
    for s in (0.1, 0.5, 0.8):
        exact = (1 + (1 - s) / s * np.log(1 - s) - s / (1 - s) * np.log(s)) / (2 * 0.04)
        assert solution.at(s=s).price["first"] == approx(exact, abs=1e-4 / 0.04)


@pytest.mark.parametrize(
    ("economy", "message"),
    [
        (lambda: alike(10, bond={"maturity": 11, "payoff": 1}), "beyond the horizon"),
        (lambda: alike(10, bond={"maturity": "infinite", "flow": 1}), "beyond the horizon"),
        (lambda: alike(10, bond={"maturity": 0, "payoff": 1}), "out of range"),
        (lambda: alike(10, bond={"maturity": 1}), "never pays"),
        (lambda: alike(10, bond={"maturity": 1, "payoff": "1 / x"}), "'x'"),
        (lambda: alike("infinite", bond={"maturity": "infinite", "payoff": 1}), "has no payoff"),
        (lambda: alike("infinite", bond={"maturity": 1, "payoff": "t"}), "nothing may depend on t"),
        (lambda: alike(10, **{f"b{i}": {"maturity": 1, "payoff": 1} for i in range(201)}), "the limit is 200"),
        (lambda: one_tree({"a": agent(2, trades=[]), "b": agent(2)}, complete_markets=True), "trades every risk"),
        (lambda: one_tree({"a": agent(2)}, complete_markets=True, riskless_asset=False), "include the riskless"),
        (
            lambda: ctsolver.Economy(**with_wages(riskless_asset=False, claims={"b": {"maturity": 1, "payoff": 1}})),
            "debt limits bind",
        ),
    ],
)
def test_claims_and_markets_that_are_refused(economy, message):
    with pytest.raises(InputError, match=message):
        ctsolver.check(economy())


@pytest.mark.parametrize(
    ("keys", "feature", "unable"),
    [
        ({"agents": {"a": agent(2, intertemporal_elasticity=2)}}, "recursive utility", ["two-planner", "tree"]),
        ({"demography": {"death_rate": 0.02, "annuities": False}}, "births and deaths", ["two-planner", "tree"]),
        ({"complete_markets": True}, "complete markets", ["tree"]),
        ({"claims": {"bond": {"maturity": 1, "payoff": 1}}}, "claims", ["tree"]),
    ],
)
def test_check_lists_the_methods_that_can_and_says_why_others_cannot(run, tmp_path, keys, feature, unable):
    economy, file = one_tree(**{"agents": {"a": agent(2)}} | keys), tmp_path / "model.toml"
    save(economy, file)
    listed = run("check", file, "--json").json["methods"]
    assert [method for method in ("shadow", "two-planner", "tree") if method not in listed] == unable
    assert run("check", file, "--method", "shadow").status == 0
    for method in unable:
        refused = run("check", file, "--method", method)
        assert (
            refused.status == 2 and f"cannot take {feature}" in refused.err and "Use the method shadow" in refused.err
        )
        with pytest.raises(InputError, match=f"cannot take {feature}"):
            ctsolver.solve(economy, method=method)


@pytest.mark.parametrize(
    "keys", [{"complete_markets": True}, {"demography": {"death_rate": 0.02}}, {"claims": {"b": {"maturity": 1}}}]
)
def test_discrete_time_refuses_these_keys(keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        ctsolver.check(ctsolver.Economy(**ctsolver.example("magill_quinzii").to_dict() | keys))


def test_sweep_and_calibrate_aim_at_claims_and_at_the_long_run(run, tmp_path):
    keys = ctsolver.example("lucas_tree").to_dict() | {"claims": {"bill": {"maturity": 0.001, "payoff": 1}}}
    save(ctsolver.Economy(**keys), file := tmp_path / "model.toml")
    common = file, "--region", "reached", "--tolerance", "1e-3", "--json"
    (row,) = run("sweep", *common, "--vary", "gamma=2,2", "--workers", 1).json["rows"]
    rate = 0.02 + 2 * 0.02 - 3 * 0.03**2
    assert row["values"]["claim_yield.investor.bill"] == approx(rate, abs=1e-5)
    for key in ("claim_yield.investor.bill", "long_run.interest_rate"):
        fit = run("calibrate", *common, "--vary", "gamma=1:4", "--target", f"{key}={rate}").json
        assert fit["parameters"]["gamma"] == approx(2, rel=1e-3)
    assert run("simulate", *common, "--paths", 2, "--horizon", 1).json["long_run"]["moments"]["factors.g"]["mean"]
