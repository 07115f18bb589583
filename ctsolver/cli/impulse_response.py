"""`ctsolver impulse-response`."""

from typing import Annotated

import typer

from ctsolver.cli import curves, shared
from ctsolver.cli.simulate import PathCount, Seed, Subject
from ctsolver.options import DEFAULT_TOLERANCE

Shock = Annotated[str, typer.Option(metavar="NAME", help="The Brownian shock that arrives.")]
Size = Annotated[float, typer.Option(help="In standard deviations of a year's shock. It may be negative.")]
LongRun = Annotated[bool, typer.Option("--long-run", help="Start from the long-run density, not from a point.")]
Quantities = Annotated[
    list[str] | None,
    typer.Option("--quantity", metavar="NAME", help="Such as interest_rate, holding or log_price.stock. Repeatable."),
]
Horizon = Annotated[float | None, typer.Option(help="Years to follow. By default 20, or to the end.")]


def command(
    model: Subject,
    shock: Shock,
    size: Size = 1.0,
    at: curves.At = None,
    long_run: LongRun = False,
    quantities: Quantities = None,
    horizon: Horizon = None,
    paths: PathCount = 1000,
    seed: Seed = 0,
    out: curves.Out = None,
    method: shared.Method = None,
    tolerance: shared.Tolerance = DEFAULT_TOLERANCE,
    region: shared.Region = None,
    changes: shared.Set = None,
    server: shared.Server = None,
    as_json: shared.Json = False,
) -> None:
    """Follow the effect of a shock on any quantity over time, with bands."""
    arguments = {"shock": shock, "size": size, "at": at, "long_run": long_run, "quantities": quantities or None}
    arguments |= {"horizon": horizon, "paths": paths, "seed": seed}
    options = {"method": method, "tolerance": tolerance, "region": region}
    curves.run("impulse_response", model, changes, options, arguments, server, out, as_json)
