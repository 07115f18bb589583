"""What all figures share: their style, their layout, and how they are saved."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ctsolver.arrays import Array
from ctsolver.writing import FilePath, atomic, check_writable, format_of

FORMATS = (".png", ".svg", ".pdf")
BAND = 0.2
"""The opacity of a band."""
VISIBLE = 0.01
"""An error gets a band once it is this part of a panel's height."""

# The palette of Okabe and Ito, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
ASSET_COLOURS = ("#222222", *COLOURS[2:])
_DASHES: tuple[Any, ...] = ("-", (0, (4, 2.5)), (0, (1, 1.6)), (0, (6, 2, 1, 2)), (0, (6, 2, 1, 2, 1, 2)))
_MARKERS = ("", "v", "^", "s", "o", "D", "x")
_STYLE: dict[Any, Any] = {
    "axes.formatter.useoffset": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "pdf.fonttype": 42,
    # Names are the user's text, not TeX. So nor can the ticks be.
    "axes.formatter.use_mathtext": False,
    "text.parse_math": False,
    "text.usetex": False,
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows the figure, though pyplot was never imported."""
        image = BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def check_figure_path(path: FilePath) -> None:
    format_of(path, FORMATS)
    check_writable(path)


@contextmanager
def panels(count: int, label: str, path: FilePath | None) -> Iterator[Figure]:
    """A figure of so many panels over one horizontal axis. It is saved when the block ends, if there is a path."""
    columns = count if count < 4 else {4: 2, 7: 4, 8: 4}.get(count, 3)
    rows = math.ceil(count / columns)
    with matplotlib.rc_context(_STYLE):
        figure = _Figure(figsize=(max(3.1 * columns, 4.8), 2.35 * rows + 0.9), layout="constrained")
        for index in range(count):
            axes = figure.add_subplot(rows, columns, index + 1)
            axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
            axes.set_xlabel(wrap(label, 44) if index + columns >= count else "")
        yield figure
        if path is not None:
            with atomic(path) as temporary:
                figure.savefig(temporary, format=format_of(path, FORMATS).removeprefix("."), dpi=200)


def line_style(colour: str, series: int, variant: int = 0) -> dict[str, Any]:
    """Dashes tell series apart, and markers the variants of one. So equal curves both show, in grey print too."""
    style = {"color": colour, "linestyle": _DASHES[series % len(_DASHES)], "linewidth": 1.0 if variant else 1.6}
    if variant:
        # Each curve has its markers at other places.
        spacing = (0.03 + 0.07 * variant + 0.11 * series) % 0.3, 0.3
        marker = _MARKERS[1 + (variant - 1) % (len(_MARKERS) - 1)]
        style |= {"marker": marker, "markevery": spacing, "markersize": 4, "markerfacecolor": "white"}
    return style


def legend_key(label: str, style: dict[str, Any]) -> Line2D:
    key = Line2D([], [], label=wrap(label, 40), **style)
    key.set_markevery(None)
    return key


def band_key(label: str, opacity: float = BAND) -> Line2D:
    return Line2D([], [], color="0.2", alpha=opacity, linewidth=7, solid_capstyle="butt", label=label)


def set_scale(axes: Axes, middle: Array, everything: Array) -> None:
    """The range of the middle, with room for as much of the ends as does not squeeze it."""
    everything = everything[np.isfinite(everything)]
    middle = middle[np.isfinite(middle)] if np.isfinite(middle).any() else everything
    reach = 0.35 * np.ptp(middle)
    low, high = max(everything.min(), middle.min() - reach), min(everything.max(), middle.max() + reach)
    # A constant is drawn flat, not as its rounding error.
    margin = max(0.05 * (high - low), 0.01 * max(abs(low), abs(high)) - (high - low) / 2, 1e-6)
    axes.set_ylim(float(low - margin), float(high + margin))


def caption(figure: Figure, lines: Sequence[str], keys: Sequence[Line2D]) -> None:
    """A title of some lines above the panels, and a legend below them."""
    width = int(11 * figure.get_figwidth())
    figure.suptitle("\n".join(wrap(line, width) for line in lines if line), fontsize=10)
    if keys:
        labels = [str(key.get_label()) for key in keys]
        longest = max(len(part) for label in labels for part in label.split("\n")) + 11
        fitting = len(keys) if sum(len(label) + 11 for label in labels) <= 1.4 * width else int(1.4 * width / longest)
        rows = math.ceil(len(keys) / max(fitting, 1))
        figure.legend(keys, labels, loc="outside lower center", ncols=math.ceil(len(keys) / rows))


def wrap(text: str, width: int) -> str:
    return textwrap.fill("".join(c if c.isprintable() else " " for c in text), width, max_lines=3, placeholder=" ...")
