"""A solve is right within its estimate, or says that it is not."""

import numpy as np
import pytest
from pytest import approx

import ctsolver
from benchmarks.families.markets import statement
from ctsolver.continuous import budgets
from ctsolver.diffusion.markets import Markets, years_of_flows
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.pde.level import Level
from tests.continuous.economies import METHODS, MU, agent, calibrated, complete_markets, gap, one_tree, with_wages


def pair(horizon=15, **more):
    return one_tree({"a": agent(2), "b": agent(6)}, horizon, **more)


@pytest.mark.parametrize(
    "options",
    [
        {"grid": [8], "steps": 4},
        {"grid": [10]},
        {"steps": 5},
        {"steps": 20, "scheme": "euler"},
        {"scheme": "euler"},
        {"tolerance": 1e-7},
        {"keep": "initial"},
    ],
    ids=str,
)
def test_the_estimate_covers_the_error_and_is_not_far_above_it(options):
    solution, errors = ctsolver.solve(pair(), **options), []
    for share in (0.05, 0.3, 0.6, 0.95):
        wealth = complete_markets((2, 6), (0.03, 0.03), (share, 1 - share), 15)[0]
        errors.append(abs(solution.at(share={"a": share}).price["stock"] / wealth.sum() - 1))
    assert max(errors) <= 3 * solution.error_estimate <= 1000 * max(errors)
    missed = solution.error_estimate > options.get("tolerance", 1e-4)
    assert (solution.status == "inaccurate") == missed == any("above the tolerance" in x for x in solution.warnings)


@pytest.mark.parametrize("method", METHODS)
def test_the_estimate_holds_where_prices_are_tiny_beside_their_peak(method):
    economy = one_tree({"a": agent(2), "b": agent(9)}, 30, output={"drift": MU, "volatility": {"output": 0.2}})
    solution = ctsolver.solve(economy, method=method, tolerance=1e-3)
    peak, least = (
        complete_markets((2, 9), (0.03, 0.03), (share, 1 - share), 30, sigma=0.2, nodes=100)[0].sum()
        for share in (0.05, 0.95)
    )
    assert solution.status == "converged" and peak > 1e10 * least
    assert solution.at(share={"a": 0.95}).price["stock"] == approx(least, rel=solution.error_estimate)


@pytest.mark.parametrize("method", METHODS)
def test_infinite_prices_are_refused(method):
    with pytest.raises(ctsolver.SolveError, match="infinite"):
        ctsolver.solve(one_tree({"a": agent(0.5, 0.004), "b": agent(0.6, 0.004)}, "infinite"), method=method)


@pytest.mark.parametrize("method", METHODS)
def test_infinite_prices_are_named_where_the_solve_breaks_down_first(method):
    # With all of output, the second agent would need an impatience of (8 - 1) (8 * 0.2^2 / 2 - 0.018).
    economy = calibrated("bond only", [7, 8], [0.05, 0.01], 0.2, 0.35, 0.0, "infinite", 0)
    with pytest.raises(ctsolver.SolveError, match=r"prices are infinite.*second is too patient.*above 0\.994"):
        ctsolver.solve(economy, method=method, tolerance=1e-3)


def test_prices_that_are_only_just_finite_are_found():
    solution = ctsolver.solve(one_tree({"a": agent(0.5, 0.0098), "b": agent(0.5, 0.0098)}, "infinite"))
    assert solution.initial.price["stock"] == approx(1000, rel=3 * solution.error_estimate)


def test_a_long_horizon_approaches_the_stationary_solution():
    long, endless = (
        ctsolver.solve(ctsolver.Economy(**with_wages(horizon=h)), tolerance=1e-3) for h in (200, "infinite")
    )
    assert gap(long.initial, endless.initial) <= long.error_estimate + endless.error_estimate


def test_high_risk_aversion_settles_with_an_infinite_horizon():
    economy = ctsolver.Economy(**with_wages((7, 9.5), nu=0.11, payout=0, horizon="infinite", rho=0.016))
    shadow, planners = (ctsolver.solve(economy, method=method, tolerance=1e-3) for method in METHODS)
    point = {"share": {"first": 0.2}}
    assert gap(shadow.at(**point), planners.at(**point)) <= shadow.error_estimate + planners.error_estimate < 2e-3


def test_budgets_without_a_root_give_the_feasible_range():
    solution = ctsolver.solve(one_tree({"a": agent(2, cash=50), "b": agent(6, cash=-50)}))
    assert solution.equilibria == () and "a needs cash from" in solution.warnings[0]
    assert solution.at(share={"a": 0.5}).price["stock"] > 0
    with pytest.raises(ctsolver.SolveError, match="No equilibrium at date 0"):
        solution.at(t=1)


def test_every_root_of_the_budgets_is_found():
    model, u = ContinuousModel.of(pair()), np.linspace(0.01, 0.99, 50)
    wealth = 0.5 + (u - 0.2) * (u - 0.5) * (u - 0.995)
    level = Level(np.array([15.0]), (u,), np.stack([wealth, np.ones(50)])[:, None] / years_of_flows(model, 15), 1)
    assert budgets.roots(Markets(model), level)[:, 0] == approx([0.2, 0.5, 0.995])


@pytest.mark.parametrize(
    ("point", "key"),
    [
        ({"share": {"a": 1.2}}, "share"),
        ({"share": {"a": 0.2, "b": 0.2}}, "share"),
        ({"share": {"c": 0.2}}, "point"),
        ({"h": 0.5}, "point"),
        ({"t": 16}, "t"),
        ({"t": 1}, "t"),
        ({"state": "boom"}, "state"),
    ],
    ids=str,
)
def test_points_outside_the_solution_are_refused(point, key):
    with pytest.raises(ctsolver.InputError) as caught:
        ctsolver.solve(pair(), keep="initial").at(**point)
    assert caught.value.key == key


def test_the_last_date_has_the_lump_or_nothing():
    for lump in (0, 2):
        values = ctsolver.solve(pair(terminal_weight=lump), welfare=True).at(t=15, share={"a": 0.3})
        assert (values.price["stock"], values.wealth["a"]) == approx((lump, 0.3 * lump), abs=1e-9)
        assert values.certainty_equivalent["a"] == approx(0.3)


def test_fixed_work_past_the_limit_is_refused_at_once():
    with pytest.raises(ctsolver.InputError, match="points times steps"):
        ctsolver.solve(pair(), grid=[1_000_000], steps=1_000_000)


def test_stored_dates_are_bounded():
    assert len(ctsolver.solve(pair(), grid=[16], steps=2000)._fields.level.remaining) <= 250


@pytest.mark.parametrize(("deviations", "horizon", "warnings"), [(2, 20, 2), (5, 20, 0), (2, 0.1, 0)])
def test_a_range_that_cuts_off_a_factor_is_pointed_out(deviations, horizon, warnings):
    factor = {"range": [-deviations, deviations], "initial": 0, "drift": "-0.5 * g", "volatility": {"output": 1}}
    assert sum("often passes" in text for text in ctsolver.check(pair(horizon, factors={"g": factor}))) == warnings


def test_the_estimate_allows_for_the_slow_error_next_to_a_bold_stockholder():
    economy = one_tree({"saver": agent(2.3, trades=[], cash=1), "holder": agent(0.65, cash=-1)}, 6)
    usual = ctsolver.solve(economy)
    fine = ctsolver.solve(economy, tolerance=usual.error_estimate / 3)
    errors = [gap(usual.at(share={"saver": x}), fine.at(share={"saver": x})) for x in (0.5, 0.9, 0.95)]
    assert max(errors) <= 3 * usual.error_estimate


@pytest.mark.parametrize(("gammas", "nu", "horizon"), [((1.4, 1.6), 0.055, 5.6), ((3.7, 1.5), 0.27, 12)], ids=str)
def test_a_debt_limit_is_not_hidden_by_errors_that_fall_faster(gammas, nu, horizon):
    economy = ctsolver.Economy(**with_wages(gammas, nu, payout=0, horizon=horizon, rho=0.03))
    rough, fine = (ctsolver.solve(economy, tolerance=each, keep="initial") for each in (1e-3, 1e-4))
    points = [f"share.first={share},h={h}" for share in (0.05, 0.15, 0.85, 0.95) for h in (0.14, 0.86)]
    worst = max(map(gap, rough.evaluate(points), fine.evaluate(points)))
    assert rough.status == "converged" and worst <= rough.error_estimate + fine.error_estimate


def test_three_states_that_no_grid_can_solve_point_to_bsde(monkeypatch):
    monkeypatch.setattr("ctsolver.continuous.refinement._MOST_WORK", 1.0)
    agents = {name: agent(gamma) for name, gamma in zip("abcd", (2, 3, 4, 5), strict=True)}
    with pytest.raises(ctsolver.SolveError, match="limit on work.*the method bsde"):
        ctsolver.solve(one_tree(agents))


def test_what_iterations_leave_does_not_hide_below_a_loose_tolerance():
    """The first meshes are far better than was asked, so their errors must be too."""
    keys = statement("two stocks", [1.0, 0.6], [0.0115] * 2, 0.0, 0.083, 0.27, 0.22, [0.1, 0.9], 0.16, 12.8, 1)
    for each, elasticity in zip(keys["agents"].values(), (0.2, 0.15), strict=True):
        each["intertemporal_elasticity"] = elasticity
    loose, tight = (ctsolver.solve(ctsolver.Economy(**keys), tolerance=each, region="reached") for each in (1e-3, 1e-6))
    for point in (f"share.first={share},h={h}" for share in (0.45, 0.55) for h in (0.4, 0.6)):
        (ours,), (best,) = loose.evaluate([point]), tight.evaluate([point])
        assert abs(ours.wealth["second"] - best.wealth["second"]) <= ours.error.wealth["second"] < 1e-3
