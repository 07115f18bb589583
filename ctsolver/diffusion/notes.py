"""What every method of continuous time checks before it solves, and adds to its result."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.fields import DiffusionFields
from ctsolver.diffusion.local import RANK_TOLERANCE
from ctsolver.diffusion.markets import Markets
from ctsolver.diffusion.power import box_cox, near_log
from ctsolver.errors import InputError, SolveError
from ctsolver.solution.values import Values

_SAMPLES = 256
# The logarithm of a utility, over output, that is as good as zero.
_VANISHED = -50.0
# In a layer one node may run away for want of resolution, so there utility must vanish at this part of the nodes.
_PART_OF_NODES = 0.25


def check_welfare(markets: Markets) -> None:
    model = markets.model
    for agent, gamma, rho in zip(model.agents, model.risk_aversion, model.impatience + model.death_rate, strict=True):
        if markets.welfare and math.isinf(model.horizon) and (near_log(gamma) or model.demography) and rho <= 0:
            cause = "utility over an infinite horizon needs positive impatience at this risk aversion"
            raise InputError(cause, f"agents.{agent}.impatience", "Use the shadow scheme, without welfare.")
    if model.limits is not None and markets.debt_limits is not None and not markets.by_holdings:
        cause = "with a minimum and one asset, utility over an infinite horizon needs positive impatience"
        raise InputError(cause, "agents.*.impatience", "Solve without welfare.")


def check_disasters(markets: Markets) -> None:
    """Jumps often make prices infinite, and a solve is slow to find that. So it is checked at once."""
    if markets.model.jumps:
        check_patience(markets)


def check_patience(markets: Markets) -> None:
    """Raise SolveError if output is worth an infinite sum to an agent who consumes all of it.

    It is then worth no less to one who consumes a part. This is certain where it holds at all values of the factors.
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
    worst = int(np.argmax(needed - model.impatience))
    if needed[worst] >= model.impatience[worst]:
        agent = model.agents[worst]
        risk, remedy = ("these jumps", "the jumps milder") if model.jumps else ("this output", "output safer")
        cause = f"prices are infinite, and utility does not exist: with {risk}, {agent} is too patient"
        fix = f"Raise their impatience above {needed[worst]:.3g}, make {remedy}, or give a finite horizon."
        raise SolveError(cause, fix=fix)


def check_utility(markets: Markets, values: Array, remaining: float) -> None:
    """Raise SolveError if a march stalled, at these fields (F, N), because a recursive utility fell towards zero."""
    for row in markets.rows("log utility") if len(values) == markets.active else ():
        lowest = np.quantile(values[row], _PART_OF_NODES) if markets.layered else values[row].min()
        if lowest < _VANISHED and math.isfinite(remaining):
            agent = markets.model.agents[markets.order[markets.fields[row].index]]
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


def about(fields: DiffusionFields[Any], equilibria: tuple[Values, ...], tolerance: float) -> Iterator[str]:
    """Warnings about the equilibrium itself."""
    model = fields.model
    for claim in model.claims:
        if claim.name not in fields.estimate.best.claims:
            yield f"The claim {claim.name} has an infinite value, and is left out. Give it a finite maturity."
    if not equilibria:
        yield fields.infeasibility()
        return
    initial = equilibria[0]
    if not _unique_holdings(fields):
        yield "Some stocks are redundant, so holdings are not unique. Those shown are nearest to consumption shares."
    bubbly = any(abs(x) > tolerance * abs(initial.price[j]) for j, x in initial.bubble.items())
    if bubbly and len(model.factors) > 1:
        yield (
            "A price has a bubble. With two factors, its size rests on a rule at the face where its holders vanish, "
            "which an event tree need not follow. The fundamental value does not."
        )


def with_costs(equilibria: tuple[Values, ...], ideal: Values) -> tuple[Values, ...]:
    """Add the part of their certainty equivalent under complete markets, the `ideal`, that each agent loses."""

    def with_cost(values: Values) -> Values:
        own, best = values.certainty_equivalent, ideal.certainty_equivalent
        costs = {agent: 1 - own[agent] / best[agent] for agent in own if agent in best}
        if values.error is None or ideal.error is None:
            return replace(values, incompleteness_cost=costs)
        errors = {
            agent: (values.error.certainty_equivalent[agent] + ideal.error.certainty_equivalent[agent]) / best[agent]
            for agent in costs
        }
        return replace(values, incompleteness_cost=costs, error=replace(values.error, incompleteness_cost=errors))

    return tuple(map(with_cost, equilibria))


def _unique_holdings(fields: DiffusionFields[Any]) -> bool:
    markets = fields.markets
    stocks = [j for j in np.flatnonzero(markets.shared) if j != markets.numeraire]
    if not (markets.shares and stocks):
        return True
    local = fields.local(0.0, fields.start[None])
    loadings = local.exposure[0, markets.spanning] / local.price[0, markets.spanning, None] - local.numeraire
    if local.jumps and fields.model.jumps:
        returns = (local.jumps.price_change[0] / local.price[0, :, None])[:, fields.model.jumps.uninsured_risks]
        returns = returns if markets.numeraire is None else returns - returns[markets.numeraire]
        loadings = np.hstack([loadings, returns[markets.spanning]])
    return loadings.size > 0 and np.linalg.matrix_rank(np.nan_to_num(loadings), RANK_TOLERANCE) == len(stocks)
