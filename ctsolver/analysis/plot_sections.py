"""Which section through a solution a plot shows: one coordinate varies, and the others stay at their initial values."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from xarray import DataArray, Dataset

from ctsolver.analysis.plot_ranges import Density, Range, Visited
from ctsolver.arrays import Array
from ctsolver.diffusion.fields import DiffusionFields
from ctsolver.economy.formula import number
from ctsolver.errors import InputError, suggest
from ctsolver.solution.fields import LINES
from ctsolver.solution.naming import FACTOR
from ctsolver.solution.result import Solution
from ctsolver.solution.values import QUANTITIES, Point

_MOST_STATES = 4
_NODES = 101
# A table that has nodes of its own shows at least so many by default.
_LEAST_NODES = 9
_AVERAGED = "averages over the wealth distributions that the economy visits"
_ALL_SHARES = (0.001, 0.999)
# Towards the ends of the shares, prices of risk and portfolios grow without bound. So the vertical scale leaves out
# this part of the axis at each end.
_OUTER = 1 / 18


@dataclass(frozen=True)
class Section:
    """`lines` holds, by label, data along the dimension `x`. The first is the main one."""

    label: str
    lines: dict[str, Dataset]
    note: str = ""
    ends: Range | None = None
    middle: Range = (-np.inf, np.inf)
    """The part of the axis that sets the vertical scale."""
    joined: bool = True
    marks: list[float] = field(default_factory=list)
    """Where on the axis the initial equilibria lie."""
    density: tuple[Array, Array] | None = None


class Sections:
    """The sections of one solution at one date, along the axis `against`."""

    def __init__(self, solution: Solution, against: str | None, t: float | None, density: bool) -> None:
        self._solution, self._economy, self._t = solution, solution.economy, t
        self._place = _initial_place(solution)
        if isinstance(solution._fields, DiffusionFields):
            self._data, self._varying = self._table(self._place), set(self._place)
        else:
            self._data = Dataset(solution._reader.completed_table(t))
            self._place = {name: value for name, value in self._place.items() if name in self._data.dims}
            self._varying = {name for name in self._place if self._data.sizes[name] > 1}
        choices = self._choices()
        self.against = against = choices[0] if against is None else against
        if against not in choices:
            raise InputError(f"this solution cannot be drawn against {against!r}", "against", suggest(against, choices))
        if against == "t" and t is not None:
            raise InputError("a plot against t shows every date", "t", "Leave it out.")
        self.continuous = against in self._economy.factors or "." in against
        """Whether the axis is a share or a factor."""
        self.stateless = against == "state" and self._data.sizes.get("state", 1) == 1 and not self._varying
        self._density = Density(solution) if density else None
        if density and not self.continuous:
            raise InputError(f"{against} has no density", "density", "Draw against a share or a factor.")
        self._agent = against.partition(".")[2]
        self._key = against if self._agent else f"factors.{against}"
        plain = FACTOR + against if self.continuous else against
        self._dimension = self._share_dimension(self._agent) if self._agent else plain

    def default_range(self) -> Range:
        """Where the economy goes, in the unit of the axis."""
        key = self._key.removeprefix("wealth_")
        spans = [self._visited.range(key), *([self._density.range(key)] if self._density else [])]
        ends = self._coordinates((float(np.min(spans)), float(np.max(spans))))
        if not isinstance(self._solution._fields, DiffusionFields):
            nodes = np.sort(self._data[self._dimension].values)
            if ((nodes >= ends[0]) & (nodes <= ends[1])).sum() < _LEAST_NODES:
                nearest = nodes[np.argsort(np.abs(nodes - np.mean(ends)))[:_LEAST_NODES]]
                ends = min(ends[0], nearest.min()), max(ends[1], nearest.max())
        line = self._main_line(ends, 21)
        order = np.argsort(line["node"].values)
        x = np.interp(np.linspace(*ends, 21), line["node"].values[order], line["x"].values[order])
        return _extent(x, "against")

    def over(self, ends: Range | None) -> Section:
        """Between these ends of the axis. They are needed if it is `continuous`, and allowed for the date."""
        solution, economy = self._solution, self._economy
        if self.against == "t":
            return _over_time(solution, self._data, ends)
        if ends is not None and not self.continuous:
            raise InputError(f"a plot against {self.against} has no range", "x_range", "Leave it out.")
        if economy.kind == "generations":
            return _by_age(self._data) if self.against == "age" else _by_state(_bonds_apart(self._data, solution))
        variants, varied = self._variants()
        nodes = None if ends is None else self._nodes_for(ends)
        lines = {name: self._line(self._place | changes, nodes, _NODES) for name, changes in variants.items()}
        note = ", ".join(self._notes(variants, varied))
        if ends is None:
            return Section(self.against, lines, note, joined=False)
        low, high = ends = _within(ends, _extent(next(iter(lines.values()))["x"].values, "against"))
        label, (measure, _, name) = self.against, self._key.partition(".")
        if self._agent:
            label = f"{'consumption' if measure == 'share' else 'wealth'} share of {name}"
        outer = _OUTER * (high - low) * bool(self._agent)
        marks = [] if self._t else [getattr(values, measure)[name] for values in solution.equilibria]
        density = self._density.over(self._key, ends) if self._density else None
        middle = low + outer, high - outer
        return Section(label, lines, note, ends, middle, True, [x for x in marks if low <= x <= high], density)

    @cached_property
    def _visited(self) -> Visited:
        return Visited(self._solution)

    def _choices(self) -> list[str]:
        """What the horizontal axis may be, the default first."""
        economy = self._economy
        if economy.kind == "generations":
            return ["age", "state"]
        choices = [f"share.{agent}" for agent in economy.agents if self._share_dimension(agent) in self._varying]
        choices += [f"wealth_{choice}" for choice in choices if "wealth_share" in self._data.data_vars]
        choices += [name for name in economy.factors if FACTOR + name in self._varying]
        if economy.time == "continuous" and economy.horizon != "infinite":
            choices.append("t")
        return choices + ["state"] * ("state" in self._data.dims or not choices)

    def _share_dimension(self, agent: str) -> str:
        agents = list(self._economy.agents)
        return f"share_{min(agents.index(agent) + 1, len(agents) - 1)}"

    def _coordinates(self, ends: Range) -> Range:
        """From a share of consumption to its coordinate, which is a part of what the earlier agents leave."""
        if not self._agent:
            return ends
        agents = list(self._economy.agents)
        earlier = range(1, min(agents.index(self._agent) + 1, len(agents) - 1))
        u = np.array(ends) / np.prod([1 - self._place[f"share_{index}"] for index in earlier])
        low, high = np.clip(1 - u[::-1] if self._agent == agents[-1] else u, *_ALL_SHARES).tolist()
        return low, high

    def _nodes_for(self, ends: Range) -> Range:
        """The range of the coordinate over which the axis runs between its ends."""
        if not self._agent:
            factor = self._economy.factors[self.against]
            low, high = (number(end, self._economy.parameters, self.against) for end in factor.range)
            return _within(ends, (low, high))
        if not self._key.startswith("wealth_"):
            return self._coordinates(_within(ends, _extent(self._main_line(_ALL_SHARES, 2)["x"].values, "against")))
        line = self._main_line(_ALL_SHARES, 4 * _NODES)
        x, nodes = line["x"].values, line["node"].values
        low, high = _within(ends, _extent(x, "against"))
        crossing = np.flatnonzero((np.fmax(x[1:], x[:-1]) >= low) & (np.fmin(x[1:], x[:-1]) <= high))
        return _extent(nodes[np.append(crossing, crossing + 1)], "x_range")

    def _table(self, nodes: dict[str, Any]) -> Dataset:
        """On any nodes, which only some methods can give."""
        fields = self._solution._fields
        assert isinstance(fields, DiffusionFields)
        fields = fields.tabulated_on([np.atleast_1d(each) for each in nodes.values()])
        data = Dataset(replace(self._solution, _fields=fields)._reader.completed_table(self._t))
        # Without a state, the method bsde gives its one point as a line.
        return data.isel(dict.fromkeys(LINES, 0), drop=True, missing_dims="ignore")

    def _main_line(self, ends: Range, count: int) -> Dataset:
        return self._line(self._place | next(iter(self._variants()[0].values())), ends, count)

    def _line(self, place: dict[str, Any], ends: Range | None, count: int) -> Dataset:
        """Along `x`, between the ends of the coordinate, whose values are `node`. The rest stays at the place."""
        dimension, data = self._dimension, self._data
        if ends is not None and isinstance(self._solution._fields, DiffusionFields):
            data = self._table(place | {dimension: np.linspace(*ends, count)})
        elif ends is not None:
            data = data.sortby(dimension)
            first, last = np.searchsorted(data[dimension].values, ends)
            data = data.isel({dimension: slice(max(first - 1, 0), last + 1)})
        data = _bonds_apart(data, self._solution) if "price" in data else data
        line = _fix(data, {name: value for name, value in place.items() if name != dimension})
        if dimension not in line.dims:
            return line.expand_dims(x=["every"])
        nodes = line[dimension].values
        x = line[self._key.partition(".")[0]].sel(agent=self._agent).values if self._agent else nodes
        return line.rename_dims({dimension: "x"}).drop_vars(dimension).assign_coords(x=x, node=("x", nodes))

    def _variants(self) -> tuple[dict[str, dict[str, Any]], str]:
        """A few values of a second coordinate, each of which gets its own markers, and that coordinate's name."""
        economy, data = self._economy, self._data
        if "state" in data.dims and self.against != "state":
            initial = economy.chain and economy.chain.initial
            states = sorted(map(str, data["state"].values), key=lambda name: name != initial)
            picks = np.linspace(0, len(states) - 1, min(len(states), _MOST_STATES)).round().astype(int)
            return {f"state {states[index]}": {"state": states[index]} for index in picks}, "state"
        for name in economy.factors:
            if (dimension := FACTOR + name) in self._varying and name != self.against:
                values = self._place[dimension], *self._visited.typical_ends(f"factors.{name}")
                return {f"{name} = {value:.4g}": {dimension: value} for value in values}, name
        return {"": {}}, ""

    def _notes(self, variants: dict[str, dict[str, Any]], varied: str) -> list[str]:
        """What is held fixed."""
        economy, held = self._economy, {name: x for name, x in self._place.items() if name != self._dimension}
        notes = [] if economy.horizon == "infinite" else [f"t = {self._t or 0:g}"]
        factors = [name for name in economy.factors if FACTOR + name in held and name != varied]
        notes += [f"{name} = {held[FACTOR + name]:.4g}" for name in factors]
        if varied == "state" and len(variants) == 1:
            notes += variants
        if self._dimension == "share_1" and "share_2" in held:
            notes.append("the other agents in their initial proportions")
        elif "share_1" in held:
            notes.append("earlier agents at their initial shares" if self._agent else "initial shares")
        return notes


def _extent(x: Array, key: str) -> Range:
    if not np.isfinite(x).any():
        raise InputError("the axis has no values at this date", key, "Choose another axis, or an earlier date.")
    return float(np.nanmin(x)), float(np.nanmax(x))


def _initial_place(solution: Solution) -> dict[str, float]:
    """The initial value of each continuous coordinate. Without an equilibrium at date 0, the shares are equal."""
    economy = solution.economy
    if economy.kind == "generations":
        return {}
    shares = np.array([solution.initial.share[name] if solution.equilibria else 1.0 for name in economy.agents])
    parts = shares / shares[::-1].cumsum()[::-1]
    place = {f"share_{index}": float(part) for index, part in enumerate(parts[:-1], 1)}
    factors = economy.factors.items()
    return place | {FACTOR + name: number(factor.initial, economy.parameters, name) for name, factor in factors}


def _bonds_apart(data: Dataset, solution: Solution) -> Dataset:
    """Beside a stock, a bond's price and return would flatten the scale."""
    is_stock = data["asset"].isin([name for name, asset in solution.economy.assets.items() if asset.kind == "stock"])
    if is_stock.all() or not is_stock.any():
        return data
    keys = [key for key, values in data.data_vars.items() if "asset" in values.dims and "agent" not in values.dims]
    bonds = {f"{prefix}bond_price": data[f"{prefix}price"].where(~is_stock) for prefix in ("", "error.")}
    return data.assign({key: data[key].where(is_stock) for key in keys} | bonds)


def _fix(data: Dataset, place: dict[str, Any]) -> Dataset:
    """The data without the given dimensions, interpolated linearly between nodes."""
    for name, value in place.items():
        if name == "state" or data.sizes[name] == 1:
            data = data.sel({name: value}, drop=True) if name == "state" else data.isel({name: 0}, drop=True)
        else:
            nodes = data[name].values
            data = data.interp({name: np.clip(value, nodes.min(), nodes.max())}).drop_vars(name)
    return data


def _over_time(solution: Solution, template: Dataset, ends: Range | None) -> Section:
    economy = solution.economy
    horizon = number(economy.horizon or 0.0, economy.parameters, "horizon")
    first, last = (0.0, horizon) if ends is None else _within(ends, (0.0, horizon))
    dates = np.linspace(first, last, _NODES)
    dates = dates[dates < horizon]
    rows = [values.to_dict() for values in solution.evaluate([Point(t) for t in dates.tolist()])]
    line = Dataset(coords={"x": dates})
    rows = [row | {f"error.{key}": error for key, error in row["error"].items()} for row in rows]
    for key in template.data_vars.keys() & rows[0].keys():
        dimensions = QUANTITIES[str(key).removeprefix("error.")].dimensions
        names = [template[name].values.tolist() for name in dimensions]
        values = np.array([_nested(row.get(str(key)), names) for row in rows])
        line[key] = DataArray(values, [("x", dates), *zip(dimensions, names, strict=True)])
    fixed = len(economy.agents) > 1 or economy.factors
    note = "initial shares and factors" if fixed else ""
    return Section("date, in years", {"": line}, note, (first, last), (0, 0.9 * horizon))


def _within(wanted: Range, possible: Range) -> Range:
    low, high = max(wanted[0], possible[0]), min(wanted[1], possible[1])
    if not low < high:
        cause = f"the axis runs from {possible[0]:.4g} to {possible[1]:.4g}, which is outside this range"
        raise InputError(cause, "x_range", "Choose one that overlaps it.")
    return low, high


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
