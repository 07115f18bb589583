"""Check an economy of any kind, without solving it."""

import math
import unicodedata
from collections.abc import Iterator
from importlib import import_module
from itertools import chain

from ctsolver.economy import keys, slips
from ctsolver.economy.formula import NAME
from ctsolver.economy.types import Agent, Asset, Chain, Economy, Factor, Generations, Output, Part
from ctsolver.errors import InputError, refuse
from ctsolver.interruption import interruptible

MAX_NAME_LENGTH = 100

_HOMES: list[tuple[type[Part], str]] = [
    (Economy, "above the first [table] of the file"),
    (Agent, "to an agent's table"),
    (Asset, "to an asset's table"),
    (Output, "to [output]"),
    (Factor, "to its table"),
    (Chain, "to [chain]"),
    (Generations, "to [generations]"),
]
_MODELS = {
    "continuous": ("continuous", "ContinuousModel"),
    "finite": ("discrete", "DiscreteModel"),
    "stationary": ("discrete", "DiscreteModel"),
    "generations": ("generations", "GenerationsModel"),
}


@interruptible
def check(economy: Economy) -> tuple[str, ...]:
    """Raise InputError if the economy is not sound. Return warnings about what is allowed but may not be meant."""
    module, name = _MODELS[economy.kind]
    found = [*_check_names(economy), *_check_parameters(economy), *_foreign_keys(economy)]
    try:
        model = getattr(import_module(f"ctsolver.economy.{module}"), name).of(economy)
    except InputError as error:
        # The error may name the row or the age of a slip that is then found again under its plain key.
        named = {(slip.key.partition(", ")[0], slip.cause) for slip in error.slips}
        others = (slip for slip in slips.in_formulas(economy.to_dict()) if (slip.key, slip.cause) not in named)
        raise InputError.of(chain(found, [error], others)) from None
    refuse(found)
    return (*_unused_parameters(economy), *model.warnings)


def _foreign_keys(economy: Economy) -> Iterator[InputError]:
    yield from keys.foreign_keys(economy, economy.kind)
    for table in ("assets", "agents"):
        for name, part in getattr(economy, table).items():
            yield from keys.foreign_keys(part, economy.kind, f"{table}.{name}.")


def _check_parameters(economy: Economy) -> Iterator[InputError]:
    for name, text in economy.derived_parameters.items():
        if not math.isfinite(economy.parameters[name]):
            fix = "Check divisions, roots and logarithms."
            yield InputError(f"{text!r} is not a finite number", f"parameters.{name}", fix)


def _unused_parameters(economy: Economy) -> Iterator[str]:
    formulas = slips.formulas(economy.to_dict()) if economy.parameters else ()
    used = {name for _, text in formulas for name in NAME.findall(text)}
    for name in [name for name in economy.parameters if name not in used]:
        homes = [home for table, home in _HOMES if name in keys.accepted(table, economy.kind)]
        advice = f" It is the name of a key: to set that, move it {homes[0]}." if homes else ""
        yield f"No formula uses the parameter {name}, so it has no effect.{advice}"


def _check_names(economy: Economy) -> Iterator[InputError]:
    for name in economy.parameters:
        if not NAME.fullmatch(name):
            yield InputError("formulas cannot use this name", f"parameters.{name}", "Use letters, digits and _ only.")
    for key in ("agents", "assets", "factors", "shocks", "claims", "jumps"):
        for name in getattr(economy, key):
            if not 0 < len(name) <= MAX_NAME_LENGTH or any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
                fix = f"Use 1 to {MAX_NAME_LENGTH} printable characters."
                yield InputError(f"{name[:MAX_NAME_LENGTH]!r} cannot be a name", key, fix)
