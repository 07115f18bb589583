import numpy as np
import pytest

import ctsolver
from ctsolver.discrete.whole_tree.system import Entry, System
from ctsolver.discrete.whole_tree.tree import EventTree
from ctsolver.economy.discrete import DiscreteModel
from tests import reference_check


def random_economy(seed, agents=2, **first):
    """Incomes and dividends on a short chain, with a stock, a bond, or both."""
    random = np.random.default_rng(seed)
    states = int(random.integers(3, 5))
    assets = {"bond": {"kind": "bond"}, "stock": {"dividend": random.uniform(0.2, 0.6, states).tolist(), "supply": 1}}
    if not first:
        assets.pop(["bond", "stock", "neither", "neither"][seed % 4], None)
    people = {
        f"agent{i}": {
            "risk_aversion": random.uniform(0.7, 5),
            "discount_factor": random.uniform(0.9, 0.99),
            "income": random.uniform(0.5, 1.2, states).tolist(),
            "holdings": {"stock": 1 / agents} if "stock" in assets else {},
        }
        for i in range(agents)
    }
    people["agent0"] |= first
    chain = {
        "states": [f"s{k}" for k in range(states)],
        "initial": "s0",
        "transition": random.dirichlet(np.full(states, 4), states).tolist(),
        "growth": random.uniform(0.93, 1.1, states).tolist(),
    }
    return ctsolver.Economy(
        time="discrete", horizon=int(random.integers(2, 4)), chain=chain, assets=assets, agents=people
    )


def changed(name, **agents):
    keys = reference_check.load(name).to_dict()
    for agent, entries in agents.items():
        keys["agents"][agent] |= entries
    return ctsolver.Economy(**keys)


@pytest.mark.parametrize("name", reference_check.names("tree"))
def test_reference_values(name):
    solution = reference_check.check(name, method="global")
    assert solution.status == "converged" and solution.error_estimate < 1e-9 and len(solution.equilibria) == 1


@pytest.mark.parametrize(("seed", "agents"), [*((seed, 2) for seed in range(8)), (10, 3)])
def test_agrees_with_backward_induction(seed, agents):
    economy = random_economy(seed, agents)
    exact = ctsolver.solve(economy, method="global").initial
    backward = ctsolver.solve(economy, method="tree", tolerance=1e-6 if agents == 2 else 1e-4)
    bound = 3 * backward.error_estimate * max(*exact.price.values(), *exact.wealth.values()) + 1e-9
    assert bound < 1e-3
    for key in ("consumption", "wealth", "price", "expected_return"):
        assert getattr(backward.initial, key) == pytest.approx(getattr(exact, key), abs=bound)


@pytest.mark.parametrize("rule", [{"minimum": {"bond": -0.01}}, {"buys": {"stock": 0.05}}])
@pytest.mark.parametrize("share", [None, np.array([0.3, 0.7])])
def test_jacobian_is_the_derivative(rule, share):
    model = DiscreteModel.of(random_economy(1, **rule))
    system = System(EventTree.of(model, 0, 0), Entry(model.holdings, model.cash, share))
    random = np.random.default_rng(0)
    x, direction = system.start() + random.normal(0, 1e-3, len(system.start())), random.normal(size=len(system.start()))
    difference = (
        system.linearise(x + 1e-6 * direction, 0.7)[0] - system.linearise(x - 1e-6 * direction, 0.7)[0]
    ) / 2e-6
    # The ridge accounts for the tolerance.
    assert system.linearise(x, 0.7)[1] @ direction == pytest.approx(difference, abs=1e-2)


def test_splitting_an_agent_changes_no_price():
    economy = random_economy(2)
    keys = economy.to_dict()
    whole = keys["agents"].pop("agent1")
    for part in range(6):
        keys["agents"][f"part{part}"] = whole | {
            "income": [x / 6 for x in whole["income"]],
            "holdings": {"stock": 1 / 12},
        }
    split = ctsolver.solve(ctsolver.Economy(**keys), method="global")
    assert split.initial.price == pytest.approx(ctsolver.solve(economy, method="global").initial.price, rel=1e-10)


def test_a_limit_that_binds_is_met_and_lowers_the_rate():
    free = ctsolver.solve(reference_check.load("tree/three_branches"), method="global").initial
    limited = ctsolver.solve(changed("tree/three_branches", first={"minimum": {"bond": -0.1}}), method="global").initial
    assert free.holding["first"]["bond"] < -0.3
    assert limited.holding["first"]["bond"] == pytest.approx(-0.1, abs=1e-10)
    assert limited.price["bond"] > free.price["bond"]


def test_a_buyer_spends_the_stated_part_of_output():
    economy = changed("tree/basak_cuoco", saver={"buys": {"stock": 0.02}})
    paths = ctsolver.simulate(ctsolver.solve(economy, method="global"), paths=5).paths
    bought = np.diff(paths.holding[:, :-1, 1, 1], prepend=0)
    assert bought * paths.price[:, :-1, 1] == pytest.approx(0.02 * paths.output[:, :-1])


def test_a_redundant_asset_is_reported_and_priced_by_arbitrage():
    economy = reference_check.load("tree/three_branches")
    keys = economy.to_dict()
    keys["assets"]["twin"] = {"dividend": [2 * x for x in keys["assets"]["stock"]["dividend"]]}
    solution = ctsolver.solve(ctsolver.Economy(**keys), method="global")
    stock = ctsolver.solve(economy, method="global").initial.price["stock"]
    assert [solution.initial.price[name] for name in ("stock", "twin")] == pytest.approx([stock, 2 * stock], rel=1e-8)
    assert any("loses rank" in warning for warning in solution.warnings)


def test_a_debt_that_cannot_be_paid_has_no_equilibrium():
    solution = ctsolver.solve(changed("tree/three_branches", first={"cash": -9}, second={"cash": 9}), method="global")
    assert not solution.equilibria and "feasible range" in solution.warnings[0]
    assert solution.at(share={"first": 0.5}).price["stock"] > 0


def test_a_large_tree_is_refused():
    keys = reference_check.load("tree/basak_cuoco").to_dict() | {"horizon": 5000}
    with pytest.raises(ctsolver.InputError, match="at most 100,000 unknowns"):
        ctsolver.solve(ctsolver.Economy(**keys), method="global")


def test_later_points_continue_the_equilibrium(tmp_path):
    ctsolver.solve(reference_check.load("tree/magill_quinzii"), method="global").save(tmp_path / "run.nc")
    solution = ctsolver.Solution.load(tmp_path / "run.nc")
    later = solution.at(state="a", holding={"first": {"bond": solution.initial.holding["first"]["bond"]}})
    assert later.t == 1
    assert later.consumption["first"] == pytest.approx(np.exp(solution._fields.root.at.log_consumption[1, 0]))
    # Dumas and Maenhout (2002) give the continuously compounded rate.
    assert -np.log(solution.initial.price["bond"]) == pytest.approx(-0.38, abs=0.005)


@pytest.mark.parametrize("point", ["t=0.5", "t=9", "state=bom", "share.agent0=1.2", "share.frist=0.5", "h=1"])
def test_bad_points_are_refused(point):
    solution = ctsolver.solve(random_economy(0), method="global")
    with pytest.raises(ctsolver.InputError):
        solution.evaluate([point])


@pytest.mark.parametrize("method", ["tree", "global"])
def test_a_long_horizon_with_a_buy_and_hold_agent_is_not_sent_to_another_method(method):
    economy = ctsolver.Economy(**ctsolver.example("wu_buy_and_hold").to_dict() | {"horizon": 20})
    with pytest.raises(
        ctsolver.InputError, match="13 periods of this tree. Shorten the horizon: no other method takes"
    ):
        ctsolver.solve(economy, method=method)
