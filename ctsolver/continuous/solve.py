"""Solve a continuous economy on grids, by the shadow scheme or by the two planners."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from ctsolver.continuous import warnings
from ctsolver.continuous.debt_limits import with_debt_limits
from ctsolver.continuous.fields import ContinuousFields, Solved
from ctsolver.continuous.limit_faces import limit_warnings
from ctsolver.continuous.refine import refine, scheme_for
from ctsolver.diffusion import notes
from ctsolver.diffusion.approximation import Approximation
from ctsolver.diffusion.existence import check_disasters
from ctsolver.diffusion.markets import Markets
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError, SolveError
from ctsolver.options import Options
from ctsolver.pde.level import Level
from ctsolver.solution.result import Solution
from ctsolver.solution.values import Values

MOST_FIXED_WORK = 1e10
"""The largest number of points times steps that a user may fix."""


def solve(economy: Economy, options: Options) -> Solution:
    markets = Markets(ContinuousModel.of(economy), options.welfare, options.method == "two-planner")
    _check(markets, options)
    result = with_debt_limits(markets, options, refine(markets, options, _guess(markets, options))).tested()
    fields = scheme_for(markets).fields(markets, _kept(result.solved, options))
    equilibria, valuation_error = fields.equilibria(), result.worst(result.probes.valuation_errors(result.solved))
    said = [*warnings.accuracy(result, options, valuation_error), *notes.about(fields, equilibria, options.tolerance)]
    said += limit_warnings(fields)
    if math.isinf(markets.model.horizon) and (options.steps or options.scheme == "euler"):
        said.append("An infinite horizon has no time steps, so the choice of steps or scheme has no effect on prices.")
    if options.welfare and equilibria and equilibria[0].certainty_equivalent:
        try:
            equilibria = notes.with_costs(equilibria, _ideal(markets.model, options))
        except SolveError as error:
            said.append(f"The cost of incompleteness is left out. With complete markets: {error}")
    diagnostics: dict[str, float | int | str] = {"grid": "x".join(map(str, fields.level.shape)) or "1"}
    diagnostics |= {"steps": fields.level.steps, "region": result.region}
    if result.probes.reached.any():
        diagnostics["reached_error"] = replace(result, region="reached").error
    if markets.rows("fundamental", "utility", "log utility"):
        diagnostics["valuation_error"] = valuation_error
    status: Literal["converged", "inaccurate"] = "converged" if result.error <= options.tolerance else "inaccurate"
    return Solution(economy, options.method, status, result.error, equilibria, fields, tuple(said), diagnostics)


def _check(markets: Markets, options: Options) -> None:
    if (work := math.prod(options.grid or ()) * (options.steps or 1)) > MOST_FIXED_WORK:
        cause = f"{work:.3g} points times steps exceed the limit of {MOST_FIXED_WORK:g}"
        raise InputError(cause, "steps", "Use fewer, or leave the choice to the solver.")
    notes.check_welfare(markets)
    check_disasters(markets)


def _guess(markets: Markets, options: Options) -> Approximation[Level] | None:
    """A start for the first mesh, where that cannot decide which equilibrium is found.

    With births or recursive utility, the stationary equations may have several roots that pass every test.
    The one meant is the limit of long horizons, which only the way from a short horizon finds.
    """
    if markets.model.demography or markets.recursive.size:
        return None
    fields = options.guess and options.guess._fields
    if not isinstance(fields, ContinuousFields) or fields.markets.fields != markets.fields:
        return None
    alike = np.array_equal(fields.model.factor_range, markets.model.factor_range)
    alike &= fields.markets.by_holdings == markets.by_holdings and np.array_equal(fields.markets.order, markets.order)
    return fields.estimate.best if alike and math.isinf(fields.model.horizon) else None


def _kept(solved: Solved, options: Options) -> Solved:
    def initial(approximation: Approximation[Level]) -> Approximation[Level]:
        return approximation.map(lambda level: level.thinned(1))

    return solved.map(initial) if options.keep == "initial" else solved


def _ideal(model: ContinuousModel, options: Options) -> Values:
    """The initial equilibrium with complete markets."""
    markets = Markets(replace(model, claims=()), welfare=True, complete=True)
    result = refine(markets, replace(options, grid=None, steps=None, scheme=None, points=())).tested()
    if result.error > 10 * options.tolerance:
        raise SolveError(f"the error is about {result.error:.0e}")
    fields = ContinuousFields(markets, result.solved)
    fields.first_root()
    return fields.equilibria()[0]
