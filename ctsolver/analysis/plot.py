"""Figures of a solution: a panel for each quantity, a colour for each agent or asset."""

import math
import textwrap
from collections.abc import Iterable, Iterator
from io import BytesIO
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from xarray import Dataset

from ctsolver.analysis.plot_sections import Section, section
from ctsolver.errors import InputError, suggest
from ctsolver.solution.result import Solution
from ctsolver.solution.values import QUANTITIES
from ctsolver.writing import FilePath, atomic, check_writable

FORMATS = (".png", ".svg", ".pdf")

_MAIN = (
    "price",
    "bond_price",
    "interest_rate",
    "wealth",
    "holding",
    "risk_price",
    "volatility",
    "bubble",
    "incompleteness_cost",
)
_BY_AGE = ("consumption", "wealth", "holding")
_PANELS_PER_QUANTITY = 4
_MOST_IN_LEGEND = 8
# An error gets a band, of this opacity, once it is this part of a panel's height.
_BAND, _VISIBLE = 0.2, 0.01
# The palette of Okabe and Ito, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_ASSET_COLOURS = ("#222222", *_COLOURS[:1:-1])
_DASHES: tuple[Any, ...] = ("-", "--", ":", "-.")
_STYLE: dict[Any, Any] = {
    "axes.formatter.useoffset": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    # Names are the user's text, not TeX.
    "text.parse_math": False,
    "text.usetex": False,
}


class _Panel(NamedTuple):
    title: str
    key: str
    selection: dict[str, str]


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows the figure, though pyplot was never imported."""
        image = BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def plot(
    solution: Solution, path: FilePath | None, quantities: Iterable[str] | None, against: str | None, t: float | None
) -> Figure:
    """See `Solution.plot`."""
    if path is not None:
        check_figure_path(path)
    cut = section(solution, against, t)
    main = next(iter(cut.lines.values()))
    panels = list(_panels(main, quantities, cut.label == "age"))
    columns = len(panels) if len(panels) < 4 else {4: 2, 7: 4, 8: 4}.get(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    with matplotlib.rc_context(_STYLE):
        figure = _Figure(figsize=(max(3.1 * columns, 4.8), 2.35 * rows + 0.9), layout="constrained")
        banded = False
        for index, panel in enumerate(panels):
            axes = figure.add_subplot(rows, columns, index + 1)
            banded |= _draw(axes, panel, cut)
            if index + columns >= len(panels):
                axes.set_xlabel(cut.label)
        by_agent = any("agent" in main[panel.key].dims for panel in panels)
        _annotate(figure, solution, cut, main["agent"].values if by_agent else (), banded)
        if path is not None:
            with atomic(path) as temporary:
                figure.savefig(temporary, dpi=200)
    return figure


def check_figure_path(path: FilePath) -> None:
    if Path(path).suffix.lower() not in FORMATS:
        raise InputError("this is not the name of a figure", str(path), f"End it in one of: {', '.join(FORMATS)}.")
    check_writable(path)


def _panels(data: Dataset, quantities: Iterable[str] | None, by_age: bool) -> Iterator[_Panel]:
    """A quantity by agent and by asset or shock has a panel for each of these. "holding.stock" picks one."""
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
            (inner,) = (str(dimension) for dimension in values.dims if dimension not in ("x", "agent"))
            parts = {f"{key}.{part}": _Panel(f"{title}: {part}", key, {inner: part}) for part in data[inner].values}
            available[key] = list(parts.values())[:_PANELS_PER_QUANTITY]
            available |= {label: [panel] for label, panel in parts.items()}
    if quantities is None:
        quantities = [key for key in (_BY_AGE if by_age else _MAIN) if key in available and _matters(data, key)]
    wanted = [quantities] if isinstance(quantities, str) else list(dict.fromkeys(quantities))
    if not wanted:
        raise InputError("there is nothing to draw", "quantities", suggest("", available))
    for key in wanted:
        if key not in available:
            raise InputError(f"this solution has no {key!r}", "quantities", suggest(str(key), available))
        yield from available[key]


def _matters(data: Dataset, key: str) -> bool:
    """A bubble or a risk that is nil throughout needs no panel, nor does a rate that restates a bond's price."""
    if key == "bubble":
        return bool((np.abs(data[key]) > np.maximum(data["error.bubble"], 1e-3 * np.abs(data["price"]).max())).any())
    if key == "interest_rate":
        return "bond_price" not in data
    return key not in ("risk_price", "volatility") or bool(np.abs(data[key]).max() > 1e-7)


def _draw(axes: Axes, panel: _Panel, cut: Section) -> bool:
    """Returns whether some error is large enough to be seen, and so has a band."""
    bands: list[tuple[Any, Any, Any, Any]] = []
    legend: dict[str, Line2D] = {}
    everything, middle = [], []
    for variant, data in enumerate(cut.lines.values()):
        values = data[panel.key].sel(panel.selection, drop=True).transpose(..., "x")
        errors = np.atleast_2d(data[f"error.{panel.key}"].sel(panel.selection, drop=True).transpose(*values.dims))
        x = values["x"].values
        names = values[values.dims[0]].values if values.ndim > 1 else [""]
        colours = _COLOURS if "agent" in values.dims else _ASSET_COLOURS
        for index, (name, y) in enumerate(zip(names, np.atleast_2d(values.values), strict=True)):
            if np.isfinite(y).any():
                style: dict[str, Any] = {"linewidth": 1.0 if variant else 1.6, "linestyle": _DASHES[variant]}
                style = style if cut.joined else {"linestyle": "", "marker": "o"}
                place = index if "agent" in values.dims else [*legend, str(name)].index(str(name))
                (line,) = axes.plot(x, y, color=colours[place % len(colours)], **style)
                legend.setdefault(str(name), line)
                bands.append((x, y, errors[index], line.get_color()))
                everything.append(y)
                middle.append(y[(x >= cut.middle[0]) & (x <= cut.middle[1])] if cut.joined else y)
    for mark in cut.marks:
        axes.axvline(mark, color="0.8", linewidth=0.8, zorder=0)
    if everything:
        axes.set_ylim(_limits(np.concatenate(middle), np.concatenate(everything)))
    if cut.label == "age":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    title = panel.title
    if "agent" not in values.dims and len(legend) == 1 and (name := next(iter(legend))):
        title += f": {name}"
    elif "agent" not in values.dims and 1 < len(legend) <= _MOST_IN_LEGEND:
        axes.legend(legend.values(), [_wrap(name, 24) for name in legend], handlelength=1.2)
    axes.set_title(_wrap(title, 36))
    visible = [band for band in bands if (band[2] > _VISIBLE * np.ptp(axes.get_ylim())).any()]
    for x, y, error, colour in visible:
        if cut.joined:
            axes.fill_between(x, y - error, y + error, color=colour, alpha=_BAND, linewidth=0)
        else:
            axes.vlines(x, y - error, y + error, color=colour, alpha=_BAND, linewidth=6)
    return bool(visible)


def _limits(middle: Any, everything: Any) -> tuple[float, float]:
    """The range of the middle, with room for as much of the ends as does not squeeze it."""
    everything = everything[np.isfinite(everything)]
    middle = middle[np.isfinite(middle)] if np.isfinite(middle).any() else everything
    reach = 0.35 * np.ptp(middle)
    low, high = max(everything.min(), middle.min() - reach), min(everything.max(), middle.max() + reach)
    # A constant is drawn flat, not as its rounding error.
    margin = max(0.05 * (high - low), 0.01 * max(abs(low), abs(high)) - (high - low) / 2, 1e-6)
    return float(low - margin), float(high + margin)


def _annotate(figure: Figure, solution: Solution, cut: Section, agents: Iterable[str], banded: bool) -> None:
    width = int(11 * figure.get_figwidth())
    notes = [cut.note] if cut.note else []
    if solution.status != "converged":
        notes.append(f"inaccurate: estimated error {solution.error_estimate:.1e}")
    lines = solution.economy.name, "; ".join(notes)
    figure.suptitle("\n".join(_wrap(line, width) for line in lines if line), fontsize=10)
    keys = [Line2D([], [], color=colour, label=_wrap(str(name), 24)) for name, colour in zip(agents, cycle(_COLOURS))]
    keys += [
        Line2D([], [], color="0.4", linestyle=_DASHES[i], label=name)
        for i, name in enumerate(cut.lines)
        if len(cut.lines) > 1
    ]
    if cut.marks:
        keys.append(Line2D([], [], color="0.7", linestyle="", marker="|", markersize=10, label="initial equilibrium"))
    if banded:
        keys.append(Line2D([], [], color="0.2", alpha=_BAND, linewidth=7, label="estimated error"))
    if keys:
        labels = [str(key.get_label()) for key in keys]
        rows = math.ceil(sum(len(label) + 9 for label in labels) / (1.4 * width))
        figure.legend(keys, labels, loc="outside lower center", ncols=math.ceil(len(keys) / rows))


def _wrap(text: str, width: int) -> str:
    return textwrap.fill("".join(c if c.isprintable() else " " for c in text), width, max_lines=3, placeholder=" ...")
