"""Claims far in the future: tiny values, infinite ones, and the errors of what is derived from them."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import ctsolver
from ctsolver.numerics.estimate import Estimate
from ctsolver.solution.ratios import Ratios, Uncertain
from tests.continuous import affine
from tests.continuous.affine import perpetuity, strip
from tests.continuous.economies import agent, annuity, one_tree

RATE = 0.03 + 3 * 0.018 - 6 * 0.04**2
"""Of agents with a risk aversion of 3."""


def assert_values(solution, exact, most=1e-3):
    """Those that are infinite are reported as that, and the others lie within errors of at most this part."""
    found = solution.initial
    assert solution.status == "converged"
    for name, value in exact.items():
        if np.isinf(value):
            assert name not in found.claim_value.get("a", {}) and name not in found.claim_yield.get("a", {})
            assert any(f"{name} has an infinite value" in warning for warning in solution.warnings), name
        else:
            error = found.error.claim_value["a"][name]
            assert abs(found.claim_value["a"][name] - value) <= error < most * abs(value), name


@pytest.mark.parametrize("method", ["shadow", "bsde"])
@pytest.mark.parametrize("horizon", [300, "infinite"])
def test_bonds_of_centuries_are_right_in_relative_terms(horizon, method, tmp_path):
    economy = one_tree({"a": agent(3)}, horizon, claims={"100": strip(100), "300": strip(300)})
    ctsolver.solve(economy, method=method).save(tmp_path / "run.nc")
    solution = ctsolver.Solution.load(tmp_path / "run.nc")
    assert_values(solution, {"100": np.exp(-100 * RATE), "300": np.exp(-300 * RATE)}, 1e-5)
    assert solution.initial.claim_yield["a"] == approx({"100": RATE, "300": RATE}, abs=1e-9)
    left = 300 if horizon == "infinite" else 300 - 77
    assert solution.at(t=77).claim_value["a"]["300"] == approx(np.exp(-left * RATE), rel=1e-6, abs=0)


def test_long_claims_that_have_no_logarithm():
    growth = 9 * 0.018 + 9 * 0.04**2 - RATE
    claims = {"debt": {"maturity": 300, "payoff": -1}, "levered": {"maturity": 200, "flow": 1, "output_power": 9}}
    solution = ctsolver.solve(one_tree({"a": agent(3)}, "infinite", claims=claims), tolerance=1e-3)
    assert_values(solution, {"debt": -np.exp(-300 * RATE), "levered": annuity(-growth, 200)}, 1e-2)


@pytest.mark.parametrize("method", ["shadow", "bsde"])
def test_vasicek_at_long_maturities(method):
    claims = {"bond": strip(600), "strip": strip(200, 6), "steep": strip(50) | {"payoff": "exp(100 * g)"}}
    claims["small"] = perpetuity(6, flow=1e-12)
    bond = affine.in_gaussian(0)
    # Under the forward measure g is normal, and has long forgotten where it began.
    mean, variance = 0.02 - (0.01 / 0.3) ** 2 / 2, 0.01**2 / 0.6
    exact = {"bond": bond.strip(600), "strip": affine.in_gaussian(6).strip(200), "small": np.inf}
    exact["steep"] = bond.strip(50) * np.exp(100 * mean + 100**2 * variance / 2)
    assert_values(ctsolver.solve(affine.gaussian(claims), method=method, tolerance=1e-3), exact, 2e-2)


@pytest.mark.parametrize("method", ["shadow", "bsde"])
def test_bonds_beyond_the_explosion_of_their_riccati_equation_spoil_no_others(method):
    claims = {str(maturity): strip(maturity) for maturity in (10, 50, 120, 150)}
    claims |= {"consol": perpetuity(), "coupons": strip(150) | {"flow": 0.03}, "inverse": strip(60, -1)}
    claims["call"] = {"maturity": 150, "payoff": "max(l - 0.05, 0)"}
    exact = {name: affine.in_disasters(0).strip(float(name)) if name.isdigit() else np.inf for name in claims}
    assert np.isfinite(list(exact.values())).sum() == 2 and np.isinf(affine.in_disasters(-1).strip(60))
    assert_values(ctsolver.solve(affine.disasters(claims), method=method, tolerance=1e-3), exact, 3e-3)


def test_a_bond_just_short_of_the_explosion_is_kept():
    solution = ctsolver.solve(affine.disasters({"bond": strip(110)}), tolerance=1e-3, region="reached")
    assert_values(solution, {"bond": affine.in_disasters(0).strip(110)}, 0.05)


def test_an_explosion_is_found_beside_a_share_that_jumps_move():
    solution = ctsolver.solve(affine.disasters({"30": strip(30), "150": strip(150)}, agents=2), tolerance=1e-3)
    assert_values(solution, {"30": affine.in_disasters(0).strip(30), "150": np.inf})


def test_powers_of_output_under_a_square_root_process():
    claims = {"bond": strip(700), "short": strip(10, 2), "long": strip(30, 2)}
    claims |= {"mild": perpetuity(1.3), "levered": perpetuity(1.6)}
    exact = {name: affine.in_square_root(each["output_power"]) for name, each in claims.items()}
    exact = {
        name: each.flow(5000) if "flow" in claims[name] else each.strip(claims[name]["maturity"])
        for name, each in exact.items()
    }
    assert exact["bond"] < 1e-10 and np.isinf([exact["long"], exact["levered"]]).all()
    assert_values(ctsolver.solve(affine.square_root(claims), tolerance=1e-3), exact, 3e-3)


def test_a_claim_that_pays_nothing_in_the_tail_is_left_out_only_if_it_does_not_settle():
    """Its strip explodes at 23.6 years. Paths that come back from the tail make it infinite only from 31.4 on."""
    claims = {str(years): {"maturity": years, "payoff": "max(0.02 - g, 0)", "output_power": 2} for years in (25, 60)}
    solution = ctsolver.solve(affine.square_root(claims), tolerance=1e-2, region="reached")
    assert solution.status == "converged" and list(solution.initial.claim_value["a"]) == ["25"]
    assert any("60 may have an infinite value" in warning for warning in solution.warnings)


@pytest.mark.parametrize("method", ["shadow", "bsde"])
def test_an_option_far_from_the_money_is_kept_and_is_never_negative(method):
    claims = {name: {"maturity": 0.1, "payoff": f"max(g - {name}, 0)"} for name in ("0.02", "0.06")}
    solution = ctsolver.solve(affine.gaussian(claims), method=method, tolerance=1e-2)
    table = solution.to_xarray()
    assert (table["claim_value"] >= 0).all() and (table["claim_value"] == 0).any()
    assert solution.initial.claim_value["a"]["0.06"] <= solution.initial.error.claim_value["a"]["0.06"]


@pytest.mark.parametrize(("factor", "least"), [(1.5, np.log(2) / 100), (-1.0, 5.0), (None, 5.0)])
def test_the_error_of_a_yield_follows_from_that_of_its_value(factor, least):
    """Another approximation has a larger value, one without a logarithm, or none at all."""
    solution = ctsolver.solve(one_tree({"a": agent(3)}, "infinite", claims={"bond": strip(100)}))
    best = solution._fields.estimate.best
    level = best.claims["bond"]
    claims = {"bond": replace(level, values=factor * np.exp(level.values), logarithms=False)} if factor else {}
    estimate = Estimate((best,)).including(1.0, (best, replace(best, claims=claims)))
    fields = type(solution._fields)(solution._fields.markets, estimate)
    fields.pointwise = estimate
    assert fields.equilibria()[0].error.claim_yield["a"]["bond"] >= least * (1 - 1e-6)


def test_the_error_of_a_ratio_covers_every_divisor_within_its_error():
    def sharpe(error):
        given = {"wealth": (1, 0), "price": (1, 0), "expected_return": (0.06, 0.01), "volatility": (0.1, error)}
        given = {key: Uncertain(*np.array(pair, dtype=float)[:, None]) for key, pair in given.items()}
        given["interest_rate"] = Uncertain(np.array(0.02), np.array(0.0))
        return Ratios(one_tree({"a": agent(3)})).derive(given, {"t": 0.0})["sharpe_ratio"]

    assert sum(sharpe(0.08)) == approx(0.05 / 0.02)
    assert 1e3 < sharpe(0.2).error < np.inf


def test_a_term_structure_keeps_the_maturities_that_are_finite(run, tmp_path):
    ctsolver.solve(affine.disasters({})).save(tmp_path / "run.nc")
    found = run("term-structure", tmp_path / "run.nc", "--maturities", "10,40,150", "--tolerance", 1e-3, "--json").json
    bonds = found["curves"]["bond_yield.a"]
    exact = [-np.log(affine.in_disasters(0).strip(years)) / years for years in (10, 40)]
    assert found["years"] == [10, 40] and (np.abs(np.subtract(bonds["value"], exact)) <= bonds["error"]).all()
    assert any("bond_150 has an infinite value" in warning for warning in found["warnings"])
    assert any("leave out 150 years" in warning for warning in found["warnings"])
    only = ctsolver.term_structure(affine.disasters({}), [150], tolerance=1e-3)
    assert list(only.curves) == ["strip_yield.a", "strip_premium.a"] and only["strip_yield.a"].value == approx(0.02)


def test_shock_elasticities_keep_the_horizons_that_are_finite():
    solution = ctsolver.solve(affine.square_root({"levered": strip(1, 2)}))
    found = ctsolver.shock_elasticities(solution, [1, 8, 40], cash_flow="claim.levered")
    # The expectation of output to a power is the strip of one power more, without impatience.
    exact = [0.2 * np.sqrt(0.02) * affine.in_square_root(3).solved(years)[2] for years in (1, 8)]
    exposure = found["shock_exposure.z"]
    assert found.years.tolist() == [1, 8] and any("leave out 40 years" in warning for warning in found.warnings)
    assert (np.abs(exposure.value - exact) <= exposure.error).all() and (exposure.error < 1e-3 * exposure.value).all()
    with pytest.raises(ctsolver.SolveError, match="infinite"):
        ctsolver.shock_elasticities(solution, [40], cash_flow="claim.levered")


def test_curves_cover_a_range_that_cuts_off_their_factor():
    economy, years = affine.gaussian({}, ends=(0.015, 0.025), drift="g + 20 * (g - 0.02)^2"), [5, 30]
    wide = ctsolver.solve(affine.gaussian({}, drift="g + 20 * (g - 0.02)^2"))
    narrow = ctsolver.solve(economy)
    for find, key in ((ctsolver.term_structure, "bond_yield.a"), (ctsolver.shock_elasticities, "shock_exposure.z")):
        found, exact = find(narrow, years), find(wide, years)[key]
        assert (np.abs(found[key].value - exact.value) <= found[key].error + exact.error).all()


def test_curves_carry_the_status_and_the_warnings_of_their_solution():
    solution = ctsolver.solve(ctsolver.example("lucas_tree", {"gamma": 5}), grid=[4])
    found = ctsolver.shock_elasticities(solution, [1])
    assert found.status == solution.status == "inaccurate" and set(found.warnings) > set(solution.warnings)


def test_logarithms_agree_with_values_where_jumps_move_the_shares():
    claims = {"asset": strip(20, 1), "debt": strip(20, 1) | {"payoff": -1}}
    crash = {"crash": {"intensity": 0.05, "output": -0.2}}
    solution = ctsolver.solve(one_tree({"a": agent(2), "b": agent(5)}, "infinite", jumps=crash, claims=claims))
    levels, found = solution._fields.estimate.best.claims, solution.initial
    assert levels["asset"].logarithms and not levels["debt"].logarithms
    assert abs(sum(found.claim_value["a"].values())) <= sum(found.error.claim_value["a"].values()) < 1e-4


def test_an_option_at_the_money_has_errors_only_where_it_has_values():
    """At the strike the payoff is 0, so the yield is infinite in every approximation."""
    economy = affine.gaussian({"call": {"maturity": 1, "payoff": "max(g - 0.02, 0)"}})
    found = ctsolver.solve(economy, tolerance=1e-2).initial
    assert found.claim_value["a"]["call"] > 0 and found.claim_yield == found.error.claim_yield == {}
