"""`ctsolver calibrate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from ctsolver.cli import shared
from ctsolver.errors import SolveError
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
        help="Such as interest_rate=0.02, point1.price.stock=20, long_run.risk_premium.stock=0.04 "
        "or moment.sharpe_ratio.stock=0.3. Repeatable.",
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
    region: shared.Region = None,
    welfare: shared.Welfare = False,
    as_json: shared.Json = False,
) -> None:
    """Choose parameters to meet target values or moments."""
    from ctsolver.analysis.calibrate import calibrate
    from ctsolver.economy.files import save
    from ctsolver.solution.points import parse_number

    economy = shared.load_model(model, changes)
    ranges = shared.assignments(vary, "--vary", "NAME=LOW:HIGH")
    bounds = {name: shared.parse_range(text, f"--vary {name}") for name, text in ranges.items()}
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
            region=cast("Any", region),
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


def _print_result(result: "Calibration") -> None:
    shared.say(f"{result.status} after {result.solves} solves; estimated error {result.solution.error_estimate:.1e}")
    shared.say()
    shared.print_table(["parameter", "value"], [list(item) for item in result.parameters.items()])
    shared.say()
    rows = [[key, target.wanted, target.value, target.standard_error] for key, target in result.targets.items()]
    width = 4 if any(row[3] is not None for row in rows) else 3
    shared.print_table(["target", "wanted", "reached", "standard error"][:width], [row[:width] for row in rows])
