"""Slips that can be found in a model that does not load or check, so that one message lists them all."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import Any

from ctsolver.economy import keys
from ctsolver.economy.entries import is_endless
from ctsolver.economy.formula import parse
from ctsolver.economy.types import Economy, Number, Series
from ctsolver.errors import InputError

_VARIABLES = {"continuous": ["t"], "generations": ["age"]}


def formulas(model: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The key and the text of every formula."""
    names = _names(model)
    for path, wanted, value in keys.entries(Economy, model):
        if not isinstance(value, str):
            continue
        is_maturity = path[0] == "claims" and path[2:] == ("maturity",) and value not in names
        if (path == ("horizon",) or is_maturity) and is_endless(value):
            continue
        if len(path) == 2 and path[0] in ("parameters", "derived_parameters"):
            yield f"parameters.{path[1]}", value
        elif wanted in (Number, Series):
            yield keys.dotted(tuple(part for part in path if isinstance(part, str))), value


def in_formulas(model: Mapping[str, Any]) -> Iterator[InputError]:
    names = _names(model)
    for key, text in formulas(model):
        try:
            parse(text, names, key)
        except InputError as slip:
            yield slip


def _names(model: Mapping[str, Any]) -> dict[str, None]:
    """All that some formula may use."""
    tables = [model.get(key) for key in ("parameters", "derived_parameters", "factors")]
    names = dict.fromkeys(str(name) for table in tables if isinstance(table, Mapping) for name in table)
    return names | dict.fromkeys(_VARIABLES.get(keys.kind_of(model), ()))


def respelt(model: Mapping[str, Any]) -> dict[str, Any]:
    """A copy in which each unknown key has the name that it stands for, if there is one."""
    copy, kind = deepcopy(dict(model)), keys.kind_of(model)
    for _, table, value in keys.entries(Economy, copy):
        for key in [key for key in value if key not in table.model_fields] if isinstance(value, dict) else ():
            if (name := keys.meant(key, table, kind)) and name not in value:
                value[name] = value.pop(key)
    return copy
