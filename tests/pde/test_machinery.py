"""The march, the steady state and the meshes, on equations with known solutions and no economics."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from ctsolver.numerics.estimate import Growth, regular_order, richardson
from ctsolver.numerics.terms import Terms
from ctsolver.pde.grid import Grid
from ctsolver.pde.implicit import ImplicitStepper
from ctsolver.pde.march import Plan, Stalled, march
from ctsolver.pde.mesh import Axis, crowded
from ctsolver.pde.refinement import errors_in_space, errors_in_time
from ctsolver.pde.steady import Unbounded, steady_state

REVERSION = 0.5


class Reverting:
    """v_tau = L v + (aversion / 2) |a' grad v|^2 + growth v + flow, for a Jacobi process along each axis."""

    local, work = True, 0.0

    def __init__(self, shape, last, aversion=0.0, growth=0.0, flow=0.0, correlation=0.6):
        self.grid = Grid([Axis(count, crowded(0, 1, 0.5)).centres for count in shape])
        self.last, self.aversion, self.growth, self.flow, self.linear = last, aversion, growth, flow, not aversion
        self.loadings = np.linalg.cholesky(correlation + (1 - correlation) * np.eye(len(shape)))

    def start(self, remaining):
        return self.last(self.grid.nodes.T)[None]

    def prepare(self, remaining, jets):
        return None

    def sizes(self, values):
        return np.abs(values) + 1

    def admissible(self, values):
        return True

    def terms(self, values, jets):
        x = np.tile(self.grid.nodes.T, jets.shape[2] // self.grid.size)
        volatility = 0.3 * np.sqrt(x * (1 - x))[:, None] * self.loadings[:, :, None]
        risk = (np.einsum("ap,aep->ep", jets[0, 1:], volatility) ** 2).sum(axis=0)
        flow = self.flow * x[:1] + self.aversion / 2 * risk
        return Terms(volatility, REVERSION * (0.5 - x[None]), np.full(flow.shape, self.growth), flow)


def marched(problem, steps=40, order=4, years=2.0):
    plan = Plan(np.linspace(0, years, steps + 1)[1:], order, 1e-11, opening=1 / 1024)
    return march(ImplicitStepper(problem), plan, lambda fraction: None)[1][-1][0]


def error_in_time(steps, order):
    problem = Reverting([8], lambda x: x[0], growth=-0.7)
    exact = np.exp(-1.4) * (0.5 + (problem.grid.nodes[:, 0] - 0.5) * np.exp(-2 * REVERSION))
    return np.abs(marched(problem, steps, order) - exact).max()


@pytest.mark.parametrize("order", [1, 2, 3])
def test_order_in_time(order):
    assert np.log2(error_in_time(40, order) / error_in_time(80, order)) == approx(order, abs=0.3)


@pytest.mark.parametrize("steps", [20, 40, 80, 160])
def test_differences_of_order_4_leave_little_but_the_error_of_the_opening(steps):
    assert error_in_time(steps, 4) < error_in_time(steps, 3) / 3


@pytest.mark.parametrize("shape", [(24,), (10, 12), (30, 26), (12, 13, 11)], ids=str)
def test_a_quadratic_gradient_term_is_the_logarithm_of_a_linear_equation(shape):
    """Banded and incomplete factors, and both Jacobians, are used on the way."""
    logs = marched(Reverting(shape, lambda x: np.sin(x.sum(axis=0)), aversion=2.0))
    levels = marched(Reverting(shape, lambda x: np.exp(2 * np.sin(x.sum(axis=0)))))
    assert np.abs(logs - np.log(levels) / 2).max() < 30 / min(shape) ** 4


def test_order_in_space():
    def at_the_middle(count):
        return marched(Reverting([count], lambda x: np.cos(5 * x[0]), aversion=1.0), 30)[count // 2]

    coarse, middle, fine = map(at_the_middle, (21, 43, 87))
    assert np.log2(abs((coarse - middle) / (middle - fine))) > 3.3


@pytest.mark.parametrize("shape", [(9,), (70, 60)], ids=str)
def test_a_steady_state_is_the_present_value(shape):
    problem = Reverting(shape, lambda x: 0 * x[0], growth=-0.01, flow=1.0)
    values, steps = steady_state(ImplicitStepper(problem, steady=True), None, 1e-9, lambda fraction: None)
    assert values[0] == approx(0.5 / 0.01 + (problem.grid.nodes[:, 0] - 0.5) / (0.01 + REVERSION), rel=1e-7)
    assert steps < 30


def test_growth_without_bound_is_not_taken_for_a_negative_steady_state():
    problem = Reverting([9], lambda x: 0.1 * x[0], growth=0.002, flow=1.0)
    with pytest.raises(Unbounded):
        steady_state(ImplicitStepper(problem, steady=True), None, 1e-9, lambda fraction: None)


def test_two_meshes_confirm_a_rate_of_growth_only_if_they_agree():
    def unbounded(nodes, growth):
        problem = Reverting([nodes], lambda x: 0.1 * x[0], growth=growth, flow=1.0)
        with pytest.raises(Unbounded) as caught:
            steady_state(ImplicitStepper(problem, steady=True), None, 1e-9, lambda fraction: None)
        return caught.value

    assert unbounded(9, 0.002).rate == approx(0.002, rel=1e-3)
    assert unbounded(12, 0.002).confirms(unbounded(9, 0.002))
    assert not unbounded(12, 0.001).confirms(unbounded(9, 0.002))


def test_a_march_whose_steps_all_fail_says_so():
    with pytest.raises(Stalled):
        marched(Reverting([9], lambda x: x[0], aversion=np.nan))


@settings(max_examples=30)
@given(st.floats(0.01, 9.99), st.floats(-5, -1), st.floats(1.3, 3))
def test_cells_resolve_a_feature_and_change_gradually(place, power, growth):
    axis = Axis(12, crowded(0, 10, 0.5)).resolving(np.array([place]), np.array([10**power]))
    for edges in (axis.edges, axis.refined(np.linspace(1.3, growth, axis.count)).edges):
        cells = np.diff(edges)
        assert (edges[0], edges[-1]) == approx((0, 10), abs=1e-9)
        assert cells[np.searchsorted(edges, place) - 1] < 10**power / 2
        assert np.abs(np.diff(np.log(cells))).max() < 0.3


@settings(max_examples=50)
@given(st.floats(0.8, 4), st.floats(1.3, 2), st.floats(1.3, 2))
def test_the_estimate_is_the_error_of_a_power_law_or_above_it(order, first, second):
    errors = [(first * second) ** -order, first**-order, 1.0]
    estimate = richardson(errors, np.diff(errors), [Growth(second, second), Growth(first, first)], 4.0)
    assert 0.97 * errors[0] <= estimate.errors(np.array(errors)) <= 10 * errors[0]


@pytest.mark.parametrize("order", [1.5, 3])
def test_an_order_counts_as_regular_only_where_the_differences_have_one_shape(order):
    x, growths = np.linspace(0, 1, 200), [Growth(1.5, 1.5)] * 2
    bump, elsewhere = (np.exp(-(((x - centre) / 0.05) ** 2)) for centre in (0.3, 0.8))
    assert regular_order(bump, 1.5**order * bump + 100 * elsewhere, growths) == approx(order, abs=0.01)
    assert regular_order(bump, -(1.5**order) * bump, growths) == 0
    assert regular_order(bump, 1.5**order * bump * np.sin(60 * x), growths) == 0
    assert regular_order(0 * bump, bump, growths) == 0


def test_a_straight_line_is_not_rough_however_the_nodes_lie():
    nodes = np.sort(np.random.default_rng(0).random(30))
    for values, rough in ((3 + 2 * nodes, False), (np.sin(40 * nodes), True)):
        (in_space,) = errors_in_space(values[None], np.ones((1, 30)), [nodes])
        assert (in_space.max() > 1e-9) == (errors_in_time(values[None], np.ones(1), nodes, 4).max() > 1e-9) == rough
