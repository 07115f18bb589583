"""A factor whose volatility vanishes like a root may sit at the end of its range, where values are not smooth."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import ctsolver
from ctsolver.economy.continuous import ContinuousModel
from tests.continuous.economies import MU, ROOT, agent, calibrated, gap, one_tree


def with_factor(drift, volatility, horizon=10, gamma=4, **more):
    factor = {"range": [0.1, 0.9], "initial": 0.5, "drift": drift, "volatility": {"output": volatility}}
    return one_tree({"a": agent(gamma)}, horizon, factors={"h": factor}, **more)


@pytest.mark.parametrize(
    ("drift", "volatility", "feller", "resting"),
    [
        ("0.05 * (0.5 - h)", f"0.5 * {ROOT}", 0.2, False),
        ("0.3 * (0.8 - h)", f"0.5 * {ROOT}", 0.3, False),
        ("0.3 * (0.5 - h)", "0.2 * sqrt(h - 0.1)", 6, False),
        ("0.3 * (0.5 - h)", "0.2 * sqrt(h - 0.099)", 6, False),
        ("0.3 * (0.5 - h)", "0.2 * sqrt(h)", np.inf, False),
        ("0.3 * (0.5 - h)", 0.1, np.inf, False),
        ("0.3 * (0.5 - h)", 0, np.inf, False),
        (0, "(h - 0.1) * (0.9 - h)", np.inf, True),
        ("0.3 * (0.1 - h)", "0.2 * sqrt(h - 0.1)", 0, True),
    ],
)
def test_the_ends_are_recognised(drift, volatility, feller, resting):
    ends = ContinuousModel.of(with_factor(drift, volatility)).ends
    assert (ends.feller[0], ends.resting[0]) == (approx(feller, rel=1e-3, abs=1e-9), resting)


def price_in_the_angle(h, reversion, nu, sigma, gamma, horizon, count):
    """By finite volumes in z, where h = 0.5 - 0.4 cos z diffuses at a constant rate. Output grows at MU + 0.05 h."""
    faces, step = np.linspace(0, np.pi, count + 1), np.pi / count
    z, inside = faces[1:] - step / 2, (faces[:-1, None] + step * (np.arange(400) + 0.5) / 400)
    power, tilt = 2 * reversion / nu**2, 2 * (1 - gamma) * sigma / nu
    # In the distance to the nearer end, to this power, the density of z has no singularity.
    near = np.minimum(inside, np.pi - inside)
    lengths = np.abs(np.diff(np.minimum(faces, np.pi - faces) ** power)) / power
    mass = lengths * ((np.sin(near) / near) ** (power - 1) * np.exp(tilt * inside)).mean(axis=1)
    links = nu**2 / 2 * np.sin(faces[1:-1]) ** (power - 1) * np.exp(tilt * faces[1:-1]) / step
    matrix = np.diag(links, 1) + np.diag(links, -1)
    matrix = (matrix - np.diag(matrix.sum(axis=1))) / mass[:, None]
    matrix += np.diag((1 - gamma) * (MU + 0.05 * (0.5 - 0.4 * np.cos(z)) - gamma * sigma**2 / 2) - 0.03)
    found = solve_ivp(lambda t, p: matrix @ p + 1, (0, horizon), np.zeros(count), "BDF", jac=matrix, rtol=1e-10)
    return np.interp(np.arccos((0.5 - h) / 0.4), z, found.y[:, -1])


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-4])
@pytest.mark.parametrize(("reversion", "nu"), [(0.05, 0.5), (0.1, 0.35)])
def test_errors_hold_where_a_factor_reaches_its_ends(reversion, nu, tolerance):
    output = {"drift": f"{MU} + 0.05 * h", "volatility": {"output": 0.1}}
    economy = with_factor(f"{reversion} * (0.5 - h)", f"{nu} * {ROOT}", output=output)
    solution, places = ctsolver.solve(economy, tolerance=tolerance), np.array([0.14, 0.3, 0.5, 0.86])
    coarse, fine = (price_in_the_angle(places, reversion, nu, 0.1, 4, 10, count) for count in (200, 400))
    assert solution.status == "converged" and coarse == approx(fine, rel=3e-5)
    for h, price, doubt in zip(places, fine, np.abs(fine - coarse), strict=True):
        values = solution.at(h=h)
        assert abs(values.price["stock"] - price) <= doubt + values.error.price["stock"]
        assert abs(values.price["stock"] - price) <= doubt + 1.5 * solution.error_estimate * price


def test_errors_of_the_steps_and_of_the_nodes_that_cancel_are_not_taken_for_none():
    economy = calibrated("two stocks", [0.78, 1.28], [0.033, 0.009], 0.015, 0.48, -0.03, 14, 1, reversion=0.057)
    loose, tight = (ctsolver.solve(economy, tolerance=each) for each in (1e-3, 3e-7))
    points = [f"share.first={share},h={h}" for share in (0.1, 0.4, 0.8) for h in (0.15, 0.3, 0.5, 0.8)]
    for ours, best in zip(loose.evaluate(points), tight.evaluate(points), strict=True):
        assert abs(ours.price["stock"] - best.price["stock"]) <= ours.error.price["stock"] < 1e-3


def test_a_bond_alone_converges_with_wages_that_are_often_at_their_least():
    economy = calibrated("bond only", [2.9, 0.6], [0.01] * 2, 0.03, 0.42, 0.65, 5, 0)
    shadow, planners = (
        ctsolver.solve(economy, method=method, tolerance=1e-3, keep="initial") for method in ("shadow", "two-planner")
    )
    point = {"share": {"first": 0.2}, "h": 0.15}
    assert shadow.status == planners.status == "converged"
    assert gap(shadow.at(**point), planners.at(**point)) <= shadow.error_estimate + planners.error_estimate
