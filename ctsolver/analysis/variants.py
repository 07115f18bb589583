"""The dynamics of a solution, and variants of them whose results measure the errors of its own.

The solution's other approximations measure its error. Where a range cuts off a factor, a variant lets the factor go on.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from ctsolver.arrays import Array, Indices, Mask
from ctsolver.continuous.fields import ContinuousFields
from ctsolver.diffusion.dynamics import Diffusion, Dynamics
from ctsolver.diffusion.fields import DiffusionFields
from ctsolver.diffusion.paths import Calendar
from ctsolver.economy.ranges import wider_ranges
from ctsolver.numerics.estimate import Comparison, Estimate
from ctsolver.solution.result import Solution

HALVING_WEIGHT = 2.5
"""Of the distance to a result with steps or cells that are twice as long. It allows for an order of ½, which is that of
a standard deviation whose true value is 0."""
CUTOFF_WEIGHT = 1.5
"""Of the distance to the variant without a cut, in which the equilibrium is only extrapolated."""

# The variants follow this part of the paths, but at least so many. Their shocks are the same, so few are enough.
_PART, _FEWEST = 0.125, 125
# A warning names a cut that moves some result by more than its sampling error, and by more than this part of itself.
_NOTABLE = 1e-3

Count = Callable[[int], int]
"""How many of so many paths to follow."""
Measure = Callable[[Dynamics, Calendar, Count], Array]


class PathErrors(NamedTuple):
    """Of some results from paths, apart from that of sampling."""

    total: Array
    warnings: list[str]


class Variants:
    def __init__(self, solution: Solution, start: Array | None = None) -> None:
        """By default each variant starts from its own initial state."""
        self._solution, self._start, fields = solution, start, cast("Diffusion", solution._fields)
        self.stated = fields.model
        ranges = self.stated.factor_range
        self._wanted, self._sensible = wider_ranges(self.stated) if ranges.size else (ranges, ranges)
        self.cut: Mask = self._wanted != ranges
        """(k, 2): whether a factor can pass that end of its stated range."""
        self.best = Dynamics.of(self._as_far_as_solved(fields), fields.start if start is None else start)

    @cached_property
    def others(self) -> list[Dynamics]:
        """Of each approximation but the result."""
        best = cast("Any", self.best.fields)

        def start(other: Any) -> Array:
            alike = self._start is None and len(other.roots) == len(best.roots)
            return cast("Array", other.start) if alike else self.best.start

        return [Dynamics.of(other, start(other)) for other in best.approximations()[1:]]

    @cached_property
    def uncut(self) -> Dynamics:
        """On ranges that the factors hardly ever leave, if there are such ranges."""
        wanted, sensible = wider_ranges(replace(self.stated, factor_range=self._sensible))
        ranges = np.column_stack([np.minimum(wanted, self._wanted)[:, 0], np.maximum(wanted, self._wanted)[:, 1]])
        return replace(self.best, model=replace(self.stated, factor_range=sensible), ranges=ranges)

    @property
    def unmeasured(self) -> float:
        """The relative error of the solution that its approximations do not show."""
        measured = isinstance(self.best.fields, DiffusionFields) and self.best.fields.pointwise.comparisons
        return 0.0 if measured else self._solution.error_estimate

    def solution_error(self, best: Array, others: list[Array]) -> Array:
        """Of some results, given the same from each of the `others`."""
        if isinstance(self.best.fields, DiffusionFields):
            return self.best.fields.pointwise.errors([best, *others])
        comparisons = tuple(Comparison(1.0, 0, index + 1) for index in range(len(others)))
        return Estimate((best, *others), comparisons).errors([best, *others])

    def path_errors(
        self, measure: Measure, calendar: Calendar, rough: Calendar, results: Array, noise: Array, passed: Indices
    ) -> PathErrors:
        """Of the `results` of the best dynamics, with the sampling errors `noise`, which `measure` finds for any.

        Variants are compared on the `rough` calendar. `passed` counts the steps that each end of a range held back.
        """

        def measured(dynamics: Dynamics, calendar: Calendar = rough, count: Count = _few) -> Array:
            found = measure(dynamics, calendar, count)
            return np.where(np.isfinite(found), found, 0.0)

        longer = measured(self.best, replace(calendar, halvings=calendar.halvings - 1), lambda paths: paths)
        total, base = HALVING_WEIGHT * np.abs(results - longer), measured(self.best)
        total += self.solution_error(base, [measured(other) for other in self.others])
        if not (held := (self.cut & (passed > 0)).any(axis=1)).any():
            return PathErrors(total, [])
        cutoff = CUTOFF_WEIGHT * np.abs(measured(self.uncut) - base)
        names = " and ".join(np.array(self.stated.factors)[held])
        warning = f"Paths are turned back where the range of {names} ends, and the errors include that. Widen it."
        return PathErrors(total + cutoff, [warning] if (cutoff > noise + _NOTABLE * np.abs(base)).any() else [])

    def _as_far_as_solved(self, fields: Diffusion) -> Diffusion:
        """Grids reach beyond the stated ranges."""
        if not isinstance(fields, ContinuousFields) or fields.in_holdings or not self.cut.any():
            return fields
        nodes = np.array([(axis[0], axis[-1]) for axis in fields.level.axes[fields.markets.shares :]])
        (low, high), stated = self._sensible.T, self.stated.factor_range
        ranges = np.column_stack([np.clip(nodes[:, 0], low, stated[:, 0]), np.clip(nodes[:, 1], stated[:, 1], high)])
        return type(fields)(fields.markets.on_ranges(ranges), fields.estimate)


def _few(paths: int) -> int:
    return min(paths, max(_FEWEST, round(_PART * paths)))


def too_fast(calendar: Calendar, rate: float) -> list[str]:
    """A warning, if the limit on steps leaves them too long for the rate."""
    cause = f"The state moves at a rate of {rate:.3g} a year, too fast for steps of {calendar.step:.2g} years"
    return [] if calendar.resolves(rate) else [f"{cause}, so the errors may be too small. Shorten the horizon."]
