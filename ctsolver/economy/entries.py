"""Single entries of a model: which values they take, and what to say when one has the wrong type."""

import math
import reprlib
from collections.abc import Mapping
from numbers import Real
from typing import Any

from ctsolver.economy.keys import dotted
from ctsolver.errors import InputError

_TABLE = "a table, such as { name = value } or a [section]"
_LIST = "a list in square brackets"
_EXPECTED = {
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "dict_type": _TABLE,
    "list_type": _LIST,
    "model_type": _TABLE,
    "string_type": "text in quotes",
    "tuple_type": _LIST,
}


def finite_number(value: Any, fix: str = "Give a number, without quotes.") -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{reprlib.repr(value)} is not a number", fix=fix)
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{result} is not finite", fix='Give a finite number; an endless horizon is "infinite".')
    return result


def number_or_formula(value: Any) -> float | str:
    return value if isinstance(value, str) else finite_number(value, "Give a number, or a formula in quotes.")


def series(value: Any) -> float | str | list[float | str]:
    if hasattr(value, "tolist"):
        value = value.tolist()
    return [number_or_formula(each) for each in value] if isinstance(value, list | tuple) else number_or_formula(value)


def is_endless(horizon: Any) -> bool:
    """Whether this is one of the ways to write an infinite horizon."""
    if isinstance(horizon, str):
        return horizon.strip().lower() in ("inf", "+inf", "infinite", "infinity", "\N{INFINITY}")
    return isinstance(horizon, float) and horizon == math.inf


def explain(complaint: Mapping[str, Any]) -> InputError:
    """One of Pydantic's complaints, in the words of the model file."""
    key = dotted(complaint["loc"])
    if isinstance(inner := complaint.get("ctx", {}).get("error"), InputError):
        return InputError(inner.cause, ".".join(filter(None, (key, inner.key))), inner.fix)
    if complaint["type"] == "missing":
        return InputError("this entry is missing", key, "Add it.")
    cause = f"{reprlib.repr(complaint['input'])} does not fit here"
    if complaint["type"] in _EXPECTED:
        return InputError(cause, key, f"Give {_EXPECTED[complaint['type']]}.")
    message = complaint["msg"].replace("Input", "It").replace("Tuple", "The list").replace(" after validation", "")
    return InputError(cause, key, f"{message}.")
