"""How to solve: the choices that every method receives."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Literal

from ctsolver.errors import InputError, suggest

if TYPE_CHECKING:
    from ctsolver.solution.result import Solution
    from ctsolver.solution.values import Point

DEFAULT_TOLERANCE = 1e-4
MIN_TOLERANCE = 1e-14
MIN_GRID_SIZE = 4
MAX_GRID_POINTS = 2_000_000
MAX_STEPS = 1_000_000
_CHOICES = {"scheme": ("euler", "bdf2"), "region": ("all", "reached"), "keep": ("all", "initial")}

Progress = Callable[[str, float], None]
"""Receives the name of the current stage and the part of it that is done. It may raise to stop the solve."""


def silent(stage: str, fraction: float) -> None:
    """The progress observer that ignores everything."""


@dataclass(frozen=True)
class Options:
    """The checked arguments of `ctsolver.solve`, which documents them."""

    method: str
    tolerance: float = DEFAULT_TOLERANCE
    grid: tuple[int, ...] | None = None
    steps: int | None = None
    scheme: Literal["euler", "bdf2"] | None = None
    region: Literal["all", "reached"] | None = None
    points: tuple["Point", ...] = ()
    welfare: bool = False
    keep: Literal["all", "initial"] = "all"
    guess: "Solution | None" = field(default=None, compare=False)
    progress: Progress = field(default=silent, compare=False)

    @classmethod
    def of(
        cls,
        method: str | None,
        tolerance: float,
        grid: Iterable[int] | None,
        steps: int | None,
        progress: Progress | None,
        **others: Any,
    ) -> "Options":
        """Options from the arguments as a user gives them."""
        if grid is not None and (isinstance(grid, str) or not isinstance(grid, Iterable)):
            raise InputError(f"{grid!r} is not a list of sizes", "grid", "Write it as [128, 64], or [200].")
        sizes = () if grid is None else tuple(grid)
        return cls(method or "", tolerance, sizes or None, steps, progress=progress or silent, **others)

    def check(self) -> None:
        """Raise InputError for a choice that is wrong for every economy."""
        if not isinstance(self.tolerance, Real) or not MIN_TOLERANCE <= self.tolerance < 1:
            fix = f"Give a relative error from {MIN_TOLERANCE:g} up to 1, such as 1e-4."
            raise InputError(f"{self.tolerance!r} is out of range", "tolerance", fix)
        for size in self.grid or ():
            check_count(size, "grid", MIN_GRID_SIZE, MAX_GRID_POINTS)
        if (points := math.prod(map(int, self.grid or ()))) > MAX_GRID_POINTS:
            raise InputError(f"{points:,} points exceed the limit of {MAX_GRID_POINTS:,}", "grid", "Use fewer.")
        if self.steps is not None:
            check_count(self.steps, "steps", 1, MAX_STEPS)
        for key, choices in _CHOICES.items():
            if (value := getattr(self, key)) not in choices and (value is not None or key == "keep"):
                raise InputError(f"{value!r} is not a choice", key, suggest(str(value), choices))
        if not callable(self.progress):
            raise InputError("this is not a function", "progress", "Pass a function of a stage and a fraction.")


def check_count(value: int, key: str, low: int, high: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= value <= high:
        raise InputError(f"{value!r} is outside the limits", key, f"Give a whole number from {low} to {high:,}.")
