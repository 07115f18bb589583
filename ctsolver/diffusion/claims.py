"""Claims that are valued but not traded. One that pays in multiples of Y^eta is worth Y^eta v to an agent.

There is a field for each claim and agent, with the agents running fastest and in the order of the markets.
"""

from collections.abc import Sequence

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.exogenous import Exogenous
from ctsolver.diffusion.jumps import Revaluation
from ctsolver.diffusion.point import Equilibrium, valuation
from ctsolver.economy.claims import Claim
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.economy.formula import Formula
from ctsolver.errors import InputError
from ctsolver.numerics.terms import Terms


def payment(model: ContinuousModel, formula: Formula, t: float, factors: Array) -> Array:
    """(P,): a payoff or a flow, at the factors (P, k)."""
    paid = np.broadcast_to(formula(model.arguments(t, model.inside(factors))), len(factors))
    if not np.isfinite(paid).all():
        raise InputError(f"{formula.text!r} is not finite", formula.key, "Check its divisions, roots and logarithms.")
    return paid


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


def _own_weights(given: Exogenous) -> Array:
    agents, points = given.omega.shape
    return np.repeat(np.eye(agents)[:, :, None], points, axis=2)
