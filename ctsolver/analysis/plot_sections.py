"""Which section through a solution a plot shows: one coordinate varies, and the others stay at their initial values."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from xarray import DataArray, Dataset

from ctsolver.arrays import Array
from ctsolver.economy.formula import number
from ctsolver.errors import InputError, suggest
from ctsolver.solution.result import Solution
from ctsolver.solution.values import QUANTITIES, Point

_MOST_STATES = 4
_DATES = 101
_AVERAGED = "averages over the wealth distributions that the economy visits"
# The error estimate covers the shares that are drawn. Towards their ends, prices of risk and portfolios grow
# without bound, so the middle sets the scale.
_DRAWN, _MIDDLE = (0.05, 0.95), (0.1, 0.9)


@dataclass(frozen=True)
class Section:
    """`lines` holds, by label, data along the dimension `x`. The first is the main one."""

    label: str
    lines: dict[str, Dataset]
    note: str = ""
    middle: tuple[float, float] = (-np.inf, np.inf)
    joined: bool = True
    marks: list[float] = field(default_factory=list)
    """Where on the axis the initial equilibria lie."""


def section(solution: Solution, against: str | None, t: float | None) -> Section:
    economy = solution.economy
    data = solution.to_xarray(t)
    choices = _choices(solution, data)
    against = choices[0] if against is None else against
    if against not in choices:
        raise InputError(f"this solution cannot be drawn against {against!r}", "against", suggest(against, choices))
    if economy.kind == "generations":
        return _by_age(data) if against == "age" else _by_state(_bonds_apart(data, solution))
    if against == "t":
        if t is not None:
            raise InputError("a plot against t shows every date", "t", "Leave it out.")
        return _over_time(solution)

    data = _bonds_apart(data, solution) if "price" in data else data
    place = _initial_place(solution, data)
    notes = [] if economy.horizon == "infinite" else [f"t = {t or 0:g}"]
    label, dimension = against, against
    measure, _, agent = against.partition(".")
    if agent:
        index = min(list(economy.agents).index(agent) + 1, len(economy.agents) - 1)
        label, dimension = f"{'consumption' if measure == 'share' else 'wealth'} share of {agent}", f"share_{index}"
    place.pop(dimension, None)
    variants, varied = _variants(solution, data, dimension, place)
    notes += [f"{name} = {value:.4g}" for name, value in place.items() if name in economy.factors and name != varied]
    if varied == "state" and len(variants) == 1:
        notes += variants
    if dimension == "share_1" and "share_2" in place:
        notes.append("the other agents in their initial proportions")
    elif "share_1" in place:
        notes.append("earlier agents at their initial shares" if agent else "initial shares")

    lines = {}
    for name, changes in variants.items():
        line = _fix(data, {**place, **changes})
        x = line["share"].sel(agent=agent).values if agent else _coordinate(line, dimension)
        line = line.rename_dims({dimension: "x"}) if dimension in line.dims else line.expand_dims("x")
        line = line.drop_vars(dimension, errors="ignore").assign_coords(x=x)
        lines[name] = line.isel(x=(x >= _DRAWN[0]) & (x <= _DRAWN[1])) if agent else line
    middle = _MIDDLE if agent else Section.middle
    if measure == "wealth_share" and agent:
        main = next(iter(lines.values()))[measure].sel(agent=agent)
        inner = main[(main["x"] >= _MIDDLE[0]) & (main["x"] <= _MIDDLE[1])].values
        middle = np.fmin.reduce(inner, initial=np.inf), np.fmax.reduce(inner, initial=-np.inf)
        lines = {name: line.assign_coords(x=line[measure].sel(agent=agent).values) for name, line in lines.items()}
    roots = () if t or against == "state" else solution.equilibria
    marks = [getattr(values, measure)[agent] if agent else values.factors[against] for values in roots]
    return Section(label, lines, ", ".join(notes), middle, against != "state", marks)


def _choices(solution: Solution, data: Dataset) -> list[str]:
    """What the horizontal axis may be, the default first."""
    economy = solution.economy
    if economy.kind == "generations":
        return ["age", "state"]
    agents = list(economy.agents)
    axes = [f"share_{min(index + 1, len(agents) - 1)}" for index in range(len(agents))]
    choices = [f"share.{agent}" for agent, axis in zip(agents, axes, strict=True) if data.sizes.get(axis, 0) > 1]
    choices += [f"wealth_{choice}" for choice in choices if "wealth_share" in data.data_vars]
    choices += [name for name in economy.factors if data.sizes.get(name, 0) > 1]
    if economy.time == "continuous" and economy.horizon != "infinite":
        choices.append("t")
    return choices + ["state"] * ("state" in data.dims or not choices)


def _bonds_apart(data: Dataset, solution: Solution) -> Dataset:
    """Beside a stock, a bond's price and return would flatten the scale."""
    is_stock = data["asset"].isin([name for name, asset in solution.economy.assets.items() if asset.kind == "stock"])
    if is_stock.all() or not is_stock.any():
        return data
    keys = [key for key, values in data.data_vars.items() if "asset" in values.dims and "agent" not in values.dims]
    bonds = {f"{prefix}bond_price": data[f"{prefix}price"].where(~is_stock) for prefix in ("", "error.")}
    return data.assign({key: data[key].where(is_stock) for key in keys} | bonds)


def _coordinate(line: Dataset, dimension: str) -> Any:
    return line[dimension].values if dimension in line.dims else np.array(["every"])


def _initial_place(solution: Solution, data: Dataset) -> dict[str, float]:
    """The initial value of each continuous dimension. Without an equilibrium at date 0, the shares are equal."""
    economy = solution.economy
    shares = np.array([solution.initial.share[name] if solution.equilibria else 1.0 for name in economy.agents])
    parts = shares / shares[::-1].cumsum()[::-1]
    place = {f"share_{index}": float(part) for index, part in enumerate(parts[:-1], 1)}
    place |= {name: number(factor.initial, economy.parameters, name) for name, factor in economy.factors.items()}
    return {name: value for name, value in place.items() if name in data.dims}


def _variants(
    solution: Solution, data: Dataset, dimension: str, place: dict[str, float]
) -> tuple[dict[str, dict[str, Any]], str]:
    """A few values of a second coordinate, each of which gets its own style of line, and that coordinate's name."""
    if "state" in data.dims and dimension != "state":
        initial = solution.economy.chain and solution.economy.chain.initial
        states = sorted(map(str, data["state"].values), key=lambda name: name != initial)
        picks = np.linspace(0, len(states) - 1, min(len(states), _MOST_STATES)).round().astype(int)
        return {f"state {states[index]}": {"state": states[index]} for index in picks}, "state"
    for name, factor in solution.economy.factors.items():
        if name in place and data.sizes[name] > 1:
            low, high = (number(end, solution.economy.parameters, name) for end in factor.range)
            values = place[name], low + 0.1 * (high - low), high - 0.1 * (high - low)
            return {f"{name} = {value:.4g}": {name: value} for value in values}, name
    return {"": {}}, ""


def _fix(data: Dataset, place: dict[str, Any]) -> Dataset:
    """The data without the given dimensions, interpolated linearly between nodes."""
    for name, value in place.items():
        if name == "state" or data.sizes[name] == 1:
            data = data.sel({name: value}, drop=True) if name == "state" else data.isel({name: 0}, drop=True)
        else:
            nodes = data[name].values
            data = data.interp({name: np.clip(value, nodes.min(), nodes.max())}).drop_vars(name)
    return data


def _over_time(solution: Solution) -> Section:
    economy = solution.economy
    horizon = number(economy.horizon or 0.0, economy.parameters, "horizon")
    dates = np.linspace(0, horizon, _DATES)[:-1]
    rows = [values.to_dict() for values in solution.evaluate([Point(t) for t in dates.tolist()])]
    template = solution.to_xarray()
    line = Dataset(coords={"x": dates})
    rows = [row | {f"error.{key}": error for key, error in row["error"].items()} for row in rows]
    for key in template.data_vars.keys() & rows[0].keys():
        dimensions = QUANTITIES[str(key).removeprefix("error.")].dimensions
        names = [template[name].values.tolist() for name in dimensions]
        values = np.array([_nested(row.get(str(key)), names) for row in rows])
        line[key] = DataArray(values, [("x", dates), *zip(dimensions, names, strict=True)])
    fixed = len(economy.agents) > 1 or economy.factors
    return Section("date, in years", {"": line}, "initial shares and factors" if fixed else "", (0, 0.9 * horizon))


def _nested(entry: Any, names: list[list[str]]) -> Array:
    if not names:
        return np.array(np.nan if entry is None else entry)
    return np.array([_nested((entry or {}).get(name), names[1:]) for name in names[0]])


def _by_age(data: Dataset) -> Section:
    """Averages over the visited points, with the types in the place of the agents."""
    keys = [key for key, values in data.data_vars.items() if "agent" in values.dims and key not in ("age", "type")]
    cohorts = data[keys].mean("point").drop_vars(["agent", "age", "type"], errors="ignore").rename_dims(agent="cohort")
    cohorts = cohorts.assign_coords(x=("cohort", data["age"].values), agent=("cohort", data["type"].values))
    profile = cohorts.set_index(cohort=["x", "agent"]).unstack("cohort")
    states = [str(name) for name in data["state"].values[:_MOST_STATES]]
    lines = {f"state {state}": profile.sel(state=state, drop=True) for state in states}
    return Section("age", lines, _AVERAGED)


def _by_state(data: Dataset) -> Section:
    """Averages over the visited points, of the quantities that belong to no cohort."""
    return Section("state", {"": data.drop_dims("agent").mean("point").rename(state="x")}, _AVERAGED, joined=False)
