"""Limits on portfolios: closed forms, identities, invariances, and what users see of them."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import bisect

import ctsolver
from ctsolver.analysis.verify import _along_paths
from ctsolver.analysis.verify_limits import limit_gaps
from ctsolver.diffusion.exogenous import Exogenous
from ctsolver.diffusion.markets import Markets
from ctsolver.diffusion.point import PointFunction
from ctsolver.diffusion.spanning import exposures
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.options import silent
from tests import reference_check
from tests.continuous.economies import MU, SIGMA, agent, annuity, gap, one_tree, with_wages

BAN = {"minimum": {"stock": 0}}


def cap(weight):
    return {"maximum_weight": {"stock": weight}}


def levered(limit, **more):
    return one_tree({"bold": agent(2, **limit), "cautious": agent(8)}, **more)


def two_trees(first, **more):
    held = {"holdings": {"stock": 0.5, "other": 0.5}}
    statement = with_wages(nu=0.3) | {"agents": {"first": agent(2, **held, **first), "second": agent(4, **held)}}
    statement["assets"] = {"stock": {"dividend": "h", "supply": 1}, "other": {"dividend": "1 - h", "supply": 1}}
    return ctsolver.Economy(**statement | more)


@pytest.fixture(scope="module")
def margin():
    return ctsolver.solve(levered(cap(1.5)))


@pytest.fixture(scope="module")
def borrowing_limit():
    statement = with_wages(nu=0.3, payout=0.2, riskless_asset=False)
    for each, held in zip(statement["agents"].values(), (0.05, 0.95), strict=True):
        each |= BAN | {"holdings": {"stock": held}}
    return ctsolver.solve(ctsolver.Economy(**statement), tolerance=1e-3)


def test_without_borrowing_the_economy_is_that_with_no_riskless_asset():
    limited, alone = ctsolver.solve(levered(cap(1))), ctsolver.solve(levered({}, riskless_asset=False))
    for share in (0.1, 0.5, 0.9):
        ours, theirs = (each.at(share={"bold": share}) for each in (limited, alone))
        assert gap(ours, theirs) < limited.error_estimate + alone.error_estimate
        assert ours.volatility["stock"] == approx(SIGMA, abs=1e-9)
        assert ours.risk_price["cautious"]["output"] == approx(8 * SIGMA, abs=1e-9)
        assert ours.shadow_price["bold"]["stock"] == approx(6 * SIGMA**2, abs=1e-9)
        assert ours.own_rate["bold"] - ours.interest_rate == approx(6 * SIGMA**2, abs=1e-9)
        assert ours.expected_return["stock"] == approx(theirs.expected_return["stock"], abs=1e-9)


@pytest.mark.parametrize("names", [("pessimist", "realist"), ("realist", "pessimist")])
def test_log_agents_with_a_ban_on_short_sales(names):
    """The price is an annuity. The pessimist sells out where the realist could bear all the risk for less."""
    agents = {"pessimist": agent(1, beliefs={"output": -0.1}, **BAN), "realist": agent(1)}
    solution = ctsolver.solve(one_tree({name: agents[name] for name in names}))
    for share in (0.2, 0.55, 0.65, 0.9):
        values, binds = solution.at(share={"pessimist": share}), SIGMA / (1 - share) < 0.1
        kappa = SIGMA / (1 - share) if binds else SIGMA + 0.1 * share
        assert values.price["stock"] == approx(annuity(0.03, 15), rel=1e-4)
        assert values.risk_price["realist"]["output"] == approx(kappa, abs=1e-6)
        assert values.interest_rate == approx(0.03 + MU - SIGMA * kappa, abs=1e-6)
        assert values.expected_return["stock"] == approx(0.03 + MU, abs=1e-6)
        assert values.at_limit == {"pessimist": {"stock": -binds}, "realist": {"stock": 0}}
        assert values.shadow_price["pessimist"]["stock"] == approx(binds * SIGMA * (kappa - 0.1), abs=1e-7)
        assert values.own_rate["pessimist"] == approx(values.interest_rate, abs=1e-12)


@pytest.mark.parametrize(
    ("limit", "jumps"),
    [
        (cap(1.3), {}),
        (cap(1.3), {"crash": {"intensity": 0.02, "output": -0.1}}),
        ({"minimum_weight": {"stock": 1.0}, "beliefs": {"output": -0.3}}, {}),
    ],
)
def test_wealth_over_consumption_follows_from_utility(limit, jumps):
    """The two come from different equations, which agree only if the agent saves at their own rate."""
    elasticities = {"bold": 1.5, "cautious": 0.7}
    agents = {"bold": agent(2, **limit), "cautious": agent(8)}
    agents = {name: agents[name] | {"intertemporal_elasticity": psi} for name, psi in elasticities.items()}
    values = ctsolver.solve(one_tree(agents, jumps=jumps), tolerance=1e-5, welfare=True).at(share={"bold": 0.3})
    assert abs(values.own_rate["bold"] - values.interest_rate) > 1e-3
    for name, psi in elasticities.items():
        ratio = (values.certainty_equivalent[name] / values.share[name]) ** (1 - 1 / psi)
        assert values.wealth[name] / values.share[name] == approx(annuity(0.03, 15) * ratio, rel=3e-5)


@pytest.mark.parametrize("limit", [cap(50), {"minimum": {"stock": -3}, "maximum": {"stock": 4}}])
def test_a_limit_that_never_binds_changes_nothing(limit):
    limited, free = (ctsolver.solve(levered(each), grid=[30], steps=20) for each in (limit, {}))
    assert gap(limited.initial, free.initial) < 1e-9
    assert not limited.to_xarray()["at_limit"].any()


def test_a_minimum_below_the_natural_limit_changes_nothing():
    statement = with_wages(nu=0.3, riskless_asset=False)
    free = ctsolver.solve(ctsolver.Economy(**statement), tolerance=1e-2)
    statement["agents"]["first"]["minimum"] = {"stock": -5}
    limited = ctsolver.solve(ctsolver.Economy(**statement), tolerance=1e-2)
    assert gap(limited.initial, free.initial) == 0
    assert limited.initial.expected_return == approx(free.initial.expected_return, abs=1e-12)


@pytest.mark.parametrize("limit", [cap(0), {"maximum": {"stock": 0}}])
def test_a_cap_of_zero_is_limited_participation(limit):
    capped = ctsolver.solve(one_tree({"holder": agent(1), "saver": agent(1, **limit)}, horizon=60))
    excluded = ctsolver.solve(one_tree({"holder": agent(1), "saver": agent(1, trades=[])}, horizon=60))
    ours, theirs = (each.at(share={"holder": 0.2}) for each in (capped, excluded))
    assert gap(ours, theirs) < 1e-4
    assert ours.bubble["stock"] == approx(theirs.bubble["stock"], rel=0.02) and theirs.bubble["stock"] > 0.01


def test_splitting_an_agent_changes_nothing(margin):
    """Three agents take the general solver, and two the closed form."""
    agents = {"cautious": agent(8), "bold": agent(2, **cap(1.5)), "twin": agent(2, **cap(1.5))}
    split = ctsolver.solve(one_tree(agents), tolerance=1e-3)
    for share in (0.3, 0.8):
        whole, parts = margin.at(share={"bold": share}), split.at(share={"bold": share / 3, "twin": share * 2 / 3})
        assert parts.price["stock"] == approx(whole.price["stock"], rel=split.error_estimate)
        assert parts.shadow_price["twin"] == approx(whole.shadow_price["bold"], abs=2e-5)
        assert parts.own_rate["bold"] == approx(whole.own_rate["bold"], abs=5e-5)


def test_the_point_solver_meets_the_first_order_conditions():
    """Three agents and two stocks, with limits of every kind, at random states and fields."""
    statement = two_trees({}).to_dict()
    both = ("stock", "other")
    statement["agents"] = {
        "a": agent(2, beliefs={"wages": 0.8}, minimum=dict.fromkeys(both, 0), **cap(1.2)),
        "b": agent(3, beliefs={"output": -0.15}, minimum_weight={"other": -0.2}, maximum={"other": 1.1}),
        "c": agent(5, holdings=dict.fromkeys(both, 1), minimum={"stock": -0.05}),
    }
    markets, generator, count = (
        Markets(ContinuousModel.of(ctsolver.Economy(**statement))),
        np.random.default_rng(0),
        500,
    )
    (u, v, h), ones = generator.uniform(0.15, 0.85, (3, count)), np.ones(count)
    jets = np.array([[u, ones, 0 * u, 0 * u], [(1 - u) * v, -v, 1 - u, 0 * u], [h, 0 * u, 0 * u, ones]])
    jets = np.concatenate([jets, [[1 - h, 0 * u, 0 * u, -ones]]]) + generator.normal(0, 0.003, (4, 4, count))
    given = Exogenous.at(markets, 0.0, np.column_stack([u, v, h]))
    found = PointFunction(markets).equilibrium(given, jets)
    (holding, price, shadow, _), risks = found.portfolios, exposures(jets, given.sigma, found.volatility)
    stocks = risks[markets.spanning_rows]
    assert np.einsum("ijp,jdp->idp", holding, stocks)[:2] == approx(risks[:2], abs=1e-12)
    assert holding.sum(axis=0) == approx(1, abs=1e-12)
    assert np.ptp(np.einsum("jdp,idp->ijp", stocks, found.kappa) + shadow * price, axis=0).max() < 1e-12
    units, weights = (each[:, markets.order][:, :, markets.spanning, None] for each in vars(markets.limits).values())
    weights = weights * (markets.spending_weights @ jets[:, 0])[:, None] / price
    below, above = holding - np.maximum(units[0], weights[0]), np.minimum(units[1], weights[1]) - holding
    assert min(below.min(), above.min()) > -1e-12
    assert below[shadow < 0].max() < 1e-12 and above[shadow > 0].max() < 1e-12
    assert {0, 1, 2} <= set((shadow != 0).sum(axis=(0, 1)))


def test_a_pessimist_with_wages():
    solution = reference_check.check("limits/pessimist_income", tolerance=1e-3, region="reached")
    assert solution.status == "converged"
    assert any("leave stock to second" in warning for warning in solution.warnings)


@pytest.mark.parametrize("name", ["leverage", "no_borrowing", "short_sales"])
def test_the_estimate_holds_across_the_kink(name):
    rough = reference_check.check(f"limits/{name}")
    fine = ctsolver.solve(rough.economy, tolerance=1e-6)
    points = [f"share.{next(iter(rough.economy.agents))}={share}" for share in np.linspace(0.05, 0.95, 46)]
    for ours, theirs in zip(rough.evaluate(points), fine.evaluate(points), strict=True):
        assert gap(ours, theirs) <= rough.error_estimate
        assert abs(ours.interest_rate - theirs.interest_rate) <= 3 * ours.error.interest_rate + 1e-9


@pytest.mark.parametrize(
    "economy",
    [
        levered(cap(1.5)),
        two_trees({"beliefs": {"wages": 0.5}, "minimum": {"other": 0}, **cap(1.1)}),
        two_trees({"beliefs": {"wages": 0.5}, **cap(1.1)}, riskless_asset=False),
    ],
)
def test_the_checks_along_paths_pass(economy):
    solution = ctsolver.solve(economy, tolerance=3e-4)
    assert solution.to_xarray()["at_limit"].any()
    outcomes = {check.name: check.outcome for check in _along_paths(solution, 20, 0, silent)}
    assert set(outcomes.values()) == {"pass"} and {"within limits", "signs of shadow prices"} <= outcomes.keys()


def test_verify_notices_another_limit(margin):
    start, generator = np.linspace(0.1, 0.9, 9)[:, None], np.random.default_rng(0)
    tighter, looser = (ContinuousModel.of(levered(cap(weight))) for weight in (1.4, 1.6))
    assert limit_gaps(margin._fields, tighter, tighter.limits, start, generator, silent)[0] > 0.01
    assert limit_gaps(margin._fields, looser, looser.limits, start, generator, silent)[1] > 1e-3


def test_the_return_at_a_borrowing_limit_is_the_drift_of_the_price(borrowing_limit):
    """With the holdings at rest, by differences of the solution in the date and the factor."""
    fields, h, step = borrowing_limit._fields, 0.25, 0.02
    edge = 0.0 if fields.markets.order[0] == 0 else 1.0
    now, earlier, later = (fields.local(t, np.array([[edge, h + k * step] for k in (0, -1, 1)])) for t in (1, 0.9, 1.1))
    price, below, above = now.price[:, 0]
    variance = 0.3**2 * (h - 0.1) * (0.9 - h)
    drift = (later.price - earlier.price)[0, 0] / 0.2 + 0.3 * (0.5 - h) * (above - below) / (2 * step)
    drift += variance / 2 * (above - 2 * price + below) / step**2
    assert now.holding[0, 0, 0] == 0 and now.shadow_price[0, 0, 0] < -0.1
    assert now.rate[0] == approx(MU + (drift + 0.2) / price, abs=3e-3)


def test_a_borrowing_limit_holds_along_paths(borrowing_limit):
    simulation = ctsolver.simulate(borrowing_limit, paths=40)
    assert simulation.paths.holding.min() >= 0
    assert 0.02 < simulation.moments["time_at_limit.first.stock"].value < 0.9
    assert simulation.paths.holding[simulation.paths.at_limit != 0].max() < 1e-3
    assert {check.outcome for check in _along_paths(borrowing_limit, 20, 0, silent)} == {"pass"}


def test_the_side_is_in_doubt_only_next_to_the_kink(margin):
    kink = bisect(lambda share: margin.at(share={"bold": share}).at_limit["bold"]["stock"] - 0.5, 0.1, 0.9, xtol=1e-6)
    shares = kink + np.array([-0.1, -1e-5, 1e-5, 0.1])
    doubts = [margin.at(share={"bold": share}).error.at_limit["bold"]["stock"] for share in shares]
    assert doubts == approx([0, 1, 1, 0], abs=1e-6)


def test_time_at_the_limit(margin, tmp_path):
    simulation = ctsolver.simulate(margin, paths=50, steps=30, horizon=14)
    paths = simulation.paths
    levered_up = np.isclose(paths.holding[:, :, 0, 0] * paths.price[:, :, 0], 1.5 * paths.wealth[:, :, 0], rtol=1e-9)
    assert 0.1 < levered_up.mean() < 0.99
    assert simulation.moments["time_at_limit.bold.stock"].value == approx(np.trapezoid(1.0 * levered_up).mean() / 30)
    assert "time_at_limit.cautious.stock" not in simulation.moments
    simulation.to_csv(tmp_path / "paths.csv")
    assert "at_limit.bold.stock" in (tmp_path / "paths.csv").read_text().partition("\n")[0]


def test_a_plot_shades_where_the_limit_binds(margin):
    figure = margin.plot(quantities=["interest_rate"], x_range=(0.1, 0.9))
    x = figure.axes[0].collections[-1].get_paths()[0].vertices[:, 0]
    assert x.min() == approx(0.1)
    assert [margin.at(share={"bold": x.max() + step}).at_limit["bold"]["stock"] for step in (0, 0.01)] == [1, 0]
    assert "bold at a limit" in [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_bsde_method_is_right_within_its_estimate(margin):
    other = ctsolver.solve(margin.economy, method="bsde", tolerance=3e-3)
    assert gap(other.initial, margin.initial) < other.error_estimate + margin.error_estimate < 0.01


@pytest.mark.parametrize("method", ["two-planner", "tree"])
def test_other_methods_refuse(method):
    with pytest.raises(ctsolver.InputError, match="limits on portfolios"):
        ctsolver.solve(levered(cap(2)), method=method)
