"""Figures of solutions: a panel for each quantity, and a colour and dashes for each agent or asset."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import cycle
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox
from xarray import Dataset

from ctsolver.analysis import plot_style as style
from ctsolver.analysis.plot_sections import Section, Sections
from ctsolver.arrays import Array
from ctsolver.errors import InputError, suggest
from ctsolver.interruption import interruptible
from ctsolver.solution.result import Solution
from ctsolver.solution.summary import Measured
from ctsolver.solution.values import QUANTITIES
from ctsolver.writing import FilePath

MOST_SOLUTIONS = len(style.COLOURS)

_MAIN = (
    "price",
    "bond_price",
    "interest_rate",
    "wealth",
    "holding",
    "insurance",
    "risk_price",
    "priced_intensity",
    "volatility",
    "shadow_price",
    "bubble",
    "incompleteness_cost",
)
_BY_AGE = ("consumption", "wealth", "holding")
_OF_ONE_AGENT = ("price_dividend", "interest_rate", "risk_premium", "volatility", "risk_price")
_PANELS_PER_QUANTITY = 4
_MOST_IN_LEGEND = 8
# The density's peak as a part of a panel's height, and its opacity.
_DENSITY_HEIGHT, _DENSITY_OPACITY = 0.35, 0.12
_LIMIT_OPACITY = 0.09
_TABLE_ROW = 0.24  # inches


class _Panel(NamedTuple):
    title: str
    key: str
    selection: dict[str, str]


class _Curve(NamedTuple):
    name: str  # of the agent or the asset
    variant: int  # the number of its line in the section
    x: Array
    y: Array
    error: Array


@interruptible
def plot(
    solutions: Solution | Mapping[str, Solution],
    path: FilePath | None = None,
    *,
    quantities: Iterable[str] | None = None,
    against: str | None = None,
    t: float | None = None,
    x_range: Sequence[float] | None = None,
    density: bool = False,
) -> Figure:
    """Draw a solution, or overlay several under their labels. The other arguments are those of `Solution.plot`."""
    named, ends = _checked_solutions(solutions), _checked_range(x_range)
    if path is not None:
        style.check_figure_path(path)
    first, *others = named.values()
    sources = [Sections(first, against, t, density)]
    sources += [Sections(each, sources[0].against, t, density) for each in others]
    if ends is None and sources[0].continuous:
        spans = [each.default_range() for each in sources]
        ends = float(np.min(spans)), float(np.max(spans))
    cuts = [each.over(ends) for each in sources]
    cut = _overlaid(list(named), cuts) if others else cuts[0]
    main = next(iter(cut.lines.values()))
    lone = len(first.economy.agents) == 1 and first.economy.kind == "continuous" and "price_dividend" in main
    defaults = _BY_AGE if cut.label == "age" else _OF_ONE_AGENT if lone and cut.label != "date, in years" else _MAIN
    panels = _panels(main, quantities, defaults)
    tabular = all(each.stateless for each in sources) and cut.label != "age"
    with style.panels(1 if tabular else len(panels), "" if tabular else cut.label, path) as figure:
        keys = _write_table(figure, panels, cut) if tabular else _draw_panels(figure, panels, cut, cuts)
        titles = dict.fromkeys(each.economy.name for each in named.values())
        notes = [cut.note, *(_doubt(label if others else "", each) for label, each in named.items())]
        style.caption(figure, [next(iter(titles)) if len(titles) == 1 else "", "; ".join(filter(None, notes))], keys)
    return figure


def _checked_solutions(solutions: Solution | Mapping[str, Solution]) -> dict[str, Solution]:
    named = {"": solutions} if isinstance(solutions, Solution) else solutions
    if not isinstance(named, Mapping) or not named or not all(isinstance(each, Solution) for each in named.values()):
        raise InputError("there is no solution to draw", "solutions", "Give one, or a dictionary of them by label.")
    if len(named) > MOST_SOLUTIONS:
        raise InputError(f"there are {len(named)}, and the limit is {MOST_SOLUTIONS}", "solutions", "Draw fewer.")
    return {str(label): each for label, each in named.items()}


def _checked_range(ends: Sequence[float] | None) -> tuple[float, float] | None:
    if ends is None:
        return None
    pair = list(ends) if isinstance(ends, Iterable) else []
    if len(pair) != 2 or not all(isinstance(end, Real) for end in pair) or not 0 < pair[1] - pair[0] < math.inf:
        raise InputError(f"{ends!r} is not a range", "x_range", "Give two finite numbers, the lower first.")
    return float(pair[0]), float(pair[1])


def _overlaid(labels: list[str], cuts: list[Section]) -> Section:
    """The main line of each solution. The note has what they all hold fixed."""
    lines = {label: next(iter(cut.lines.values())) for label, cut in zip(labels, cuts, strict=True)}
    notes = [[*cut.note.split(", "), next(iter(cut.lines))] for cut in cuts]
    common = dict.fromkeys(note for note in notes[0] if note and all(note in each for each in notes))
    spans = [cut.ends for cut in cuts if cut.ends]
    ends = (float(np.min(spans)), float(np.max(spans))) if spans else None
    return replace(cuts[0], lines=lines, note=", ".join(common), ends=ends, marks=[])


def _doubt(label: str, solution: Solution) -> str:
    inaccurate = f"{label} is inaccurate" if label else "inaccurate"
    return "" if solution.status == "converged" else f"{inaccurate}: estimated error {solution.error_estimate:.1e}"


def _panels(data: Dataset, quantities: Iterable[str] | None, defaults: Sequence[str]) -> list[_Panel]:
    """A quantity with two dimensions has a panel for each name of the second. "holding.stock" picks one."""
    available: dict[str, list[_Panel]] = {}
    for name, values in data.data_vars.items():
        key = str(name)
        quantity = QUANTITIES.get(plain := key.removeprefix("bond_"))
        if quantity is None or "x" not in values.dims or not np.isfinite(values).any():
            continue
        title = quantity.title or plain.replace("_", " ")
        if values.ndim < 3:
            available[key] = [_Panel(title, key, {})]
        else:
            inner = quantity.dimensions[-1]
            parts = {f"{key}.{part}": _Panel(f"{title}: {part}", key, {inner: part}) for part in data[inner].values}
            available[key] = list(parts.values())[:_PANELS_PER_QUANTITY]
            available |= {label: [panel] for label, panel in parts.items()}
    if quantities is None:
        found = [panel for key in defaults for panel in available.get(key, ()) if _matters(data, panel)]
        if found:
            return found
        quantities = ()
    wanted = [quantities] if isinstance(quantities, str) else list(dict.fromkeys(quantities))
    if not wanted:
        raise InputError("there is nothing to draw", "quantities", suggest("", available))
    for key in wanted:
        if key not in available:
            raise InputError(f"this solution has no {key!r}", "quantities", suggest(str(key), available))
    return [panel for key in wanted for panel in available[key]]


def _matters(data: Dataset, panel: _Panel) -> bool:
    """A bubble, holding or risk that is nil throughout needs no panel, nor does a rate beside a bond's price."""
    if (key := panel.key) == "bubble":
        return bool((np.abs(data[key]) > np.maximum(data["error.bubble"], 1e-3 * np.abs(data["price"]).max())).any())
    if key == "interest_rate":
        return "bond_price" not in data
    may_vanish = key in ("holding", "risk_price", "risk_premium", "volatility", "shadow_price")
    return not may_vanish or bool(np.abs(data[key].sel(panel.selection)).max() > 1e-7)


def _curves(panel: _Panel, cut: Section) -> Iterator[_Curve]:
    for variant, data in enumerate(cut.lines.values()):
        if panel.key not in data or any(part not in data[name] for name, part in panel.selection.items()):
            continue
        values = data[panel.key].sel(panel.selection, drop=True).transpose(..., "x")
        errors = data[f"error.{panel.key}"].sel(panel.selection, drop=True).transpose(*values.dims)
        names = values[values.dims[0]].values if values.ndim > 1 else [""]
        for name, y, error in zip(names, np.atleast_2d(values.values), np.atleast_2d(errors.values), strict=True):
            if np.isfinite(y).any():
                yield _Curve(str(name), variant, values["x"].values, y, error)


def _draw_panels(figure: Figure, panels: list[_Panel], cut: Section, cuts: list[Section]) -> list[Line2D]:
    """`cuts` has the section of each solution. Returns the keys of the legend."""
    main, overlay = next(iter(cut.lines.values())), len(cuts) > 1
    agents = [str(name) for data in cut.lines.values() if "agent" in data.dims for name in data["agent"].values]
    agents = list(dict.fromkeys(agents))
    banded = shown = False
    for axes, panel in zip(figure.axes, panels, strict=True):
        by_agent = "agent" in main[panel.key].dims
        banded |= _draw(axes, panel, cut, agents if by_agent else None, overlay)
        shown |= by_agent and len(agents) > 1
        _draw_densities(axes, cuts)
    colours = cycle(["0.3"] if overlay else style.COLOURS)
    keys = [style.legend_key(name, _look(cut, next(colours), i, 0)) for i, name in enumerate(agents) if shown]
    for variant, name in enumerate(cut.lines if len(cut.lines) > 1 else ()):
        keys.append(style.legend_key(name, _look(cut, style.COLOURS[variant] if overlay else "0.3", 0, variant)))
    if cut.marks:
        keys.append(Line2D([], [], color="0.7", linestyle="", marker="|", markersize=10, label="initial equilibrium"))
    keys += _shade_limits(figure, cut, agents, overlay)
    if cut.density:
        keys.append(style.band_key("long-run density", _DENSITY_OPACITY))
    return keys + [style.band_key("estimated error")] * banded


def _shade_limits(figure: Figure, cut: Section, agents: list[str], overlay: bool) -> list[Line2D]:
    """Where limits bind, in the colour of each agent on the main line, or of each solution. Returns the keys."""
    keys, lines = [], list(cut.lines.items())
    for variant, (label, data) in enumerate(lines if overlay else lines[:1]):
        if "at_limit" not in data or not cut.joined:
            continue
        binding = (abs(data["at_limit"]) > 0.5).any("asset")
        parts = {label: binding.any("agent")} if overlay else {name: binding.sel(agent=name) for name in agents}
        for series, (name, where) in enumerate(parts.items()):
            if where.any():
                colour = style.COLOURS[(variant + series) % len(style.COLOURS)]
                look: dict[str, Any] = {"color": colour, "alpha": _LIMIT_OPACITY, "linewidth": 0, "zorder": 0}
                for axes in figure.axes:
                    x, transform = data["x"].values, axes.get_xaxis_transform()
                    axes.fill_between(x, 0, 1, where=where.values, transform=transform, **look)
                keys.append(style.band_key(style.wrap(f"{name} at a limit", 40), 2 * _LIMIT_OPACITY))
                keys[-1].set_color(colour)
    return keys


def _look(cut: Section, colour: str, series: int, variant: int) -> dict[str, Any]:
    if cut.joined:
        return style.line_style(colour, series, variant)
    # Hollow markers of different shapes and sizes do not hide each other.
    shape = {"marker": "osD^v"[series % 5], "markersize": 5 + 2 * variant, "markerfacecolor": "none"}
    return {"color": colour, "linestyle": "", **shape}


def _draw(axes: Axes, panel: _Panel, cut: Section, agents: list[str] | None, overlay: bool) -> bool:
    """`agents` are given if the panel is by agent. Returns whether some error is large enough to have a band."""
    curves = list(_curves(panel, cut))
    names = agents or list(dict.fromkeys(curve.name for curve in curves))
    palette = style.COLOURS if agents or overlay else style.ASSET_COLOURS
    colours = [palette[(curve.variant if overlay else names.index(curve.name)) % len(palette)] for curve in curves]
    for curve, colour in zip(curves, colours, strict=True):
        axes.plot(curve.x, curve.y, **_look(cut, colour, names.index(curve.name), curve.variant))
    for mark in cut.marks:
        axes.axvline(mark, color="0.8", linewidth=0.8, zorder=0)
    if curves:
        everything, x = np.concatenate([curve.y for curve in curves]), np.concatenate([curve.x for curve in curves])
        middle = everything[(x >= cut.middle[0]) & (x <= cut.middle[1])] if cut.ends else everything
        style.set_scale(axes, middle, everything)
    if cut.ends:
        axes.set_xlim(cut.ends)
    elif cut.label == "age":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        axes.margins(x=0.2)
    title = f"{panel.title}: {names[0]}" if not agents and len(names) == 1 and names[0] else panel.title
    axes.set_title(style.wrap(title, 36))
    if not agents and 1 < len(names) <= _MOST_IN_LEGEND:
        own = cycle(["0.3"] if overlay else palette)
        keys = [style.legend_key(style.wrap(name, 24), _look(cut, next(own), i, 0)) for i, name in enumerate(names)]
        axes.legend(keys, [str(key.get_label()) for key in keys], handlelength=2.0)
    least, banded = style.VISIBLE * np.ptp(axes.get_ylim()), False
    for (_, _, x, y, error), colour in zip(curves, colours, strict=True):
        if (error > least).any():
            banded = True
            if cut.joined:
                axes.fill_between(x, y - error, y + error, color=colour, alpha=style.BAND, linewidth=0)
            else:
                axes.vlines(x, y - error, y + error, color=colour, alpha=style.BAND, linewidth=6)
    return banded


def _draw_densities(axes: Axes, cuts: list[Section]) -> None:
    """Under the curves, on a vertical scale of their own."""
    densities = [cut.density for cut in cuts if cut.density]
    for (x, y), colour in zip(densities, style.COLOURS if len(cuts) > 1 else ["0.2"], strict=False):
        height = _DENSITY_HEIGHT * y / (max(each.max() for _, each in densities) + 1e-300)
        look: dict[str, Any] = {"color": colour, "alpha": _DENSITY_OPACITY, "linewidth": 0, "zorder": 0}
        axes.fill_between(x, 0, height, transform=axes.get_xaxis_transform(), **look)


def _write_table(figure: Figure, panels: list[_Panel], cut: Section) -> list[Line2D]:
    """Without a state there is nothing to draw along: a row for each number, and a column for each solution."""
    rows: dict[str, list[str]] = {}
    for panel in panels:
        by_agent = "agent" in next(iter(cut.lines.values()))[panel.key].dims
        for name, variant, _, y, error in _curves(panel, cut):
            title = style.wrap(f"{panel.title}: {name}" if name and not by_agent else panel.title, 200)
            rows.setdefault(title, [""] * len(cut.lines))[variant] = str(Measured(y[0], np.nan_to_num(error[0])))
    lines = [[title, *cells] for title, cells in rows.items()]
    if len(cut.lines) > 1:
        lines.insert(0, ["", *(style.wrap(label, 200) for label in cut.lines)])
    widths = np.array([max(map(len, column)) + 4 for column in zip(*lines, strict=True)])
    figure.set_size_inches(max(4.8, 0.075 * widths.sum()), _TABLE_ROW * len(lines) + 0.7)
    (axes,) = figure.axes
    axes.set_axis_off()
    table = axes.table(lines, colWidths=(widths / widths.sum()).tolist(), bbox=Bbox.unit(), edges="open")
    table.auto_set_font_size(False)
    for (row, column), cell in table.get_celld().items():
        cell.set_text_props(horizontalalignment="right" if column else "left")
        cell.visible_edges = "T" * (row == 0) + "B" * (row == len(lines) - 1 or (row == 0 and len(cut.lines) > 1))
    return []
