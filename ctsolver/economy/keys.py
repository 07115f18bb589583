"""The keys of a model file: which kinds of economy take each, and which one an unknown key stands for."""

import re
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from functools import cache
from types import UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel

from ctsolver.errors import InputError

Kind = Literal["continuous", "finite", "stationary", "generations"]
Path = tuple[str | int, ...]

_CONTINUOUS, _LONG_LIVED, _GENERATIONS = ("continuous",), ("finite", "stationary"), ("generations",)
# The kinds that take a key, by table. A key that is not listed belongs to all.
_KINDS: dict[str, dict[str, tuple[str, ...]]] = {
    "Economy": {
        **dict.fromkeys(("shocks", "output", "factors", "riskless_asset", "terminal_weight"), _CONTINUOUS),
        **dict.fromkeys(("complete_markets", "demography", "claims", "jumps"), _CONTINUOUS),
        "chain": _LONG_LIVED + _GENERATIONS,
        "tree": _LONG_LIVED,
    },
    "Asset": {"goods": _GENERATIONS},
    "Agent": {
        **dict.fromkeys(("impatience", "beliefs", "intensities", "intertemporal_elasticity", "births"), _CONTINUOUS),
        **dict.fromkeys(("utility", "buys"), _LONG_LIVED),
        **dict.fromkeys(("maximum", "minimum_weight", "maximum_weight"), _CONTINUOUS),
        "discount_factor": _LONG_LIVED + _GENERATIONS,
        **dict.fromkeys(("income_by_age", "holdings_by_age", "transition", "pledgeable", "goods"), _GENERATIONS),
    },
}
# What to give in place of a key that belongs to another kind.
_COUNTERPARTS = {"impatience": "discount_factor", "beliefs": "transition", "utility": "risk_aversion"}
_DISCOUNTING = "discount_rate discount discounting time_preference rate_of_time_preference patience rho beta delta"
_SYNONYMS = {
    "impatience": _DISCOUNTING,
    "discount_factor": _DISCOUNTING,
    "risk_aversion": "gamma rra crra relative_risk_aversion",
    "intertemporal_elasticity": "eis ies psi elasticity elasticity_of_intertemporal_substitution",
    "income": "endowment wage wages labor_income labour_income",
    "holdings": "shares portfolio position positions",
    "minimum": "min floor borrowing_limit short_sale_limit",
    "maximum": "max cap",
    "maximum_weight": "max_weight leverage max_leverage maximum_leverage",
    "drift": "mu growth growth_rate mean",
    "volatility": "sigma vol diffusion",
    "dividend": "payout payoff",
    "intensity": "rate lambda arrival_rate frequency",
    "output": "size sizes",
    "jumps": "disasters",
    "horizon": "t maturity periods years",
    "range": "bounds domain",
    "initial": "start initial_value initial_state",
    "parameters": "params constants",
}
# A rate and a factor are both small positive numbers, so no check could tell that one was given for the other.
_UNITS = {"impatience": " It is a rate per year, such as 0.03.", "discount_factor": " It is a factor, such as 0.96."}


class Entry(NamedTuple):
    """A value in a model, with the type that its place calls for."""

    path: Path
    wanted: Any
    value: Any


def entries(wanted: Any, value: Any, path: Path = ()) -> Iterator[Entry]:
    """Every table and text in plain data that is meant to have the type `wanted`, whether or not it does."""
    origin, arguments = get_origin(wanted), get_args(wanted)
    if origin in (Union, UnionType):
        yield from entries(arguments[0], value, path)
    elif isinstance(value, str):
        yield Entry(path, wanted, value)
    elif isinstance(value, list | tuple) and origin in (list, tuple, Annotated):
        for index, item in enumerate(value):
            if isinstance(item, str) or (isinstance(item, list | tuple) and origin is not Annotated):
                yield from entries(wanted if origin is Annotated else arguments[0], item, (*path, index))
    elif isinstance(value, Mapping) and origin is dict:
        for name, item in value.items():
            yield from entries(arguments[1], item, (*path, name))
    elif isinstance(value, Mapping) and is_table(wanted):
        yield Entry(path, wanted, value)
        for key in [key for key in value if key in wanted.model_fields]:
            yield from entries(_types(wanted)[key], value[key], (*path, key))


def is_table(wanted: Any) -> bool:
    return get_origin(wanted) is None and isinstance(wanted, type) and issubclass(wanted, BaseModel)


def dotted(path: Path) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).removeprefix(".")


def kind_of(model: Mapping[str, Any]) -> Kind:
    if model.get("generations") is not None:
        return "generations"
    if model.get("time", "continuous") == "continuous":
        return "continuous"
    return "stationary" if model.get("horizon") == "infinite" else "finite"


def accepted(table: type[BaseModel], kind: Kind) -> list[str]:
    restricted = _KINDS.get(table.__name__, {})
    return [key for key in table.model_fields if kind in restricted.get(key, (kind,))]


def meant(key: str, table: type[BaseModel], kind: Kind) -> str | None:
    """The key that an unknown one stands for, among those that this kind of economy takes."""
    known, plain = accepted(table, kind), _plain(key)
    if synonyms := _synonyms(key, table):
        return next((each for each in synonyms if each in known), None)
    return next(iter(get_close_matches(plain, known, n=1, cutoff=0.7)), None)


def unknown_keys(top: type[BaseModel], model: Mapping[str, Any]) -> Iterator[InputError]:
    kind = kind_of(model)
    for path, table, value in entries(top, model):
        for key in value if isinstance(value, Mapping) else ():
            if key not in table.model_fields:
                yield InputError("unknown key", dotted((*path, str(key))), _advice(str(key), table, top, kind))


def foreign_keys(part: BaseModel, kind: Kind, prefix: str = "") -> Iterator[InputError]:
    """The keys of one table that are set, but belong to another kind of economy."""
    table = type(part)
    for key, kinds in _KINDS[table.__name__].items():
        if kind in kinds or getattr(part, key) == table.model_fields[key].default:
            continue
        instead = _COUNTERPARTS.get(key)
        fix = f"Give a {instead}." if instead in accepted(table, kind) else "Remove it."
        if kinds == _GENERATIONS:
            cause, fix = "applies only to overlapping generations", "Remove it, or add a [generations] table."
        elif kind == "continuous":
            cause = "applies only in discrete time"
            fix = 'Set time = "discrete", or remove it; in continuous time an agent has risk_aversion and impatience.'
        elif kind == "generations":
            cause = "does not apply to overlapping generations"
        else:
            cause = "applies only in continuous time"
        yield InputError(f"this key {cause}", prefix + key, fix)


def _advice(key: str, table: type[BaseModel], top: type[BaseModel], kind: Kind) -> str:
    if key in accepted(top, kind):
        # TOML puts a key into the last table opened above it.
        return "Move it above the first [table] of the file."
    if found := meant(key, table, kind):
        return f"Did you mean {found!r}?{_UNITS.get(found, '')}"
    if synonyms := _synonyms(key, table):
        return f"Its name would be {synonyms[0]!r}, which this kind of economy does not take. Remove it."
    return f"Choose from: {', '.join(name for name in accepted(table, kind) if name != 'derived_parameters')}."


def _synonyms(key: str, table: type[BaseModel]) -> list[str]:
    """The names of what `key` usually means. Every agent has an elasticity, whether or not a key sets it."""
    names = [*table.model_fields, *["intertemporal_elasticity"] * (table.__name__ == "Agent")]
    return [name for name in names if _plain(key) in (name, *_SYNONYMS.get(name, "").split())]


def _plain(key: str) -> str:
    return re.sub(r"[\s-]", "_", key[:100].lower())


@cache
def _types(table: type[BaseModel]) -> dict[str, Any]:
    return get_type_hints(table, include_extras=True)
