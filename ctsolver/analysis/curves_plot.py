"""The figure of a term structure, a response or elasticities: a panel for each quantity, over the years."""

import numpy as np
from matplotlib.figure import Figure

from ctsolver.analysis import plot_style as style
from ctsolver.analysis.curves import Curves
from ctsolver.errors import InputError
from ctsolver.writing import FilePath

_MOST_PANELS = 24
# Up to so many years are marked on a curve, since the line between them is only a guide.
_MOST_MARKED = 12
_AXES = {"t": "years after the shock", "maturity": "maturity, in years", "horizon": "horizon, in years"}
_SPREAD = 0.12


def plot(result: Curves, path: FilePath | None) -> Figure:
    if path is not None:
        style.check_figure_path(path)
    curves, years = result.curves.values(), result.years
    titles = list(dict.fromkeys(curve.title for curve in curves))
    if not 0 < len(titles) <= _MOST_PANELS:
        cause = f"a figure takes from 1 to {_MOST_PANELS} panels, and this has {len(titles)}"
        raise InputError(cause, "quantities", "Ask for others.")
    agents = list(dict.fromkeys(curve.agent for curve in curves if curve.agent))
    looks = {name: style.line_style(style.COLOURS[i % len(style.COLOURS)], i) for i, name in enumerate(agents)}
    looks[""] = style.line_style(style.ASSET_COLOURS[0], 0)
    spread = uncertain = False
    with style.panels(len(titles), _AXES[result.axis], path) as figure:
        for axes, title in zip(figure.axes, titles, strict=True):
            own = [curve for curve in curves if curve.title == title]
            drawn = np.concatenate([x for curve in own for name, x in curve.arrays().items() if name != "error"])
            if result.axis == "t":
                drawn = np.append(drawn, 0.0)
                axes.axhline(0.0, color="0.8", linewidth=0.8, zorder=0)
            style.set_scale(axes, drawn, drawn)
            least = style.VISIBLE * np.ptp(axes.get_ylim())
            for curve in own:
                look, (value, error) = looks[curve.agent], (curve.value, curve.error)
                axes.plot(years, value, marker="." if len(years) <= _MOST_MARKED else "", **look)
                if curve.low is not None and curve.high is not None and (curve.high - curve.low > least).any():
                    axes.fill_between(years, curve.low, curve.high, color=look["color"], alpha=_SPREAD, linewidth=0)
                    spread = True
                if (error > least).any():
                    shade = {"color": look["color"], "alpha": style.BAND, "linewidth": 0}
                    axes.fill_between(years, value - error, value + error, **shade)
                    uncertain = True
            axes.set_xlim(0, years[-1] * (1 + 0.02 * (len(years) <= _MOST_MARKED)))
            axes.set_title(style.wrap(title, 36))
        keys = [style.legend_key(name, looks[name]) for name in agents if len(agents) > 1]
        keys += [style.band_key("80% of paths", _SPREAD)] * spread + [
            style.band_key("estimated error", 0.3)
        ] * uncertain
        style.caption(figure, [result.name, result.note], keys)
    return figure
