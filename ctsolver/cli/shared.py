"""What the commands have in common: arguments, reading models, and printing."""

import json
import os
import re
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from ctsolver import compiling, interruption
from ctsolver.errors import InputError
from ctsolver.options import DEFAULT_TOLERANCE, Progress

if TYPE_CHECKING:
    from ctsolver.economy.types import Economy
    from ctsolver.solution.result import Solution

Model = Annotated[str, typer.Argument(metavar="MODEL", help="A model file, or the name of a bundled example.")]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter. Repeatable.")]
Method = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="shadow, two-planner, tree, bsde, global, time-iteration or generations. By default, one that applies.",
    ),
]
Tolerance = Annotated[float, typer.Option(help="The relative error wanted in wealth and prices.")]
Region = Annotated[str | None, typer.Option(metavar="all|reached", help="The states that the tolerance covers.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, for programs.")]
Grid = Annotated[str | None, typer.Option(metavar="128x64", help="Fix the grid: points per share, then per factor.")]
Steps = Annotated[int | None, typer.Option(help="Fix the number of time steps of a continuous economy.")]
At = Annotated[
    list[str] | None,
    typer.Option(metavar="POINT", help="Also report a point, such as share.first=0.3,h=0.5,t=1. Repeatable."),
]
Server = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT",
        help="Solve on a server; https://HOST:PORT uses TLS. Reads CTSOLVER_TOKEN and CTSOLVER_CA.",
    ),
]
Welfare = Annotated[bool, typer.Option("--welfare", help="Also find utilities and the cost of incompleteness.")]

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_COMPILING_NOTE = "Compiling this part of the solver, which happens once. `ctsolver compile` does all parts ahead."
_SECONDS_BETWEEN_LINES = 60.0


def assignments(texts: Iterable[str] | None, option: str, form: str) -> dict[str, str]:
    """The names and values of a repeatable option."""
    result: dict[str, str] = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name or not value:
            raise InputError(f"cannot read {text!r}", option, f"Write {option} {form}.")
        if name in result:
            raise InputError(f"{name!r} is given twice", option, "Remove one.")
        result[name] = value
    return result


def parse_grid(text: str | None) -> list[int] | None:
    if text is None:
        return None
    if not re.fullmatch(r"\d{1,30}([xX×]\d{1,30})*", text):
        raise InputError(f"cannot read {text!r}", "--grid", "Write whole numbers joined by x, such as 128x64.")
    return [int(size) for size in re.split("[xX×]", text)]


def parse_values(text: str, key: str) -> list[float]:
    """A list A,B,C, or LOW:HIGH:COUNT for evenly spaced values."""
    from ctsolver.analysis.sweep_rows import MAX_POINTS
    from ctsolver.solution.points import parse_number

    if ":" not in text:
        return [parse_number(part, key) for part in text.split(",")]
    parts = [parse_number(part, key) for part in text.split(":")]
    if len(parts) != 3 or not parts[2].is_integer() or not 2 <= parts[2] <= MAX_POINTS:
        raise InputError(f"cannot read {text!r}", key, f"Write LOW:HIGH:COUNT, with a count from 2 to {MAX_POINTS:,}.")
    low, high, last = parts[0], parts[1], int(parts[2]) - 1
    # Rounding gives 0.15, where the arithmetic gives 0.15000000000000002.
    return [float(f"{(low * (last - index) + high * index) / last:.14g}") for index in range(last + 1)]


def parse_range(text: str, key: str) -> tuple[float, float]:
    from ctsolver.solution.points import parse_number

    parts = text.split(":")
    if len(parts) != 2:
        raise InputError(f"cannot read {text!r}", key, "Write the bounds as LOW:HIGH.")
    return parse_number(parts[0], key), parse_number(parts[1], key)


def load_model(model: str, changes: Iterable[str] | None = None) -> "Economy":
    """The economy that MODEL and --set name."""
    from ctsolver.economy.files import load, locate
    from ctsolver.solution.points import parse_number

    texts = assignments(changes, "--set", "NAME=VALUE")
    parameters = {name: parse_number(value, f"--set {name}") for name, value in texts.items()}
    path = locate(model)
    try:
        return load(path, parameters)
    except InputError as error:
        raise InputError.of(_in_file(slip, model, path) for slip in error.slips) from None


def _in_file(slip: InputError, model: str, path: Path) -> InputError:
    key = slip.key if slip.key == str(path) else ": ".join(filter(None, (model, slip.key)))
    return InputError(slip.cause, key, slip.fix)


def load_subject(name: str, changes: Iterable[str] | None = None) -> "Economy | Solution":
    """A saved solution if the file is one, or else an economy."""
    from ctsolver.economy.files import is_saved_solution
    from ctsolver.solution.result import Solution

    if not is_saved_solution(Path(name)):
        return load_model(name, changes)
    if changes:
        raise InputError("a saved solution cannot be changed", "--set", "Give the model file instead.")
    return Solution.load(name)


def solved(subject: "Economy | Solution", progress: Progress, options: Mapping[str, Any]) -> "Solution":
    """Solve an economy with these keywords. A saved solution takes none of them."""
    from ctsolver.methods import solve
    from ctsolver.solution.result import Solution

    if not isinstance(subject, Solution):
        return solve(subject, progress=progress, **options)
    for name, value in options.items():
        if value != (DEFAULT_TOLERANCE if name == "tolerance" else None):
            raise InputError("a saved solution is not solved again", f"--{name}", "Give the model file instead.")
    return subject


def check_output(out: Path | None, source: str, formats: Sequence[str] = ()) -> None:
    """Refuse, before the work, an output that cannot be written or that would replace the input."""
    from ctsolver.writing import check_writable, format_of

    if out is not None:
        check_writable(out)
        if os.path.exists(out) and os.path.exists(source) and os.path.samefile(out, source):
            raise InputError("this would overwrite the input", "--out", "Choose another name.")
        if formats:
            format_of(out, formats)


def printable(text: str) -> str:
    """Text with control characters spelt out, so that a name in a file cannot drive the terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def say(text: str = "", stream: TextIO | None = None) -> None:
    print(printable(text), file=stream)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        say(f"Warning: {message}", sys.stderr)


def print_json(data: Any) -> None:
    print(json.dumps(data, allow_nan=False, default=lambda value: value.tolist()))


def print_table(columns: Sequence[str], rows: Iterable[Sequence[Any]], title: str = "") -> None:
    """Print aligned columns: text to the left and numbers to the right. Nothing is cut to fit the terminal."""
    from rich.cells import cell_len

    from ctsolver.solution.summary import cell

    body = list(rows)
    lines = [[printable(cell(value)) for value in row] for row in ([columns] if columns else []) + body]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    numeric = {index for row in body for index, value in enumerate(row) if isinstance(value, int | float)}
    if title:
        say(title)
    for line in lines:
        gaps = [" " * (width - cell_len(text)) for text, width in zip(line, widths, strict=True)]
        cells = [gaps[index] + text if index in numeric else text + gaps[index] for index, text in enumerate(line)]
        print(f"  {'   '.join(cells)}".rstrip())


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Report long work on standard error, with a bar if that is a terminal."""
    told = False

    def report(stage: str, fraction: float) -> None:
        nonlocal told
        if stage == compiling.COMPILING and not told:
            told = True
            say(_COMPILING_NOTE, sys.stderr)
        show(stage, fraction)

    with _progress_display() as show, compiling.reported_to(report):
        yield report


@contextmanager
def _progress_display() -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield lambda stage, fraction: interruption.check()
        return
    from rich import progress
    from rich.console import Console

    columns = progress.TextColumn("{task.description}", markup=False), progress.BarColumn()
    timing = progress.TaskProgressColumn(), progress.TimeElapsedColumn()
    with progress.Progress(
        *columns, *timing, console=Console(stderr=True), transient=True, refresh_per_second=4
    ) as bar:
        # A task that reaches its total stops its clock, and a later stage would show no time passing.
        task = bar.add_task("starting", total=1.001)

        def report(stage: str, fraction: float) -> None:
            interruption.check()
            bar.update(task, description=printable(stage), completed=fraction)

        yield report


def logged(progress: Progress) -> Progress:
    """The same observer, with a line now and then in place of the bar, for work that may run unwatched for hours."""
    last = time.monotonic()

    def report(stage: str, fraction: float) -> None:
        nonlocal last
        progress(stage, fraction)
        if time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            say(f"Progress: {stage}.", sys.stderr)

    return progress if sys.stderr.isatty() else report
