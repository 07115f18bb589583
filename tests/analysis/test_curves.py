"""Term structures, impulse responses and shock elasticities, against the closed forms of a Gaussian economy.

Expected growth g reverts to its mean at the rate K, and the agent has an elasticity of 1.
"""

import csv
from functools import cache

import numpy as np
import pytest
from pytest import approx

import ctsolver
from ctsolver import InputError
from ctsolver.diffusion.paths import walk
from ctsolver.options import silent
from tests.continuous.economies import agent, one_tree

GAMMA, RHO, SIGMA, MEAN, K, NU = 8, 0.02, 0.03, 0.02, 0.3, 0.01
KAPPA = {"output": GAMMA * SIGMA, "growth": (GAMMA - 1) * NU / (RHO + K)}
YEARS = np.array([0.25, 1, 5, 30])


@cache
def gaussian(horizon="infinite", psi=1):
    keys = ctsolver.example("lucas_tree", {"gamma": GAMMA}).to_dict()
    keys["agents"]["investor"]["intertemporal_elasticity"] = psi
    keys["claims"] = {"levered": {"maturity": 1, "flow": 1, "output_power": 3}}
    return ctsolver.solve(ctsolver.Economy(**keys | {"horizon": horizon}))


@cache
def bequests():
    return ctsolver.solve(ctsolver.example("bequests"))


def settled(years, rate=K):
    return -np.expm1(-rate * years) / rate


def assert_covered(curve, exact, most):
    assert (np.abs(curve.value - exact) <= curve.error).all(), (curve.value - exact, curve.error)
    assert curve.error.max() < most


def vasicek_yield(power, g):
    """Of a strip that pays output to this power."""
    loading, neutral_mean = power - 1, MEAN - NU * KAPPA["growth"] / K
    level = -RHO + (1 - power) * GAMMA * SIGMA**2 + power * (power - 1) * SIGMA**2 / 2
    mean = neutral_mean * YEARS + (g - neutral_mean) * settled(YEARS)
    variance = (NU / K) ** 2 * (YEARS - 2 * settled(YEARS) + settled(YEARS, 2 * K))
    return -level - (loading * mean + loading**2 * variance / 2) / YEARS


def test_the_term_structure_is_vasiceks():
    found = ctsolver.term_structure(gaussian(), YEARS[::-1], at="g=0.035", cash_flow="claim.levered")
    assert list(found.years) == list(YEARS) and not found.warnings
    for kind, power in (("bond", 0), ("strip", 3)):
        assert_covered(found[f"{kind}_yield.investor"], vasicek_yield(power, 0.035), 1e-4)
        premium = power * SIGMA * KAPPA["output"] + (power - 1) * NU * settled(YEARS) * KAPPA["growth"]
        assert_covered(found[f"{kind}_premium.investor"], premium, 1e-4)


def test_maturities_count_from_the_date_of_the_point():
    economy = one_tree({"a": agent(1)}, 10, output={"drift": "0.01 * t"})
    found = ctsolver.term_structure(economy, [1, 6], at="t=4", cash_flow="dividend.stock")
    assert found["bond_yield.a"].value == approx([0.03 + 0.045, 0.03 + 0.07], abs=2e-5)
    assert found["strip_yield.a"].value == approx([0.03, 0.03], abs=2e-5)


def test_the_term_structure_has_the_reference_values_of_its_bonds():
    found = ctsolver.term_structure(bequests(), [1, 10], at="share.bold=0.1")
    assert np.exp(-found.years * found["bond_yield.cautious"].value) == approx([0.9644602, 0.6975141], rel=1e-4)


@pytest.mark.parametrize(("cash_flow", "power"), [("output", 1), ("claim.levered", 3)])
def test_shock_elasticities(cash_flow, power):
    found = ctsolver.shock_elasticities(gaussian(), YEARS, cash_flow=cash_flow)
    assert_covered(found["shock_exposure.output"], power * SIGMA, 2e-6)
    assert_covered(found["shock_exposure.growth"], power * NU * settled(YEARS), 1e-4)
    assert_covered(found["shock_price.investor.output"], KAPPA["output"], 2e-6)
    assert_covered(found["shock_price.investor.growth"], KAPPA["growth"] + NU * settled(YEARS), 1e-4)


def test_shock_elasticities_of_power_utility_at_a_later_date():
    found = ctsolver.shock_elasticities(gaussian(10, 1 / GAMMA), [1, 6], at="t=4,g=0.01")
    assert_covered(found["shock_price.investor.growth"], GAMMA * NU * settled(found.years), 1e-3)


def test_the_exposure_of_consumption_is_how_its_mean_over_paths_moves_with_the_state():
    fields, nudge = bequests()._fields, 1e-4
    exposure = ctsolver.shock_elasticities(bequests(), [10], at="share.bold=0.2", cash_flow="consumption.bold")

    def log_mean(share):
        *_, last = walk(fields, np.full((4000, 1), share), np.random.default_rng(0), 10, 1, silent)
        return np.log((last.output * last.local.share[:, 0]).mean())

    slope = (log_mean(0.2 + nudge) - log_mean(0.2)) / nudge
    through_share = slope * fields.local(0.0, np.array([[0.2]])).volatility[0, 0, 0]
    assert exposure["shock_exposure.output"].value[0] - 0.04 == approx(through_share, rel=0.02)


@pytest.mark.parametrize("start", [{"at": "g=0.01"}, {"long_run": True}])
def test_the_response_to_news_about_growth(start):
    found = ctsolver.impulse_response(gaussian(), "growth", size=-0.5, horizon=5, paths=20, **start)
    fading, total = -0.5 * NU * np.exp(-K * found.years), -0.5 * NU * settled(found.years)
    for key, exact in (("factors.g", fading), ("interest_rate", fading), ("log_output", total)):
        assert_covered(found[key], exact, 1e-4)
    assert found["log_price.stock"].value == approx(found["log_output"].value, abs=1e-6)
    assert found["interest_rate"].high - found["interest_rate"].low == approx(0, abs=1e-9)


def test_a_shock_to_output_moves_levels_for_good():
    found = ctsolver.impulse_response(gaussian(10, 1 / GAMMA), "output", size=2, paths=2)
    assert found.years[-1] == 10
    assert_covered(found["log_price.stock"], 2 * SIGMA, 1e-6)
    assert_covered(found["interest_rate"], 0, 1e-6)


def test_the_band_and_the_noise_of_a_response_that_depends_on_the_path():
    options = {"long_run": True, "horizon": 3, "paths": 300, "quantities": ["share", "holding.bold.stock"]}
    first, again, other = (ctsolver.impulse_response(bequests(), "output", seed=s, **options) for s in (1, 1, 2))
    assert list(first.curves) == ["share.bold", "share.cautious", "holding.bold.stock"]
    assert first.to_dict() == again.to_dict() != other.to_dict()
    ours, theirs = first["share.bold"], other["share.bold"]
    assert ((ours.low > 0) & (ours.low < ours.value) & (ours.value < ours.high)).all()
    assert (np.abs(ours.value - theirs.value) < ours.error + theirs.error).all()
    figure = first.plot()
    assert [axes.get_title("left") for axes in figure.axes] == ["share", "holding: stock"]
    assert "80% of paths" in [text.get_text() for text in figure.legends[0].get_texts()]


def test_histories_stay_in_step_when_the_shock_changes_the_rate_of_jumps():
    keys = gaussian().economy.to_dict() | {
        "claims": {},
        "jumps": {"dip": {"intensity": "1 + 10 * g", "output": -0.001}},
    }
    solution = ctsolver.solve(ctsolver.Economy(**keys), tolerance=1e-3)
    found = ctsolver.impulse_response(solution, "growth", horizon=3, paths=50, quantities=["factors"])
    assert_covered(found["factors.g"], NU * np.exp(-K * found.years), 1e-4)
    with pytest.raises(InputError, match="without jumps"):
        ctsolver.shock_elasticities(solution, [1])


@pytest.mark.parametrize(
    ("command", "key"),
    [
        (("term-structure", "--maturities", "1:3:3"), "bond_yield.bold"),
        (("shock-elasticities", "--horizons", "1,2,3"), "shock_price.bold.output"),
        (("impulse-response", "--shock", "output", "--horizon", 1, "--paths", 5), "interest_rate"),
    ],
)
def test_the_commands_write_figures_and_tables(run, tmp_path, command, key):
    bequests().save(tmp_path / "run.nc")
    arguments = *command, tmp_path / "run.nc", "--at", "wealth_share.bold=0.3"
    found = run(*arguments, "--out", tmp_path / "a.pdf", "--out", tmp_path / "a.csv", "--json").json
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    with (tmp_path / "a.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row[key]) for row in rows] == found["curves"][key]["value"]
    assert [float(row[f"error.{key}"]) for row in rows] == found["curves"][key]["error"]
    assert key in run(*arguments).out
    assert run(*arguments, "--out", tmp_path / "a.docx").status == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ctsolver.term_structure(gaussian(), []), "list of 1 to 100"),
        (lambda: ctsolver.term_structure(gaussian(), range(1, 102)), "list of 1 to 100"),
        (lambda: ctsolver.term_structure(gaussian(), [1, np.nan]), "out of range"),
        (lambda: ctsolver.term_structure(gaussian(10, 1 / GAMMA), [7], at="t=4"), "up to 6"),
        (lambda: ctsolver.term_structure(gaussian(), [1], cash_flow="dividend.stok"), "dividend.stock"),
        (lambda: ctsolver.term_structure(gaussian(), [1], at="g=7"), "outside"),
        (lambda: ctsolver.term_structure(ctsolver.example("lucas_tree"), [1], method="tree"), "cannot take claims"),
        (lambda: ctsolver.term_structure(ctsolver.example("jks_case1"), [1]), "only in continuous time"),
        (lambda: ctsolver.shock_elasticities(gaussian(), [0]), "out of range"),
        (lambda: ctsolver.shock_elasticities(gaussian().economy, [1]), "not a Solution"),
        (lambda: ctsolver.impulse_response(gaussian(), "grwth"), "Did you mean 'growth'"),
        (lambda: ctsolver.impulse_response(gaussian(), "growth", size=0), "out of range"),
        (lambda: ctsolver.impulse_response(gaussian(), "growth", paths=1), "paths"),
        (lambda: ctsolver.impulse_response(gaussian(), "growth", quantities=["rate"]), "has no 'rate'"),
        (lambda: ctsolver.impulse_response(gaussian(), "growth", at="g=0", long_run=True), "Give one of them"),
        (lambda: ctsolver.impulse_response(gaussian(10, 1 / GAMMA), "growth", long_run=True), "infinite horizon"),
        (lambda: ctsolver.impulse_response(gaussian(10, 1 / GAMMA), "growth", at="t=1"), "at date 0"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_method_bsde_gives_term_structures_and_responses_where_it_has_solved():
    solution = ctsolver.solve(gaussian().economy, method="bsde", tolerance=1e-3)
    assert_covered(
        ctsolver.term_structure(solution, YEARS, tolerance=1e-3)["bond_yield.investor"], vasicek_yield(0, MEAN), 1e-3
    )
    small, large = (ctsolver.impulse_response(solution, "growth", size=x, horizon=1, paths=5) for x in (1, 6.5))
    assert_covered(small["interest_rate"], NU * np.exp(-K * small.years), 1e-4)
    assert not small.warnings and "beyond the states that were solved" in large.warnings[0]
