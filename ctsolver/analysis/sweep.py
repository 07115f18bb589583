"""`sweep`: solve an economy at many values of its parameters, in parallel."""

import csv
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any, Literal

from ctsolver.analysis.sweep_journal import Journal
from ctsolver.analysis.sweep_rows import Row, Unfinished, combinations, solve_row
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError
from ctsolver.interruption import interruptible
from ctsolver.methods import check_economy, checked_options
from ctsolver.options import DEFAULT_TOLERANCE, Options, Progress, check_count
from ctsolver.solution.points import checked_points
from ctsolver.solution.values import ByName, Point
from ctsolver.version import __version__
from ctsolver.writing import FilePath, atomic, check_writable, spreadsheet_text

MAX_WORKERS = 256

Tick = Callable[[bool], None]
"""Called often during a sweep, with whether any worker is there."""
Results = Generator[tuple[ByName, Row | Unfinished]]
"""Each point as it ends, with its row, or with what kept it from being solved."""
Runner = Callable[[Economy, dict[str, Any], list[Point], list[ByName], Tick], Results]

_KILLED = "The worker died each time it tried this point. It may need more memory: try a looser tolerance."
_OWN_COLUMNS = ("status", "error_estimate", "reason")


@dataclass(frozen=True)
class Sweep:
    """A row for each combination of values, in order. `resumed` of them come from an interrupted run.

    `unfinished` rows failed through the machinery, as when a worker kept dying. The same call tries them again.
    """

    rows: tuple[Row, ...] = field(repr=False)
    resumed: int = 0
    unfinished: int = 0

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        return {"rows": [asdict(row) for row in self.rows], "resumed": self.resumed, "unfinished": self.unfinished}

    def to_csv(self, path: FilePath) -> None:
        """Write the parameters, the status, the error estimate, the values and the reason, a line for each row."""
        keys = list(dict.fromkeys(key for row in self.rows for key in row.values))
        taken = (*_OWN_COLUMNS, *keys)
        names = [f"parameters.{name}" if name in taken else name for name in self.rows[0].parameters]
        with atomic(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow([*names, "status", "error_estimate", *keys, "reason"])
            for row in self.rows:
                cells = [*row.parameters.values(), row.status, row.error_estimate, *map(row.values.get, keys)]
                writer.writerow([*cells, spreadsheet_text(row.reason)])


@interruptible
def sweep(
    economy: Economy,
    vary: Mapping[str, Iterable[float]],
    *,
    at: Iterable[Point | str] = (),
    out: FilePath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    method: str | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    grid: Sequence[int] | None = None,
    steps: int | None = None,
    region: Literal["all", "reached"] | None = None,
    welfare: bool = False,
    progress: Progress | None = None,
) -> Sweep:
    """Solve at every combination of the values in `vary`. A point that fails becomes a row with its reason.

    Args:
        at: points to report beside the initial equilibrium.
        out: a CSV file to write. Until then the finished rows are kept beside it, and the same call resumes.
        workers: how many processes to start. By default, one for each core.
        scheduler: the address of a Dask scheduler to use instead.

    The other arguments are those of `solve`.
    """
    options = Options.of(method, tolerance, grid, steps, progress, region=region, welfare=welfare)
    return run_sweep(economy, vary, at, out, options, on_dask(scheduler, workers))


def run_sweep(
    economy: Economy,
    vary: Mapping[str, Iterable[float]],
    at: Iterable[Point | str],
    out: FilePath | None,
    options: Options,
    runner: Runner,
) -> Sweep:
    """Check a sweep, have `runner` solve the points that an earlier run left, and write the result."""
    check_economy(economy)
    points, places = combinations(economy, vary), checked_points(at, economy)
    options = checked_options(economy, options)
    keywords = {key: getattr(options, key) for key in ("method", "tolerance", "grid", "steps", "region", "welfare")}
    journal = None
    if out is not None:
        check_writable(out)
        model = economy.with_parameters(dict.fromkeys(vary, 0.0)).to_dict()
        settings = {"release": __version__, "economy": model, "vary": list(vary), "options": keywords}
        journal = Journal(out, {**settings, "at": [asdict(place) for place in places]})

    done = {_key(row.parameters): row for row in journal.read()} if journal else {}
    missing = [point for point in points if _key(point) not in done]
    count = resumed = len(points) - len(missing)
    unfinished = 0

    def tick(working: bool) -> None:
        options.progress(
            f"{count:,} of {len(points):,} points" if working else "waiting for workers", count / len(points)
        )

    if missing:
        with closing(runner(economy, keywords, places, missing, tick)) as results:
            for point, row in results:
                if isinstance(row, Unfinished):
                    row, unfinished = Row(point, "failed", reason=row.reason), unfinished + 1
                elif journal:
                    journal.append(row)
                done[_key(point)] = row
                count += 1
                tick(True)
    result = Sweep(tuple(done[_key(point)] for point in points), resumed, unfinished)
    if journal and out is not None:
        result.to_csv(out)
        if not unfinished:
            journal.discard()
    return result


def on_dask(scheduler: str | None, workers: int | None) -> Runner:
    _check_cluster(workers, scheduler)

    def run(economy: Economy, options: dict[str, Any], at: list[Point], points: list[ByName], tick: Tick) -> Results:
        from ctsolver.analysis.cluster import connect

        with connect(scheduler, workers, len(points)) as cluster:
            for point, row in cluster.run(partial(_task, __version__, economy, options, at), points, tick):
                yield point, row or Unfinished(_KILLED)

    return run


def _check_cluster(workers: int | None, scheduler: str | None) -> None:
    if workers is not None:
        check_count(workers, "workers", 1, MAX_WORKERS)
        if scheduler is not None:
            raise InputError("a scheduler has its own workers", "workers", "Give either workers or a scheduler.")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"{scheduler!r} is not an address", "scheduler", "Write it as tcp://HOST:PORT.")


def _key(parameters: Mapping[str, float]) -> tuple[float, ...]:
    return tuple(parameters.values())


def _task(
    release: str, economy: Economy, options: dict[str, Any], at: list[Point], point: dict[str, float]
) -> Row | Unfinished:
    if release != __version__:
        raise RuntimeError(f"a worker has ctsolver {__version__}, not {release}")
    try:
        return solve_row(economy, point, options, at)
    except Exception as error:  # One point, even out of memory, must not cost the others.
        return Unfinished(f"{type(error).__name__}: {error}")
