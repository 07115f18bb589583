"""`ctsolver plot`."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from ctsolver.cli import shared
from ctsolver.options import DEFAULT_TOLERANCE

Subject = Annotated[str, typer.Argument(metavar="SOLUTION", help="A saved solution, or a model to solve first.")]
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


def command(
    subject: Subject,
    out: Out,
    quantities: Quantities = None,
    against: Against = None,
    t: Date = None,
    changes: shared.Set = None,
    method: shared.Method = None,
    tolerance: shared.Tolerance = DEFAULT_TOLERANCE,
) -> None:
    """Draw prices, wealth and portfolios."""
    from ctsolver.analysis.plot import check_figure_path
    from ctsolver.errors import InputError
    from ctsolver.methods import solve
    from ctsolver.solution.result import Solution

    check_figure_path(out)
    shared.check_output(out, subject)
    solution = shared.load_subject(subject, changes)
    if not isinstance(solution, Solution):
        with shared.progress_bar() as progress:
            solution = solve(solution, method=method, tolerance=tolerance, progress=progress)
    elif method is not None or tolerance != DEFAULT_TOLERANCE:
        raise InputError("a saved solution is not solved again", "--method, --tolerance", "Give the model file.")
    with warnings.catch_warnings(record=True) as caught:
        solution.plot(out, quantities=quantities or None, against=against, t=t)
    shared.warn([*solution.warnings, *dict.fromkeys(str(warning.message) for warning in caught)])
    shared.say(f"Wrote {out}.")
