"""One stock is the only asset and wages are risky, so the state is the holdings and debt limits bind."""

import numpy as np
import pytest
from pytest import approx

import ctsolver
from ctsolver.continuous.holdings.inverse import locate
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.economy.debt_limits import debt_limits
from tests.continuous.economies import agent, calibrated, gap, with_wages

PAYOUT = 0.15
LIMIT = 0.1 * (1 - PAYOUT) / PAYOUT


def stock_only(**changes):
    return with_wages(**{"nu": 0.2, "payout": PAYOUT, "riskless_asset": False} | changes)


def solve(statement, tolerance=1e-3, **options):
    return ctsolver.solve(ctsolver.Economy(**statement), tolerance=tolerance, **options)


@pytest.fixture(scope="module")
def solution():
    return solve(stock_only(), tolerance=1e-4, welfare=True)


def test_a_share_that_no_holding_leads_to_jumps_up_at_once(solution):
    low, lower = (solution.at(share={"first": share}, h=0.7) for share in (0.2, 0.1))
    assert solution.status == "converged"
    assert low.holding["first"]["stock"] == lower.holding["first"]["stock"] == approx(-LIMIT, abs=1e-9)
    # The other agent's marginal utility prices the stock, and nothing else differs after the jump.
    assert lower.price["stock"] / low.price["stock"] == approx((0.9 / 0.8) ** 3)
    assert lower.expected_utility == approx(low.expected_utility)


def test_the_estimate_covers_the_error_on_both_sides_of_the_limit(solution):
    rough = solve(stock_only(), tolerance=3e-3)
    points = [{"share": {"first": u}, "h": h} for u in np.linspace(0.05, 0.95, 19) for h in (0.2, 0.5, 0.8)]
    worst = max(gap(rough.at(**point), solution.at(**point)) for point in points)
    assert rough.error_estimate / 30 < worst < rough.error_estimate


def test_the_estimate_covers_the_sliver_where_a_limit_ceases_to_bind():
    statement = calibrated("stock only", [0.873, 3.4], [0.0134] * 2, 0.0284, 0.0818, -0.62, "infinite", 0.187).to_dict()
    rough, fine = solve(statement, 6e-3), solve(statement)
    name = next(iter(statement["agents"]))
    points = [{"share": {name: u}, "h": h} for u in np.linspace(0.1, 0.105, 21) for h in np.linspace(0.14, 0.25, 16)]
    worst = max(gap(rough.at(**point), fine.at(**point)) for point in points)
    assert 1e-3 < worst < rough.error_estimate


@pytest.mark.parametrize("size", [48, 1000])
@pytest.mark.parametrize("mirrored", [False, True])
def test_errors_next_to_a_limit_do_not_hide_the_holding(size, mirrored):
    z = np.linspace(0, 1, size)
    share = 0.1 + z**4 / 2 + 1e-3 * (z < 0.03)
    levels, wanted = np.array([share, 1 - share]), np.array([[x, 1 - x] for x in (0.1 + 0.12**4 / 2, 0.09)])
    if mirrored:
        levels, wanted = levels[::-1, ::-1].copy(), wanted[:, ::-1]
    found = locate(np.ones(2), levels[None, None], np.zeros(2, dtype=np.int64), np.log(wanted).copy())[0][:, 1]
    assert (1 - found if mirrored else found) == approx([0.12, 0], abs=1e-6)


def test_the_price_next_to_a_limit_converges_on_a_fine_grid():
    assert (
        solve(
            calibrated("stock only", [1.63, 0.785], [0.0144, 0.0102], 0.029, 0.0915, -0.25, 1.77, 0.109).to_dict(),
            grid=(108, 81),
            steps=108,
        ).error_estimate
        < 1e-3
    )


def test_event_trees_tend_to_it(solution):
    point = {"share": {"first": 0.4}, "h": 0.5}
    gaps = [gap(solve(stock_only(), method="tree", steps=n).at(**point), solution.at(**point)) for n in (10, 40)]
    assert gaps[1] < gaps[0] / 2 and gaps[1] < 0.01


def test_paths_finance_themselves_and_keep_within_the_limits(solution):
    checks = {check.name: check for check in ctsolver.verify(solution, tolerance=0.1, paths=50).checks}
    assert checks["self-financing"].outcome == checks["no drift in gains"].outcome == "pass"
    paths = ctsolver.simulate(solution, paths=2000, seed=1).paths
    assert paths.holding.min() >= -LIMIT and paths.holding[:, 0] == approx(0.5)
    for i, (name, gamma) in enumerate([("first", 2), ("second", 3)]):
        flow = np.exp(-0.04 * paths.t) * paths.consumption[:, :, i] ** (1 - gamma) / (1 - gamma)
        utility = np.trapezoid(flow, paths.t)
        assert solution.initial.expected_utility[name] == approx(utility.mean(), abs=4 * utility.std() / 2000**0.5)


def test_far_from_the_limits_a_grid_of_shares_agrees_and_elsewhere_admits_its_error():
    statement = stock_only(horizon=1, nu=0.1, terminal_weight=0.5)
    statement["agents"]["first"]["beliefs"] = {"wages": 0.3}
    statement["output"]["volatility"]["wages"] = 0.05
    holdings, shares = solve(statement, welfare=True), solve(statement, method="two-planner", tolerance=0.1)
    assert gap(holdings.initial, shares.initial) < 1e-4
    for key in ("expected_return", "volatility", "expected_utility"):
        assert getattr(holdings.initial, key) == approx(getattr(shares.initial, key), rel=2e-3)
    point = {"share": {"first": 0.1}, "h": 0.8}
    assert shares.status == "inaccurate" and "debt limits" in shares.warnings[0]
    assert 0.1 < gap(shares.at(**point), holdings.at(**point)) < shares.error_estimate


@pytest.mark.parametrize(("method", "drift"), [("tree", 0.018), ("shadow", "0.018 + 1e-9 * t")])
def test_a_method_that_never_sees_the_rarest_incomes_admits_its_error(method, drift):
    statement, point = stock_only(gammas=(1.7, 1.5), nu=0.02, horizon=20), {"share": {"first": 0.1}, "h": 0.5}
    exact = solve(statement)
    statement["output"]["drift"] = drift
    blind = solve(statement, tolerance=0.03, method=method)
    assert blind.at(**point).holding["first"]["stock"] < -3 * LIMIT
    assert blind.status == "inaccurate" and "debt limits" in blind.warnings[0]
    assert gap(blind.at(**point), exact.at(**point)) < blind.error_estimate
    assert gap(blind.initial, exact.initial) < 1e-3


def test_backward_euler_has_order_1_and_bdf2_order_2():
    for scheme, order in (("euler", 1), ("bdf2", 2)):
        runs = [solve(stock_only(), 0.01, grid=(32, 24), steps=n, scheme=scheme).initial for n in (16, 32, 64)]
        assert np.log2(gap(runs[0], runs[1]) / gap(runs[1], runs[2])) == approx(order, abs=0.3)


def test_splitting_an_agent_changes_nothing(solution):
    statement = stock_only()
    half = agent(3, 0.04, income=f"(1 - {PAYOUT}) * (1 - h) / 2", holdings={"stock": 0.25})
    statement["agents"] = {"second": half, "first": statement["agents"]["first"], "third": half}
    split = solve(statement, tolerance=0.02)
    assert split.initial.share["first"] == approx(solution.initial.share["first"], abs=1e-3)
    for share in (0.1, 0.5, 0.8):
        whole, parts = solution.at(share={"first": share}), split.at(share={"first": share, "second": (1 - share) / 2})
        assert parts.price["stock"] == approx(whole.price["stock"], rel=split.error_estimate)
        assert parts.holding["first"]["stock"] == approx(whole.holding["first"]["stock"], abs=split.error_estimate)


def test_an_agent_with_a_safe_income_may_stand_anywhere_in_the_file():
    statement = stock_only(horizon=2)
    for each in statement["agents"].values():
        each["income"] = f"0.7 * {each['income']}"
    statement["agents"]["third"] = agent(1, 0.06, income=0.3 * (1 - PAYOUT))
    last = solve(statement, tolerance=0.05)
    first = solve(statement | {"agents": {"third": None} | statement["agents"]}, tolerance=0.05)
    assert last.initial.holding["third"]["stock"] == approx(0, abs=1e-9)
    assert last.initial.share == approx(first.initial.share)
    point = {"share": {"first": 0.1, "second": 0.5, "third": 0.4}}
    assert last.at(**point).wealth == approx(first.at(**point).wealth)
    assert last.at(**point).risk_price["first"] == approx(first.at(**point).risk_price["first"])


def test_two_correlated_factors_act_as_their_sum():
    def statement(factors, total):
        made = stock_only(horizon=2) | {"factors": factors, "shocks": ["output", "wages", "more"]}
        made["agents"]["first"]["income"] = f"0.85 * (0.5 + 0.2 * sin(3 * ({total})))"
        made["agents"]["second"]["income"] = f"0.85 * (0.5 - 0.2 * sin(3 * ({total})))"
        return made

    def factor(name, reach, **volatility):
        return {name: {"range": [-reach, reach], "initial": 0, "drift": f"-0.5 * {name}", "volatility": volatility}}

    one = statement(factor("x", 1, wages=0.12, more=0.05), "x")
    two = statement(factor("x", 0.5, wages=0.06) | factor("y", 0.5, wages=0.06, more=0.05), "x + y")
    assert debt_limits(ContinuousModel.of(ctsolver.Economy(**two))) == approx([0.85 * 0.3 / PAYOUT] * 2, rel=1e-12)
    assert gap(solve(two, 0.1, grid=(16, 30, 30), steps=32).initial, solve(one, 1e-4).initial) < 3e-4


def test_an_infinite_horizon_is_the_limit_of_long_ones():
    long, endless = (solve(stock_only(horizon=horizon)) for horizon in (250, "infinite"))
    assert gap(long.initial, endless.initial) < endless.error_estimate < 1e-3
    simulation = ctsolver.simulate(endless, paths=400, seed=1, horizon=150, steps=10)
    assert simulation.long_run.takeover is None and list(simulation.long_run.axes) == ["room_1", "h"]
    assert simulation.long_run.mean_share["first"] == approx(simulation.paths.share[:, -1, 0].mean(), abs=0.015)


def test_agents_of_very_different_risk_aversion_settle():
    economy = calibrated("stock only", [7.0, 0.636], [0.0815, 0.0272], 0.07, 0.206, 0.41, "infinite", 0.116)
    endless, long = (solve(economy.to_dict() | {"horizon": horizon}) for horizon in ("infinite", 1000))
    assert endless.status == "converged" and gap(long.initial, endless.initial) < 1e-3


def test_infinite_prices_are_refused():
    statement = stock_only(gammas=(9, 6), horizon="infinite", rho=0.01)
    statement["output"]["volatility"]["output"] = 0.08
    with pytest.raises(ctsolver.SolveError, match="prices are infinite"):
        solve(statement)


def test_cash_buys_shares_at_the_price_that_results():
    statement = stock_only()
    statement["agents"]["first"]["cash"], statement["agents"]["second"]["cash"] = -0.3, 0.3
    (found,) = solve(statement).equilibria
    assert found.wealth["first"] == approx(0.5 * found.price["stock"] - 0.3, abs=1e-9)


@pytest.mark.parametrize(("debtor", "lender"), [("first", "second"), ("second", "first")])
def test_an_agent_may_start_at_the_limit(debtor, lender):
    statement = stock_only()
    statement["agents"][debtor]["holdings"] = {"stock": -LIMIT}
    statement["agents"][lender]["holdings"] = {"stock": 1 + LIMIT}
    solution = solve(statement)
    assert solution.initial.holding[debtor]["stock"] == approx(-LIMIT, abs=1e-9)
    assert 0 < solution.initial.share[debtor] <= (1 - PAYOUT) * 0.5 - PAYOUT * LIMIT


def test_a_debt_beyond_the_limit_has_no_equilibrium():
    statement = stock_only()
    statement["agents"]["first"]["holdings"], statement["agents"]["second"]["holdings"] = {"stock": -1}, {"stock": 2}
    solution = solve(statement)
    assert solution.equilibria == () and "first -0.5667" in solution.warnings[0]
