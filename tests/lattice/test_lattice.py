from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import ctsolver
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.lattice.fields import LatticeFields
from ctsolver.lattice.march import Lattice
from ctsolver.lattice.moves import factor_nodes, period
from ctsolver.solution.points import parse_point
from tests import reference_check


def economy_with(name, **keys):
    return ctsolver.Economy(**reference_check.load(name).to_dict() | keys)


def bare_tree(economy, sizes, steps, point):
    model = ContinuousModel.of(economy)
    sheets = Lattice(model, sizes, False, 1e-5).march(steps, lambda part: None)
    return LatticeFields(model, sheets).evaluate([parse_point(point)])[0]


@pytest.mark.parametrize(
    ("name", "sizes", "steps", "point", "wealth", "price"),
    [
        ("basak_cuoco", (65,), (128, 256, 512), "share.saver=0.6", 10.1411549, 18.0607144),
        ("unspanned_income", (41, 12), (8, 16, 32), "share.first=0.3,h=0.5", -0.8306009, 1.155045),
    ],
)
def test_wealth_and_price_approach_the_pde_at_order_one(name, sizes, steps, point, wealth, price):
    economy = reference_check.load(f"continuous/{name}")
    trees = [bare_tree(economy, sizes, count, point) for count in steps]
    errors = np.array([[next(iter(tree.wealth.values())) - wealth, tree.price["stock"] - price] for tree in trees])
    for coarse, fine in pairwise(errors):
        assert np.log2(coarse / fine) == pytest.approx([1, 1], abs=0.2)


def test_complete_markets_approach_the_closed_form_at_order_one():
    """At the example's volatility the term of order 1 in wealth is as small as the grid's error, so it is raised."""
    economy = economy_with(
        "continuous/complete_markets", horizon=10, output={"drift": 0.02, "volatility": {"output": 0.2}}
    )
    (x, by_date), (z, by_shock) = np.polynomial.legendre.leggauss(30), np.polynomial.hermite_e.hermegauss(60)
    t = 5 * (x[:, None] + 1)
    output = np.exp(0.2 * np.sqrt(t) * z)
    # With risk aversions 2 and 6, consumption is 0.3 g³ and 0.7 g, and the state price is exp(-0.02 t) / g⁶.
    g = optimize.newton(lambda g: 0.3 * g**3 + 0.7 * g - output, np.cbrt(output), lambda g: 0.9 * g**2 + 0.7, tol=1e-12)
    weight = 5 * np.outer(by_date, by_shock / by_shock.sum()) * np.exp(-0.02 * t) / g**6
    exact = [(weight * 0.3 * g**3).sum(), (weight * output).sum()]
    trees = [bare_tree(economy, (129,), steps, "share.first=0.3") for steps in (128, 256, 512)]
    errors = np.array([[tree.wealth["first"], tree.price["stock"]] for tree in trees]) - exact
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(np.ones((2, 2)), abs=0.2)


def test_the_price_of_the_complete_markets_example_has_order_one():
    economy = reference_check.load("continuous/complete_markets")
    coarse, fine = (
        bare_tree(economy, (65,), steps, "share.first=0.3").price["stock"] - 15.7855956 for steps in (512, 1024)
    )
    assert np.log2(coarse / fine) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("name", ["complete_markets", "basak_cuoco", "basak_cuoco_log"])
def test_the_extrapolation_has_the_reference_values(name):
    assert reference_check.check(f"continuous/{name}", method="tree").status == "converged"


@pytest.mark.parametrize(
    ("name", "grid"),
    [
        ("basak_cuoco_averse_holder", None),
        ("disagreement", (33, 8)),
        ("stochastic_growth", (33, 8)),
        ("equity_only", (33, 8)),
        ("two_trees", (33, 12)),
        ("three_agents", (17, 17)),
        ("terminal_lump", (33, 8)),
    ],
)
def test_the_estimate_covers_the_error_and_units_are_continuous(name, grid):
    solution = ctsolver.solve(reference_check.load(f"continuous/{name}"), method="tree", steps=32, grid=grid)
    found = list(reference_check.comparisons(f"continuous/{name}", solution))
    assert solution.status == "inaccurate" and solution.error_estimate < 0.3
    for place, key, computed, expected, _ in found:
        if key.startswith(("wealth", "price")):
            size = max(abs(other[3]) for other in found if other[0] == place)
            assert abs(computed - expected) <= min(solution.error_estimate, 0.02) * size, key
        elif not key.startswith("holding"):
            assert computed == pytest.approx(expected, rel=0.15, abs=0.002), key


@given(st.lists(st.floats(-0.3, 0.3).filter(lambda x: abs(x) > 1e-3), min_size=9, max_size=9))
@settings(max_examples=20)
def test_the_branches_have_the_covariances_of_the_economy(numbers):
    output, factor, beliefs = (dict(zip("abc", numbers[k::3], strict=True)) for k in range(3))
    economy = ctsolver.Economy(
        horizon=1,
        shocks=list("abc"),
        output={"volatility": output},
        factors={"h": {"range": [-1, 1], "initial": 0, "drift": "-h", "volatility": factor}},
        agents={"only": {"risk_aversion": 2, "impatience": 0, "income": 1, "beliefs": beliefs}},
    )
    model, dt = ContinuousModel.of(economy), 1e-4
    moves = period(model, factor_nodes(model, 8), 0.0, dt)
    changes = np.array([np.log(moves.level.growth[0]), moves.landing[: moves.shocks.shape[1], 0]])
    loadings = np.array([numbers[0::3], numbers[1::3]])
    assert np.cov(changes, bias=True) / dt == pytest.approx(loadings @ loadings.T, abs=1e-9)
    tilt = changes @ moves.level.weight[0, :, 0] - changes.mean(axis=1)
    assert tilt / dt == pytest.approx(loadings @ numbers[2::3], abs=1e-4)


def test_one_agent_pays_the_lucas_price_at_every_date(tmp_path):
    agent = {"risk_aversion": 3, "impatience": 0.02, "holdings": {"stock": 1}}
    economy = economy_with("continuous/complete_markets", agents={"only": agent}, terminal_weight=2)
    ctsolver.solve(economy, method="tree", tolerance=1e-5).save(tmp_path / "run.nc")
    solution, discount = ctsolver.Solution.load(tmp_path / "run.nc"), 0.02 + 2 * 0.0183 - 3 * 0.0357**2
    for t in (0, 21.3, 50):
        decay = np.exp(-discount * (50 - t))
        assert solution.at(t=t).price["stock"] == pytest.approx((1 - decay) / discount + 2 * decay, rel=3e-5)


def test_a_debt_that_cannot_be_paid_has_no_equilibrium():
    keys = reference_check.load("continuous/complete_markets").to_dict()
    keys["agents"]["first"]["cash"], keys["agents"]["second"]["cash"] = -100, 100
    solution = ctsolver.solve(ctsolver.Economy(**keys), method="tree", steps=8)
    assert not solution.equilibria and solution.warnings[0].startswith("No equilibrium at date 0")


def test_a_tree_whose_nodes_have_no_solution_is_refused():
    with pytest.raises(ctsolver.SolveError, match="no portfolio"):
        ctsolver.solve(reference_check.load("hard/large_income_risk"), method="tree", steps=64)


@pytest.mark.parametrize("options", [{"grid": [64]}, {"grid": [64, 4]}, {"steps": 1_000_000}])
def test_options_past_the_limits_are_refused(options):
    with pytest.raises(ctsolver.InputError):
        ctsolver.solve(reference_check.load("continuous/unspanned_income"), method="tree", **options)
