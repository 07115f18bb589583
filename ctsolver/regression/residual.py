"""What an approximation leaves of its equations, at any states."""

import numpy as np
from numpy.random import Generator

from ctsolver.arrays import Array, Indices
from ctsolver.diffusion.markets import years_of_flows_growth
from ctsolver.regression.basis import Basis, joined
from ctsolver.regression.block import Block, Expansion
from ctsolver.regression.equations import FieldEquations, Givens
from ctsolver.regression.polynomials import Polynomials
from ctsolver.regression.projection import Projection

# A formula's feature may fall between the states of a cloud if it is shorter than this part of the factor's spread.
_NARROW = 0.25
_MOST_PLACES = 1500


def residual(givens: Givens, fields: Polynomials, block: Block, remaining: float) -> tuple[Array, Array]:
    """The residual (F, P) of every field, in its own units and not the stored ones, and the field's growth."""
    markets = givens.markets
    units, stored = markets.units(remaining)[:, None], fields.level.at_date(remaining)
    unit_growth = markets.is_value[:, None] * years_of_flows_growth(markets.model, remaining)
    left = -(units * (fields.ageing(remaining) + unit_growth * stored)) @ block.terms
    growth = np.empty(left.shape)
    for equations in (FieldEquations(givens), FieldEquations(givens, fields)):
        if len(equations.is_value):
            expansion = Expansion.of(fields.basis, (units * stored)[equations.rows])
            rate, terms = block.rate(equations.terms(block, remaining), expansion)
            left[equations.rows] += rate
            growth[equations.rows] = terms.growth
    return left, growth


def most_wanted(givens: Givens, fields: Polynomials, projection: Projection, candidates: Indices) -> Array:
    """How much of the residual at date 0 each candidate term would take up, beside those of the projection."""
    basis, horizon = fields.basis, givens.markets.model.horizon
    degrees = joined(basis.degrees, candidates)
    wider = Basis(basis.shares, basis.centre, basis.scale, degrees)
    order = np.argsort(np.argsort(np.vstack([basis.degrees, candidates]).sum(axis=1), kind="stable"))
    rows = order[projection.size :]
    left = projection.each(lambda k: np.nan_to_num(residual(givens, fields, projection.blocks[k], horizon)[0]))
    explained = projection.of(left.__getitem__)

    def sums(k: int) -> Array:
        """Each candidate's products with the orthonormal basis, with the residuals, and with itself."""
        terms, weights = wider.terms(projection.blocks[k].coordinates.z)[rows], projection.weights[k]
        return np.column_stack([terms @ projection.projectors[k], terms @ (left[k] * weights).T, terms**2 @ weights])

    known, products, squares = np.split(np.sum(projection.each(sums), axis=0), [projection.size, -1], axis=1)
    novelty = np.maximum(squares[:, 0] - (known**2).sum(axis=1), 1e-12 * squares[:, 0])
    return ((products - known @ explained.T) ** 2).sum(axis=1) / novelty


def between_states(
    givens: Givens, fields: Polynomials, states: Array, dates: list[float], generator: Generator
) -> Array:
    """(F,): the mean size of the residual on narrow features of the formulas, which a sample of states can miss."""
    markets = givens.markets
    model, total = markets.model, np.zeros(len(markets.fields))
    for axis, name in enumerate(model.factors, markets.shares):
        (places, lengths), spread = model.features[name], states[:, axis].std()
        places, first = np.unique(places[lengths < _NARROW * spread], return_index=True)
        if len(places) < 2:
            continue
        lengths = lengths[lengths < _NARROW * spread][first]
        # Two flanks can enclose a flat top, so the middle of each gap stands for the gap.
        widths = np.minimum(np.diff(places), np.maximum(_NARROW * spread, lengths[1:]))
        places, ranked = (places[1:] + places[:-1]) / 2, np.sort(states[:, axis])
        reach = _NARROW * spread
        nearby = np.searchsorted(ranked, places + reach) - np.searchsorted(ranked, places - reach)
        chances = widths * nearby / (2 * reach * len(ranked))
        for remaining in dates:
            x = states[generator.integers(len(states), size=len(places))]
            x[:, axis] = places
            for part in np.array_split(np.arange(len(x)), len(x) // _MOST_PLACES + 1):
                left = residual(givens, fields, Block(fields.basis, x[part]), remaining)[0]
                total += np.nan_to_num(np.abs(left)) @ chances[part] / len(dates)
    return total
