"""What `term-structure`, `impulse-response` and `shock-elasticities` have in common."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import ctsolver
from ctsolver.cli import shared
from ctsolver.cli.simulate import refuse_for_saved
from ctsolver.writing import CSV

if TYPE_CHECKING:
    from ctsolver.analysis.curves import Curves

At = Annotated[
    str | None, typer.Option(metavar="POINT", help="Such as share.first=0.3,h=0.5. By default, the initial point.")
]
Out = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", readable=False, help="Write a figure (.png, .svg, .pdf) or a .csv table. Repeatable."),
]


def run(
    name: str,
    model: str,
    changes: list[str] | None,
    options: Mapping[str, Any],
    arguments: Mapping[str, Any],
    server: str | None,
    outs: list[Path] | None,
    as_json: bool,
) -> None:
    """Call the public function of this name, here or on a server. `options` are those of the solve."""
    from ctsolver.analysis.curves import checked_point
    from ctsolver.analysis.plot_style import FORMATS
    from ctsolver.solution.result import Solution

    for out in outs or ():
        shared.check_output(out, model, (*FORMATS, *CSV))
    subject = shared.load_subject(model, changes)
    if isinstance(subject, Solution):
        refuse_for_saved(server=server)
    point = checked_point(arguments["at"], subject.economy if isinstance(subject, Solution) else subject)
    with shared.progress_bar() as progress:
        if server is not None and not isinstance(subject, Solution):
            from ctsolver.cli.remote import curves_remotely

            solving = {**options, "points": [arguments["at"]] if arguments["at"] else None}
            result = curves_remotely(server, subject, solving, progress, name, **{**arguments, "at": point})
        elif name == "term_structure":
            result = ctsolver.term_structure(subject, progress=progress, **{**arguments, **options})
        else:
            solving = {**options} if isinstance(subject, Solution) else {**options, "points": [point]}
            result = getattr(ctsolver, name)(shared.solved(subject, progress, solving), progress=progress, **arguments)
    for out in outs or ():
        (result.to_csv if out.suffix.lower() in CSV else result.plot)(out)
    if as_json:
        shared.print_json(result.to_dict())
    else:
        _print_result(result)
    shared.warn(result.warnings)


def _print_result(result: "Curves") -> None:
    """Each number has the digits that its error leaves."""
    from ctsolver.solution.summary import Measured

    shared.say(": ".join(filter(None, (result.name, result.note))))
    if result.status != "converged":
        shared.say(f"The solution is {result.status}.")
    shared.say()
    columns = [list(map(Measured, curve.value, curve.error)) for curve in result.curves.values()]
    shared.print_table([result.axis, *result.curves], zip(result.years.tolist(), *columns, strict=True))
