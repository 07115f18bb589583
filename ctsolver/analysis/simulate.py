"""`simulate`: paths of an equilibrium, their moments, and its long run."""

import csv
from dataclasses import asdict, dataclass, field
from math import isfinite
from numbers import Real
from typing import TYPE_CHECKING, Any, cast

from numpy.typing import NDArray

from ctsolver.analysis.moments import Estimate, moments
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
    from ctsolver.analysis.density import LongRun
    from ctsolver.diffusion.paths import Diffusion
    from ctsolver.regression.fields import RegressionFields

# The part of the states of paths that may lie outside a regression's cloud without a warning.
_STRAY = 0.01


@dataclass(frozen=True, eq=False)
class Simulation:
    """Paths from the initial point, and their moments. Only a stationary continuous economy has a `long_run`."""

    paths: Paths = field(repr=False)
    moments: dict[str, Estimate]
    long_run: "LongRun | None" = None
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, without the paths."""
        return {
            "paths": len(self.paths.output),
            "dates": len(self.paths.t),
            "horizon": float(self.paths.t[-1]),
            "moments": {name: asdict(estimate) for name, estimate in self.moments.items()},
            **({"long_run": self.long_run.to_dict()} if self.long_run else {}),
            "warnings": list(self.warnings),
        }

    def to_csv(self, path: FilePath) -> None:
        """Write one row for each path and date. A value that does not exist is an empty cell."""
        columns = _columns(self.paths)
        with atomic(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(["path", "t", *map(spreadsheet_text, columns)])
            for index in range(len(self.paths.output)):
                cells = [_cells(column[index]) for column in columns.values()]
                writer.writerows([index, *row] for row in zip(_cells(self.paths.t), *cells, strict=True))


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
    if continuous:
        from ctsolver.diffusion.paths import simulate as diffuse

        histories = diffuse(cast("Diffusion", solution._fields), paths, seed, horizon, steps, progress)
    else:
        histories = solution._fields.simulate(paths, seed, horizon, steps)
    progress("moments", 0.0)
    estimates = moments(histories, solution.economy, _unique_holdings(solution))
    progress("long run", 0.0)
    return Simulation(histories, estimates, long_run_of(solution), _warnings(solution, histories))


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
    from ctsolver.analysis.density import long_run

    fields = cast("Diffusion", solution._fields)
    return long_run(fields, solution.economy) if fields.model.dimensions else None


def _unique_holdings(solution: Solution) -> bool:
    generations = solution.economy.generations
    return not (generations and generations.arrow_securities) and not any(NOT_UNIQUE in w for w in solution.warnings)


def _warnings(solution: Solution, paths: Paths) -> tuple[str, ...]:
    warnings = []
    if solution.status != "converged":
        error = f"{solution.error_estimate:.1e}"
        warnings.append(f"The solution is inaccurate (about {error}), and the standard errors do not include that.")
    if len(solution.equilibria) > 1:
        warnings.append(f"There are {len(solution.equilibria)} equilibria at date 0; the paths start from the first.")
    if solution.method == "bsde" and (part := cast("RegressionFields", solution._fields).strayed(paths)) > _STRAY:
        warnings.append(f"In {part:.0%} of their states the paths are beyond those that were solved. Shorten them.")
    return tuple(warnings)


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
