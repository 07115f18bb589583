"""The kernels against plain NumPy, and the orders of convergence."""

from itertools import count

import numba
import numpy as np
import pytest
from ctsolver.continuous.march import Plan, march
from ctsolver.continuous.markets import Markets
from ctsolver.continuous.pricing import mix
from ctsolver.continuous.step import Stepper

import ctsolver
from benchmarks.baseline import Baseline
from ctsolver.economy.continuous import ContinuousModel
from tests import reference_check
from tests.continuous.economies import METHODS, agent, levels, one_tree, with_wages


def two_steps(stepper):
    """The state after a first short step, and after a second."""
    first = stepper.step(0.0, stepper.start(1.002), 500.0, mix((500.0,), [stepper.start(1.0)]))[0]
    return first, stepper.step(0.0, mix((1.0,), [first]), 200.0, mix((200.0,), [first]))[0]


@pytest.mark.parametrize("planners", [False, True])
@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("continuous/complete_markets", (37,)),
        ("continuous/bond_only", (21, 10)),
        ("continuous/disagreement", (20, 13)),
        ("continuous/two_trees", (12, 17)),
        ("hard/three_agents_income", (9, 8, 7)),
    ],
)
def test_a_step_equals_the_plain_one(name, shape, planners):
    model = ContinuousModel.of(reference_check.load(name))
    stepper = Stepper(Markets(model, planners=planners), shape, reduction=1e-11)
    active = stepper.markets.active
    before, after = (stepper.grid.nodes(state.fields)[:active].reshape(active, -1).T for state in two_steps(stepper))
    expected = Baseline(model, stepper.grid.axes).step(before, 200.0, 200.0 * before)
    assert np.abs(after - expected).max() < 1e-8 * np.abs(expected - before).max()


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="needs two threads")
@pytest.mark.parametrize(
    ("name", "shape"), [("continuous/unspanned_income", (128, 64)), ("hard/three_agents_income", (28, 28, 24))]
)
def test_threads_do_not_change_a_step(name, shape):
    markets, results = Markets(ContinuousModel.of(reference_check.load(name))), []
    usual = numba.get_num_threads()
    try:
        for threads in (1, 2):
            numba.set_num_threads(threads)
            results.append(two_steps(Stepper(markets, shape))[1].fields)
    finally:
        numba.set_num_threads(usual)
    np.testing.assert_array_equal(*results)


def test_a_pull_that_is_not_finite_moves_nothing_along_a_bubble_face():
    statement = with_wages()
    statement["agents"]["first"] |= {"trades": [], "holdings": {}}
    statement["agents"]["second"]["holdings"] = {"stock": 1}
    stepper = Stepper(Markets(ContinuousModel.of(ctsolver.Economy(**statement))), (12, 9))
    (absorption,) = stepper.prices.groups[1].absorptions
    (parts,) = stepper.start(1.0).parts
    at_rest = absorption.at_rest(parts, np.resize([np.inf, -np.inf], stepper.grid.size))
    np.testing.assert_allclose(at_rest[:, 1:-1], parts[:, 1:-1])


def marched_welfare(steps, slope_error, failures=()):
    """The claims of welfare at date 0, and the stepper. The linear solver fails in the solves with these numbers."""
    model = ContinuousModel.of(ctsolver.example("unspanned_income"))
    stepper, calls = Stepper(Markets(model, planners=True), (32, 24)), count()
    solve = stepper.welfare.solve
    stepper.welfare.solve = lambda *arguments: None if next(calls) in failures else solve(*arguments)
    level = march(stepper, Plan(model.horizon, steps, True, True, slope_error, 10_000), True, lambda _: None)
    return level.values[stepper.markets.traded :, -1], stepper


def test_welfare_keeps_to_the_planned_steps_where_prices_need_more():
    exact, _ = marched_welfare(1000, np.inf)
    for failures in ((), (5, 6, 20)):
        found, stepper = marched_welfare(32, 1e-3, failures)
        assert 32 <= stepper.welfare.solves < min(48, stepper.steps / 4)
        assert np.abs(found - exact).max() < 1e-3 * np.abs(exact).max()
    with pytest.raises(ctsolver.SolveError, match="equations of utility"):
        marched_welfare(32, 1e-3, range(5, 100))


def observed_order(economy, point, runs, **options):
    coarse, middle, fine = (
        levels(ctsolver.solve(economy, tolerance=0.1, **options, **run).at(**point)) for run in runs
    )
    return np.log2(np.abs(coarse - middle).max() / np.abs(middle - fine).max())


ECONOMIES = {
    "complete": (one_tree({"first": agent(2), "second": agent(6)}), {"share": {"first": 0.3}}, (1,)),
    "limited": (one_tree({"first": agent(1.5, trades=[]), "second": agent(3)}), {"share": {"first": 0.3}}, (1,)),
    "wages": (ctsolver.Economy(**with_wages(horizon=10, payout=0)), {"share": {"first": 0.2}}, (1, 1)),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ECONOMIES)
@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("bdf2", 2)])
def test_order_in_time(method, name, scheme, order):
    economy, point, axes = ECONOMIES[name]
    runs = [{"steps": steps, "grid": [16] * len(axes)} for steps in (40, 80, 160)]
    assert observed_order(economy, point, runs, method=method, scheme=scheme) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ECONOMIES)
def test_order_in_space(method, name):
    economy, point, axes = ECONOMIES[name]
    runs = [{"steps": 400, "grid": [size] * len(axes)} for size in (16, 32, 64)]
    assert observed_order(economy, point, runs, method=method) == pytest.approx(2, abs=0.2)
