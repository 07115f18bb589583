"""`ctsolver term-structure`."""

from typing import Annotated

import typer

from ctsolver.cli import curves, shared
from ctsolver.cli.simulate import Subject
from ctsolver.options import DEFAULT_TOLERANCE

Maturities = Annotated[str, typer.Option(metavar="A,B,C", help="In years; LOW:HIGH:COUNT spaces them evenly.")]
CashFlow = Annotated[str, typer.Option(metavar="NAME", help="Of the strips: output, dividend.STOCK or claim.NAME.")]


def command(
    model: Subject,
    maturities: Maturities,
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
    """Find the yields and risk premia of bonds and strips, by maturity."""
    years = shared.parse_values(maturities, "--maturities")
    arguments = {"maturities": years, "at": at, "cash_flow": cash_flow, "tolerance": tolerance}
    options = {"method": method, "tolerance": tolerance, "region": region}
    curves.run("term_structure", model, changes, options, arguments, server, out, as_json)
