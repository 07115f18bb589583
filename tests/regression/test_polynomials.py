"""The basis and its derivatives, against differences."""

import numpy as np
from pytest import approx

from ctsolver.numerics.terms import Terms
from ctsolver.regression.basis import Basis, next_terms, total_degree
from ctsolver.regression.block import Block, Expansion
from ctsolver.regression.projection import Projection

SHARES, STATES, POINTS = 3, 5, 7


def cloud(points):
    return np.random.default_rng(1).uniform(0.2, 0.8, (points, STATES)), np.full(points, 1 / points)


def test_the_rate_is_the_generator_of_the_state():
    generator, (x, weights) = np.random.default_rng(2), cloud(POINTS)
    basis = Basis.on(x, weights, SHARES, total_degree(STATES, 4))
    coefficients = generator.standard_normal((2, len(basis.degrees)))
    volatility, drift = generator.standard_normal((STATES, 2, POINTS)), generator.standard_normal((2, STATES, POINTS))
    terms = Terms(volatility, drift, *generator.standard_normal((2, 2, POINTS)))

    def values(move):
        return coefficients @ Block(basis, x + move.T).terms

    h, here = 1e-4, values(np.zeros((STATES, POINTS)))
    expected = terms.flow + terms.growth * here
    expected += [(values(h * drift[k]) - values(-h * drift[k]))[k] / (2 * h) for k in range(2)]
    expected += sum(values(h * a) + values(-h * a) - 2 * here for a in volatility.swapaxes(0, 1)) / (2 * h**2)
    found = Block(basis, x).rate(lambda jets, elsewhere: terms, Expansion.of(basis, coefficients))[0]
    assert found == approx(expected, abs=1e-4 * np.abs(expected).max())


def test_a_projection_recovers_a_polynomial():
    x, weights = cloud(2500)
    basis = Basis.on(x, weights, SHARES, total_degree(STATES, 3))
    projection, coefficients = Projection(basis, x, weights), np.random.default_rng(3).standard_normal((1, 56))
    found = projection.of(lambda k: coefficients @ projection.blocks[k].terms)
    assert len(projection.blocks) == 3
    assert projection.coefficients(found) == approx(coefficients, abs=1e-10)


def test_a_term_is_offered_only_when_all_below_it_are_there():
    assert next_terms(np.array([[0, 0], [1, 0], [2, 0]])).tolist() == [[0, 1], [3, 0]]
