"""Solve a continuous economy by the shadow scheme or by the two planners."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from ctsolver.continuous import accuracy
from ctsolver.continuous.engine import fields_of
from ctsolver.continuous.fields import ContinuousFields
from ctsolver.continuous.flows import near_log
from ctsolver.continuous.holdings.limits import loosest_limits
from ctsolver.continuous.level import Level
from ctsolver.continuous.local import RANK_TOLERANCE
from ctsolver.continuous.markets import Markets
from ctsolver.continuous.points import describe
from ctsolver.continuous.refine import Result, against_holdings, against_limits, refine
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError, SolveError
from ctsolver.options import Options
from ctsolver.solution.result import Solution
from ctsolver.solution.values import Values

MOST_FIXED_WORK = 1e10
"""The largest number of points times steps that a user may fix."""
_WORTHLESS = 0.5


def solve(economy: Economy, options: Options) -> Solution:
    markets = Markets(ContinuousModel.of(economy), options.welfare, options.method == "two-planner")
    _check(markets, options)
    result = refine(markets, options, _guess(markets, options))
    if markets.limits is not None and not markets.by_holdings:
        result = against_holdings(markets, options, result)
    elif (limits := loosest_limits(markets.model)) is not None:
        result = against_limits(markets, limits, result)
    fields = fields_of(markets, result.level)
    equilibria = tuple(fields.values(0.0, fields.roots)) if len(fields.roots) else ()
    warnings = list(_warnings(fields, result, options, equilibria))
    if options.welfare and equilibria and equilibria[0].certainty_equivalent:
        try:
            equilibria = _with_costs(markets.model, options, equilibria)
        except SolveError as error:
            warnings.append(f"The cost of incompleteness is left out. With complete markets: {error}")
    diagnostics: dict[str, float | int | str] = {"grid": "x".join(map(str, result.level.shape)) or "1"}
    diagnostics["steps"] = result.level.steps
    if markets.rows("fundamental", "utility"):
        diagnostics["valuation_error"] = result.passive_error
    status: Literal["converged", "inaccurate"] = "converged" if result.error <= options.tolerance else "inaccurate"
    return Solution(economy, options.method, status, result.error, equilibria, fields, tuple(warnings), diagnostics)


def _check(markets: Markets, options: Options) -> None:
    model = markets.model
    if (work := math.prod(options.grid or ()) * (options.steps or 1)) > MOST_FIXED_WORK:
        cause = f"{work:.3g} points times steps exceed the limit of {MOST_FIXED_WORK:g}"
        raise InputError(cause, "steps", "Use fewer, or leave the choice to the solver.")
    if markets.planners and markets.partial:
        cause = "the two planners cannot solve for an agent who trades some of the shared stocks but not all"
        raise InputError(cause, "method", "Use the shadow scheme.")
    for agent, gamma, rho in zip(model.agents, model.risk_aversion, model.impatience, strict=True):
        if markets.welfare and math.isinf(model.horizon) and near_log(gamma) and rho <= 0:
            cause = "utility over an infinite horizon needs positive impatience at this risk aversion"
            raise InputError(cause, f"agents.{agent}.impatience", "Use the shadow scheme, without welfare.")


def _guess(markets: Markets, options: Options) -> Level | None:
    fields = options.guess and options.guess._fields
    if not isinstance(fields, ContinuousFields) or fields.markets.claims != markets.claims:
        return None
    alike = np.array_equal(fields.model.factor_range, markets.model.factor_range)
    alike &= fields.markets.by_holdings == markets.by_holdings and np.array_equal(fields.markets.order, markets.order)
    return fields.level if alike and math.isinf(fields.model.horizon) else None


def _warnings(
    fields: ContinuousFields, result: Result, options: Options, equilibria: tuple[Values, ...]
) -> Iterator[str]:
    if result.error > options.tolerance:
        yield _shortfall(fields, result, options)
    if result.passive_error > max(10 * options.tolerance, 3 * result.error):
        what = "Utilities" if fields.markets.welfare else "Fundamental values"
        yield f"{what} are less accurate than prices: at small shares, to about {result.passive_error:.0e}."
    if not equilibria:
        yield fields.infeasibility()
        return
    initial = equilibria[0]
    if min(initial.share.values()) < accuracy.MARGIN:
        yield f"An initial share is below {accuracy.MARGIN}, where the error may exceed the estimate."
    if not _unique_holdings(fields):
        yield "Some stocks are redundant, so holdings are not unique. Those shown are nearest to consumption shares."
    bubbly = any(abs(x) > options.tolerance * abs(initial.price[j]) for j, x in initial.bubble.items())
    if bubbly and len(fields.model.factors) > 1:
        yield (
            "A price has a bubble. With two factors, its size rests on a rule at the face where its holders vanish, "
            "which an event tree need not follow. The fundamental value does not."
        )


def _shortfall(fields: ContinuousFields, result: Result, options: Options) -> str:
    """Say how large the error is and where. A result that is worthless even at the initial point is refused."""
    markets, pair = fields.markets, (result.rival, result.level)
    place, near = describe(markets, accuracy.worst_state(markets, *pair)), result.error
    fixed = options.grid or options.steps
    reason = "the grid or steps are fixed" if fixed else "finer grids are out of reach"
    if result.misses_limits:
        reason = "a grid of shares does not resolve the debt limits"
    text = f"The error is about {result.error:.1e}, above the tolerance of {options.tolerance:g}: {reason}."
    if place and len(fields.roots) and not fixed:
        start = fields.reordered(fields.roots)[0]
        near *= accuracy.distance(markets, *pair, start) / (accuracy.distance(markets, *pair) + 1e-300)
        if result.front is None:
            text += f" It is largest near {place}, and about {near:.0e} around the initial point."
    if result.front is not None:
        text += f" The grids do not resolve a front, which may lie near {describe(markets, result.front)}."
    if result.error > _WORTHLESS and near > _WORTHLESS:
        fix = "Try a finer grid or more steps." if fixed else "Try a shorter horizon, less risk or another method."
        raise SolveError(f"wealth and prices do not converge: the error is about {result.error:.0e}", place, fix)
    return text


def _unique_holdings(fields: ContinuousFields) -> bool:
    markets, local = fields.markets, fields.local(0.0, fields.start[None])
    stocks = [j for j in np.flatnonzero(markets.shared) if j != markets.numeraire]
    if not (markets.shares and stocks):
        return True
    loadings = local.exposure[0, markets.spanning] / local.price[0, markets.spanning, None] - local.numeraire
    return loadings.size > 0 and np.linalg.matrix_rank(loadings, RANK_TOLERANCE) == len(stocks)


def _with_costs(model: ContinuousModel, options: Options, equilibria: tuple[Values, ...]) -> tuple[Values, ...]:
    """Add the part of their certainty equivalent under complete markets that each agent loses."""
    markets = Markets(model, welfare=True, complete=True)
    free = replace(options, grid=None, steps=None, scheme="bdf2", keep="initial")
    fields = ContinuousFields(markets, (result := refine(markets, free)).level)
    if result.error > 10 * options.tolerance:
        raise SolveError(f"the error is about {result.error:.0e}")
    ideal = fields.values(0.0, fields.start[None])[0].certainty_equivalent

    def costs(found: dict[str, float]) -> dict[str, float]:
        return {agent: 1 - value / ideal[agent] for agent, value in found.items() if agent in ideal}

    return tuple(replace(each, incompleteness_cost=costs(each.certainty_equivalent)) for each in equilibria)
