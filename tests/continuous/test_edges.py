"""The survey of edges: its references are right, it can see each kind of fault, and its first draws have none."""

import json
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import ctsolver
from benchmarks.edges import FAMILIES, births, case, complete, judge, two_types, verdicts
from benchmarks.edges.disasters import Disasters
from benchmarks.edges.draws import INITIAL, Case, identical, known, one_tree
from benchmarks.edges.growth import Growth
from benchmarks.edges.report import examine, report

REFERENCES = Path(__file__).parents[1] / "reference"


def recorded(name):
    """For each point with one coordinate: its value, and the numbers that an independent solution has there."""
    cases = json.loads((REFERENCES / f"{name}.expected.json").read_text("utf-8"))["cases"]
    return [
        (float(each["at"].split("=")[1]), {key: pair[0] for key, pair in each["expect"].items()})
        for each in cases
        if each["at"] != INITIAL
    ]


def assert_match(ours, theirs, count, **names):
    for old, new in names.items():
        theirs = {key.replace(old, new): value for key, value in theirs.items()}
    common = ours.keys() & theirs.keys()
    assert len(common) == count
    assert {key: ours[key] for key in common} == approx({key: theirs[key] for key in common}, rel=2e-6, abs=1e-7)


def test_the_collocation_with_bequests():
    fine, _ = two_types.collocations(tomllib.loads((REFERENCES / "recursive/bequests.toml").read_text("utf-8")))
    for share, theirs in recorded("recursive/bequests"):
        assert_match(fine.values(share), theirs, 6)


def test_with_annuities_and_unit_elasticities_the_collocation_has_the_price_of_one_type():
    tastes = {"intertemporal_elasticity": 1, "impatience": 0.001, "holdings": {"stock": 0.5}}
    agents = {
        "bold": {"risk_aversion": 1.5, "births": 0.01, **tastes},
        "timid": {"risk_aversion": 10, "births": 0.99, **tastes},
    }
    statement = one_tree(
        0.02, 0.041, agents, 0.02, demography={"death_rate": 0.02, "wages": 0.98, "earnings": births.HUMP}
    )
    (closed_form,) = births.solution(statement)
    assert closed_form["price.stock"] == approx(23.82923, rel=1e-6)
    assert two_types.collocations(statement)[0].values(0.3)["price.stock"] == approx(closed_form["price.stock"])


def test_the_quadrature():
    market = complete.Market(0.0183, 0.0357, np.array([2.0, 6.0]), np.full(2, 0.02), np.zeros(2), horizon=50)
    for share, theirs in recorded("continuous/complete_markets"):
        ours = complete.values(market, complete.Extras(np.zeros(2)), np.array([share, 1 - share]), 0, 1)
        assert_match(ours, theirs, 6, first="a", second="b")


def test_the_quadrature_with_insured_jumps():
    market = complete.Market(0.025, 0.04, np.array([2, 4]), np.full(2, 0.03), np.zeros(2), 500, 0, 0.02, -0.25)
    share, theirs = recorded("jumps/disaster_insured")[0]
    ours = complete.values(market, complete.Extras(np.zeros(2)), np.array([share, 1 - share]), 0, 1)
    assert_match(ours, theirs, 6, bold="a", cautious="b")


def test_the_closed_form_with_varying_disasters():
    model = Disasters(3, 0.02, 0.025, 0.02, 0.08, 0.0355, 0.067, np.array([-0.12, -0.3]), np.array([0.6, 0.4]))
    claims = {"bond_10": {"maturity": 10, "payoff": 1}, "equity": {"maturity": "infinite", "output_power": 2.6}}
    for intensity, theirs in recorded("jumps/varying_disasters"):
        assert_match(model.values(intensity, claims), theirs, 6, investor="a")
    assert model.claim({"maturity": 116}, 0.03) < model.claim({"maturity": 118}, 0.03) == np.inf


def test_with_power_utility_collocation_and_quadrature_agree_on_varying_growth():
    model = Growth(0.02, np.array([0.03, 0]), 0.2, np.array([0.002, 0.004]), gamma=5, psi=0.2, rho=0.01)
    assert model.from_utility(model.collocation(24, 9), 0.01) == approx(model.by_quadrature(np.inf, 0.01), rel=1e-9)


def tree(impatience, risk_aversion=1, **keys):
    return one_tree(0.02, 0.04, identical({"risk_aversion": risk_aversion, "impatience": impatience}, [1]), **keys)


PRICE = {INITIAL: known({"price.stock": 50})}
BOND = {"bond": {"maturity": 5, "payoff": 1}}


@pytest.mark.parametrize(
    ("drawn", "verdict"),
    [
        (Case(tree(0.02), PRICE), verdicts.RIGHT),
        (Case(tree(0.02001), PRICE), verdicts.WRONG),
        (Case(tree(0.02)), verdicts.WRONG),
        (Case(tree(0.02, claims=BOND), PRICE, infinite_claims=("bond",)), verdicts.WRONG),
        (Case(tree(0.002, 0.5)), verdicts.RIGHTLY_REFUSED),
        (Case(tree(0.002, 0.5), PRICE), verdicts.WRONGLY_INFINITE),
        (Case(tree(0.02), PRICE, options={"method": "bsde", "grid": [8]}), verdicts.WRONGLY_REFUSED),
        (Case(tree(0.02), {INITIAL: known({"claim_value.a.bond": 1})}), verdicts.WRONGLY_REFUSED),
        (Case(tree(0.02), PRICE, options={"no_such_option": 1}), verdicts.CRASHED),
    ],
)
def test_each_verdict(drawn, verdict):
    assert judge(drawn)["verdict"] == verdict


def test_an_inaccurate_result_is_wrong_only_beyond_its_error():
    options = {"steps": 4, "scheme": "euler"}
    drawn = Case(tree(0.05, horizon=40), {INITIAL: known({"price.stock": 20 * (1 - np.exp(-2))})}, options=options)
    assert ctsolver.solve(ctsolver.Economy(**drawn.statement), **options).status == "inaccurate"
    assert [judge(each)["verdict"] for each in (drawn, replace(drawn, expected=PRICE))] == ["inaccurate", "WRONG"]


def test_a_seed_repeats_its_draw_and_the_report_lists_a_fault(capsys):
    assert case(1000, "insurance") == case(1000, "insurance") != case(1001, "insurance")
    record = examine(1000, "portfolios")
    report([record, record | {"seed": 7, "verdict": verdicts.WRONG}])
    printed = capsys.readouterr().out
    assert "| all | 1 | 0 | 0 | 0 | 0 | 1 | 0 |" in printed and "WRONG: portfolios 7" in printed


@pytest.mark.parametrize("seed", range(1000, 1000 + 2 * len(FAMILIES)))
def test_the_first_draws(seed):
    drawn = case(seed)
    found = judge(drawn)
    # The manual says that polynomials may refuse an economy with small shares. They may not say that it has no prices.
    is_documented = drawn.options["method"] == "bsde" and found["verdict"] == verdicts.WRONGLY_REFUSED
    assert is_documented or found["verdict"] not in verdicts.FAULTS, (drawn.family, found)
