"""`ctsolver shock-elasticities`."""

from typing import Annotated

import typer

from ctsolver.cli import curves, shared
from ctsolver.cli.simulate import Subject
from ctsolver.options import DEFAULT_TOLERANCE

Horizons = Annotated[str, typer.Option(metavar="A,B,C", help="In years; LOW:HIGH:COUNT spaces them evenly.")]
CashFlow = Annotated[str, typer.Option(metavar="NAME", help="output, dividend.STOCK, claim.NAME or consumption.AGENT.")]


def command(
    model: Subject,
    horizons: Horizons,
    at: curves.At = None,
    cash_flow: CashFlow = "output",
    out: curves.Out = None,
    method: shared.Method = None,
    tolerance: shared.Tolerance = DEFAULT_TOLERANCE,
    region: shared.Region = None,
    changes: shared.Set = None,
    server: shared.Server = None,
    as_json: shared.Json = False,
) -> None:
    """Find the shock-exposure and shock-price elasticities of a cash flow, by horizon."""
    arguments = {"horizons": shared.parse_values(horizons, "--horizons"), "at": at, "cash_flow": cash_flow}
    options = {"method": method, "tolerance": tolerance, "region": region}
    curves.run("shock_elasticities", model, changes, options, arguments, server, out, as_json)
