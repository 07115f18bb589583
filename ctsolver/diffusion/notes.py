"""What every method of continuous time checks before it solves, and adds to its result."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ctsolver.diffusion.claims import absent_claims
from ctsolver.diffusion.fields import DiffusionFields
from ctsolver.diffusion.local import RANK_TOLERANCE
from ctsolver.diffusion.markets import Markets
from ctsolver.diffusion.power import near_log
from ctsolver.errors import InputError
from ctsolver.solution.values import Values


def check_welfare(markets: Markets) -> None:
    model = markets.model
    for agent, gamma, rho in zip(model.agents, model.risk_aversion, model.impatience + model.death_rate, strict=True):
        if markets.welfare and math.isinf(model.horizon) and (near_log(gamma) or model.demography) and rho <= 0:
            cause = "utility over an infinite horizon needs positive impatience at this risk aversion"
            raise InputError(cause, f"agents.{agent}.impatience", "Use the shadow scheme, without welfare.")
    if model.limits is not None and markets.debt_limits is not None and not markets.by_holdings:
        cause = "with a minimum and one asset, utility over an infinite horizon needs positive impatience"
        raise InputError(cause, "agents.*.impatience", "Solve without welfare.")


def about(fields: DiffusionFields[Any], equilibria: tuple[Values, ...], tolerance: float) -> Iterator[str]:
    """Warnings about the equilibrium itself."""
    model = fields.model
    yield from absent_claims(model.claims, fields.estimate.best)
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
