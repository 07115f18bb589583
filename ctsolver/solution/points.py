"""Points as users write them: `share.first=0.3,h=0.5`, or `state=s1,holding.first.stock=0.5`."""

import math
from collections.abc import Collection, Iterable
from itertools import product
from numbers import Real
from typing import TYPE_CHECKING, Any

from ctsolver.economy.formula import number
from ctsolver.errors import InputError, suggest
from ctsolver.solution.columns import column_keys
from ctsolver.solution.values import ByName, Point

if TYPE_CHECKING:
    from ctsolver.economy.types import Economy

_FORM = "Write a point as share.AGENT=0.3,FACTOR=0.5,t=1 or as state=NAME,holding.AGENT.ASSET=0.5."


def parse_point(text: str, agents: Collection[str] = (), assets: Collection[str] = ()) -> Point:
    """Read a point. The names of the `agents` and `assets` are needed only if one of them contains a dot."""
    entries = _entries(text)
    state = entries.pop("state", None)
    numbers = {key: parse_number(value, key) for key, value in entries.items()}
    t = numbers.pop("t", None)
    shares: dict[str, ByName] = {"share": {}, "wealth_share": {}}
    factors: ByName = {}
    holding: dict[str, ByName] = {}
    pairs = dict(zip(column_keys("holding", [*agents], [*assets]), product(agents, assets), strict=True))
    for key, value in numbers.items():
        kind, _, rest = key.partition(".")
        if kind in shares and rest:
            shares[kind][rest] = value
        elif key in pairs:
            agent, asset = pairs[key]
            holding.setdefault(agent, {})[asset] = value
        elif kind == "holding" and "." in rest:
            named = [agent for agent in agents if rest.startswith(f"{agent}.")]
            if len(meant := [other for other, pair in pairs.items() if ".".join(pair) == rest]) > 1:
                raise InputError(f"{key!r} has several meanings", "point", f"Write one of: {', '.join(meant)}.")
            agent = max(named, key=len, default=rest.partition(".")[0])
            holding.setdefault(agent, {})[rest[len(agent) + 1 :]] = value
        elif "." in key or key in ("share", "holding"):
            raise InputError(f"{key!r} is not a coordinate", "point", _FORM)
        else:
            factors[key] = value
    return Point(t, shares["share"], factors, state, holding, shares["wealth_share"])


def checked_points(points: Iterable[Point | str] | Point | str, economy: "Economy") -> list[Point]:
    """Points from a user, with finite coordinates and known names. Each method checks the ranges."""
    given = [points] if isinstance(points, Point | str) else points
    parsed = [
        parse_point(point, economy.agents, economy.assets) if isinstance(point, str) else point for point in given
    ]
    for point in parsed:
        if not isinstance(point, Point):
            raise InputError(f"{point!r} is not a point", "point", _FORM)
        check_finite(point)
        check_names(point, economy)
        if point.wealth_share:
            _check_wealth_share(point, economy)
    return parsed


def parse_number(text: str, key: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{text!r} is not a finite number", key, "Give a number such as 0.25.")
    return value


def check_finite(point: Point) -> None:
    """Refuse a point with a coordinate that is not a number. Each method checks names and ranges."""
    coordinates = [("t", 0.0 if point.t is None else point.t), *point.factors.items()]
    coordinates += [(f"share.{agent}", value) for agent, value in point.share.items()]
    coordinates += [(f"wealth_share.{agent}", value) for agent, value in point.wealth_share.items()]
    coordinates += [(f"holding.{i}.{j}", value) for i, assets in point.holding.items() for j, value in assets.items()]
    for key, value in coordinates:
        if not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"{value!r} is not a finite number", key, "Give one number, such as 0.25.")


def check_names(point: Point, economy: "Economy") -> None:
    """Refuse a misspelt name before a solve, rather than after it."""
    assets = [asset for portfolio in point.holding.values() for asset in portfolio]
    for kind, names, known in (
        ("agent", [*point.share, *point.wealth_share, *point.holding], economy.agents),
        ("asset", assets, economy.assets),
        ("factor", point.factors, economy.factors),
    ):
        if economy.kind != "generations" and (unknown := [name for name in names if name not in known]):
            raise InputError(f"unknown {kind} {unknown[0]!r}", "point", f"{suggest(unknown[0], known)} {_FORM}")


def check_ranges(point: Point, economy: "Economy") -> None:
    """Refuse before a solve what no method could evaluate after it."""
    ranges: list[tuple[str, float, Any, Any]] = [(f"share.{name}", value, 0, 1) for name, value in point.share.items()]
    ranges += [(name, value, *economy.factors[name].range) for name, value in point.factors.items() if economy.factors]
    if point.t is not None and economy.horizon not in (None, "infinite"):
        ranges.append(("t", point.t, 0, economy.horizon))
    for key, value, *ends in ranges:
        low, high = (number(end, economy.parameters, key) for end in ends)
        if not low <= value <= high:
            raise InputError(f"{value:g} is outside [{low:g}, {high:g}]", key, "Choose a point inside.")


def _check_wealth_share(point: Point, economy: "Economy") -> None:
    if economy.kind == "generations":
        raise InputError("this does not fix a point of overlapping generations", "wealth_share", "Give holdings.")
    if point.share or point.holding:
        raise InputError("it gives wealth shares, and shares or holdings too", "point", "Keep one of them.")
    if not any(number(asset.supply, economy.parameters, "supply") for asset in economy.assets.values()):
        raise InputError("no asset is in positive supply, so total wealth is 0", "wealth_share", "Give shares.")
    agents = economy.agents
    if len(point.wealth_share) < len(agents) - 1:
        raise InputError("too few are given", "wealth_share", f"Give those of all but one of: {', '.join(agents)}.")
    if len(point.wealth_share) == len(agents) and abs(sum(point.wealth_share.values()) - 1) > 1e-9:
        raise InputError("the wealth shares must add up to 1", "wealth_share", "Give all but one.")


def _entries(text: str) -> dict[str, str]:
    entries: dict[str, str] = {}
    for part in text.split(","):
        key, equals, value = (piece.strip() for piece in part.rpartition("="))
        if not (key and equals):
            raise InputError(f"{part!r} is not NAME=VALUE", "point", _FORM)
        if key in entries:
            raise InputError(f"{key!r} is given twice", "point", "Remove one.")
        entries[key] = value
    return entries
