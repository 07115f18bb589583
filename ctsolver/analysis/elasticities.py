"""`shock_elasticities`: how a shock today moves the expected payoff of a strip, and its expected return.

A cash flow G that is paid at the horizon T is expected to be Y^eta e(x, T), and is worth Y^eta v(x, T) to an agent.
Both solve the equation of a claim, e with no discounting. With the volatility a of the state, the elasticities of
Borovicka and Hansen are

    exposure = eta sigma + a' grad ln e
    price = kappa + a' grad ln e - a' grad ln v
"""

import math
from collections.abc import Iterable

import numpy as np

from ctsolver.analysis.cash_flows import cash_flow_of
from ctsolver.analysis.curves import Curve, Curves, checked_point, checked_years, describe, inaccuracy, without_gaps
from ctsolver.analysis.series import diffusion_fields, state_of
from ctsolver.arrays import Array
from ctsolver.continuous.claims import Claims, OnGrid
from ctsolver.continuous.fields import ContinuousFields
from ctsolver.continuous.problems import Nodes
from ctsolver.continuous.scheme import Scheme
from ctsolver.diffusion.point import PointFunction
from ctsolver.economy.claims import MAX_MATURITY, Claim
from ctsolver.economy.formula import number, parse
from ctsolver.economy.ranges import wider_ranges
from ctsolver.errors import InputError
from ctsolver.interruption import interruptible
from ctsolver.options import Progress, silent
from ctsolver.pde.effort import Effort
from ctsolver.pde.grid import Grid
from ctsolver.pde.refinement import Mesh
from ctsolver.solution.columns import column_keys
from ctsolver.solution.result import Solution
from ctsolver.solution.values import Point

# The fineness of the steps in the horizon: for the result, and for the marches that measure its error.
_FINE, _COARSE = 3.0, 2.0
# Of the iterations in those marches. No error is less.
_TOLERANCE = 1e-6


@interruptible
def shock_elasticities(
    solution: Solution,
    horizons: Iterable[float],
    *,
    at: Point | str | None = None,
    cash_flow: str = "output",
    progress: Progress | None = None,
) -> Curves:
    """The shock-exposure and shock-price elasticities of a cash flow, by horizon.

    The keys are "shock_exposure.SHOCK" and "shock_price.AGENT.SHOCK". Expectations are under the true probabilities.
    A horizon at which a value is infinite is left out of `years`, with a warning.

    Args:
        horizons: years from the date of the point.
        at: the point, by default the initial one.
        cash_flow: "output", "dividend.STOCK", "claim.NAME" or "consumption.AGENT".

    Raises:
        InputError: an argument is out of range, or the solution is not one on grids of the shares and factors.
        SolveError: at no horizon has the cash flow a positive and finite expectation.
    """
    fields, economy, progress = _checked_fields(solution), solution.economy, progress or silent
    model, point = fields.model, checked_point(at, economy)
    start = (point.t or 0.0) if math.isfinite(model.horizon) else 0.0
    years = checked_years(horizons, "horizons", min(model.horizon - start, MAX_MATURITY))
    fields.remaining(min(start + years[-1], model.horizon))
    flow, x = cash_flow_of(economy, cash_flow, with_consumption=True), state_of(solution, point)
    names = [*economy.parameters, *economy.factors, "t"]
    strip = Claim(
        name="",
        maturity=0.0,
        payoff=parse(flow.formula, names, "cash_flow"),
        flow=parse(0.0, names, "cash_flow"),
        output_power=number(flow.output_power, economy.parameters, "cash_flow"),
        consumer=None if flow.consumer is None else model.agents.index(flow.consumer),
    )
    best = _elasticities(fields, strip, start, x, years, _FINE, progress)
    rough = [_elasticities(each, strip, start, x, years, _COARSE, progress) for each in fields.approximations()]
    errors = np.abs(best - rough[0]) + fields.pointwise.errors(rough) + _TOLERANCE

    curves = {}
    keys = column_keys("shock_exposure", model.shocks) + column_keys("shock_price", model.agents, model.shocks)
    for row, agent in enumerate(("", *model.agents)):
        for k, shock in enumerate(model.shocks):
            key = keys[row * len(model.shocks) + k]
            title = f"{'price' if row else 'exposure'} elasticity: {shock}"
            curves[key] = Curve(title, agent, best[:, row, k], errors[:, row, k])
    warnings = inaccuracy(solution)
    if not fields.estimate.comparisons:
        warnings += ("The errors leave out that of the grid, which this file does not keep. Solve again to have it.",)
    note = f"{flow.title}, at {describe(point)}"
    result = Curves(economy.name, note, "horizon", years, curves, warnings, solution.status)
    return without_gaps(result, f"{flow.title} has an expectation or a value that is infinite, or not positive")


def _checked_fields(solution: Solution) -> ContinuousFields:
    fields = diffusion_fields(solution, "shock elasticities")
    other = "Use impulse_response instead."
    if not isinstance(fields, ContinuousFields):
        raise InputError("shock elasticities need a solution on grids", "method", "Use the method shadow.")
    if not fields.model.shocks:
        raise InputError("the economy has no Brownian shock", "shocks", "Add one.")
    if fields.markets.by_holdings:
        raise InputError("strips are not valued where natural debt limits bind", "riskless_asset", other)
    if fields.model.jumps:
        raise InputError("shock elasticities are found only in economies without jumps", "jumps", other)
    return fields


def _elasticities(
    fields: ContinuousFields, strip: Claim, t: float, x: Array, years: Array, fineness: float, progress: Progress
) -> Array:
    """(horizon, 1 + m, d) at one state (1, D): the exposure, and then each agent's price. NaN if there is none."""
    markets, level, horizon = fields.markets, fields.level, fields.model.horizon
    claims = [
        strip._replace(name=f"{index} {discounted}", maturity=min(t + each, horizon), discounted=discounted)
        for index, each in enumerate(years.tolist())
        for discounted in (False, True)
    ]
    effort = Effort(_TOLERANCE, Scheme.order, Scheme.order, lambda part, work: progress("strips", part))
    place, local = markets.reordered(x), fields.local(t, x)
    jets = np.full((len(claims), len(markets.order), 1 + x.shape[1]), np.nan)
    with np.errstate(all="ignore"):
        valued = Claims(claims).value(OnGrid(_nodes(fields), level), Mesh((), None, fineness), effort).levels
        for row, claim in enumerate(claims):
            if claim.name in valued:
                jets[row] = valued[claim.name].jets(years[row // 2], place)[0, markets.user_order]
        loadings = jets[:, :, 1:] @ local.market_volatility[0] / np.where(jets[:, :, :1] > 0, jets[:, :, :1], np.nan)
    expected, priced = loadings[::2, :1], loadings[1::2]
    exposure = strip.output_power * local.output_volatility[0] + expected
    return np.concatenate([exposure, local.risk_price[0] + expected - priced], axis=1)


def _nodes(fields: ContinuousFields) -> Nodes:
    """A grid reaches beyond the factors' ranges, and one that measures the effect of its ends further still."""
    markets, axes = fields.markets, fields.level.axes
    for _ in range(2):
        ranges = zip(axes[markets.shares :], markets.model.factor_range, strict=True)
        if any(axis[0] < low or axis[-1] > high for axis, (low, high) in ranges):
            markets = markets.on_ranges(wider_ranges(markets.model)[1])
    return Nodes(PointFunction(markets), Grid(axes))
