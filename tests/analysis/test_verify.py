import sys
from dataclasses import replace
from functools import cache

import pytest

import ctsolver
from tests import reference_check


@cache
def solved(name, method=None):
    economy = reference_check.load(name) if "/" in name else ctsolver.example(name)
    return ctsolver.solve(economy, method=method)


def failures(solution):
    result = ctsolver.verify(solution, paths=30)
    failed = {check.name for check in result.checks if check.outcome == "fail"}
    assert result.passed == (not failed)
    return failed


class Perturbed:
    """The fields of a continuous solution, with one quantity scaled wherever paths read it."""

    def __init__(self, fields, quantity, factor):
        self._fields, self._quantity, self._factor = fields, quantity, factor

    def __getattr__(self, name):
        return getattr(self._fields, name)

    def local(self, t, x):
        local = self._fields.local(t, x)
        return local._replace(**{self._quantity: self._factor * getattr(local, self._quantity)})


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("complete_markets", "tree"),
        ("basak_cuoco", None),
        ("basak_cuoco_log", "two-planner"),
        ("tree/three_branches", "tree"),
        ("tree/magill_quinzii", "global"),
        ("stationary/jks_case1", None),
        ("generations_two", None),
    ],
)
def test_right_solutions_pass_every_check(name, method):
    result = ctsolver.verify(solved(name, method), paths=30)
    assert result.passed and {check.outcome for check in result.checks} == {"pass"}, result


@pytest.mark.parametrize(
    ("quantity", "check"),
    [
        ("price", "no drift in gains"),
        ("rate", "no drift in gains"),
        ("volatility", "self-financing"),
        ("wealth", "self-financing"),
        ("holding", "self-financing"),
    ],
)
def test_paths_catch_an_error_of_a_few_per_cent(quantity, check):
    solution = solved("basak_cuoco")
    factor = 1.05 if quantity == "volatility" else 1.01
    assert check in failures(replace(solution, _fields=Perturbed(solution._fields, quantity, factor)))


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [("complete_markets", "impatience", 0.021), ("tree/three_branches", "discount_factor", 0.959)],
)
def test_the_solution_of_a_nearby_economy_fails(name, key, value):
    solution = solved(name)
    keys = solution.economy.to_dict()
    keys["agents"]["first"][key] = value
    failed = failures(replace(solution, economy=ctsolver.Economy(**keys)))
    assert failed >= (
        {"against tree", "against two-planner"} if "/" not in name else {"against global", "no drift in gains"}
    )


WAGES = """
horizon = 5
shocks = ["wage"]
parameters = { reversion = 0.6 }
output = { drift = 0.02, volatility = { wage = 0.04 } }
assets.stock = { dividend = 0.3, supply = 1 }
[factors.h]
initial = 0.3
range = [0.2, 0.8]
drift = "reversion * (0.5 - h)"
volatility = { wage = "0.2 * (h - 0.2) * (0.8 - h)" }
[agents.first]
risk_aversion = 2
impatience = 0.03
income = "0.7 * h"
holdings = { stock = 0.5 }
[agents.second]
risk_aversion = 2
impatience = 0.03
income = "0.7 * (1 - h)"
holdings = { stock = 0.5 }
"""


def verified_with_a_halved_drift(monkeypatch, faulty, **claimed):
    """The `faulty` methods solve with half the factor's drift, and claim to have solved the true economy."""

    def solve(economy, method=None, **options):
        if (method or "shadow") not in faulty:
            return ctsolver.solve(economy, method=method, **options)
        wrong = ctsolver.solve(economy.with_parameters({"reversion": 0.3}), method=method, **options)
        return replace(wrong, economy=economy, **claimed)

    monkeypatch.setattr(sys.modules[ctsolver.verify.__module__], "solve", solve)
    result = ctsolver.verify(ctsolver.loads(WAGES), tolerance=1e-3, paths=30)
    return result, {check.name: check.outcome for check in result.checks}


def test_a_fault_that_both_schemes_share_is_caught_by_the_tree_and_the_paths(monkeypatch):
    assert verified_with_a_halved_drift(monkeypatch, ())[0].passed
    result, outcomes = verified_with_a_halved_drift(monkeypatch, ("shadow", "two-planner"))
    assert not result.passed
    assert [outcomes[name] for name in ("against two-planner", "against tree", "self-financing")] == [
        "pass",
        "fail",
        "fail",
    ]
    assert [check.note.split()[0] for check in result.checks[1:3]] == ["Shares", "Independent:"]


@pytest.mark.parametrize("estimate", [0.009, 0.5])
def test_a_large_estimate_turns_no_check_into_a_pass(monkeypatch, estimate):
    result, outcomes = verified_with_a_halved_drift(monkeypatch, ("shadow",), error_estimate=estimate)
    assert not result.passed
    assert "pass" not in [outcomes[name] for name in ("against two-planner", "against tree", "self-financing")]
    assert estimate < 0.5 or outcomes["self-financing"] == "inconclusive"


def test_the_exit_status_tells_the_verdict(run, tmp_path):
    solution = solved("tree/three_branches")
    solution.save(tmp_path / "right.nc")
    keys = solution.economy.to_dict()
    keys["agents"]["first"]["income"][1] += 0.001
    keys["agents"]["second"]["income"][1] -= 0.001
    replace(ctsolver.solve(ctsolver.Economy(**keys)), economy=solution.economy).save(tmp_path / "wrong.nc")
    assert run("verify", tmp_path / "right.nc", "--json").json["passed"]
    wrong = run("verify", tmp_path / "wrong.nc")
    assert wrong.status == 3 and "FAILS" in wrong.out
    assert run("verify", tmp_path / "right.nc", "--paths", 0).status == 2


def test_an_inaccurate_solution_does_not_pass():
    assert "error estimate" in failures(ctsolver.solve(ctsolver.example("complete_markets"), method="tree", steps=8))
