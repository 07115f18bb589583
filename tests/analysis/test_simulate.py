import csv
from functools import cache

import numpy as np
import pytest
from scipy import stats

import ctsolver
from ctsolver.analysis.chain import limiting_probability
from tests import reference_check


@cache
def solved(name, method=None):
    economy = reference_check.load(name) if "/" in name else ctsolver.example(name)
    return ctsolver.solve(economy, method=method, tolerance=1e-3)


def log_agents(first_impatience, **keys):
    agents = {
        name: {"risk_aversion": 1, "impatience": impatience, "holdings": {"stock": 0.5}}
        for name, impatience in (("first", first_impatience), ("second", 0.04))
    }
    return ctsolver.Economy(**ctsolver.example("complete_markets").to_dict() | {"agents": agents} | keys)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("basak_cuoco", None),
        ("basak_cuoco", "tree"),
        ("tree/three_branches", "tree"),
        ("tree/three_branches", "global"),
        ("stationary/jks_case1", None),
        ("generations_two", None),
    ],
)
def test_paths_are_reproducible_and_stay_inside(name, method):
    solution = solved(name, method)
    first, again, other = (ctsolver.simulate(solution, paths=20, seed=seed, horizon=3) for seed in (1, 1, 2))
    assert np.array_equal(first.paths.price, again.paths.price) and first.moments == again.moments
    assert not np.array_equal(first.paths.price, other.paths.price)
    assert first.paths.share.min() > 0 and first.paths.share.sum(axis=2) == pytest.approx(1)
    assert first.paths.consumption.sum(axis=2) == pytest.approx(first.paths.output)
    assert first.paths.share[0, 0] == pytest.approx(list(solution.initial.share.values()))


def test_shares_stay_inside_where_the_drift_is_singular():
    keys = ctsolver.example("basak_cuoco_log").to_dict()
    keys["output"]["volatility"]["output"] = 0.2
    share = ctsolver.simulate(ctsolver.solve(ctsolver.Economy(**keys), tolerance=1e-2), paths=200).paths.share
    assert 0 < share.min() < 0.05


def test_moments_match_the_closed_form_within_their_standard_errors():
    solution = ctsolver.solve(log_agents(0.04), tolerance=1e-3)
    moments, sigma = ctsolver.simulate(solution, paths=2000, horizon=10).moments, 0.0357
    assert moments["interest_rate"].value == pytest.approx(0.04 + 0.0183 - sigma**2, abs=1e-6)
    years_left = ctsolver.example("complete_markets").to_dict()["horizon"] - np.linspace(0, 10, 121)
    assert next(iter(moments)) == "price_dividend.stock" and "turnover.stock" not in moments
    assert moments["price_dividend.stock"].value == pytest.approx(-np.expm1(-0.04 * years_left).mean() / 0.04, rel=1e-3)
    assert moments["wealth_share.first"].value == pytest.approx(0.5, abs=1e-3)
    for name, exact in (("equity_premium", sigma**2), ("sharpe_ratio", sigma), ("volatility", sigma)):
        # A month's compounding accounts for the half per cent.
        assert abs(moments[f"{name}.stock"].value - exact) < 3 * moments[f"{name}.stock"].standard_error + 0.005 * exact
    assert moments["equity_premium.stock"].standard_error == pytest.approx(sigma / np.sqrt(2000 * 10), rel=0.1)


def test_turnover_is_left_out_where_holdings_are_arbitrary():
    keys = solved("tree/three_branches", "tree").economy.to_dict()
    assert "turnover.stock" in ctsolver.simulate(solved("tree/three_branches", "tree"), paths=5).moments
    keys["assets"]["twin"] = keys["assets"]["stock"] | {"supply": 0}
    moments = ctsolver.simulate(ctsolver.solve(ctsolver.Economy(**keys)), paths=5).moments
    assert "volatility.stock" in moments and "turnover.stock" not in moments


def test_both_discrete_methods_have_the_same_moments():
    tree, whole = (ctsolver.simulate(solved("tree/three_branches", m), paths=4000).moments for m in ("tree", "global"))
    assert tree.keys() == whole.keys()
    for name, estimate in tree.items():
        assert abs(estimate.value - whole[name].value) < 5 * estimate.standard_error + 1e-5, name


def test_the_forward_equation_gives_a_correlated_normal():
    axes = [np.linspace(-4, 4, 61)] * 2
    state = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    covariance = np.array([[1.0, 0.5], [0.5, 1.0]])
    found = limiting_probability(axes, -state, np.tile(covariance, (len(state), 1, 1)), np.array([1.0, -2.0]))
    exact = stats.multivariate_normal(cov=covariance / 2).pdf(state)
    assert np.abs(found.ravel() - exact / exact.sum()).sum() < 0.02


def test_the_patient_agent_takes_over():
    solution = ctsolver.solve(log_agents(0.02, horizon="infinite"), tolerance=1e-3)
    long_run = ctsolver.simulate(solution, paths=2, horizon=1).long_run
    assert long_run.takeover == "first" and long_run.density is None


def test_the_long_run_density_has_its_closed_form():
    """With log utility, ln(holder / saver) has volatility κ = σ / (holder's share), and drift κ² / 2 - Δρ."""
    keys = ctsolver.example("basak_cuoco_log").to_dict()
    keys["agents"]["holder"]["impatience"] = keys["agents"]["saver"]["impatience"] + 0.004
    solution = ctsolver.solve(ctsolver.Economy(**keys), tolerance=1e-3)
    long_run = ctsolver.simulate(solution, paths=2, horizon=1).long_run
    z = np.linspace(-12, 12, 20001)
    holder = 1 / (1 + np.exp(-z))
    density = holder**2 * np.exp(np.cumsum(1 - 2 * 0.004 * holder**2 / 0.0357**2) * (z[1] - z[0]))
    assert long_run.takeover is None
    assert long_run.mean_share["holder"] == pytest.approx(holder @ density / density.sum(), abs=1e-3)
    assert np.trapezoid(long_run.density, long_run.axes["share_1"]) == pytest.approx(1, abs=1e-3)


def test_the_command_writes_paths_and_keeps_names_as_text(run, tmp_path):
    keys = reference_check.load("tree/three_branches").to_dict()
    keys["chain"]["states"][0] = keys["chain"]["initial"] = "=1+1"
    ctsolver.solve(ctsolver.Economy(**keys)).save(tmp_path / "run.nc")
    result = run("simulate", tmp_path / "run.nc", "--paths", 5, "--out", tmp_path / "paths.csv", "--json").json
    with (tmp_path / "paths.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 5 * result["dates"] == 20 and rows[0]["state"] == "'=1+1"
    assert float(rows[0]["price.stock"]) == pytest.approx(0.859630078, abs=1e-4)
    assert "sharpe_ratio.stock" in run("simulate", tmp_path / "run.nc").out


@pytest.mark.parametrize(
    "arguments",
    [{"paths": 0}, {"paths": 2.5}, {"paths": 10**7}, {"seed": -1}, {"horizon": 51}, {"horizon": np.nan}, {"steps": 0}],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(ctsolver.InputError, match=next(iter(arguments))):
        ctsolver.simulate(solved("basak_cuoco"), **arguments)
