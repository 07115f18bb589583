"""The orders of convergence, in time and in space."""

import numpy as np
import pytest

import ctsolver
from ctsolver.continuous.meshes import first_mesh
from ctsolver.continuous.refine import on_fixed_mesh
from ctsolver.continuous.refinement import Refinement
from ctsolver.continuous.scheme import Scheme
from ctsolver.diffusion.markets import Markets
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.numerics.estimate import Estimate
from ctsolver.options import Options
from ctsolver.pde.refinement import Mesh
from ctsolver.solution.values import Point
from tests.continuous.economies import METHODS, agent, levels, one_tree, with_wages


def observed_order(economy, point, runs, method, **options):
    markets = Markets(ContinuousModel.of(economy), planners=method == "two-planner")
    return order_of((on_fixed_mesh(markets, Options(method, 1e-8, **options, **run)) for run in runs), point)


def order_of(solved, point):
    coarse, middle, fine = (levels(each.evaluate([Point(**point)])[0]) for each in solved)
    return np.log2(np.abs(coarse - middle).max() / np.abs(middle - fine).max())


ECONOMIES = {
    "complete": (one_tree({"first": agent(2), "second": agent(6)}), {"share": {"first": 0.3}}, (1,)),
    "limited": (one_tree({"first": agent(1.5, trades=[]), "second": agent(3)}), {"share": {"first": 0.3}}, (1,)),
    "wages": (ctsolver.Economy(**with_wages(horizon=10, payout=0)), {"share": {"first": 0.2}}, (1, 1)),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ECONOMIES)
@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("bdf2", 2)])
def test_order_in_time(method, name, scheme, order):
    economy, point, axes = ECONOMIES[name]
    runs = [{"steps": steps, "grid": [16] * len(axes)} for steps in (40, 80, 160)]
    assert observed_order(economy, point, runs, method=method, scheme=scheme) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ECONOMIES)
def test_order_in_space(method, name):
    """A fine grid cuts some steps and a coarse one does not, so the steps must be short enough to leave no error."""
    economy, point, axes = ECONOMIES[name]
    scheme = Scheme(Markets(ContinuousModel.of(economy), planners=method == "two-planner"))

    def solved(size):
        mesh = first_mesh(scheme.markets, (size,) * len(axes))
        found = Refinement(scheme, Options(method, 1e-8)).attempt(Mesh(mesh.space, mesh.time.refined(10.0), 10.0))
        return scheme.fields(scheme.markets, Estimate((found.approximation,)))

    assert order_of(map(solved, (16, 32, 64)), point) > 2.8
