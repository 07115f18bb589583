"""Jumps along simulated paths, in the long run, and in the tests of `verify`."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import ctsolver
from ctsolver.continuous.reached import reached_states
from tests.continuous.economies import MU, SIGMA, agent, one_tree


def disagreeing(rate, size, believed, horizon, **more):
    """Log agents, whose odds of consumption move by the ratio of their beliefs' densities."""
    agents = {"optimist": agent(1, intensities={"disaster": believed}), "realist": agent(1)}
    return one_tree(agents, horizon, jumps={"disaster": {"intensity": rate, "output": size, "insured": True}}, **more)


@pytest.mark.parametrize(("rate", "size", "believed"), [(0.2, -0.2, 0.5), (30, -0.002, 0.97)], ids=["rare", "frequent"])
def test_output_and_shares_jump_together(rate, size, believed):
    years, count = 5, 1500
    solution = ctsolver.solve(disagreeing(rate, size, believed, years), tolerance=1e-3)
    paths = ctsolver.simulate(solution, paths=count, steps=1).paths
    odds = np.diff(np.log(paths.share[:, :, 0] / paths.share[:, :, 1]))[:, 0]
    jumps = (odds - (1 - believed) * rate * years) / np.log(believed)
    assert jumps.mean() == approx(rate * years, abs=4 * np.sqrt(rate * years / count))
    assert jumps.var() == approx(rate * years, rel=0.15)
    brownian = np.log(paths.output[:, -1]) - jumps * np.log1p(size)
    assert brownian.mean() == approx((MU - SIGMA**2 / 2) * years, abs=0.01)
    assert brownian.std() == approx(SIGMA * np.sqrt(years), rel=0.08)


def test_the_reached_states_include_those_after_a_jump():
    solution = ctsolver.solve(disagreeing(0.03, -0.2, 0.1, 10), tolerance=1e-3)
    shares = reached_states(solution._fields, ())[:, 0]
    assert solution.initial.share["optimist"] == approx(0.5, abs=1e-3)
    assert shares.min() < 0.13
    assert shares.max() == approx(1 / (1 + np.exp(-0.9 * 0.03 * 10)), abs=0.01)


def test_the_long_run_agrees_with_long_paths():
    solution = ctsolver.solve(
        disagreeing(0.3, -0.05, 0.4, "infinite", demography={"death_rate": 0.2, "annuities": False})
    )
    found = ctsolver.simulate(solution, paths=1500, horizon=25, steps=1)
    shares, moment = found.paths.share[:, -1, 0], found.long_run.moments["share.optimist"]
    assert moment.standard_deviation > 0.1
    assert moment.mean == approx(shares.mean(), abs=4 * shares.std() / np.sqrt(len(shares)))
    assert moment.standard_deviation == approx(shares.std(), rel=0.07)


@pytest.mark.parametrize(
    ("change", "check"),
    [({"intensity": 0.022}, "no drift in gains"), ({"insured": False}, "self-financing")],
    ids=["rate", "insurance"],
)
def test_verify_sees_a_solution_for_other_jumps(change, check):
    solution = ctsolver.solve(disagreeing(0.02, -0.25, 0.5, 5))
    stated = solution.economy.to_dict()
    stated["jumps"]["disaster"] |= change
    checks = ctsolver.verify(replace(solution, economy=ctsolver.Economy(**stated)), paths=4).checks
    assert check in [each.name for each in checks if each.outcome == "fail"]
