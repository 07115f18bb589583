"""`ctsolver plot`."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ctsolver.cli import shared
from ctsolver.errors import InputError
from ctsolver.options import DEFAULT_TOLERANCE

if TYPE_CHECKING:
    from ctsolver.economy.types import Economy
    from ctsolver.solution.result import Solution

Subjects = Annotated[
    list[str],
    typer.Argument(metavar="SOLUTION...", help="A saved solution, or a model to solve first. Several are overlaid."),
]
Out = Annotated[Path, typer.Option(metavar="FILE.png", readable=False, help="The figure: PNG, SVG or PDF.")]
Quantities = Annotated[
    list[str] | None,
    typer.Option("--quantity", metavar="NAME", help="Draw this, such as price or holding.stock. Repeatable."),
]
Against = Annotated[
    str | None,
    typer.Option(metavar="AXIS", help="The horizontal axis: share.AGENT, wealth_share.AGENT, a factor, t or state."),
]
Date = Annotated[float | None, typer.Option("--t", help="The date. By default, the first.")]
Range = Annotated[
    str | None, typer.Option(metavar="LOW:HIGH", help="The ends of that axis. By default, where the economy goes.")
]
Density = Annotated[bool, typer.Option("--density", help="Shade the long-run density under the curves.")]
Vary = Annotated[str | None, typer.Option(metavar="NAME=A,B,C", help="Overlay the solutions at these values.")]


def command(
    subjects: Subjects,
    out: Out,
    quantities: Quantities = None,
    against: Against = None,
    t: Date = None,
    x_range: Range = None,
    density: Density = False,
    vary: Vary = None,
    changes: shared.Set = None,
    method: shared.Method = None,
    tolerance: shared.Tolerance = DEFAULT_TOLERANCE,
    region: shared.Region = None,
) -> None:
    """Draw prices, wealth and portfolios."""
    from ctsolver.analysis.plot import MOST_SOLUTIONS, plot
    from ctsolver.analysis.plot_style import check_figure_path

    check_figure_path(out)
    ends = None if x_range is None else shared.parse_range(x_range, "--x-range")
    for subject in subjects:
        shared.check_output(out, subject)
    loaders = _loaders(subjects, changes, vary)
    if len(loaders) > MOST_SOLUTIONS:
        raise InputError(f"{len(loaders)} solutions are more than the {MOST_SOLUTIONS} that a figure takes", "plot")
    loaded = {label: load() for label, load in loaders.items()}
    with shared.progress_bar() as progress:
        options = {"method": method, "tolerance": tolerance, "region": region}
        solutions = {label: shared.solved(each, progress, options) for label, each in loaded.items()}
    with warnings.catch_warnings(record=True) as caught:
        plot(solutions, out, quantities=quantities or None, against=against, t=t, x_range=ends, density=density)
    for label, solution in solutions.items():
        shared.warn(f"{label}: {warning}" if len(solutions) > 1 else warning for warning in solution.warnings)
    shared.warn(dict.fromkeys(str(warning.message) for warning in caught))
    shared.say(f"Wrote {out}.")


def _loaders(
    subjects: list[str], changes: list[str] | None, vary: str | None
) -> dict[str, Callable[[], "Economy | Solution"]]:
    """What reads each solution or economy, by its label in the legend."""
    if vary is None:
        stems = [Path(subject).stem for subject in subjects]
        labels = zip(stems if len(set(stems)) == len(stems) else subjects, subjects, strict=True)
        return {label: partial(shared.load_subject, subject, changes) for label, subject in labels}
    from ctsolver.solution.result import Solution

    model = shared.load_subject(subjects[0], changes)
    if len(subjects) > 1 or isinstance(model, Solution):
        raise InputError("this applies to one model file", "--vary", "Give one, or leave this out.")
    ((name, text),) = shared.assignments([vary], "--vary", "NAME=A,B,C").items()
    values = shared.parse_values(text, f"--vary {name}")
    return {f"{name} = {value:.12g}": partial(model.with_parameters, {name: value}) for value in values}
