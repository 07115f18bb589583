"""The tree method for a continuous economy: an event tree of short periods, solved backward.

The error is of order 1 in Δt. Trees of N/8, N/4, N/2 and N steps give three extrapolations, and how fast those settle
gives the error of the last. A grid half as fine gives the error of interpolation. With `steps`, the result is the
tree of that many steps, and its error includes its distance from the last extrapolation. Without, it is the
extrapolation, and steps and grid double until it meets the tolerance.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import count, pairwise

import numpy as np

from ctsolver.arrays import Array, Mask
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError, SolveError
from ctsolver.lattice.fields import LatticeFields, mesh
from ctsolver.lattice.march import Lattice, Sheets
from ctsolver.numerics.interpolate import resample
from ctsolver.options import Options
from ctsolver.solution.measure import MARGIN, relative
from ctsolver.solution.result import Solution
from ctsolver.solution.shares import shares_of

MAX_WORK = 200_000_000
"""The largest number of grid points times steps that a user may fix."""
SHORTFALL = "The error is about"

_SHARE_POINTS, _FACTOR_POINTS = {1: (), 2: (65,), 3: (33, 33)}, 16
_LEAST_POINTS, _MOST_POINTS = 8, 200_000
_TREES, _FIRST_STEPS, _FEWEST_STEPS = 4, 64, 4
# The solver's own choice stays within these: steps, and grid points times steps.
_MOST_STEPS, _MOST_WORK = 4096, 600_000
# Settling takes about this many spans of ten years.
_SPANS = 10
_PROBES = 37


def solve(economy: Economy, options: Options) -> Solution:
    model = ContinuousModel.of(economy)
    check_size(model, options)
    sizes = options.grid or default_sizes(model)
    study = Study(model, options, sizes)
    sheets, changes, in_time, in_space = study.result(options.steps or _FIRST_STEPS)
    while not options.steps and in_time + in_space > options.tolerance:
        steps, finer = max(study.trees), tuple(2 * size - size % 2 for size in study.lattice.sizes)
        try:
            if in_time > in_space and _affordable(model, study.lattice.sizes, 2 * steps):
                sheets, changes, in_time, in_space = study.result(2 * steps)
            elif in_space > in_time / 3 and not options.grid and _affordable(model, finer, steps):
                sheets, changes, in_time, in_space = (refined := Study(model, options, finer)).result(steps)
                study = refined
            else:
                break
        except SolveError:
            break
    error = in_time + in_space
    fields = LatticeFields(model, sheets, [change.astype(np.float32) for change in changes], error)
    warnings = [] if len(fields.roots) else [fields.infeasibility()]
    parts = f"{in_time:.0e} from the time step and {in_space:.0e} from the grid"
    if error > options.tolerance:
        warnings.append(f"{SHORTFALL} {error:.1e}, above the tolerance of {options.tolerance:g}: {parts}.")
    if options.welfare:
        warnings.append("The tree method finds no welfare in continuous time. The shadow scheme does.")
    diagnostics: dict[str, float | int | str] = {
        "grid": "x".join(str(len(axis)) for axis in sheets.axes) or "1",
        "steps": options.steps or study.steps,
        "extrapolated": "no" if options.steps else "yes",
        "patched_nodes": sheets.patched,
    }
    equilibria = tuple(fields.values(0.0, fields.roots)) if len(fields.roots) else ()
    return Solution(
        economy,
        "tree",
        "converged" if error <= options.tolerance else "inaccurate",
        error,
        equilibria,
        fields,
        tuple(warnings),
        diagnostics,
    )


class Study:
    """Trees of several lengths on one grid. `steps` is the longest behind the last result."""

    def __init__(self, model: ContinuousModel, options: Options, sizes: tuple[int, ...]) -> None:
        self.model, self.options, self.steps = model, options, 0
        precision = float(np.clip(options.tolerance / 30, 1e-9, 1e-5))
        self.lattice = Lattice(model, sizes, options.keep == "all", precision)
        self._rough = Lattice(model, tuple((size + 1) // 2 for size in sizes), self.lattice.keep_all, precision)
        self.trees: dict[int, Sheets] = {}

    def result(self, steps: int) -> tuple[Sheets, list[Array], float, float]:
        """The solution, the changes that measure its errors, and their sizes from the time step and from the grid."""
        ladder = self._ladder(steps)
        self.steps = ladder[-1]
        limits = [_extrapolate(self.trees[few], self.trees[many], many / few) for few, many in pairwise(ladder)]
        earlier, last = (distance(self.model, *pair) for pair in pairwise(limits))
        # Errors that shrink by the factor c add up to the last change over c - 1. A sudden fall is taken for luck.
        in_time = max(last, earlier / 8) / float(np.clip(earlier / (last + 1e-300) - 1, 0.25, 1.5))
        result, in_space = self.trees[steps] if self.options.steps else limits[-1], 0.0
        finest = self.trees[ladder[-1]]
        best, before, coarsest = (_on_dates(each, result) for each in (limits[-1], limits[-2], self.trees[ladder[0]]))
        # A period moves a small share by much of its size, and the error there is not yet of order 1.
        shares = shares_of(mesh(result.axes)[:, : len(self.model.agents) - 1])
        edge = (shares.min(axis=1) < MARGIN).reshape(result.values.shape[2:])
        changes = [np.where(edge & (np.abs(coarsest - best) > np.abs(before - best)), coarsest, before) - best]
        if self.lattice.sizes:
            rough = self._march(self._rough, ladder[-1])
            in_space = distance(self.model, rough, finest) / 2
            changes.append(resample(_on_dates(rough, result), rough.axes, finest.axes) - _on_dates(finest, result))
        in_space += 3 * self.lattice.precision if math.isinf(self.model.horizon) else 1e-11
        if self.options.steps:
            in_time += distance(self.model, result, limits[-1])
            changes.append(best - result.values)
        return result, changes, in_time, in_space

    def _ladder(self, steps: int) -> list[int]:
        """Four lengths that can be solved. Periods that are too long may have no equilibrium."""
        if self.options.steps:
            self.trees[steps] = self._march(self.lattice, steps)
        ladder: list[int] = []
        for length in (int(steps * 2.0**k) for k in count(1 - _TREES)):
            try:
                if length >= _FEWEST_STEPS:
                    self.trees[length] = self.trees.get(length) or self._march(self.lattice, length)
                    ladder.append(length)
            except SolveError as error:
                if not error.where or length >= max(steps, 2 * _FIRST_STEPS):
                    raise
            if len(ladder) == _TREES:
                break
        return ladder

    def _march(self, lattice: Lattice, steps: int) -> Sheets:
        return lattice.march(steps, lambda part: self.options.progress(f"tree of {steps} steps", part))


def distance(model: ContinuousModel, first: Sheets, second: Sheets) -> float:
    """The largest difference in wealth and prices at date 0, relative to their size, away from the edges."""
    return _gap(_read(model, first), _read(model, second))


def distance_from(fields: LatticeFields, other: Callable[[Array], Array]) -> float:
    """`distance` from another method, which gives wealth and prices (row, point) at states (point, D)."""
    axes, covered = _probes(fields.model)
    return _gap(_read(fields.model, fields.sheets), other(mesh(axes)[covered]))


def _probes(model: ContinuousModel) -> tuple[list[Array], Mask]:
    shares = len(model.agents) - 1
    ranges = [(0.0, 1.0)] * shares + list(model.factor_range)
    axes = [low + (high - low) * np.linspace(MARGIN, 1 - MARGIN, _PROBES) for low, high in ranges]
    return axes, shares_of(mesh(axes)[:, :shares]).min(axis=1) > MARGIN - 1e-9


def _read(model: ContinuousModel, sheets: Sheets) -> Array:
    """Wealth and prices (row, probe)."""
    (axes, covered), rows = _probes(model), len(model.agents) + len(model.stocks)
    return resample(sheets.values[:rows, 0], sheets.axes, axes).reshape(rows, -1)[:, covered]


def _gap(first: Array, second: Array) -> float:
    return float(relative(np.abs(first - second).max(axis=0), np.abs(second).max(axis=0)).max())


def _extrapolate(coarse: Sheets, fine: Sheets, ratio: float) -> Sheets:
    """Remove the error of order 1."""
    return replace(fine, values=fine.values + (fine.values - _on_dates(coarse, fine)) / (ratio - 1))


def _on_dates(sheets: Sheets, other: Sheets) -> Array:
    return np.moveaxis(resample(np.moveaxis(sheets.values, 1, -1), [sheets.dates], [other.dates]), -1, 1)


def default_sizes(model: ContinuousModel) -> tuple[int, ...]:
    return (*_SHARE_POINTS[len(model.agents)], *[_FACTOR_POINTS] * len(model.factors))


def _work(model: ContinuousModel, sizes: tuple[int, ...], steps: int) -> int:
    return math.prod(sizes) * steps * (_SPANS if math.isinf(model.horizon) else 1)


def _affordable(model: ContinuousModel, sizes: tuple[int, ...], steps: int) -> bool:
    return _work(model, (), steps) <= _MOST_STEPS and _work(model, sizes, steps) <= _MOST_WORK


def check_size(model: ContinuousModel, options: Options) -> None:
    if not model.stocks and not model.riskless_asset:
        raise InputError("the tree needs an asset", "method", "Use the shadow scheme.")
    if options.grid and (len(options.grid) != model.dimensions or min(options.grid) < _LEAST_POINTS):
        fix = f"Give {model.dimensions} sizes, for the shares and then the factor, of at least {_LEAST_POINTS}."
        raise InputError("this grid does not fit the tree", "grid", fix)
    sizes = options.grid or default_sizes(model)
    if math.prod(sizes) > _MOST_POINTS or _work(model, sizes, options.steps or _FIRST_STEPS) > MAX_WORK:
        cause = f"the tree takes at most {_MOST_POINTS:,} grid points, and {MAX_WORK:,} points times steps"
        raise InputError(cause, "steps" if options.steps else "grid", "Use fewer, or leave the choice to the solver.")
