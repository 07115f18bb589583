"""`ctsolver converge`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ctsolver.cli import shared
from ctsolver.errors import InputError

if TYPE_CHECKING:
    from ctsolver.analysis.converge import Convergence

Methods = Annotated[
    list[str] | None,
    typer.Option("--method", metavar="NAME", help="tree, shadow or two-planner. Repeatable. By default, all."),
]
Counts = Annotated[str | None, typer.Option(metavar="16,32,64", help="The numbers of time steps, rising.")]
At = Annotated[str | None, typer.Option(metavar="POINT", help="Where to compare. By default, the initial point.")]
Out = Annotated[Path | None, typer.Option(metavar="FILE.png", readable=False, help="Draw the errors: PNG, SVG or PDF.")]


def command(
    model: shared.Model,
    methods: Methods = None,
    steps: Counts = None,
    at: At = None,
    changes: shared.Set = None,
    out: Out = None,
    server: shared.Server = None,
    as_json: shared.Json = False,
) -> None:
    """Show how the tree and the two continuous schemes approach one limit as the time step shrinks."""
    from ctsolver.solution.points import parse_point

    economy = shared.load_model(model, changes)
    if steps is not None and not re.fullmatch(r"\d{1,30}(, ?\d{1,30})*", steps):
        raise InputError(f"cannot read {steps!r}", "--steps", "Write whole numbers joined by commas: 16,32,64.")
    if out:
        from ctsolver.analysis.plot_style import check_figure_path

        shared.check_output(out, model)
        check_figure_path(out)
    arguments: dict[str, Any] = {
        "methods": methods or None,
        "steps": steps and [int(count) for count in steps.split(",")],
        "at": at and parse_point(at, economy.agents, economy.assets),
    }
    with shared.progress_bar() as progress:
        if server is not None:
            from ctsolver.cli.remote import converge_remotely

            result = converge_remotely(server, economy, progress, **arguments)
        else:
            from ctsolver.analysis.converge import converge

            result = converge(economy, progress=progress, **arguments)
    if out:
        result.plot(out)
    if as_json:
        shared.print_json(result.to_dict())
    else:
        _print_result(result)
    shared.warn(result.warnings)


def _print_result(result: "Convergence") -> None:
    rows = [
        [
            each.method,
            run.steps,
            run.dt,
            f"{run.error:.1e}",
            "" if run.order is None else f"{run.order:.2f}",
            f"{run.seconds:.3f}",
        ]
        for each in result.series
        for run in each.runs
    ]
    shared.print_table(["method", "steps", "dt", "error", "order", "seconds"], rows)
    shared.say()
    limits = [[key, value, *(each.limit[key] for each in result.series)] for key, value in result.limit.items()]
    shared.print_table(["extrapolated", "limit", *(each.method for each in result.series)], limits)
    shared.say()
    shared.say(f"The extrapolations agree within {result.limit_error:.1e}, relative to the size of wealth and prices.")
