"""`simulate`: paths of an equilibrium, their moments, and its long run."""

import csv
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from math import isfinite
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import NDArray

from ctsolver.analysis.batches import DiscreteBatches, Extent, joined
from ctsolver.analysis.curves import inaccuracy
from ctsolver.analysis.moments import Estimate, Tally, samples, unmeasured_errors, widened
from ctsolver.errors import InputError
from ctsolver.interruption import interruptible
from ctsolver.options import MAX_STEPS, Progress, check_count, silent
from ctsolver.solution.columns import column_keys
from ctsolver.solution.fields import Paths
from ctsolver.solution.result import Solution
from ctsolver.solution.span import MOST_OBSERVATIONS, check_size
from ctsolver.solution.values import NOT_UNIQUE, no_equilibrium
from ctsolver.writing import FilePath, atomic, spreadsheet_text

if TYPE_CHECKING:
    from ctsolver.analysis.long_run import LongRun


@dataclass(frozen=True, eq=False)
class Simulation:
    """Paths from the initial point, and their moments. Only a stationary continuous economy has a `long_run`.

    `status` is that of the solution, whose warnings are among the `warnings`.
    """

    _batches: Iterable[Paths] = field(repr=False)
    _extent: Extent = field(repr=False)
    moments: dict[str, Estimate]
    long_run: "LongRun | None"
    warnings: tuple[str, ...]
    status: Literal["converged", "inaccurate"]

    @cached_property
    @interruptible
    def paths(self) -> Paths:
        """Those that gave the moments. They are drawn again when first asked for, and only then held in memory."""
        return joined(list(self._batches))

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, without the paths."""
        return {
            "status": self.status,
            **self._extent._asdict(),
            "moments": {name: asdict(estimate) for name, estimate in self.moments.items()},
            **({"long_run": self.long_run.to_dict()} if self.long_run else {}),
            "warnings": list(self.warnings),
        }

    @interruptible
    def to_csv(self, path: FilePath) -> None:
        """Write one row for each path and date. A value that does not exist is an empty cell."""
        with atomic(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
            writer, first = csv.writer(file), 0
            for batch in self._batches:
                columns, dates = _columns(batch), _cells(batch.t)
                if not first:
                    writer.writerow(["path", "t", *map(spreadsheet_text, columns)])
                for index in range(len(batch.output)):
                    cells = [_cells(column[index]) for column in columns.values()]
                    writer.writerows([first + index, *row] for row in zip(dates, *cells, strict=True))
                first += len(batch.output)


@interruptible
def simulate(
    solution: Solution,
    *,
    paths: int = 1000,
    seed: int = 0,
    horizon: float | None = None,
    steps: int | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Simulate an equilibrium from its initial point. The same arguments give the same paths.

    Args:
        paths: how many independent histories. Moments need at least two.
        horizon: years, or periods in discrete time. By default, to the end of the economy if it has one.
        steps: in continuous time, how many intervals to record.

    Raises:
        InputError: an argument is out of range.
        SolveError: the solution has no equilibrium at date 0 to start from.
    """
    check_sample(paths, seed, horizon, steps)
    continuous = solution.economy.kind == "continuous"
    if steps is not None and not continuous:
        raise InputError("a discrete economy is recorded at every date", "steps", "Leave it out.")
    if not solution.equilibria:
        raise no_equilibrium(solution.warnings)
    progress = progress or silent
    progress("paths", 0.0)
    warnings = list(inaccuracy(solution))
    if len(solution.equilibria) > 1:
        warnings.append(f"There are {len(solution.equilibria)} equilibria at date 0; the paths start from the first.")
    if not continuous:
        batches = DiscreteBatches(solution, int(paths), int(seed), horizon)
        extent, moments = _discrete_moments(batches, progress)
        return Simulation(batches, extent, moments, None, tuple(warnings), solution.status)
    from ctsolver.analysis.continuous_moments import continuous_moments

    walked, moments, doubts = continuous_moments(solution, int(paths), int(seed), horizon, steps, progress)
    extent = Extent(walked.paths, walked.calendar.intervals + 1, float(walked.calendar.years))
    progress("long run", 0.0)
    return Simulation(walked, extent, moments, long_run_of(solution), (*warnings, *doubts), solution.status)


def check_sample(paths: int, seed: int, horizon: float | None = None, steps: int | None = None) -> None:
    """Refuse a simulation that is out of range for every economy."""
    check_count(paths, "paths", 1, MOST_OBSERVATIONS)
    check_count(seed, "seed", 0, 2**64 - 1)
    if steps is not None:
        check_count(steps, "steps", 1, MAX_STEPS)
        check_size(paths, steps)
    if horizon is not None and not (isinstance(horizon, Real) and isfinite(horizon) and horizon > 0):
        raise InputError(f"{horizon!r} is not a length of time", "horizon", "Give a positive number.")


def long_run_of(solution: Solution) -> "LongRun | None":
    """The forward equation needs every state, and the method bsde has only those that are reached."""
    if solution.economy.kind != "continuous" or solution.economy.horizon != "infinite" or solution.method == "bsde":
        return None
    from ctsolver.analysis.long_run import long_run
    from ctsolver.analysis.variants import Variants

    variants = Variants(solution)
    return long_run(variants, solution.economy) if variants.stated.dimensions else None


def _discrete_moments(batches: DiscreteBatches, progress: Progress) -> tuple[Extent, dict[str, Estimate]]:
    solution, tally, first = batches.solution, Tally(batches.paths), 0
    for batch in batches:
        tally.add(samples(batch, solution.economy, _unique_holdings(solution)), first)
        first += len(batch.output)
        progress("paths", first / batches.paths)
    found = tally.estimates()
    errors = unmeasured_errors(found, solution.error_estimate, continuous=False)
    return Extent(first, len(batch.t), float(batch.t[-1])), widened(found, errors)


def _unique_holdings(solution: Solution) -> bool:
    generations = solution.economy.generations
    return not (generations and generations.arrow_securities) and not any(NOT_UNIQUE in w for w in solution.warnings)


def _columns(paths: Paths) -> dict[str, NDArray[Any]]:
    """Every (path, date) series, by the heading of its column."""
    columns: dict[str, NDArray[Any]] = {"output": paths.output}
    if paths.interest_rate is not None:
        columns["interest_rate"] = paths.interest_rate
    for name, values in paths.exogenous.items():
        columns[name if values.dtype.kind != "f" else f"factor.{name}"] = values
    for quantity in ("share", "consumption", "wealth", "price", "dividend"):
        names = paths.assets if quantity in ("price", "dividend") else paths.agents
        columns |= {f"{quantity}.{name}": getattr(paths, quantity)[:, :, i] for i, name in enumerate(names)}
    for key, table in (("holding", paths.holding), ("at_limit", paths.at_limit)):
        if table is not None:
            by_pair = table.reshape(*table.shape[:2], -1).transpose(2, 0, 1)
            columns |= zip(column_keys(key, paths.agents, paths.assets), by_pair, strict=True)
    return columns


def _cells(series: NDArray[Any]) -> list[str]:
    if series.dtype.kind in "fi":
        return [f"{value:.12g}" if isfinite(value) else "" for value in series.tolist()]
    return [spreadsheet_text(str(name)) for name in series]
