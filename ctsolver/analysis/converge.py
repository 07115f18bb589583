"""`converge`: how the tree and the finite-difference schemes approach one limit as the time step shrinks.

Each method keeps one grid, so its observed order is that of its time scheme alone. Richardson extrapolation of its
last three runs gives its own limit. The study's limit is the one that differs least from that of the last two.
"""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ctsolver.capabilities import check_method
from ctsolver.continuous.fields import ContinuousFields
from ctsolver.continuous.refine import on_fixed_mesh
from ctsolver.diffusion.markets import Markets
from ctsolver.economy.checks import check
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError, SolveError, suggest
from ctsolver.interruption import interruptible
from ctsolver.lattice import solve as lattice
from ctsolver.lattice.fields import LatticeFields
from ctsolver.lattice.march import Lattice
from ctsolver.options import Options, Progress, check_count, silent
from ctsolver.solution.fields import Fields
from ctsolver.solution.points import checked_points
from ctsolver.solution.values import ByName, Point, flatten
from ctsolver.writing import FilePath

ORDERS = {"tree": 1, "shadow": 2, "two-planner": 2}
MOST_STEPS, MOST_RUNS = 20_000, 20

# The default steps, with at most one state and with more.
_STEPS = (128, 256, 512, 1024, 2048), (16, 32, 64, 128, 256)
# By the number of states: the points of the finite-difference schemes along a share, and along a factor.
_GRIDS = ((0, 0), (120, 100), (40, 24), (20, 12))
# What the iterations within the steps may leave.
_TOLERANCE = 1e-9
# A run that needs this many times the steps, to stay stable, says little about their length.
_STRETCHED = 1.3
# Differences below this part of the values are rounding, and have no order.
_ROUNDING = 1e-11


@dataclass(frozen=True)
class Run:
    """One solve. `error` is its distance from the study's limit, and `order` is seen in it and the two before."""

    steps: int
    dt: float
    seconds: float
    error: float
    order: float | None
    values: ByName


@dataclass(frozen=True)
class MethodRuns:
    """One method's runs, the last order seen in them, and their own extrapolation."""

    method: str
    order: float | None
    limit: ByName
    runs: tuple[Run, ...]


@dataclass(frozen=True)
class Convergence:
    """Values have names such as "wealth.first". Errors are the largest in wealth and prices, relative to their size.

    `limit_error` is the most by which any method's extrapolation differs from `limit`, or that from a simpler one.
    """

    limit: ByName
    limit_error: float
    series: tuple[MethodRuns, ...]
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        series = [asdict(each) | {"runs": [asdict(run) for run in each.runs]} for each in self.series]
        return asdict(self) | {"series": series, "warnings": list(self.warnings)}

    @interruptible
    def plot(self, path: FilePath) -> None:
        """Draw the error against the time step and against run time, as PNG, SVG or PDF."""
        from ctsolver.analysis.converge_plot import draw

        draw({"": self}, path)


@interruptible
def converge(
    economy: Economy,
    *,
    methods: Sequence[str] | None = None,
    steps: Sequence[int] | None = None,
    at: Point | str | None = None,
    progress: Progress | None = None,
) -> Convergence:
    """Solve a continuous economy with a finite horizon by each method, with more and more time steps.

    Args:
        methods: some of "tree", "shadow" and "two-planner". By default, all that apply.
        steps: at least three numbers of steps, rising.
        at: the point of date 0 at which to compare. By default the initial shares, to three decimals.

    Raises:
        InputError: the economy has no time step, or an argument is out of range.
        SolveError: no method has three runs that succeed.
    """
    if not isinstance(economy, Economy):
        raise InputError(f"{type(economy).__name__} is not an Economy", "economy", "Read a file with ctsolver.load.")
    warnings = list(check(economy))
    if economy.kind != "continuous" or economy.horizon == "infinite":
        cause = "only a continuous economy with a finite horizon has a time step to shrink"
        raise InputError(cause, "horizon" if economy.kind == "continuous" else "time", "Check it with verify.")
    model, progress = ContinuousModel.of(economy), progress or silent
    counts = _checked_steps(_STEPS[model.dimensions > 1] if steps is None else steps)
    (point,) = checked_points(at or Point(), economy)
    if point.t:
        raise InputError("the methods are compared at date 0", "at", "Leave out t.")
    solvers = {}
    for method in _checked_methods(methods):
        try:
            solvers[method] = _solver(model, method, counts[-1], progress)
        except InputError as error:
            if methods:
                raise
            warnings.append(f"The {method} method is left out: {error.cause}.")
    found: dict[str, list[Run]] = {}
    for method, solver in sorted(solvers.items(), key=lambda pair: pair[0] == "tree"):
        notes: list[str] = []
        reserve = [2 * counts[-1], 4 * counts[-1]] if steps is None and method != "tree" else []
        point, runs = _runs(solver, model, point, counts, reserve, notes)
        warnings += [f"{method}: {note}" for note in notes]
        if len(runs) >= 3:
            found[method] = runs
    if not found:
        raise SolveError(f"no method has three runs that succeed. {' '.join(warnings[-1:])}".rstrip(". "))
    return _compare({method: found[method] for method in solvers if method in found}, warnings)


def _checked_steps(steps: Sequence[int]) -> list[int]:
    fix = f"Give from 3 to {MOST_RUNS} rising numbers, such as 16,32,64."
    if isinstance(steps, str) or not np.iterable(steps):
        raise InputError(f"{steps!r} is not a list", "steps", fix)
    counts = list(steps)
    for count in counts:
        check_count(count, "steps", 1, MOST_STEPS)
    if not 3 <= len(counts) <= MOST_RUNS or any(few >= many for few, many in pairwise(counts)):
        raise InputError("these numbers of steps show no order", "steps", fix)
    return [int(count) for count in counts]


def _checked_methods(methods: Sequence[str] | None) -> list[str]:
    names = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods or ORDERS))
    for name in names:
        if name not in ORDERS:
            raise InputError(f"{name!r} does not solve a continuous economy", "method", suggest(str(name), ORDERS))
    return names


def _solver(model: ContinuousModel, method: str, most: int, progress: Progress) -> Callable[[int], Fields]:
    """One bare march for a number of steps, with no error estimate. Raises InputError if the method does not apply."""
    check_method(model, method)
    if method == "tree":
        lattice.check_size(model, Options(method, steps=most))
        tree = Lattice(model, lattice.default_sizes(model), False, 0.0)
        return lambda steps: LatticeFields(
            model, tree.march(steps, lambda part: progress(f"tree, {steps} steps", part))
        )
    markets = Markets(replace(model, claims=()), planners=method == "two-planner")
    if markets.planners and markets.debt_limits is not None:
        raise InputError("the two planners do not resolve debt limits", "method", "Use the shadow scheme.")
    along_share, along_factor = _GRIDS[model.dimensions]
    grid = (along_share,) * markets.shares + (along_factor,) * len(model.factors)

    def solved(steps: int) -> Fields:
        def observe(stage: str, part: float) -> None:
            progress(f"{method}, {steps} steps", part)

        return on_fixed_mesh(markets, Options(method, _TOLERANCE, grid, steps, keep="initial", progress=observe))

    return solved


def _runs(
    solver: Callable[[int], Fields],
    model: ContinuousModel,
    point: Point,
    counts: list[int],
    reserve: list[int],
    notes: list[str],
) -> tuple[Point, list[Run]]:
    """The point with its shares filled in, and the runs that succeed, still without errors and orders.

    Counts from the `reserve` are added until three runs have steps of equal length.
    """
    solved: list[tuple[int, float, Fields]] = []
    stretched: list[int] = []
    # The first count is run twice, so that no time includes compilation.
    with suppress(SolveError):
        solver(counts[0])
    for steps in [*counts, *reserve]:
        if steps in reserve and not (solved and len(solved) - len(stretched) < 3):
            break
        start = time.perf_counter()
        try:
            fields = solver(steps)
        except SolveError as error:
            notes.append(f"{steps} steps fail: {error}")
            continue
        solved.append((steps, time.perf_counter() - start, fields))
        if isinstance(fields, ContinuousFields) and fields.level.steps > _STRETCHED * steps:
            notes.append(f"{steps} steps are too few to be stable; it takes {fields.level.steps}.")
            stretched.append(steps)
    if len(solved) - len(stretched) >= 3:
        solved = [each for each in solved if each[0] not in stretched]
    if solved and not point.share:
        initial = list(solved[-1][2].evaluate([Point()])[0].share.items())[:-1]
        point = replace(
            point, share={agent: max(math.floor(1000 * share + 0.5) / 1000, 1e-3) for agent, share in initial}
        )
    runs = []
    for steps, seconds, fields in solved:
        values = fields.evaluate([point])[0].to_dict()
        kept: dict[str, Any] = {
            key: values[key] for key in ("share", "factors", "wealth", "price", "interest_rate") if key in values
        }
        if all(map(math.isfinite, (flat := dict(flatten(kept))).values())):
            runs.append(Run(steps, model.horizon / steps, seconds, 0.0, None, flat))
        else:
            notes.append(f"{steps} steps give values that are not finite.")
    return point, runs


def _compare(found: dict[str, list[Run]], warnings: list[str]) -> Convergence:
    limits, changes = {}, {}
    for method, runs in found.items():
        simpler, limits[method] = (_extrapolate(runs[-count:], ORDERS[method]) for count in (2, 3))
        changes[method] = _distance(simpler, limits[method])
    best = min(changes, key=changes.__getitem__)
    limit, series = limits[best], []
    for method, runs in found.items():
        orders = [None, None, *(_order(*runs[k : k + 3]) for k in range(len(runs) - 2))]
        judged = [
            replace(run, error=_distance(run.values, limit), order=p) for run, p in zip(runs, orders, strict=True)
        ]
        series.append(MethodRuns(method, orders[-1], limits[method], tuple(judged)))
        if orders[-1] is not None and orders[-1] < 0.6 * ORDERS[method]:
            warnings.append(
                f"The {method} method shows order {orders[-1]:.2f}, not {ORDERS[method]}: its limit is in doubt."
            )
    error = max(changes[best], *(_distance(each, limit) for each in limits.values()))
    return Convergence(limit, error, tuple(series), tuple(warnings))


def _extrapolate(runs: list[Run], order: int) -> ByName:
    """Remove the terms in Δt^order, Δt^(order + 1) and so on: one fewer than there are runs."""
    powers = np.array([0, *range(order, order + len(runs) - 1)])
    terms = np.array([run.dt / runs[-1].dt for run in runs])[:, None] ** powers
    limit = np.linalg.solve(terms, [list(run.values.values()) for run in runs])[0]
    return dict(zip(runs[-1].values, limit.tolist(), strict=True))


def _distance(values: ByName, limit: ByName) -> float:
    keys = [key for key in limit if key.startswith(("wealth.", "price."))]
    size = max(abs(limit[key]) for key in keys)
    return max(abs(values[key] - limit[key]) for key in keys) / (size if size > _ROUNDING else 1.0)


def _order(first: Run, second: Run, third: Run) -> float | None:
    """The power p for which an error proportional to Δt^p explains the two changes between three runs."""
    early, late = _distance(first.values, second.values), _distance(second.values, third.values)
    if min(early, late) < _ROUNDING:
        return None
    powers = np.linspace(-4.0005, 8.0005, 12_002)
    a, b = first.dt / second.dt, second.dt / third.dt
    return round(float(np.interp(math.log(early / late), np.log((a**powers - 1) / (1 - b**-powers)), powers)), 3)
