"""A result of the BSDE method is a `Solution` like any other, and says where it ends."""

from dataclasses import replace

import numpy as np
import pytest
import xarray
from pytest import approx
from threadpoolctl import threadpool_limits

import ctsolver
from ctsolver.methods import METHODS, able_methods
from ctsolver.numerics import threads
from tests.continuous.economies import agent, one_tree, with_wages

FAR = "share.first=0.05,h=0.5"


@pytest.fixture(scope="module")
def economy():
    statement = with_wages(horizon=3, parameters={"gamma": 2}, claims={"bond": {"maturity": 2, "payoff": 1}})
    statement["agents"]["first"]["risk_aversion"] = "gamma"
    return ctsolver.Economy(**statement)


@pytest.fixture(scope="module")
def solution(economy):
    return ctsolver.solve(economy, method="bsde", tolerance=1e-3)


def test_it_is_the_default_above_three_states():
    four, five = (one_tree({name: agent(2) for name in "abcde"[:count]}, 1) for count in (4, 5))
    assert able_methods(four)[0] == "shadow"
    assert able_methods(five) == ["bsde"]
    with pytest.raises(ctsolver.InputError, match="Use the method bsde"):
        ctsolver.solve(five, method="shadow")
    with pytest.raises(ctsolver.InputError, match="the limit is 16"):
        ctsolver.solve(one_tree({f"a{i}": agent(2) for i in range(18)}))


@pytest.mark.parametrize("option", [{"grid": [8, 8]}, {"steps": 10}, {"scheme": "euler"}, {"region": "all"}])
def test_options_of_grids_are_refused(economy, option):
    with pytest.raises(ctsolver.InputError, match="the method bsde") as caught:
        ctsolver.solve(economy, method="bsde", **option)
    assert caught.value.key in option


def test_any_number_of_threads_gives_the_same_digits(economy, solution, monkeypatch):
    monkeypatch.setattr(threads, "_allowed", lambda: 3)
    monkeypatch.setattr(threads, "_LEAST_POINTS", 1)
    with threadpool_limits(2):
        assert ctsolver.solve(economy, method="bsde", tolerance=1e-3).to_dict() == solution.to_dict()


def test_a_saved_solution_is_the_same(solution, tmp_path):
    solution.save(tmp_path / "run.nc")
    again, points = ctsolver.Solution.load(tmp_path / "run.nc"), ["t=1,h=0.52"]
    assert again.to_dict(points) == solution.to_dict(points)
    xarray.testing.assert_allclose(again.to_xarray(), solution.to_xarray(), rtol=1e-9, atol=1e-12)


def test_a_far_point_is_refused_unless_it_was_asked_for(economy, solution):
    with pytest.raises(ctsolver.SolveError, match="does not go near this point"):
        solution.evaluate([FAR])
    short = ctsolver.Economy(**economy.to_dict() | {"horizon": 2})
    ours, theirs = (
        ctsolver.solve(short, method=method, region="reached", points=[FAR], tolerance=3e-3).evaluate([FAR])[0]
        for method in ("bsde", "shadow")
    )
    assert ours.price == approx(theirs.price, abs=3 * (ours.error.price["stock"] + theirs.error.price["stock"]))


def test_a_point_may_divide_wealth():
    agents = {"poor": agent(2, holdings={"stock": 0.1}), "rich": agent(3, holdings={"stock": 0.9})}
    solution = ctsolver.solve(one_tree(agents, 5), method="bsde", tolerance=1e-3, points=["wealth_share.poor=0.2"])
    assert solution.at(wealth_share={"poor": 0.2}).wealth_share["poor"] == approx(0.2)


def test_the_table_holds_lines_through_the_initial_point(solution):
    table = solution.to_xarray()
    assert table.along.values.tolist() == ["share.first", "share.second", "h"]
    row = table.sel(along="h").isel(node=7)
    values = solution.at(h=row.factor_value.item())
    assert row.share.values == approx(list(solution.initial.share.values()))
    assert (row.price.item(), row.price_dividend.item()) == approx(np.array([1, 2.5]) * values.price["stock"])


def test_plots_end_where_the_cloud_does(solution):
    for against in ("share.first", "h", "t"):
        assert all(axes.lines for axes in solution.plot(against=against).axes)
    x, y = solution.plot(quantities=["price"], x_range=(0.02, 0.98)).axes[0].lines[0].get_data()
    assert np.isnan(y[x < 0.1]).all() and np.isfinite(y[np.abs(x - 0.5) < 0.02]).all()


def test_verify_sets_grids_and_regression_against_each_other(solution, monkeypatch):
    monkeypatch.setitem(METHODS, "continuous", {name: METHODS["continuous"][name] for name in ("shadow", "bsde")})
    plain = ctsolver.Economy(**with_wages(horizon=3, claims={"bond": {"maturity": 2, "payoff": 1}}))
    checks = {check.name: check.outcome for check in ctsolver.verify(solution, tolerance=1e-2, paths=20).checks}
    assert [checks[name] for name in ("against shadow", "self-financing", "no drift in gains")] == ["pass"] * 3
    grid = ctsolver.solve(plain, tolerance=1e-3, region="reached")
    other = ctsolver.Economy(**plain.to_dict() | {"agents": with_wages(rho=0.05)["agents"]})
    checks = ctsolver.verify(replace(grid, economy=other), tolerance=3e-3, paths=2).checks
    assert {check.name: check.outcome for check in checks}["against bsde"] == "fail"


def test_calibrate_finds_a_parameter_again(economy, solution):
    start, target = economy.with_parameters({"gamma": 2.4}), {"interest_rate": solution.initial.interest_rate}
    found = ctsolver.calibrate(start, {"gamma": (1.5, 3)}, target, method="bsde", tolerance=1e-3)
    assert (found.status, found.parameters["gamma"]) == ("matched", approx(2, abs=0.02))


def test_an_observer_sees_each_stage_and_can_stop_the_solve(economy):
    stages = []

    def observe(stage, fraction):
        stages.append(stage)
        if stage == "basis of 10":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ctsolver.solve(economy, method="bsde", progress=observe)
    assert {"basis of 6", "paths"} <= set(stages)
