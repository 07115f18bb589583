"""The best result on grids for some markets and options, with every error that grids can measure."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ctsolver.capabilities import MOST_GRID_STATES
from ctsolver.continuous.cutoff import refine_with_cutoff
from ctsolver.continuous.fields import ContinuousFields
from ctsolver.continuous.meshes import first_mesh
from ctsolver.continuous.refinement import Refinement
from ctsolver.continuous.result import Result
from ctsolver.continuous.scheme import Scheme
from ctsolver.diffusion.approximation import Approximation
from ctsolver.diffusion.existence import check_patience, check_utility, infinite
from ctsolver.diffusion.markets import Markets
from ctsolver.economy.ranges import wider_ranges
from ctsolver.errors import SolveError
from ctsolver.numerics.estimate import Estimate
from ctsolver.options import Options
from ctsolver.pde.effort import Unaffordable
from ctsolver.pde.level import Level
from ctsolver.pde.march import Stalled
from ctsolver.pde.refinement import LEAST_GROWTH, Mesh
from ctsolver.pde.steady import Unbounded


def scheme_for(markets: Markets) -> Scheme:
    """The scheme in holdings is imported only for use."""
    if not markets.by_holdings:
        return Scheme(markets)
    from ctsolver.continuous.holdings.scheme import HoldingsScheme

    return HoldingsScheme(markets)


def refine(markets: Markets, options: Options, guess: Approximation[Level] | None = None) -> Result:
    """What the options fix stays fixed, and its error is measured against a result that is free of them."""
    fixed = options.grid is not None or (options.steps is not None and math.isfinite(markets.model.horizon))
    choices = replace(options, grid=None, steps=None)
    if fixed:
        # Its error counts twice: in the distance to it, and on its own.
        choices = replace(choices, scheme=None, tolerance=options.tolerance / 2)
    may_widen = markets.model.factors and not markets.by_holdings
    scheme = Scheme(markets, wider_ranges(markets.model)[1]) if may_widen else scheme_for(markets)
    with _explained(markets):
        free = Refinement(scheme, choices, guess)
        result = refine_with_cutoff(free)
        return _as_fixed(options, free, result) if fixed else result


def _as_fixed(options: Options, free: Refinement, result: Result) -> Result:
    """On the grid or the steps of the options, and otherwise on the free result's mesh. A grid spans the ranges."""
    markets, best = free.scheme.stated, free.attempts[0].mesh
    fixed = Refinement(scheme_for(markets) if options.grid else free.scheme, options, result.solved.best)
    wanted = first_mesh(markets, options.grid, options.steps)
    space = wanted.space if options.grid else best.space
    time = wanted.time if options.steps else best.scaled(LEAST_GROWTH, fixed.time_power).time
    found = fixed.attempt(Mesh(space, time, best.fineness)).approximation
    finest = max(found, result.solved.best, key=lambda each: math.prod(each.fields.shape))
    measured = Result.of(result.solved.through(found), free.probes(finest), result.region)
    return replace(measured, wider=result.wider, violation=result.violation)


def on_fixed_mesh(markets: Markets, options: Options) -> ContinuousFields:
    """One approximation with the grid and steps of the options, and no estimate of its error."""
    scheme = scheme_for(markets)
    with _explained(markets):
        found = Refinement(scheme, options).attempt(first_mesh(markets, options.grid, options.steps))
    return scheme.fields(markets, Estimate((found.approximation,)))


@contextmanager
def _explained(markets: Markets) -> Iterator[None]:
    """Turn the machinery's failures into the user's words. Iterations may pass through NaN on their way."""
    horizon = markets.model.horizon
    other = "the method bsde" if markets.model.dimensions == MOST_GRID_STATES else "another method"
    rough = f"The economy may have no smooth equilibrium. Try a shorter horizon, less risk or {other}."
    try:
        with np.errstate(all="ignore"):
            yield
    except Unbounded as error:
        raise infinite(markets, error.field) from None
    except Unaffordable:
        check_patience(markets)
        raise SolveError("no two grids can be solved within the limit on work", fix=rough) from None
    except Stalled as error:
        check_patience(markets)
        check_utility(markets, error.values, error.remaining)
        if math.isfinite(horizon):
            cause = "the equations cannot be solved, even in very short steps"
            raise SolveError(cause, f"t={horizon - error.remaining:.4g}", rough) from None
        doubt = "Utility may not exist, or the" if markets.model.recursive.any() else "The"
        fix = f"{doubt} economy may have no stationary equilibrium. Try more impatience, a finite horizon or {other}."
        raise SolveError("wealth and prices do not settle as the horizon grows", fix=fix) from None
