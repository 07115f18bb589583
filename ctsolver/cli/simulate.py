"""`ctsolver simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ctsolver.cli import shared
from ctsolver.errors import InputError
from ctsolver.options import DEFAULT_TOLERANCE
from ctsolver.writing import CSV

if TYPE_CHECKING:
    from ctsolver.analysis.simulate import Simulation

Subject = Annotated[str, typer.Argument(metavar="MODEL", help="A saved solution, a model file, or a bundled example.")]
PathCount = Annotated[int, typer.Option("--paths", help="How many histories.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same histories.")]
Horizon = Annotated[float | None, typer.Option(help="Years or periods to simulate. By default, to the end.")]
Records = Annotated[int | None, typer.Option(help="Intervals to record in continuous time. By default, months.")]
Out = Annotated[Path | None, typer.Option(metavar="FILE.csv", readable=False, help="Write the paths as CSV.")]


def command(
    model: Subject,
    paths: PathCount = 1000,
    seed: Seed = 0,
    horizon: Horizon = None,
    steps: Records = None,
    out: Out = None,
    method: shared.Method = None,
    tolerance: shared.Tolerance = DEFAULT_TOLERANCE,
    region: shared.Region = None,
    changes: shared.Set = None,
    server: shared.Server = None,
    as_json: shared.Json = False,
) -> None:
    """Simulate an equilibrium: paths, moments with standard errors, and the long run."""
    from ctsolver.analysis.simulate import check_sample, simulate
    from ctsolver.methods import solve
    from ctsolver.solution.result import Solution

    check_sample(paths, seed, horizon, steps)
    shared.check_output(out, model, CSV)
    subject = shared.load_subject(model, changes)
    options: dict[str, Any] = {"method": method, "tolerance": tolerance, "region": region}
    sample: dict[str, Any] = {"paths": paths, "seed": seed, "horizon": horizon, "steps": steps}
    with shared.progress_bar() as progress:
        if isinstance(subject, Solution):
            refuse_for_saved(method=method, region=region, server=server)
            result = simulate(subject, progress=progress, **sample)
        elif server is not None:
            from ctsolver.cli.remote import simulate_remotely

            result = simulate_remotely(server, subject, options, progress, bool(out), **sample)
        else:
            result = simulate(solve(subject, progress=progress, **options), progress=progress, **sample)
    if out:
        result.to_csv(out)
    if as_json:
        shared.print_json(result.to_dict())
    else:
        _print_result(result)
    shared.warn(result.warnings)


def refuse_for_saved(**options: str | None) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError("this does not apply to a saved solution", f"--{name}", "Give the model file instead.")


def _print_result(result: "Simulation") -> None:
    from ctsolver.solution.summary import Measured

    count, dates, horizon = result._extent
    rows = [[name, each.value, float(f"{each.standard_error:.2g}")] for name, each in result.moments.items()]
    shared.say(f"{count:,} paths of {dates:,} dates, from t = 0 to {horizon:g}")
    if result.status != "converged":
        shared.say(f"The solution is {result.status}.")
    if rows:
        shared.say()
        shared.print_table(["moment", "value", "standard error"], rows)
    if result.long_run:
        shared.say()
        shared.say(result.long_run.summary)
        if moments := result.long_run.moments:
            numbers = {name: (each.mean, each.standard_deviation) for name, each in moments.items()}
            rows = [[name, *(Measured(x, moments[name].error) for x in pair)] for name, pair in numbers.items()]
            shared.print_table(["in the long run", "mean", "standard deviation"], rows)
        else:
            error = float(f"{result.long_run.error_estimate:.2g}")
            rows = [[agent, share, error] for agent, share in result.long_run.mean_share.items()]
            shared.print_table(["agent", "mean share", "error"], rows)
