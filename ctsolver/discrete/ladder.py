"""Solve on finer and finer grids until two agree, and report the last as a Solution."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ctsolver.discrete.accuracy import Doubt, distance_between, distance_of_equilibria, euler_errors, probes
from ctsolver.discrete.equations import CORNER
from ctsolver.discrete.fields import DiscreteFields
from ctsolver.discrete.market import edge_order
from ctsolver.discrete.nodes import EDGE, NodeError
from ctsolver.discrete.step import Resolution, Stage
from ctsolver.economy.discrete import DiscreteModel
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError, SolveError
from ctsolver.options import Options, Progress
from ctsolver.solution.result import Solution

MAX_BRANCHES = {1: 250_000, 2: 20_000, 3: 2_000}
"""At one date, by the number of agents."""
MAX_WORK = 3e7
"""No finer grid is tried once it would take more than about this many branches, summed over all nodes solved."""

_LOOSEST, _TIGHTEST, _TIGHTENING = 1e-5, 1e-12, 16
_PLANE_SIZES = (17, 25, 37, 55, 83, 125, 187, 281)
_FINER_WORK = 2.5
_ROUNDING = 1e-11
_DATES_COMPARED = 12


@dataclass
class Run:
    """A solve at one resolution."""

    stages: list[Stage]
    following: Stage  # the date after the first
    work: float
    patched: int
    doubts: list[Doubt]
    unsettled: float = 0.0  # the error that stopping an iteration leaves
    diagnostics: dict[str, float | int | str] = field(default_factory=dict)


Solver = Callable[[Resolution, Run | None, str], Run]
"""Takes a resolution, the run before it, and the name of the stage for the progress observer."""


def climb(economy: Economy, model: DiscreteModel, options: Options, solver: Solver) -> Solution:
    run, fields, estimate, stop = _finest(model, options, solver)
    if (jump := max((doubt.error for doubt in run.doubts), default=0.0)) > estimate:
        estimate, stop = jump, "Wealth or prices jump"
    fields = replace(fields, estimate=estimate)
    warnings = [
        *(doubt.warning for doubt in run.doubts),
        *([] if len(fields.initial_shares) else [fields.infeasibility()]),
    ]
    if run.patched:
        places = f"where a share is below {EDGE:g} or the payoff matrix loses rank"
        warnings.append(f"{run.patched:,} nodes {places} could not be solved; their neighbours stand in for them.")
    if estimate > options.tolerance:
        warnings.append(f"{stop}: the error is about {estimate:.1e}, above the tolerance of {options.tolerance:g}.")
    diagnostics = {"nodes": len(run.stages[0].table.values), **run.diagnostics}
    try:
        errors = euler_errors(run.stages[0], run.following, *probes(run.stages[0]))
        diagnostics |= {"euler_error_max": float(errors.max()), "euler_error_mean": float(errors.mean())}
    except NodeError as error:
        warnings.append(f"The Euler errors are unknown, because {error.cause} (at {error.where}).")
    return Solution(
        economy,
        options.method,
        "converged" if estimate <= options.tolerance else "inaccurate",
        estimate,
        fields.equilibria(),
        fields,
        tuple(warnings),
        diagnostics,
    )


def _finest(model: DiscreteModel, options: Options, solver: Solver) -> tuple[Run, DiscreteFields, float, str]:
    """The last run, its fields and its error, and why no finer one follows. A node may fail on one coarse grid."""
    ladder = list(_resolutions(model, options))
    last: tuple[Run, DiscreteFields] | None = None
    estimate, forgiven, stalls = np.inf, False, 0
    for number, resolution in enumerate(ladder, 1):
        try:
            run = solver(resolution, last[0] if last else None, f"grid {number}")
        except SolveError as error:
            if last and estimate < np.inf:
                return (
                    *last,
                    estimate,
                    f"On a finer grid {error.cause}" + (f" (at {error.where})" if error.where else ""),
                )
            if forgiven or not isinstance(error, NodeError) or number + (last is None) >= len(ladder):
                raise
            forgiven = True
            continue
        fields, previous = DiscreteFields(model, run.stages), estimate
        if last:
            coarse = [stage.problem.later for stage in last[0].stages if stage.problem.later is not None]
            fields = DiscreteFields(model, run.stages, coarse)
            estimate = _difference(last[1], fields, bool(resolution.tolerance), options.progress) + run.unsettled
        last, stalls = (run, fields), stalls + 1 if 0.8 * previous < estimate else 0
        if estimate <= options.tolerance or stalls > 1:
            return *last, estimate, "Finer grids do not help"
        if estimate < np.inf and _FINER_WORK * run.work > MAX_WORK:
            return *last, estimate, "A finer grid would take too long"
    assert last is not None
    return *last, estimate, "The grid is fixed" if options.grid else "The finest grid was reached"


def check_request(model: DiscreteModel, options: Options) -> None:
    events, m = model.events, len(model.agents)
    children = (events.child >= 0).sum(axis=1)
    branches = int(children.sum() if events.depth is None else np.bincount(events.depth, children).max())
    if branches > MAX_BRANCHES[m]:
        cause = f"one date has {branches:,} branches, and the limit with {m} agents is {MAX_BRANCHES[m]:,}"
        fix = "Merge states, or set the least likely transitions to 0."
        raise InputError(cause, "chain" if events.depth is None else "tree", fix)
    if options.steps is not None:
        raise InputError("a discrete economy has its own dates", "steps", "Leave it out, or change the horizon.")
    if options.grid and len(options.grid) != len(model.agents) - 1:
        cause = f"{len(options.grid)} sizes for {len(model.agents) - 1} shares"
        raise InputError(cause, "grid", "Give one size for each agent but the last.")
    if options.welfare:
        raise InputError("welfare is computed in continuous time only", "welfare", "Leave it out.")


def _resolutions(model: DiscreteModel, options: Options) -> Iterator[Resolution]:
    if options.grid:
        yield Resolution(tuple(max(size // 2, 3) for size in options.grid))
        yield Resolution(tuple(map(int, options.grid)))
    elif len(model.agents) == 3:
        yield from (Resolution((size, size)) for size in _PLANE_SIZES)
    else:
        tolerance = float(np.clip(options.tolerance, _TIGHTEST * _TIGHTENING**2, _LOOSEST))
        while tolerance >= _TIGHTEST / 2:
            yield Resolution(tolerance=tolerance)
            tolerance /= _TIGHTENING


def _difference(coarse: DiscreteFields, fine: DiscreteFields, adaptive: bool, progress: Progress) -> float:
    """It measures the coarser solve, and so bounds the finer one if refinement at least halves the error."""
    dates = np.unique(np.linspace(0, max(len(fine.stages) - 2, 0), _DATES_COMPARED).astype(int))
    tables = 0.0
    for number, t in enumerate(dates):
        progress("error estimate", number / len(dates))
        tables = max(tables, distance_between(coarse.stages[t], fine.stages[t]))
    floor = CORNER if fine.model.satiation.any() else _ROUNDING
    if not adaptive:
        # Fixed grids near the edges slowly, and at a low order their error there falls by less than half.
        tables *= max(1.0, 0.7 / edge_order(fine.stages[0].problem.market).min())
    return float(max(tables, distance_of_equilibria(coarse.equilibria(), fine.equilibria()), floor))
