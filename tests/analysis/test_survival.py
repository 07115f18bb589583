"""Who survives and whether there is a long-run distribution, against known results."""

import numpy as np
import pytest
from pytest import approx

import ctsolver
from ctsolver.analysis.simulate import long_run_of
from tests.continuous.economies import MU, SIGMA, agent, one_tree

GROWTH = MU - SIGMA**2 / 2


def long_run(agents, method=None, tolerance=1e-3, **more):
    return long_run_of(ctsolver.solve(one_tree(agents, "infinite", **more), method=method, tolerance=tolerance))


def believer(gamma, rho, belief, **more):
    return agent(gamma, rho, beliefs={"output": belief}, **more)


def with_index(gamma, belief, index):
    """Of agents with power utility, the one with the lowest index survives (Yan, 2008)."""
    return believer(gamma, index - belief**2 / 2 - gamma * GROWTH, belief)


def factor(drift, volatility, ends, initial=0.0):
    h = {"range": ends, "initial": initial, "drift": drift, "volatility": {"news": volatility}}
    return {"shocks": ["output", "news"], "factors": {"h": h}}


@pytest.mark.parametrize("gap", [0.02, 1e-5, -1e-5, -0.02])
@pytest.mark.parametrize(("gammas", "beliefs"), [((1, 1), (0.2, 0)), ((3, 1.5), (-0.05, 0.1)), ((2, 2), (0, 0))])
def test_the_lowest_survival_index_takes_over(gammas, beliefs, gap):
    agents = {"first": with_index(gammas[0], beliefs[0], 0.1), "second": with_index(gammas[1], beliefs[1], 0.1 + gap)}
    found, survivor = long_run(agents), "first" if gap > 0 else "second"
    assert (found.takeover, found.density, found.mean_share[survivor]) == (survivor, None, approx(1))


@pytest.mark.parametrize(
    "agents",
    [
        *({"first": believer(1, 0.02, x), "second": believer(1, 0.02, -x)} for x in (0.2, -0.2, 0.02, -0.02)),
        {"first": with_index(3, 0, 0.1), "second": with_index(1.5, 0, 0.1)},
    ],
)
def test_with_equal_indices_there_is_neither_a_density_nor_a_survivor(agents):
    found = long_run(agents)
    assert (found.takeover, found.density, found.moments) == (None, None, {})
    assert "no long-run density, and no sure survivor" in found.summary


@pytest.mark.parametrize("gap", [0.9, 1.1])
def test_a_saver_who_holds_no_stock_survives_by_enough_patience(gap):
    """With log utility, the logarithm of the saver's small share drifts at the gap in impatience less σ²/2."""
    holder = agent(1, 0.03 + gap * SIGMA**2 / 2, cash=-10)
    found = long_run({"saver": agent(1, 0.03, trades=[], cash=10), "holder": holder})
    assert (found.takeover, found.density is None) == (("holder", True) if gap < 1 else (None, False))


@pytest.mark.parametrize("gamma", [0.7, 3])
def test_recursive_utility_lets_both_survive_or_chance_decide(gamma):
    """With an elasticity of 1 and beliefs ±b, the rates of entry are 2b (1 − 1/γ) (b/γ ± σ)."""
    agents = {name: believer(gamma, 0.05, b, intertemporal_elasticity=1) for name, b in (("up", 0.2), ("down", -0.2))}
    found = long_run(agents)
    assert found.takeover is None and (found.density is None) == ("chance decides" in found.summary) == (gamma < 1)
    assert 0.1 < found.mean_share["up"] < 0.9 and found.error_estimate < 0.02


@pytest.mark.parametrize("gap", [0.95, 1.05])
def test_beliefs_that_vary_cost_their_mean_square(gap):
    agents = {"moody": believer(1, 0.03, "h"), "sober": agent(1, 0.03 + gap * 0.01 / 2)}
    found = long_run(agents, tolerance=1e-2, **factor("-0.5 * h", 0.1, [-0.2, 0.2]))
    assert found.takeover == ("moody" if gap > 1 else "sober")


@pytest.mark.parametrize("gap", [0.95, 1.05])
def test_a_wrong_intensity_costs_its_entropy(gap):
    cost = 0.1 * (0.5 - 1 - np.log(0.5))
    agents = {"optimist": agent(1, 0.03, intensities={"dip": 0.5}), "realist": agent(1, 0.03 + gap * cost)}
    found = long_run(agents, jumps={"dip": {"intensity": 0.1, "output": -0.1, "insured": True}})
    assert found.takeover == ("optimist" if gap > 1 else "realist")


@pytest.mark.parametrize("order", [("up", "down", "sober"), ("sober", "up", "down"), ("down", "sober", "up")])
def test_of_three_agents_the_one_who_is_right_takes_over(order):
    beliefs = {"up": 0.1, "down": -0.1, "sober": 0}
    assert long_run({name: believer(1, 0.03, beliefs[name]) for name in order}, tolerance=1e-2).takeover == "sober"


def test_an_agent_who_is_split_in_two_fares_as_one():
    def split(rho):
        parts = {"small": (0.03, 0.1), "other": (rho, 0.5), "large": (0.03, 0.4)}
        return {name: agent(1, impatience, holdings={"stock": held}) for name, (impatience, held) in parts.items()}

    won, lost, tied = (long_run(split(rho), tolerance=1e-2) for rho in (0.04, 0.02, 0.03))
    assert won.takeover is None and won.mean_share == approx({"small": 0.2, "other": 0, "large": 0.8}, abs=1e-6)
    assert lost.takeover == "other"
    assert tied.mean_share == approx({"small": 0.1, "other": 0.5, "large": 0.4}, abs=1e-6)
    assert tied.moments["interest_rate"].mean == approx(0.03 + MU - SIGMA**2)


def test_births_keep_even_a_very_impatient_type():
    """The shares of log agents who inherit have no risk, and settle where inflow meets outflow."""
    agents = {"patient": agent(1, 0.01), "hasty": agent(1, 0.5)}
    found = long_run(agents, demography={"death_rate": 0.002, "annuities": False})
    assert found.density is not None and 0 < found.mean_share["hasty"] < 0.2
    assert found.moments["share.hasty"].standard_deviation <= found.moments["share.hasty"].error


@pytest.mark.parametrize(
    ("drift", "verdict"),
    [(0, "There is no long-run distribution"), (1e-4, "There is no long-run"), ("-1e-4 * h", "cannot tell")],
)
def test_a_range_does_not_make_a_distribution(drift, verdict):
    growth = {"output": {"drift": "0.02 + h", "volatility": {"output": SIGMA}}}
    solution = ctsolver.solve(one_tree({"only": agent(1)}, "infinite", **growth, **factor(drift, 0.03, [-0.05, 0.05])))
    found = long_run_of(solution)
    assert verdict in found.summary and (found.density, found.moments) == (None, {})
    with pytest.raises(ctsolver.InputError, match="long-run distribution"):
        ctsolver.impulse_response(solution, "news", long_run=True)


def test_survival_is_left_open_if_it_turns_on_where_a_factor_ends():
    """The factor ends at 0 or at 1, and each agent is right in one of the two cases."""
    agents = {"first": believer(1, 0.03, "0.1 * h"), "second": believer(1, 0.03, "0.1 * (1 - h)")}
    found = long_run(agents, tolerance=1e-2, **factor(0, "0.5 * h * (1 - h)", [0, 1], 0.4))
    assert found.takeover is None and "cannot tell" in found.summary


def test_the_tree_tells_only_what_its_error_allows():
    clear, tied = (
        long_run({"first": believer(1, 0.1, 0.1), "second": believer(1, rho, -0.1)}, "tree", 0.02)
        for rho in (0.15, 0.1)
    )
    assert clear.takeover == "first"
    assert (tied.takeover, tied.density) == (None, None)
