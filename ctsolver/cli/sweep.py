"""`ctsolver sweep`."""

import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ctsolver.cli import shared
from ctsolver.errors import InputError, SolveError
from ctsolver.options import DEFAULT_TOLERANCE, Options
from ctsolver.writing import CSV

if TYPE_CHECKING:
    from ctsolver.analysis.sweep import Results, Runner, Sweep

Vary = Annotated[
    list[str],
    typer.Option(
        metavar="NAME=A,B,C",
        help="A parameter and its values; NAME=LOW:HIGH:COUNT spaces them evenly. Repeat it for all combinations.",
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="FILE.csv", readable=False, help="Write every value. An interrupted sweep then resumes."),
]
Workers = Annotated[int | None, typer.Option(help="How many processes to start. By default, one for each core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler and its workers.")]

_ROWS_SHOWN = 40
_WARNINGS_SHOWN = 5


def command(
    model: shared.Model,
    vary: Vary,
    out: Out = None,
    at: shared.At = None,
    changes: shared.Set = None,
    method: shared.Method = None,
    tolerance: shared.Tolerance = DEFAULT_TOLERANCE,
    grid: shared.Grid = None,
    steps: shared.Steps = None,
    region: shared.Region = None,
    welfare: shared.Welfare = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    server: shared.Server = None,
    as_json: shared.Json = False,
) -> None:
    """Solve at many values of the parameters, in parallel."""
    from ctsolver.analysis.sweep import on_dask, run_sweep

    economy = shared.load_model(model, changes)
    texts = shared.assignments(vary, "--vary", "NAME=A,B,C")
    values = {name: shared.parse_values(text, f"--vary {name}") for name, text in texts.items()}
    shared.check_output(out, model, CSV)
    if server is not None and (scheduler is not None or workers is not None):
        raise InputError("a server has its own workers", "--server", "Leave out --scheduler and --workers.")
    runner = on_dask(scheduler, workers) if server is None else _on_server(server, at or [])
    try:
        with shared.progress_bar() as progress:
            sizes = shared.parse_grid(grid)
            options = Options.of(
                method, tolerance, sizes, steps, shared.logged(progress), region=region, welfare=welfare
            )
            result = run_sweep(economy, values, at or (), out, options, runner)
    except KeyboardInterrupt:
        if out:
            shared.say("The finished points are kept. The same command resumes the sweep.", sys.stderr)
        raise
    if as_json:
        shared.print_json(result.to_dict())
    else:
        _print_result(result, out)
    _warn(result)
    if result.unfinished:
        cause = f"the workers could not finish {result.unfinished:,} of the {len(result.rows):,} points"
        raise SolveError(cause, fix="The warnings say why. With --out, the same command tries only those again.")
    if all(row.status == "failed" for row in result.rows):
        raise SolveError("every point failed", fix="The warnings give the reasons.")


def _on_server(server: str, reached: list[str]) -> "Runner":
    from ctsolver.analysis.sweep_rows import Unfinished, row_of
    from ctsolver.cli.remote import sweep_remotely

    def run(economy: Any, options: Any, at: Any, points: Any, tick: Any) -> "Results":
        for index, result in sweep_remotely(server, economy, options | {"points": reached}, points, at):
            yield points[index], result if isinstance(result, Unfinished) else row_of(points[index], result)

    return run


def _print_result(result: "Sweep", out: Path | None) -> None:
    rows = result.rows[:_ROWS_SHOWN] if out else result.rows
    found = dict.fromkeys(key for row in rows for key in row.values)
    main = ("price", "interest_rate", "incompleteness_cost", "claim_value")
    keys = [key for key in found if key.split(".")[key.startswith("point")] in main]
    errors = [None if row.error_estimate is None else f"{row.error_estimate:.1e}" for row in rows]
    lines = [
        [*row.parameters.values(), row.status, error, *map(row.values.get, keys)]
        for row, error in zip(rows, errors, strict=True)
    ]
    shared.print_table([*rows[0].parameters, "status", "error", *keys], lines)
    counts = ", ".join(f"{count:,} {status}" for status, count in Counter(row.status for row in result.rows).items())
    shared.say()
    shared.say(counts + (f"; {result.resumed:,} from the interrupted run." if result.resumed else "."))
    if out:
        shared.say(f"Wrote all values to {out}.")


def _warn(result: "Sweep") -> None:
    first: dict[str, str] = {}
    for row in sorted(result.rows, key=lambda row: ("failed", "inaccurate", "converged").index(row.status)):
        if row.reason:
            first.setdefault(row.reason, ", ".join(f"{name} = {value:g}" for name, value in row.parameters.items()))
    messages = [f"at {place}: {reason}" for reason, place in first.items()]
    shared.warn(messages[:_WARNINGS_SHOWN])
    if len(messages) > _WARNINGS_SHOWN:
        shared.warn([f"{len(messages) - _WARNINGS_SHOWN:,} more, which --out and --json give as `reason`."])
