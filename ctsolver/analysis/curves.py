"""Quantities as functions of a number of years: a term structure, the response to a shock, or its elasticities."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import islice
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ctsolver.arrays import Array
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError, SolveError, suggest
from ctsolver.interruption import interruptible
from ctsolver.solution.points import check_ranges, checked_points
from ctsolver.solution.result import Solution
from ctsolver.solution.values import Point
from ctsolver.writing import FilePath, atomic, spreadsheet_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_YEARS = 100
"""The longest list of maturities or horizons."""


@dataclass(frozen=True, eq=False)
class Curve:
    """One quantity at each of the years, with its absolute error. A response also has the band `low` to `high`."""

    title: str
    agent: str
    """Whose it is, or empty. Curves of one title share a panel."""
    value: Array
    error: Array
    low: Array | None = None
    high: Array | None = None

    def arrays(self) -> dict[str, Array]:
        return {name: each for name in ("value", "error", "low", "high") if (each := getattr(self, name)) is not None}


@dataclass(frozen=True, eq=False)
class Curves:
    """`curves` has keys such as "bond_yield.first", and `result[key]` gives one. `axis` says what `years` count."""

    name: str
    note: str
    axis: str
    years: Array
    curves: dict[str, Curve] = field(repr=False)
    warnings: tuple[str, ...]
    status: Literal["converged", "inaccurate"]
    """That of the solution, whose warnings are among the `warnings`."""

    def __getitem__(self, key: str) -> Curve:
        if key not in self.curves:
            raise KeyError(f"there is no curve {key!r}. {suggest(str(key), self.curves)}")
        return self.curves[key]

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        curves = {
            key: {"title": curve.title, "agent": curve.agent} | {name: x.tolist() for name, x in curve.arrays().items()}
            for key, curve in self.curves.items()
        }
        about = {"name": self.name, "note": self.note, "axis": self.axis, "years": self.years.tolist()}
        return about | {"curves": curves, "warnings": list(self.warnings), "status": self.status}

    def to_csv(self, path: FilePath) -> None:
        """Write a row for each of the years. A column such as `error.bond_yield.first` follows each curve's."""
        columns = {self.axis: self.years}
        for key, curve in self.curves.items():
            columns |= {key if name == "value" else f"{name}.{key}": x for name, x in curve.arrays().items()}
        with atomic(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(map(spreadsheet_text, columns))
            writer.writerows(np.transpose(list(columns.values())).tolist())

    @interruptible
    def plot(self, path: FilePath | None = None) -> "Figure":
        """Draw a panel for each quantity, and save the figure as PNG, SVG or PDF if a path is given."""
        from ctsolver.analysis.curves_plot import plot

        return plot(self, path)


def without_gaps(result: Curves, reason: str) -> Curves:
    """Without the curves that have no number, and the years at which another has none. Warnings give the reason."""
    known = {key: np.isfinite(curve.value + curve.error) for key, curve in result.curves.items()}
    kept = np.all([np.isfinite(result.years), *(each for each in known.values() if each.any())], axis=0)
    warnings, curves = list(result.warnings), {}
    for key, curve in result.curves.items():
        if not known[key].any():
            warnings.append(f"The {curve.title} is left out: {reason}.")
            continue
        if not known[key].all():
            gaps = ", ".join(f"{each:g}" for each in result.years[~known[key]])
            warnings.append(f"All curves leave out {gaps} years, where there is no {curve.title}: {reason}.")
        curves[key] = replace(curve, value=curve.value[kept], error=curve.error[kept])
    if not (curves and kept.any()):
        raise SolveError(f"there is no result at any of these years: {reason}", fix="Choose others, or another flow.")
    return replace(result, years=result.years[kept], curves=curves, warnings=tuple(dict.fromkeys(warnings)))


def checked_years(years: Iterable[float], key: str, most: float) -> Array:
    """Positive numbers of years up to `most`, in rising order and each once."""
    given = list(islice(years, MOST_YEARS + 1)) if isinstance(years, Iterable) and not isinstance(years, str) else []
    if not 0 < len(given) <= MOST_YEARS:
        raise InputError(f"this must be a list of 1 to {MOST_YEARS} numbers", key, "Give years, such as [1, 5, 10].")
    for each in given:
        if isinstance(each, bool) or not isinstance(each, Real) or not 0 < float(each) <= most * (1 + 1e-12):
            raise InputError(f"{each} is out of range", key, f"Give positive numbers of years, up to {most:g}.")
    return np.unique(np.minimum(np.array(given, dtype=float), most))


def checked_point(at: Point | str | None, economy: Economy) -> Point:
    """By default, the initial one."""
    if not isinstance(at, Point | str | None):
        raise InputError(f"{at!r} is not one point", "at", 'Write it as "share.AGENT=0.3,FACTOR=0.5".')
    (point,) = checked_points(Point() if at is None else at, economy)
    check_ranges(point, economy)
    return point


def describe(point: Point) -> str:
    """For a title."""
    place = {f"share of {agent}": x for agent, x in point.share.items()} | point.factors
    place |= {f"wealth share of {agent}": x for agent, x in point.wealth_share.items()}
    place |= {"t": point.t} if point.t else {}
    return ", ".join(f"{name} = {x:.4g}" for name, x in place.items()) or "the initial point"


def inaccuracy(solution: Solution) -> tuple[str, ...]:
    """The solution's warnings, after one that says if it missed its tolerance."""
    missed = f"The solution is inaccurate, to about {solution.error_estimate:.1e}."
    return solution.warnings if solution.status == "converged" else (missed, *solution.warnings)
