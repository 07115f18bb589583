"""Interpolation and acceleration, against exact answers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ctsolver.numerics.anderson import Anderson
from ctsolver.numerics.interpolate import jets_at, resample, states_on
from ctsolver.numerics.newton import Newton, Patience
from ctsolver.pde.mesh import Axis, crowded

shapes = st.lists(st.integers(6, 14), min_size=1, max_size=3)
seeded = settings(max_examples=20, derandomize=True, deadline=None, database=None)


@seeded
@given(shapes, st.floats(0, 0.9))
def test_interpolation_is_exact_for_quintics(shape, crowding):
    axes, generator = [Axis(count, crowded(0, 1, crowding)).centres for count in shape], np.random.default_rng(0)
    slopes, points = generator.normal(size=len(shape)), generator.random((9, len(shape)))
    values = ((1 + states_on(axes) @ slopes) ** 5).reshape(1, *shape)
    base = 1 + points @ slopes
    expected = np.column_stack([base**5, 5 * base[:, None] ** 4 * slopes])
    np.testing.assert_allclose(jets_at(values, axes, points)[:, 0], expected, atol=1e-7)
    new = list(points.T)
    np.testing.assert_allclose(resample(values, axes, new).ravel(), (1 + states_on(new) @ slopes) ** 5, atol=1e-8)


def test_anderson_finds_a_fixed_point_that_repels():
    matrix, shift = np.array([[0.0, -2.0], [2.0, 0.0]]), np.array([1.0, 3.0])
    mixer, x = Anderson(4), np.zeros(2)
    for _ in range(4):
        image = matrix @ x + shift
        x = mixer.next(image, image - x)
    assert x == pytest.approx(np.linalg.solve(np.eye(2) - matrix, shift))


@pytest.mark.parametrize(("enough", "counts"), [(1e-2, True), (1e-5, False)])
def test_an_iteration_that_stalls_counts_only_if_it_is_close_and_applies_its_correction(enough, counts):
    """A guess from the last grid that came back unchanged would show no error."""
    newton, guess = Newton(Patience(40, 7, 0.7, 2.0, 1, stall=4)), np.full((1, 3), 4e-4)
    found = newton.solve(lambda x, renew: np.where(x > 0, 1e-3, -1e-3), guess, np.ones((1, 3)), 1e-8, enough)
    assert (found is not None) == counts
    assert found is None or 1e-4 < np.abs(found - guess).min() < 2e-3
