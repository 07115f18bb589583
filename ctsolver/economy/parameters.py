"""Parameters that are formulas in other parameters."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from ctsolver.economy.formula import parse
from ctsolver.errors import InputError


def derive(given: Mapping[str, float], definitions: Mapping[str, str]) -> dict[str, float]:
    """The values of all parameters. One may be infinite or NaN, since a later change of the others can mend that."""
    names = {*given, *definitions}
    formulas = {name: parse(text, names, f"parameters.{name}") for name, text in definitions.items()}
    try:
        order = list(TopologicalSorter({name: sorted(each.names) for name, each in formulas.items()}).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        cause = f"the definitions form a circle: {' needs '.join(circle)}"
        raise InputError(cause, f"parameters.{circle[0]}", "Give one of them a number.") from None
    values = dict(given)
    for name in filter(formulas.__contains__, order):
        values[name] = float(formulas[name](values))
        if name in given and given[name] != values[name]:
            raise InputError("it has both a number and a formula", f"parameters.{name}", "Remove one.")
    return values
