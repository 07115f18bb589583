"""`ctsolver calibrate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ctsolver.cli import shared
from ctsolver.errors import InputError, SolveError
from ctsolver.options import DEFAULT_TOLERANCE
from ctsolver.writing import MODEL

if TYPE_CHECKING:
    from ctsolver.analysis.calibrate import Calibration

Vary = Annotated[list[str], typer.Option(metavar="NAME=LOW:HIGH", help="A parameter and its bounds. Repeatable.")]
Targets = Annotated[
    list[str],
    typer.Option(
        "--target",
        metavar="KEY=VALUE",
        help="Such as interest_rate=0.02, point1.price.stock=20 or moment.sharpe_ratio.stock=0.3. Repeatable.",
    ),
]
Out = Annotated[Path | None, typer.Option(metavar="FILE.toml", readable=False, help="Write the calibrated model.")]
Paths = Annotated[int, typer.Option(help="How many paths to simulate for moments.")]
Seed = Annotated[int, typer.Option(help="The seed of those paths.")]
Horizon = Annotated[float | None, typer.Option(help="Their length, in years or periods.")]


def command(
    model: shared.Model,
    vary: Vary,
    targets: Targets,
    out: Out = None,
    at: shared.At = None,
    changes: shared.Set = None,
    paths: Paths = 1000,
    seed: Seed = 0,
    horizon: Horizon = None,
    method: shared.Method = None,
    tolerance: shared.Tolerance = DEFAULT_TOLERANCE,
    grid: shared.Grid = None,
    steps: shared.Steps = None,
    welfare: shared.Welfare = False,
    as_json: shared.Json = False,
) -> None:
    """Choose parameters to meet target values or moments."""
    from ctsolver.analysis.calibrate import calibrate
    from ctsolver.economy.files import save
    from ctsolver.solution.points import parse_number

    economy = shared.load_model(model, changes)
    bounds = {name: _bounds(name, text) for name, text in shared.assignments(vary, "--vary", "NAME=LOW:HIGH").items()}
    texts = shared.assignments(targets, "--target", "KEY=VALUE")
    wanted = {key: parse_number(text, f"--target {key}") for key, text in texts.items()}
    shared.check_output(out, model, MODEL)
    with shared.progress_bar() as progress:
        result = calibrate(
            economy,
            bounds,
            wanted,
            at=at or (),
            paths=paths,
            seed=seed,
            horizon=horizon,
            method=method,
            tolerance=tolerance,
            grid=shared.parse_grid(grid),
            steps=steps,
            welfare=welfare,
            progress=progress,
        )
    if as_json:
        shared.print_json(result.to_dict())
    else:
        _print_result(result)
    shared.warn(result.warnings)
    if result.status == "missed":
        raise SolveError("the targets are not met", fix=f"{out} is not written." if out else "")
    if out:
        save(result.solution.economy, out)


def _bounds(name: str, text: str) -> tuple[float, float]:
    from ctsolver.solution.points import parse_number

    parts = text.split(":")
    if len(parts) != 2:
        raise InputError(f"cannot read {text!r}", f"--vary {name}", "Write the bounds as LOW:HIGH.")
    return parse_number(parts[0], f"--vary {name}"), parse_number(parts[1], f"--vary {name}")


def _print_result(result: "Calibration") -> None:
    shared.say(f"{result.status} after {result.solves} solves; estimated error {result.solution.error_estimate:.1e}")
    shared.say()
    shared.print_table(["parameter", "value"], [list(item) for item in result.parameters.items()])
    shared.say()
    rows = [[key, target.wanted, target.value, target.standard_error] for key, target in result.targets.items()]
    width = 4 if any(row[3] is not None for row in rows) else 3
    shared.print_table(["target", "wanted", "reached", "standard error"][:width], [row[:width] for row in rows])
