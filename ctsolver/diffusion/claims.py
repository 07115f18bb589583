"""Claims that are valued but not traded. One that pays in multiples of Y^eta is worth Y^eta v to an agent.

There is a field for each claim and agent, with the agents running fastest and in the order of the markets.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.approximation import Approximation, Functions
from ctsolver.diffusion.exogenous import Exogenous
from ctsolver.diffusion.jump_shares import Elsewhere
from ctsolver.diffusion.jumps import Revaluation
from ctsolver.diffusion.point import Equilibrium, valuation
from ctsolver.economy.claims import Claim
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.economy.formula import Formula, parse
from ctsolver.errors import InputError
from ctsolver.numerics.terms import Terms

_SAMPLES = 512
# The logarithm of a payoff counts as smooth if it lies within this distance of a plane.
_MOST_BEND = 2.0
# Payments are a trace of others if they are less than this part of them.
_TRACE = 1e-3


def payment(model: ContinuousModel, formula: Formula, t: float, factors: Array) -> Array:
    """(P,): a payoff or a flow, at the factors (P, k)."""
    paid = np.broadcast_to(formula(model.arguments(t, model.inside(factors))), len(factors))
    if not np.isfinite(paid).all():
        raise InputError(f"{formula.text!r} is not finite", formula.key, "Check its divisions, roots and logarithms.")
    return paid


def never_negative(model: ContinuousModel, claim: Claim, factors: Array) -> bool:
    """Whether no payment is negative, at these factors (P, k) or at a sample of all factors and dates."""
    return not (_payments(model, claim, factors) < 0).any()


def largest_payment(model: ContinuousModel, claim: Claim) -> float:
    return float(np.fmax.reduce(np.abs(_payments(model, claim, model.factor_initial[None]))))


def positive_claims(model: ContinuousModel, claims: Sequence[Claim]) -> Array:
    """(K, field): the fields of perpetuities that cannot be negative. Their stationary equations have such roots."""
    initial = model.factor_initial[None]
    positive = [math.isinf(each.maturity) and never_negative(model, each, initial) for each in claims]
    fields = np.repeat(positive, len(model.agents))
    return np.eye(len(fields))[fields]


def is_strip(model: ContinuousModel, claim: Claim) -> bool:
    """Whether the claim makes just one payment, which is positive and has a smooth logarithm."""
    if claim.has_flow or claim.consumer is not None:
        return False
    if not claim.payoff.names & set(model.factors):
        return bool(claim.payoff(model.arguments(claim.maturity, model.factor_initial[None])) > 0)
    places = _with_sample(model, model.factor_initial[None])
    logarithms = np.log(claim.payoff(model.arguments(claim.maturity, places)))
    if not np.isfinite(logarithms).all():
        return False
    plane = np.column_stack([np.ones(len(places)), places])
    return bool(np.abs(logarithms - plane @ np.linalg.lstsq(plane, logarithms)[0]).max() < _MOST_BEND)


def unit_strip(claim: Claim, maturity: float) -> Claim:
    """It pays the claim's power of output, and nothing more."""
    payoff, flow = parse(1.0, (), claim.payoff.key), parse(0.0, (), claim.flow.key)
    return claim._replace(maturity=maturity, payoff=payoff, flow=flow, consumer=None)


def pays_at(model: ContinuousModel, claim: Claim, factors: Array) -> bool:
    """Whether at these factors (k,) the last payments are more than a trace of those at the initial factors."""
    t, places = claim.maturity if model.depends_on_time else 0.0, np.array([factors, model.factor_initial])
    there, initial = np.abs([payment(model, each, t, places) for each in (claim.payoff, claim.flow)]).sum(axis=0)
    return bool(there > _TRACE * initial)


def _payments(model: ContinuousModel, claim: Claim, factors: Array) -> Array:
    """The payoffs and the flows at some factors (P, k), and at a sample of all factors and dates."""
    places, last = _with_sample(model, factors), claim.maturity if math.isfinite(claim.maturity) else 0.0
    dates = np.random.default_rng(0).uniform(0, last, len(places))
    return np.hstack([claim.payoff(model.arguments(last, places)), claim.flow(model.arguments(dates, places))])


def _with_sample(model: ContinuousModel, factors: Array) -> Array:
    """Some factors (P, k), and others from all over their ranges and from the ends."""
    low, high = model.factor_range.T
    parts = np.clip(np.random.default_rng(1).uniform(-0.1, 1.1, (_SAMPLES, len(low))), 0, 1)
    return model.inside(np.vstack([factors, low + parts * (high - low)]))


def absent_claims(claims: Sequence[Claim], found: Approximation[Functions]) -> Iterator[str]:
    """A warning for each claim that has no value."""
    for claim in claims:
        fix = f"Give it a {'finite' if math.isinf(claim.maturity) else 'shorter'} maturity."
        if claim.name in found.infinite:
            yield f"The claim {claim.name} has an infinite value, and is left out. {fix}"
        elif claim.name not in found.claims:
            cause = "it does not settle as the factors range more widely, or is too large to find"
            yield f"The claim {claim.name} may have an infinite value, and is left out: {cause}. {fix}"


def final_values(given: Exogenous, claims: Sequence[Claim], remaining: float) -> Array:
    """(field, P): the values at maturity, for 0, and else a guess at them a short time before it."""
    place = given.t, given.factors
    model, agents = given.markets.model, len(given.omega)
    paid = [payment(model, each.payoff, *place) + remaining * payment(model, each.flow, *place) for each in claims]
    shares = given.omega[given.markets.user_order]
    paid = [x if each.consumer is None else x * shares[each.consumer] for x, each in zip(paid, claims, strict=True)]
    return np.repeat(paid, agents, axis=0)


def claim_terms(given: Exogenous, found: Equilibrium, claims: Sequence[Claim]) -> Terms:
    """Each agent values a claim with their own prices of risk and their own rate."""
    agents, own = len(given.omega), _own_weights(given)
    flows = (np.tile(payment(given.markets.model, each.flow, given.t, given.factors), (agents, 1)) for each in claims)
    neutral = found._replace(kappa=np.zeros(found.kappa.shape), own_rate=np.zeros(found.own_rate.shape))
    parts = [
        valuation(given, found if each.discounted else neutral, own, flow, each.output_power)
        for each, flow in zip(claims, flows, strict=True)
    ]
    return Terms(found.volatility, *(np.concatenate([part[term] for part in parts]) for term in (1, 2, 3)))


def claim_revaluation(given: Exogenous, found: Equilibrium, claims: Sequence[Claim]) -> Revaluation | None:
    """What those equations lack where jumps move the shares."""
    if found.jumps is None or not given.markets.moving_events.any():
        return None
    parts = [found.jumps.revaluation(_own_weights(given), each.output_power).rates for each in claims]
    return Revaluation(found.jumps.u, np.concatenate(parts, axis=1))


def in_logarithms(terms: Terms, jets: Array) -> Terms:
    """From the equations of values v without a flow to those of u = ln v, linearised about its jets (F, 1 + D, P):

    u_tau = (1/2) a a' : grad grad u + (1/2) |a' grad u|^2 + drift . grad u + growth
    """
    loadings = np.einsum("xsp,fxp->fsp", terms.volatility, jets[:, 1:])
    drift = terms.drift + np.einsum("xsp,fsp->fxp", terms.volatility, loadings)
    flow = terms.growth - (loadings**2).sum(axis=1) / 2
    return Terms(terms.volatility, np.ascontiguousarray(drift), np.zeros(flow.shape), np.ascontiguousarray(flow))


def with_revaluation_of_logarithms(
    terms: Terms, revaluation: Revaluation | None, jets: Array, elsewhere: Elsewhere | None
) -> Terms:
    """As `Revaluation.added_to`, for the equations of logarithms."""
    if revaluation is None or elsewhere is None:
        return terms
    returns = np.expm1(elsewhere(revaluation.u)[:, :, 0] - jets[:, 0])
    return terms._replace(flow=terms.flow + (revaluation.rates * returns).sum(axis=0))


def _own_weights(given: Exogenous) -> Array:
    agents, points = given.omega.shape
    return np.repeat(np.eye(agents)[:, :, None], points, axis=2)
