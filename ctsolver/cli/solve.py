"""`ctsolver solve`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ctsolver.cli import shared
from ctsolver.options import DEFAULT_TOLERANCE

Out = Annotated[
    Path | None,
    typer.Option(metavar="FILE", readable=False, help="Save the solution (.nc), its table (.csv) or result (.json)."),
]
Scheme = Annotated[
    str | None, typer.Option(metavar="euler|bdf2", help="A time scheme of lower order than the default.")
]
Keep = Annotated[str, typer.Option(metavar="all|initial", help="Keep all dates, or to save memory only date 0.")]


def command(
    model: shared.Model,
    method: shared.Method = None,
    tolerance: shared.Tolerance = DEFAULT_TOLERANCE,
    changes: shared.Set = None,
    at: shared.At = None,
    welfare: shared.Welfare = False,
    grid: shared.Grid = None,
    steps: shared.Steps = None,
    scheme: Scheme = None,
    region: shared.Region = None,
    keep: Keep = "all",
    out: Out = None,
    server: shared.Server = None,
    as_json: shared.Json = False,
) -> None:
    """Find the equilibrium of an economy."""
    from ctsolver.solution.export import solution_format, write_json
    from ctsolver.solution.points import check_ranges, checked_points
    from ctsolver.solution.values import no_equilibrium

    economy = shared.load_model(model, changes)
    points = checked_points(at or (), economy)
    for point in points:
        check_ranges(point, economy)
    shared.check_output(out, model)
    # JSON holds the points too, so it is written last.
    saved, json_file = (None, out) if out and solution_format(out) == ".json" else (out, None)
    options: dict[str, Any] = {"method": method, "tolerance": tolerance, "grid": shared.parse_grid(grid)}
    options |= {"steps": steps, "scheme": scheme, "region": region, "welfare": welfare, "keep": keep}
    with shared.progress_bar() as progress:
        if server is not None:
            from ctsolver.cli.remote import solve_remotely

            result = solve_remotely(server, economy, options | {"points": at}, points, saved, progress)
        else:
            from ctsolver.methods import solve

            solution = solve(economy, points=points, progress=progress, **options)
            if saved:
                solution.save(saved)
            result = solution.to_dict(points)
    if not result["equilibria"] and not points:
        raise no_equilibrium(result["warnings"])
    if json_file:
        write_json(result, json_file)
    if as_json:
        shared.print_json(result)
    else:
        _print_result(economy.name or model, result)
    shared.warn(result["warnings"])


def _print_result(name: str, result: dict[str, Any]) -> None:
    from ctsolver.solution import summary

    shared.say(f"{name}: {summary.headline(result)}")
    for title, blocks in summary.sections(result):
        shared.say()
        shared.say(title)
        for block in blocks:
            shared.say()
            shared.print_table(*block)
