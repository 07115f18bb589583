"""`converged` means an equilibrium: no wrong root, no false refusal, and no effect of a guess or a slack limit."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import solve_banded
from scipy.special import expit, logit

import ctsolver
from benchmarks.edges import births
from benchmarks.edges.disasters import Disasters
from ctsolver.continuous import probes, scheme
from ctsolver.continuous.problems import EquilibriumProblem
from ctsolver.diffusion.existence import check_patience
from ctsolver.diffusion.markets import Markets
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.regression.stepper import RegressionStepper
from tests import reference_check
from tests.continuous.economies import agent, gap, one_tree

SAVED = Path(__file__).parents[1] / "saved"
LOOSE = {"tolerance": 1e-3, "region": "reached"}


def changed(economy, **agents):
    stated = economy.to_dict()
    for name, keys in agents.items():
        stated["agents"][name] |= keys
    return ctsolver.Economy(**stated)


@pytest.mark.parametrize("options", [{}, LOOSE], ids=["default", "loose"])
@pytest.mark.parametrize("name", reference_check.names("faults"))
def test_economies_with_a_second_root(name, options):
    assert reference_check.check(name, **options).status == "converged"


@pytest.mark.parametrize("method", ["shadow", "bsde"])
@pytest.mark.parametrize("dividend", [0.02, 0.005, 0.0005])
@pytest.mark.parametrize(("risk_aversion", "impatience"), [(1, 0.01), (2, 0.01), (4, -0.005)])
def test_a_small_dividend_has_a_positive_price(method, dividend, risk_aversion, impatience):
    stated = reference_check.load("faults/small_dividend").to_dict()
    stated["assets"]["stock"]["dividend"], stated["demography"]["wages"] = dividend, 1 - dividend
    stated["agents"]["investor"] |= {"risk_aversion": risk_aversion, "impatience": impatience}
    (closed_form,) = births.solution(stated)
    solution = ctsolver.solve(ctsolver.Economy(**stated), method=method)
    assert solution.status == "converged"
    assert solution.initial.price["stock"] == approx(closed_form["price.stock"], rel=1e-6)


@pytest.fixture
def admitting_all(monkeypatch):
    """Steps may then land on a wrong root, which leaves it to the tests of the result."""
    for problem in (EquilibriumProblem, RegressionStepper):
        monkeypatch.setattr(problem, "admissible", lambda self, values: True)


@pytest.mark.parametrize("method", ["shadow", "bsde"])
def test_a_negative_price_is_refused(admitting_all, method):
    with pytest.raises(ctsolver.SolveError, match="no equilibrium: the price of stock is negative"):
        ctsolver.solve(reference_check.load("faults/small_dividend"), method=method)


@pytest.mark.parametrize("method", ["shadow", "bsde"])
@pytest.mark.parametrize("part", [8e-3, 0.3])
def test_a_gap_between_wealth_and_utility_is_never_converged(monkeypatch, method, part):
    tastes = {"intertemporal_elasticity": 0.7}
    economy, gaps = one_tree({"a": agent(2, **tastes), "b": agent(5, **tastes)}), probes.wealth_gaps
    price = ctsolver.solve(economy, method=method, **LOOSE).initial.price["stock"]
    monkeypatch.setattr(probes, "wealth_gaps", lambda *arguments: gaps(*arguments) + part * price)
    if part > 0.1:
        with pytest.raises(ctsolver.SolveError, match="no equilibrium: the wealth of . is not what their utility"):
            ctsolver.solve(economy, method=method, **LOOSE)
    else:
        solution = ctsolver.solve(economy, method=method, **LOOSE)
        assert solution.status == "inaccurate" and solution.error_estimate > 0.8 * part and solution.warnings


def disasters(part_of_critical, risk_aversion=4, impatience=0.02, reversion=0.08, size=-0.2):
    """Utility exists while the volatility of the rate of disasters is below a critical one."""
    critical = (impatience + reversion) / np.sqrt(2 * ((1 + size) ** (1 - risk_aversion) - 1))
    rate = reversion, 0.0355, float(part_of_critical * critical)
    return Disasters(risk_aversion, impatience, 0.025, 0.02, *rate, np.array([size]), np.ones(1))


@pytest.mark.parametrize("top", [0.5, 2])
def test_utility_just_exists(top):
    model = disasters(0.995)
    solution = ctsolver.solve(ctsolver.Economy(**model.statement(top)))
    assert solution.status == "converged"
    assert solution.initial.risk_price["a"]["risk"] == approx(model.values(model.m, {})["risk_price.a.risk"], rel=1e-6)


@pytest.mark.parametrize(("part", "horizon"), [(1.005, "infinite"), (1.1, "infinite"), (1.3, 300)])
def test_utility_just_does_not(part, horizon):
    economy = ctsolver.Economy(**disasters(part).statement(1) | {"horizon": horizon})
    with pytest.raises(ctsolver.SolveError, match="utility of a does not exist"):
        ctsolver.solve(economy, **LOOSE)


def test_a_utility_that_rests_on_the_range_is_not_converged(monkeypatch):
    """With a curvature at the cut there is a root, whose price is right on every range."""
    monkeypatch.setattr(scheme, "_NEAR_UNIT_ELASTICITY", 0.0)
    solution = ctsolver.solve(ctsolver.Economy(**disasters(1.02).statement(1)))
    assert solution.initial.price["stock"] == approx(50)
    assert solution.status == "inaccurate" and "on a wider range" in solution.warnings[0]


@pytest.mark.parametrize(("name", "check"), [("negative_price", "positive values"), ("no_utility", "wider ranges")])
def test_verify_fails_a_wrong_root_that_was_saved(on_grids_alone, name, check):
    solution = ctsolver.Solution.load(SAVED / f"v2_{name}.nc")
    result = ctsolver.verify(solution, paths=4)
    assert solution.status == "converged" and not result.passed
    assert [each.name for each in result.checks if each.outcome == "fail"] == [check]


def test_verify_passes_the_same_tests_at_the_right_root(on_grids_alone):
    result = ctsolver.verify(ctsolver.Economy(**disasters(0.9).statement(1)), paths=4)
    outcomes = {each.name: each.outcome for each in result.checks}
    assert result.passed and outcomes["positive values"] == outcomes["wider ranges"] == "pass"


def test_a_guess_does_not_choose_among_roots():
    economy = reference_check.load("faults/two_types_wrong_price")
    cold = ctsolver.solve(economy, **LOOSE)
    far = ctsolver.solve(changed(economy, averse={"risk_aversion": 3}), **LOOSE)
    for guess in (cold, far):
        assert ctsolver.solve(economy, guess=guess, **LOOSE).initial == cold.initial


def test_a_guess_saves_steps_where_the_root_is_unique():
    def solved(impatience, guess=None):
        calls, economy = [], one_tree({"a": agent(0.5, impatience), "b": agent(0.7, impatience)}, "infinite")
        return ctsolver.solve(economy, guess=guess, progress=lambda *call: calls.append(call)), len(calls)

    (cold, many), guess = solved(0.02), solved(0.021)[0]
    warm, few = solved(0.02, guess)
    assert few < many / 2 and gap(warm.initial, cold.initial) < cold.error_estimate
    with pytest.raises(ctsolver.SolveError, match="prices are infinite"):
        solved(0.004, guess)


def two_types(bold, cautious, births, impatience, volatility):
    agents = {
        "bold": agent(bold[0], impatience, intertemporal_elasticity=bold[1], births=births),
        "cautious": agent(cautious, impatience, births=1 - births),
    }
    output = {"drift": 0.02, "volatility": {"output": volatility}}
    return one_tree(agents, "infinite", output=output, demography={"death_rate": 0.02, "annuities": False})


def test_a_layer_that_the_first_mesh_misses_does_not_make_prices_infinite():
    economy = two_types((2.95, 1.65), 11.7, 0.0294, -0.0038, 0.044)
    endless, long = (
        ctsolver.solve(ctsolver.Economy(**economy.to_dict() | {"horizon": horizon}), **LOOSE)
        for horizon in ("infinite", 5000)
    )
    assert endless.status == "converged" and gap(endless.initial, long.initial) < 3e-4


def test_growth_in_a_corner_alone_is_not_called_infinite():
    with pytest.raises(ctsolver.SolveError, match="do not settle"):
        ctsolver.solve(two_types((1.98, 0.4), 29.6, 0.0232, 0.0104, 0.041), **LOOSE)


def test_an_agent_who_would_pay_any_price_for_output_makes_it_infinite_only_if_they_may_buy_it():
    def checked(**access):
        economy = one_tree({"eager": agent(0.5, 0.005, **access), "holder": agent(1)}, "infinite")
        return check_patience(Markets(ContinuousModel.of(economy)))

    assert checked(trades=[]) is None
    with pytest.raises(ctsolver.SolveError, match="prices are infinite.*eager is too patient"):
        checked()


def savers_certainty_equivalent(share, rho_saver, rho_holder, mu, sigma):
    """With log utility, by finite differences in the logit z of the saver's share w, whose consumption is riskless."""
    z, step = np.linspace(-60, 9, 60_000, retstep=True)
    w = expit(z)
    rate = w * rho_saver + (1 - w) * rho_holder + mu - sigma**2 / (1 - w)
    volatility = sigma / (1 - w)
    drift = (rate - rho_saver - mu + sigma**2) / (1 - w) + (2 * w - 1) * volatility**2 / 2
    below, above = ((volatility / step) ** 2 / 2 + sign * drift / (2 * step) for sign in (-1, 1))
    diagonal = rho_saver + below + above
    # Both ends reflect.
    diagonal[0], diagonal[-1] = diagonal[0] - below[0], diagonal[-1] - above[-1]
    mean_log_share = solve_banded((1, 1), [-np.roll(above, 1), diagonal, -np.roll(below, -1)], rho_saver * np.log(w))
    return np.exp(np.interp(logit(share), z, mean_log_share) + (mu - sigma**2 / 2) / rho_saver)


def test_a_rate_below_growth_does_not_make_a_savers_utility_infinite():
    agents = {"saver": agent(1, 0.02, trades=[]), "holder": agent(1, 0.005)}
    economy = one_tree(agents, "infinite", output={"drift": 0.02, "volatility": {"output": 0.1}})
    values = ctsolver.solve(economy, welfare=True).at(share={"saver": 0.5})
    miss = abs(values.certainty_equivalent["saver"] - savers_certainty_equivalent(0.5, 0.02, 0.005, 0.02, 0.1))
    assert miss <= values.error.certainty_equivalent["saver"] < 0.01


SLACK = {
    "steep price": lambda: one_tree({"a": agent(8, 0.04), "b": agent(1, 0.04)}, 30),
    "three agents": lambda: one_tree({"a": agent(5, 0.04), "b": agent(1, 0.04), "c": agent(2, 0.04)}, 20),
    "rare type": lambda: two_types((2.9, 2), 12, 0.02, 0.011, 0.03),
}


@pytest.mark.parametrize("name", SLACK)
def test_a_slack_ban_on_short_sales_changes_nothing(name):
    economy = SLACK[name]()
    free = ctsolver.solve(economy, **LOOSE)
    for banned in economy.agents:
        limited = ctsolver.solve(changed(economy, **{banned: {"minimum": {"stock": 0}}}), **LOOSE)
        assert limited.status == "converged" and not limited.to_xarray()["at_limit"].any()
        assert gap(limited.initial, free.initial) <= limited.error_estimate + free.error_estimate
