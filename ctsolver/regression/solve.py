"""Solve a continuous economy by the BSDE method."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ctsolver.capabilities import MOST_GRID_STATES
from ctsolver.continuous import warnings
from ctsolver.diffusion import notes
from ctsolver.diffusion.approximation import Approximation
from ctsolver.diffusion.existence import check_disasters, check_patience, infinite
from ctsolver.diffusion.markets import Markets
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.economy.ranges import passable_ends
from ctsolver.economy.types import Economy
from ctsolver.errors import SolveError
from ctsolver.numerics.estimate import Estimate
from ctsolver.options import Options
from ctsolver.pde.effort import Unaffordable
from ctsolver.pde.march import Stalled
from ctsolver.pde.steady import Unbounded
from ctsolver.regression.blas import single_threaded
from ctsolver.regression.fields import RegressionFields
from ctsolver.regression.polynomials import Polynomials
from ctsolver.regression.rounds import Outcome, Rounds
from ctsolver.solution.result import Solution
from ctsolver.solution.values import Values

_WORTHLESS = 0.5
_REASONS = {
    "basis": "polynomials converge too slowly here",
    "residual": "polynomials do not meet the equations along fresh paths",
    "face": "paths come near a debt limit or a vanishing share, where polynomials take no condition",
}


def solve(economy: Economy, options: Options) -> Solution:
    markets = Markets(ContinuousModel.of(economy), options.welfare)
    notes.check_welfare(markets)
    check_disasters(markets)
    with single_threaded():
        outcome = _outcome(markets, options)
        result, fields = outcome.result, _fields(markets, outcome, options)
        equilibria, valuation_error = fields.equilibria(), result.worst(result.probes.valuation_errors(result.solved))
        said = [*_shortfall(outcome, options), *warnings.less_accurate(result, options, valuation_error)]
        said += notes.about(fields, equilibria, options.tolerance)
        if options.welfare and equilibria and equilibria[0].certainty_equivalent:
            try:
                equilibria = notes.with_costs(equilibria, _ideal(markets.model, options))
            except SolveError as error:
                said.append(f"The cost of incompleteness is left out. With complete markets: {error}")
    best = fields.estimate.best.fields
    diagnostics: dict[str, float | int | str] = {"terms": len(best.basis.degrees), "degree": best.basis.degree}
    diagnostics |= {"points": outcome.points, "steps": best.level.steps, "region": "reached"}
    if markets.rows("fundamental") or markets.welfare:
        diagnostics["valuation_error"] = valuation_error
    status: Literal["converged", "inaccurate"] = "converged" if result.error <= options.tolerance else "inaccurate"
    return Solution(economy, "bsde", status, result.error, equilibria, fields, tuple(said), diagnostics)


def _outcome(markets: Markets, options: Options) -> Outcome:
    """With the machinery's failures in the user's words. Iterations may pass through NaN on their way."""
    horizon, fix = markets.model.horizon, f"Try a shorter horizon or less risk{_grids(markets)}."
    try:
        with np.errstate(all="ignore"):
            outcome = Rounds(markets, options).run()
            # No wider range tests a claim here. One that grows with a factor does not settle as the degree rises.
            unbounded = markets.model.factors and passable_ends(markets.model).any()
            unsettled = outcome.result.unsettled_claims() if unbounded else ()
            return replace(outcome, result=outcome.result.without(unsettled))
    except Unbounded as error:
        if not markets.model.dimensions:
            raise infinite(markets, error.field) from None
        # Polynomials that fail can blow up too, so with a state their growth proves nothing.
        check_patience(markets)
        fix = f"The economy may have no equilibrium. Try more impatience, or a finite horizon{_grids(markets)}."
        raise SolveError("in polynomials, values grow without bound as the horizon does", fix=fix) from None
    except Unaffordable:
        check_patience(markets)
        raise SolveError("no two bases can be solved within the limit on work", fix=fix) from None
    except Stalled as error:
        check_patience(markets)
        if math.isfinite(horizon):
            cause = "polynomials cannot solve the equations, even in very short steps"
            raise SolveError(cause, f"t={horizon - error.remaining:.4g}", fix) from None
        fix = f"Utility may not exist. {fix}" if markets.model.recursive.any() else fix
        raise SolveError("in polynomials, wealth and prices do not settle as the horizon grows", fix=fix) from None


def _fields(markets: Markets, outcome: Outcome, options: Options) -> RegressionFields:
    def initial(found: Approximation[Polynomials]) -> Approximation[Polynomials]:
        return found.map(Polynomials.initial)

    solved: Estimate[Any] = outcome.result.solved
    solved = solved.map(initial) if options.keep == "initial" else solved
    return RegressionFields(markets, solved, outcome.cloud, outcome.result.probes.states)


def _shortfall(outcome: Outcome, options: Options) -> Iterator[str]:
    """A result that is worthless at every reached state is refused."""
    result, markets = outcome.result, outcome.result.probes.markets
    if result.error <= options.tolerance:
        return
    if warnings.violates(result, options):
        yield warnings.violation(result)
        return
    place = markets.describe(result.probes.states[result.errors.argmax()])
    reason = _REASONS[max(outcome.parts, key=outcome.parts.__getitem__)]
    if not math.isfinite(result.error) or result.errors.min() > _WORTHLESS:
        fix = f"Try a shorter horizon or less risk{_grids(markets)}."
        raise SolveError(f"the error is about {result.error:.0e}: {reason}", place, fix)
    text = f"The error is about {result.error:.1e}, above the tolerance of {options.tolerance:g}: {reason}."
    text += f" It is largest near {place}, and {result.errors[0]:.1e} at the start." if place else ""
    yield text + (" A grid may do better: try the method shadow." if _grids(markets) else "")


def _grids(markets: Markets) -> str:
    return ", or the method shadow" if markets.model.dimensions <= MOST_GRID_STATES else ""


def _ideal(model: ContinuousModel, options: Options) -> Values:
    """The initial equilibrium with complete markets."""
    markets = Markets(replace(model, claims=()), welfare=True, complete=True)
    outcome = _outcome(markets, replace(options, points=()))
    if outcome.result.error > 10 * options.tolerance:
        raise SolveError(f"the error is about {outcome.result.error:.0e}")
    fields = _fields(markets, outcome, options)
    fields.first_root()
    return fields.equilibria()[0]
