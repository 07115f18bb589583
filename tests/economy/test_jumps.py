"""What a statement of jumps may say, and the economies that are refused with them."""

import pytest

import ctsolver
from tests.continuous.economies import agent, one_tree, with_wages

DISASTER = {"intensity": 0.02, "output": -0.25}


def stated(jump=None, first=None, **more):
    agents = {"first": agent(2, **first or {}), "second": agent(4)}
    return one_tree(agents, jumps={"disaster": DISASTER | (jump or {})}, **more)


@pytest.mark.parametrize(
    ("jump", "key", "cause"),
    [
        ({"output": -1}, "output", "100% or more"),
        ({"output": [-0.2, -25], "probability": [0.5, 0.5]}, "output", "-25 is a fall by 100% or more"),
        ({"output": 25}, "output", "above the limit"),
        ({"output": []}, "output", "empty"),
        ({"output": [-0.2, -0.1]}, "probability", "number of probabilities is 1, and that of sizes 2"),
        ({"output": [-0.2, -0.1], "probability": [0.5, 0.4]}, "probability", "add up to 0.9"),
        ({"output": [-0.2, -0.1], "probability": [1.5, -0.5]}, "probability", "negative"),
        ({"probability": 0.02}, "probability", "add up to 0.02"),
        ({"intensity": -0.02}, "intensity", "cannot be negative"),
        ({"intensity": "0.02 - 0.01 * t"}, "intensity", "reaches -0.13"),
        ({"intensity": "1 / (t - 3)"}, "intensity", "not finite"),
        ({"intensity": 365}, "intensity", "the limit is 100"),
        ({"size": -0.25}, "size", "Did you mean 'output'"),
    ],
)
def test_a_slip_names_its_key(jump, key, cause):
    with pytest.raises(ctsolver.InputError, match=cause) as error:
        ctsolver.check(stated(jump))
    assert error.value.key == f"jumps.disaster.{key}"


@pytest.mark.parametrize(
    ("intensities", "cause"), [({"disaster": 0}, "not positive"), ({"disastr": 2}, "Did you mean 'disaster'")]
)
def test_beliefs_are_positive_multiples_of_known_jumps(intensities, cause):
    with pytest.raises(ctsolver.InputError, match=cause):
        ctsolver.check(stated(first={"intensities": intensities}))


def test_too_many_sizes():
    with pytest.raises(ctsolver.InputError, match="65 sizes in all"):
        ctsolver.check(stated({"output": [-0.1] * 65, "probability": [1 / 65] * 65}))


def with_cohorts(jump):
    assets = {"stock": {"dividend": 0.3, "supply": 1}}
    return stated(jump, demography={"death_rate": 0.02, "wages": 0.7}, assets=assets)


@pytest.mark.parametrize(
    ("economy", "cause"),
    [
        (lambda jump: stated(jump, {"trades": []}), "no stock that all agents trade"),
        (lambda jump: stated(jump, {"maximum_weight": {"stock": 0.5}}), "a cap leaves the stock"),
        (lambda jump: ctsolver.Economy(**with_wages(jumps={"disaster": DISASTER | jump})), "With risky incomes"),
        (with_cohorts, "cohorts add up to a type only"),
    ],
    ids=["a saver", "a cap", "risky wages", "cohorts"],
)
def test_some_economies_need_insurance(economy, cause):
    with pytest.raises(ctsolver.InputError, match=cause) as error:
        ctsolver.check(economy({}))
    assert error.value.key == "jumps.disaster.insured"
    assert not ctsolver.check(economy({"insured": True}))


def test_the_scheme_in_holdings_refuses_jumps():
    economy = with_wages(riskless_asset=False, jumps={"disaster": DISASTER | {"insured": True}})
    with pytest.raises(ctsolver.InputError, match="that scheme does not take jumps"):
        ctsolver.check(ctsolver.Economy(**economy))


@pytest.mark.parametrize("method", ["two-planner", "tree"])
def test_other_methods_refuse_jumps(method):
    with pytest.raises(ctsolver.InputError, match="cannot take jumps"):
        ctsolver.solve(stated(), method=method)


def test_discrete_time_refuses_jumps():
    economy = ctsolver.example("tree_basak_cuoco").to_dict() | {"jumps": {"disaster": DISASTER}}
    with pytest.raises(ctsolver.InputError, match="only in continuous time"):
        ctsolver.check(ctsolver.Economy(**economy))
