"""Moments of paths, long-run moments and responses are right, within errors that are small and cover every source."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
from pytest import approx

import ctsolver
from ctsolver.analysis import batches, continuous_moments
from ctsolver.analysis.simulate import long_run_of
from ctsolver.diffusion.shocks import Shocks
from tests.continuous.economies import MU, SIGMA, agent, one_tree


def with_growth(drift, volatility, ends, gamma=1, initial=0.02):
    """Output grows at the rate g, without risk, so the interest rate is 0.03 + γ g."""
    g = {"range": ends, "initial": initial, "drift": drift, "volatility": {"growth": volatility}}
    return one_tree({"investor": agent(gamma)}, "infinite", shocks=["growth"], output={"drift": "g"}, factors={"g": g})


def pooled(variance, reversion, years):
    """Over the months of a path, of a factor with a linear drift that starts at its mean."""
    return np.sqrt(variance * -np.expm1(-2 * reversion * np.arange(12 * years) / 12).mean())


def assert_covers(estimate, exact, largest_error, errors=3):
    value, error = estimate
    assert abs(value - exact) <= errors * error and error < largest_error


def assert_long_run(moment, mean, deviation, largest_error):
    assert max(abs(moment.mean - mean), abs(moment.standard_deviation - deviation)) <= moment.error < largest_error


@cache
def cut_off(**options):
    """The range spans two standard deviations on each side."""
    return ctsolver.solve(with_growth("0.2 * (0.02 - g)", 0.01, [-0.012, 0.052], gamma=2), **options)


@pytest.mark.parametrize("reversion", [12, 32, 200])
def test_a_fast_factor_has_its_variance(reversion):
    economy = with_growth(f"{reversion} * (0.02 - g)", 0.01 * np.sqrt(2 * reversion), [-0.04, 0.08])
    found = ctsolver.simulate(ctsolver.solve(economy), paths=500, horizon=1)
    assert_covers(found.moments["interest_rate_volatility"], pooled(1e-4, reversion, 1), 3e-4)
    assert_long_run(found.long_run.moments["interest_rate"], 0.05, 0.01, 1e-6)
    # The growth of output over a month is the integral of g, and so shows what happens between the records.
    z = reversion / 12
    exact = np.sqrt(2e-4 / reversion**2 * (z + np.expm1(-z)) * 12)
    assert np.log(found.paths.output[:, 4:] / found.paths.output[:, 3:-1]).std() * np.sqrt(12) == approx(
        exact, rel=0.04
    )


def test_factors_that_turn_one_another_quickly_keep_their_variance():
    """Each has the variance of a factor that reverts at the rate 1, since the turning leaves it as it is."""
    g = {"range": [-0.08, 0.12], "initial": 0.02, "drift": "0.02 - g + 15 * x", "volatility": {"a": 0.02}}
    x = {"range": [-0.1, 0.1], "initial": 0, "drift": "15 * (0.02 - g) - x", "volatility": {"b": 0.02}}
    economy = one_tree({"only": agent(1)}, 2, shocks=["a", "b"], output={"drift": "g"}, factors={"g": g, "x": x})
    found = ctsolver.simulate(ctsolver.solve(economy, tolerance=1e-2), paths=500)
    assert_covers(found.moments["interest_rate_volatility"], pooled(2e-4, 1, 2), 4e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_factor_that_reaches_the_end_at_which_its_volatility_vanishes(sign):
    """A square-root process with a Feller ratio of 0.2, and its mirror image."""
    ends = sorted([0, 1.5 * sign])
    economy = with_growth(f"0.2 * ({0.02 * sign} - g)", f"0.2 * sqrt({sign} * g)", ends, initial=0.02 * sign)
    found = ctsolver.simulate(ctsolver.solve(economy), paths=2000, horizon=10)
    assert_covers(found.moments["interest_rate"], 0.03 + 0.02 * sign, 1.5e-3)
    assert_covers(found.moments["interest_rate_volatility"], pooled(0.002, 0.2, 10), 4e-3)
    assert_long_run(found.long_run.moments["interest_rate"], 0.03 + 0.02 * sign, np.sqrt(0.002), 2e-5)
    assert (sign * found.paths.exogenous["g"]).min() >= 0


def test_a_probability_that_is_learnt_keeps_its_mean():
    """Veronesi (2000). The rate and the price are linear in the probability q, whose mean stays 0.75."""
    loadings = {"output": "2 * q * (1 - q)", "signal": "1.2 * q * (1 - q)"}
    q = {"range": [0, 1], "initial": 0.75, "drift": "0.1 * (0.75 - q)", "volatility": loadings}
    output = {"drift": "0.06 * q - 0.02", "volatility": {"output": 0.03}}
    economy = one_tree({"a": agent(3, 0.05)}, "infinite", shocks=list(loadings), output=output, factors={"q": q})
    found = ctsolver.simulate(ctsolver.solve(economy), paths=4000, horizon=10)
    for key, exact, error in (("interest_rate", 0.1196, 2e-3), ("price_dividend.stock", 12.880783, 0.12)):
        assert_covers(found.moments[key], exact, error)
        assert found.long_run.moments[key].mean == approx(exact, rel=1e-6)


def test_a_factor_that_never_reaches_its_resting_end_has_a_gamma_density():
    found = long_run_of(ctsolver.solve(with_growth("10 * g * (0.02 - g)", "0.4 * g", [0, 0.3])))
    shape, scale = 2 * 0.2 / 0.16 - 1, 0.16 / 20
    assert_long_run(found.moments["factors.g"], shape * scale, np.sqrt(shape) * scale, 1e-5)


def test_paths_go_on_where_the_grid_reaches_beyond_the_range():
    found = ctsolver.simulate(cut_off(), horizon=8)
    assert_covers(found.moments["interest_rate_volatility"], pooled(1e-3, 0.2, 8), 6e-4)
    assert_long_run(found.long_run.moments["interest_rate"], 0.07, np.sqrt(1e-3), 1e-6)
    assert found.warnings == cut_off().warnings != ()
    response = ctsolver.impulse_response(cut_off(), "growth", size=2, horizon=5, paths=50, quantities=["interest_rate"])
    assert response["interest_rate"].value == approx(0.04 * np.exp(-0.2 * response.years), abs=1e-6)
    assert response.warnings == cut_off().warnings


@pytest.mark.parametrize("options", [{"grid": (40,)}, {"method": "bsde"}], ids=["fixed grid", "bsde"])
def test_errors_cover_a_range_that_turns_paths_back(options):
    solution = cut_off(tolerance=1e-2, **options)
    found = ctsolver.simulate(solution, horizon=8)
    assert_covers(found.moments["interest_rate_volatility"], pooled(1e-3, 0.2, 8), 8e-3, errors=1)
    assert "turned back where the range of g ends" in found.warnings[-1]
    if found.long_run:
        assert_long_run(found.long_run.moments["interest_rate"], 0.07, np.sqrt(1e-3), 8e-3)
    response = ctsolver.impulse_response(solution, "growth", size=2, horizon=5, paths=200, quantities=["factors"])
    curve = response["factors.g"]
    assert (np.abs(curve.value - 0.02 * np.exp(-0.2 * response.years)) <= curve.error).all()


def test_errors_cover_those_of_a_rough_solution_and_its_status_is_kept(run, tmp_path):
    economy = with_growth("0.05 * (0.02 - g)", 0.004, [-0.08, 0.12], gamma=2)
    rough, fine = ctsolver.solve(economy, grid=[8]), ctsolver.solve(economy, tolerance=1e-6)
    ours, theirs = (ctsolver.simulate(each, horizon=0.002) for each in (rough, fine))
    (value, error), (exact, noise) = (each.moments["price_dividend.stock"] for each in (ours, theirs))
    assert 3 * noise < abs(value - exact) < error
    assert (ours.status, theirs.status) == ("inaccurate", "converged") and set(rough.warnings) < set(ours.warnings)
    shock = {"horizon": 0.1, "paths": 20, "quantities": ["log_price"]}
    ours, theirs = (ctsolver.impulse_response(each, "growth", **shock)["log_price.stock"] for each in (rough, fine))
    assert 3 * theirs.error[0] < abs(ours.value[0] - theirs.value[0]) < ours.error[0]
    rough.save(tmp_path / "run.nc")
    for command in (["simulate"], ["impulse-response", "--shock", "growth", "--quantity", "factors"]):
        arguments = *command, tmp_path / "run.nc", "--paths", 2, "--horizon", 0.1
        text, data = run(*arguments), run(*arguments, "--json").json
        assert data["status"] == "inaccurate" and set(rough.warnings) < set(data["warnings"])
        assert "inaccurate" in text.out and rough.warnings[0] in text.err


def test_a_share_falls_below_the_last_node():
    """Between log agents the odds of the shares fall at the gap in impatience."""
    solution = ctsolver.solve(one_tree({"hasty": agent(1, 0.83), "patient": agent(1)}, "infinite"), tolerance=1e-3)
    found, first = ctsolver.simulate(solution, paths=2, horizon=20, steps=20), solution.initial.share["hasty"]
    exact = 1 / (1 + (1 - first) / first * np.exp(0.8 * np.arange(21)))
    assert found.paths.share[0, :, 0] == approx(exact, rel=1e-6)
    assert_covers(found.moments["interest_rate"], 0.03 + 0.8 * exact[:-1].mean() + MU - SIGMA**2, 1e-4, errors=1)


def test_the_error_of_steps_covers_a_volatility_that_they_make():
    """The saver's consumption has no risk: its growth over a month varies only with the interest rate."""
    found = ctsolver.simulate(ctsolver.solve(ctsolver.example("basak_cuoco_log"), tolerance=1e-3), paths=200, horizon=3)
    exact = found.moments["interest_rate_volatility"].value / np.sqrt(12)
    assert_covers(found.moments["consumption_volatility.saver"], exact, 4e-4, errors=1)


def test_steps_follow_a_formula_that_changes_quickly_with_the_date():
    economy = one_tree({"only": agent(1)}, 1, output={"drift": "0.02 + 0.5 * cos(48 * 3.141592653589793 * t)"})
    paths = ctsolver.simulate(ctsolver.solve(economy, tolerance=1e-2), paths=2).paths
    assert paths.output[0] == approx(np.exp(0.02 * paths.t), rel=1e-6)


def test_shocks_are_the_same_in_steps_of_any_length():
    long, short = (Shocks([1], 4000, kept, 1, 1, halvings) for kept, halvings in ((4000, 0), (3000, 3)))
    for _ in range(2):
        (whole,), parts = long.brownian(0.5), np.array(list(short.brownian(0.5)))
        assert parts.sum(axis=0) == approx(whole[:3000])
        assert np.cov(parts[:, :, 0]) == approx(np.eye(8) / 16, abs=0.007)
        counts = long.jumps(np.full((4000, 1), 3.0))
        assert np.array_equal(counts[:3000], sum(short.jumps(np.full((3000, 1), 3 / 8)) for _ in range(8)))
        assert (counts.mean(), counts.var()) == approx((3, 3), abs=0.25)


@pytest.mark.parametrize("name", ["lucas_tree", "jks_case1", "generations_two"])
def test_moments_of_batches_are_those_of_all_paths_in_little_memory(name, monkeypatch, tmp_path):
    solution = ctsolver.solve(ctsolver.example(name), tolerance=1e-2)
    monkeypatch.setattr(continuous_moments, "_MOST_WALKED", 100)
    monkeypatch.setattr(continuous_moments, "_DATES", 4)
    monkeypatch.setattr(batches, "_MOST_DRAWN", 100)
    found = ctsolver.simulate(solution, paths=250, horizon=2)
    stock, paths = next(key for key in found.moments if key.startswith("price.")), found.paths
    price = paths.price[:, :, paths.assets.index(stock.partition(".")[2])]
    assert found.moments[stock].value == approx(price.mean(), rel=1e-12) and len(price) == 250
    assert found.moments[stock].standard_error >= price.mean(axis=1).std() / np.sqrt(250)
    assert not np.array_equal(paths.output[:83], paths.output[83:166])
    found.to_csv(tmp_path / "paths.csv")
    rows = np.loadtxt(tmp_path / "paths.csv", delimiter=",", skiprows=1, usecols=(0, 2))
    assert rows == approx(np.c_[np.repeat(np.arange(250), len(paths.t)), paths.output.ravel()], rel=1e-10)


@pytest.mark.parametrize(("name", "horizon", "paths"), [("complete_markets", 0.1, 8192), ("magill_quinzii", 1, 32768)])
def test_memory_does_not_grow_with_the_paths(name, horizon, paths):
    solution, peaks = ctsolver.solve(ctsolver.example(name), tolerance=1e-2), []
    for count in (2, paths, 4 * paths):
        tracemalloc.start()
        ctsolver.simulate(solution, paths=count, horizon=horizon)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_output_beyond_the_range_of_numbers_is_refused():
    solution = ctsolver.solve(one_tree({"only": agent(1)}, "infinite", output={"drift": 50}))
    with pytest.raises(ctsolver.InputError, match="range of numbers"):
        ctsolver.simulate(solution, paths=2, horizon=20)
