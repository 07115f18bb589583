"""Users' names never hide one another, or a part of the result, in a table, a file or a plot."""

import csv

import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

import ctsolver
from ctsolver.analysis.sweep_rows import numbers
from ctsolver.solution.columns import column_keys
from ctsolver.solution.points import parse_point
from ctsolver.solution.values import flatten

NAMES = st.lists(st.text('a."\\', min_size=1, max_size=4), min_size=1, max_size=6, unique=True)


@given(NAMES, NAMES)
def test_every_pair_of_names_has_a_key_of_its_own(first, second):
    keys = column_keys("holding", first, second)
    assert len(set(keys)) == len(first) * len(second)
    assert [key for key, _ in flatten({"holding": {name: dict.fromkeys(second) for name in first}})] == keys


def test_only_keys_that_would_collide_are_quoted():
    assert column_keys("x", ["a", "a.b"], ["b.c", "c"]) == ['x.a."b.c"', "x.a.c", "x.a.b.b.c", 'x."a.b".c']
    assert column_keys("x", ["a", '"a.b"', "a.b"], ["b.c", "c"])[3::2] == [r'x."\"a.b\"".c', 'x."a.b".c']


def test_a_point_takes_the_same_keys():
    names = ["a", "a.b"], ["b.c", "c"]
    assert parse_point('holding."a.b".c=1,holding.a."b.c"=2', *names).holding == {"a.b": {"c": 1}, "a": {"b.c": 2}}
    assert parse_point("holding.a.b.c=1", ["a", "a.b"], ["b.c"]).holding == {"a": {"b.c": 1}}
    with pytest.raises(ctsolver.InputError, match="several meanings"):
        parse_point("holding.a.b.c=1", *names)


def header(result, path):
    result.to_csv(path)
    with path.open(encoding="utf-8") as file:
        return next(csv.reader(file))


def test_dotted_names_lose_no_column_anywhere(tmp_path):
    names = ["b.c", "c"]
    economy = ctsolver.Economy(
        horizon=5,
        shocks=names,
        output={"drift": 0.02, "volatility": {"b.c": 0.04, "c": 0.02}},
        assets={"b.c": {"dividend": 1, "supply": 1}},
        claims={"b.c": {"maturity": 1, "payoff": 1}, "c": {"maturity": 5, "payoff": 1}},
        agents={
            name: {"risk_aversion": aversion, "impatience": 0.03, "holdings": {"b.c": 0.5}}
            for name, aversion in (("a", 3), ("a.b", 6))
        },
    )
    solution = ctsolver.solve(economy, tolerance=1e-2)
    table, data = solution.to_dataframe(), solution.to_xarray()["claim_value"]
    np.testing.assert_array_equal(table['claim_value."a.b".c'], data.sel(agent="a.b", claim="c"))
    np.testing.assert_array_equal(table['claim_value.a."b.c"'], data.sel(agent="a", claim="b.c"))
    assert numbers(solution.to_dict())['claim_value.a."b.c"'] == solution.initial.claim_value["a"]["b.c"]
    elasticities = header(ctsolver.shock_elasticities(solution, [1]), tmp_path / "elasticities.csv")
    response = ctsolver.impulse_response(solution, "c", quantities=["risk_price"], paths=4, horizon=1)
    assert [curve.agent for curve in response.curves.values()] == ["a", "a", "a.b", "a.b"]
    responses = header(response, tmp_path / "responses.csv")
    for quantity, keys in [
        ("error.claim_value", table),
        ("claim_value", numbers(solution.to_dict())),
        ("shock_price", elasticities),
        ("risk_price", responses),
    ]:
        assert len({key for key in keys if key.startswith(f"{quantity}.")}) == 4, quantity


def test_dotted_names_lose_no_column_of_paths(tmp_path):
    economy = ctsolver.Economy(
        time="discrete",
        tree={"nodes": ["now", "up", "down"], "parent": ["", "now", "now"], "probability": [1, 0.5, 0.5]},
        assets={"b.c": {"kind": "bond"}, "c": {"dividend": [0, 2, 1], "supply": 0}},
        agents={
            "a": {"risk_aversion": 2, "discount_factor": 0.9, "income": [1, 2, 1]},
            "a.b": {"risk_aversion": 3, "discount_factor": 0.9, "income": [1, 1, 2]},
        },
    )
    solution = ctsolver.solve(economy, method="global")
    ctsolver.simulate(solution, paths=2).to_csv(tmp_path / "paths.csv")
    with (tmp_path / "paths.csv").open() as file:
        first = next(csv.DictReader(file))
    held = {key: float(value) for key, value in first.items() if key.startswith("holding.")}
    assert len(held) == 4
    assert held == pytest.approx(dict(flatten({"holding": solution.initial.holding})))


def with_factor(name, method):
    economy = ctsolver.Economy(
        horizon=2,
        shocks=["output", "growth"],
        output={"drift": name, "volatility": {"output": 0.02}},
        factors={
            name: {"range": [-0.05, 0.09], "initial": 0.02, "drift": f"0.02 - {name}", "volatility": {"growth": 0.01}}
        },
        assets={"stock": {"dividend": 1, "supply": 1}},
        agents={"one/two": {"risk_aversion": 2, "impatience": 0.03, "holdings": {"stock": 1}}},
        claims={"bond": {"maturity": 1, "payoff": 1}},
    )
    return ctsolver.solve(economy, method=method, tolerance=1e-2)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, "shadow") for name in ("claim", "fields", "claim_value", "sharpe_ratio", "x", "self")),
        ("node", "bsde"),
    ],
)
def test_a_factor_may_have_the_name_of_a_part_of_the_result(name, method, tmp_path):
    plain, solution = with_factor("g", method), with_factor(name, method)
    table, expected = solution.to_dataframe(), plain.to_dataframe()
    assert list(table) == [{"g": name, "factor.g": f"factor.{name}"}.get(key, key) for key in expected]
    np.testing.assert_array_equal(table.select_dtypes("number"), expected.select_dtypes("number"))
    solution.save(tmp_path / "run.nc")
    with xarray.open_dataset(tmp_path / "run.nc") as data:
        xarray.testing.assert_equal(data, solution.to_xarray())
    assert ctsolver.Solution.load(tmp_path / "run.nc").at(**{name: 0.021}).price == plain.at(g=0.021).price
    ours, theirs = (each.plot(quantities=["sharpe_ratio"]).axes[0].lines[0].get_xydata() for each in (solution, plain))
    np.testing.assert_array_equal(ours, theirs)
