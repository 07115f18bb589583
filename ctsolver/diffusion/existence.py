"""When an economy has no equilibrium, because a price is infinite or a utility does not exist, and how to say so."""

import math

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.markets import Markets
from ctsolver.diffusion.power import box_cox
from ctsolver.errors import SolveError

_SAMPLES = 256
# The logarithm of a utility, over output, that is as good as zero.
_VANISHED = -50.0
# In a layer one node may run away for want of resolution, so there utility must vanish at this part of the nodes.
_PART_OF_NODES = 0.25


def check_disasters(markets: Markets) -> None:
    """Jumps often make prices infinite, and a solve is slow to find that. So it is checked at once."""
    if markets.model.jumps:
        check_patience(markets)


def check_patience(markets: Markets) -> None:
    """Raise SolveError if output is worth an infinite sum to an agent who consumes all of it.

    It is then worth no less to one who consumes a part. This is certain where it holds at all values of the factors.
    An elasticity above 1 is the exception: there the sum is infinite only for an agent who can keep a part of output.
    """
    model = markets.model
    if math.isfinite(model.horizon) or model.demography:
        return
    low, high = model.factor_range.T
    factors = low + (high - low) * np.clip(np.random.default_rng(0).uniform(-0.25, 1.25, (_SAMPLES, len(low))), 0, 1)
    given, rates = model.primitives(0.0, factors), model.jump_rates(0.0, factors)
    needed = np.empty(len(model.agents))
    for i, gamma in enumerate(model.risk_aversion):
        growth = given.growth + (given.volatility * (given.beliefs[:, i] - gamma / 2 * given.volatility)).sum(axis=1)
        if model.jumps:
            growth += rates @ (model.jumps.believed[:, i] * box_cox(np.log1p(model.jumps.size), 1 - gamma))
        needed[i] = ((1 - 1 / model.elasticity[i]) * growth).min()
    holding = markets.uncapped[markets.user_order] & (given.dividend.min(axis=0) > 0)
    keeping_a_part = holding.any(axis=1) | (given.income.min(axis=0) > 0)
    needed[(model.elasticity > 1) & ~keeping_a_part] = -math.inf
    worst = int(np.argmax(needed - model.impatience))
    if needed[worst] >= model.impatience[worst]:
        agent = model.agents[worst]
        risk, remedy = ("these jumps", "the jumps milder") if model.jumps else ("this output", "output safer")
        cause = f"prices are infinite, and utility does not exist: with {risk}, {agent} is too patient"
        fix = f"Raise their impatience above {needed[worst]:.3g}, make {remedy}, or give a finite horizon."
        raise SolveError(cause, fix=fix)


def check_utility(markets: Markets, values: Array, remaining: float) -> None:
    """Raise SolveError if a march stalled, at these fields (F, N), because a recursive utility fell towards zero.

    With an elasticity above 1 it cannot reach zero, since the nearest dates' consumption keeps it up.
    """
    for row in markets.rows("log utility") if len(values) == markets.active else ():
        lowest = np.quantile(values[row], _PART_OF_NODES) if markets.layered else values[row].min()
        place = markets.fields[row].index
        if lowest < _VANISHED and math.isfinite(remaining) and markets.psi[place] <= 1:
            agent = markets.model.agents[markets.order[place]]
            cause = f"the utility of {agent} does not exist beyond about {remaining:.2g} years: the risks are too large"
            fix = "Lower their risk aversion, make the risks smaller or less persistent, or give a shorter horizon."
            raise SolveError(cause, fix=fix)


def infinite(markets: Markets, field: int) -> SolveError:
    """The error for a field that grows without bound as the horizon does."""
    what = {"utility": "expected utility is infinite", "planner": "expected utility is infinite"}
    what["log utility"] = "utility does not exist"
    cause = what.get(markets.fields[field].kind, "prices are infinite")
    cause += ", and utility does not exist" if markets.model.recursive.any() and cause.startswith("prices") else ""
    fix = "Raise impatience, or give a finite horizon."
    risk = "the growth and the risk of output"
    if markets.model.jumps:
        risk, fix = (
            f"{risk}, with its jumps",
            "Raise impatience, make the jumps smaller or rarer, or give a finite horizon.",
        )
    return SolveError(f"{cause}: the agents are too patient for {risk}", fix=fix)
