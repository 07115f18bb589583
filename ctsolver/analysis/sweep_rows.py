"""The points of a sweep, and the row that each becomes."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from ctsolver.economy.entries import finite_number
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError, SolveError
from ctsolver.methods import solve
from ctsolver.solution.values import QUANTITIES, Point, flatten, no_equilibrium

MAX_POINTS = 100_000


@dataclass(frozen=True)
class Row:
    """One solve. `reason` is why it failed, or its warnings. `values` has keys as `price.stock` or `point1.t`."""

    parameters: dict[str, float]
    status: Literal["converged", "inaccurate", "failed"]
    error_estimate: float | None = None
    reason: str = ""
    values: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Unfinished:
    """A failure of the machinery, such as a worker's death. It says nothing of the economy, so no journal keeps it."""

    reason: str


def combinations(economy: Economy, vary: Mapping[str, Iterable[float]]) -> list[dict[str, float]]:
    """Every combination of the values, with the last parameter changing fastest."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError("no parameter is varied", "vary", "Name one, with its values.")
    axes = {name: _axis(name, values) for name, values in vary.items()}
    economy.with_parameters({name: values[0] for name, values in axes.items()})
    if math.prod(map(len, axes.values())) > MAX_POINTS:
        raise InputError(f"the sweep has more than {MAX_POINTS:,} points", "vary", "Take fewer values, or split it.")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def solve_row(
    economy: Economy, parameters: Mapping[str, float], options: Mapping[str, Any], at: Sequence[Point | str] = ()
) -> Row:
    """Solve at one combination. `options` are keywords of `solve`. A bad or unsolvable economy gives a failed row."""
    try:
        keywords: dict[str, Any] = {"keep": "all" if at else "initial", "points": at, **options}
        solution = solve(economy.with_parameters(parameters), **keywords)
        return row_of(parameters, solution.to_dict(at))
    except (InputError, SolveError) as error:
        return row_of(parameters, error)


def row_of(parameters: Mapping[str, float], result: Mapping[str, Any] | Exception) -> Row:
    """The row for the outcome of a solve: `Solution.to_dict`, or an error."""
    if isinstance(result, Exception):
        return Row(dict(parameters), "failed", reason=str(result))
    if not result["initial"] and not result["points"]:
        return row_of(parameters, no_equilibrium(result["warnings"]))
    reason = " ".join(result["warnings"])
    return Row(dict(parameters), result["status"], result["error_estimate"], reason, numbers(result))


def numbers(result: Mapping[str, Any]) -> dict[str, float]:
    """The initial values of `Solution.to_dict` under dotted keys, and the points under point1, point2, and so on."""

    def in_order(values: Mapping[str, Any]) -> dict[str, Any]:
        return {key: values[key] for key in ("t", "factors", *QUANTITIES) if key in values}

    data = {key: value for key, value in in_order(result["initial"] or {}).items() if key != "t"}
    data |= {f"point{number}": in_order(values) for number, values in enumerate(result["points"], 1)}
    return {key: float(value) for key, value in flatten(data)}


def _axis(name: str, values: Iterable[float]) -> list[float]:
    listed = isinstance(values, Iterable) and not isinstance(values, str)
    entries = list(itertools.islice(values, MAX_POINTS + 1)) if listed else []
    if not entries:
        raise InputError("there is no list of values", f"vary.{name}", "Give one such as [0.1, 0.2].")
    try:
        return list(dict.fromkeys(finite_number(value) for value in entries))
    except InputError as error:
        raise InputError(error.cause, f"vary.{name}", "Give finite numbers.") from None
