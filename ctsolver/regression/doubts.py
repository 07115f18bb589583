"""The errors that no comparison of bases shows, each as a changed copy of the result for `Estimate` to compare with."""

import math

import numpy as np
from numpy.random import Generator

from ctsolver.arrays import Array
from ctsolver.diffusion.approximation import Approximation
from ctsolver.diffusion.claims import payment
from ctsolver.diffusion.markets import Markets, years_of_flows
from ctsolver.economy.claims import Claim
from ctsolver.regression.equations import Givens
from ctsolver.regression.forward import Forward
from ctsolver.regression.fresh_paths import FreshPaths, Simulator
from ctsolver.regression.polynomials import Polynomials
from ctsolver.regression.projection import Projection
from ctsolver.regression.residual import between_states

_DATES = 3
# Each round starts from the last, so all share what iterations leave. It counts as this part of the tolerance.
_UNSEEN = 5e-4


def with_residuals(
    givens: Givens,
    result: Approximation[Polynomials],
    projection: Projection,
    paths: FreshPaths,
    generator: Generator,
    tolerance: float,
) -> Approximation[Polynomials]:
    """The result, moved by what its equations leave along the paths and on the formulas' narrow features."""
    markets, fields = givens.markets, result.fields
    horizon, typical = markets.model.horizon, np.abs(fields.level.values[:, -1, 0])
    dates = [horizon * (1 - part / _DATES) for part in range(_DATES)]
    narrow = between_states(givens, fields, paths.visited, dates, generator) * _duration(markets)
    unseen = _UNSEEN * tolerance * typical * bool(markets.model.dimensions)
    shift = paths.miss + np.copysign(narrow / markets.units(horizon) + unseen, paths.miss)
    # Claims are valued in that equilibrium, and so share its relative error.
    active = np.flatnonzero(markets.is_value[: markets.active])
    part = np.abs(shift[active]).max(initial=0.0) / (typical[active].max(initial=0.0) + 1e-300)
    agents, claims = np.ones(markets.shares + 1), {}
    for claim in markets.model.claims:
        if claim.name in result.claims:
            misfit = _misfit(markets, claim, projection, paths.visited, result.claims[claim.name].level.logarithms)
            claims[claim.name] = result.claims[claim.name].changed((1 + part) * agents, misfit * agents)
    return Approximation(fields.changed(np.ones(len(shift)), shift), claims)


def with_faces(
    markets: Markets, simulator: Simulator, forward: Forward, result: Approximation[Polynomials], paths: FreshPaths
) -> Approximation[Polynomials] | None:
    """The result, less the part of each value that paths carry to a face or a debt limit. None if they carry none."""
    if not any(chance[-1] > 1e-12 for chance in paths.meeting.values()):
        return None
    never, agents = np.zeros(forward.steps), range(markets.shares + 1)
    lost = np.array([paths.meeting.get(pricers, never)[-1] for pricers in simulator.pricers])
    for group, row in simulator.left_alone:
        lost[row] = max(lost[row], paths.meeting.get(group, never)[-1])
    own = np.array([paths.meeting.get((i,), never) for i in agents])
    if simulator.debt_limits is not None:
        lost = np.maximum(lost, own[:, -1].max())
    # Prices move the other way, so that bubbles and holdings change too.
    lost[markets.rows("price")] *= -1
    claims = {}
    for claim in markets.model.claims:
        if claim.name in result.claims:
            last = min(int(np.searchsorted(forward.dates, claim.maturity)) + 1, forward.steps - 1)
            claims[claim.name] = result.claims[claim.name].changed(1 - own[:, last], np.zeros(len(own)))
    return Approximation(result.fields.changed(1 - lost, np.zeros(len(lost))), claims)


def _misfit(markets: Markets, claim: Claim, projection: Projection, states: Array, logarithms: bool) -> float:
    """The mean size of what the basis leaves of a claim's payments, or their logarithms, at states not fitted on."""
    model, basis = markets.model, projection.basis
    if not (claim.payoff.names | claim.flow.names) & set(model.factors):
        return 0.0
    t, years = claim.maturity if model.depends_on_time else 0.0, min(claim.maturity, _duration(markets))

    def paid(x: Array) -> Array:
        factors = x[:, markets.shares :]
        payoff, flow = (payment(model, formula, t, factors) for formula in (claim.payoff, claim.flow))
        return np.array([np.log(payoff) if logarithms else payoff, years * flow])

    x = states[:: len(states) // 4000 + 1]
    fitted = projection.coefficients(projection.of(lambda k: paid(projection.blocks[k].x)))
    return float(np.abs(paid(x) - fitted @ basis.terms(basis.coordinates(x).z)).mean(axis=1).sum())


def _duration(markets: Markets) -> float:
    """Roughly the years for which a flow counts."""
    model = markets.model
    if math.isfinite(model.horizon):
        return years_of_flows(model, model.horizon)
    return 1 / max(float(model.impatience.mean()) + model.death_rate, 0.01)
