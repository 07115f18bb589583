"""What jumps add to the tests along paths. Only the shares after each event are taken from the solver's equations."""

from typing import Any, NamedTuple

import numpy as np

from ctsolver.analysis.verify_utility import log_utility_ratio
from ctsolver.arrays import Array
from ctsolver.diffusion.dynamics import Diffusion
from ctsolver.economy.continuous import ContinuousModel


class JumpTerms(NamedTuple):
    """Per year and per unit of output, at P points, by agent."""

    budget: Array  # (P, m) the premiums paid for insurance, and the jumps in wealth that nothing pays for
    trend: Array  # (P, m) of marginal utility times the density of beliefs
    gains: Array  # (P, m, n) the jumps in prices, at each agent's priced intensities
    disagreement: Array  # (P, m) between those intensities, where contracts trade


def jump_terms(fields: Diffusion, model: ContinuousModel, t: float, x: Array, local: Any) -> JumpTerms:
    jumps, (points, agents) = model.jumps, local.share.shape
    assert jumps is not None
    output, rates = 1 + jumps.size, model.jump_rates(t, x[:, agents - 1 :])[:, None]
    later = fields.local(t, local.jumps.state.reshape(points * len(output), x.shape[1]))

    def after(values: Array) -> Array:
        """(P, ..., E) in levels, where output is 1 before the event."""
        return output * values.reshape(points, len(output), values.shape[1]).swapaxes(1, 2)

    believed = jumps.believed.T * rates
    priced = believed * (after(later.share) / local.share[:, :, None]) ** -model.risk_aversion[:, None]
    if model.recursive.any():
        z, power = log_utility_ratio(fields, later), 1 / model.elasticity - model.risk_aversion
        change = z.reshape(points, len(output), agents).swapaxes(1, 2) - log_utility_ratio(fields, local)[:, :, None]
        priced *= np.exp(power[:, None] * change)
    price_change = after(later.price) - local.price[:, :, None]
    unhedged = after(later.wealth) - local.wealth[:, :, None] - local.holding @ price_change
    return JumpTerms(
        budget=np.where(jumps.insured, priced * unhedged, rates * np.abs(unhedged)).sum(axis=2),
        trend=(priced - believed).sum(axis=2),
        gains=priced @ price_change.swapaxes(1, 2),
        disagreement=(np.abs(priced - priced[:, -1:]) * jumps.insured).sum(axis=2),
    )
