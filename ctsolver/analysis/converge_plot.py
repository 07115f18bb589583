"""The figure of convergence studies: error against the time step, and against run time."""

from collections.abc import Mapping

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ctsolver.analysis.converge import Convergence
from ctsolver.analysis.plot_style import FORMATS, check_figure_path
from ctsolver.writing import FilePath, atomic, format_of

_STYLES = {"tree": ("#D55E00", "o"), "shadow": ("#0072B2", "s"), "two-planner": ("#009E73", "^")}
_AXES = {"dt": "time step Δt (years)", "seconds": "run time (seconds)"}
_LEAST_ERROR = 1e-16


# The ticks of a logarithmic axis need Matplotlib's own mathematics, whatever the user's settings.
@matplotlib.rc_context({"text.parse_math": True, "text.usetex": False})
def draw(studies: Mapping[str, Convergence], path: FilePath) -> None:
    """Several studies get a column each, under their titles. One study gets one row."""
    check_figure_path(path)
    rows, columns = (1, 2) if len(studies) == 1 else (2, len(studies))
    figure = Figure(figsize=(3.6 * columns, 3.0 * rows), layout="constrained")
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).reshape(2, -1)
    for column, (title, study) in zip(panels.T, studies.items(), strict=True):
        for axes, (key, label) in zip(column, _AXES.items(), strict=True):
            for series in study.series:
                colour, marker = _STYLES[series.method]
                name = series.method if series.order is None else f"{series.method}, order {series.order:.2f}"
                x, y = zip(*((getattr(run, key), max(run.error, _LEAST_ERROR)) for run in series.runs), strict=True)
                axes.loglog(x, y, color=colour, marker=marker, markerfacecolor="none", linewidth=1.2, label=name)
            axes.set_xlabel(label)
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter(NullFormatter())
            axes.grid(alpha=0.25)
            axes.spines[["top", "right"]].set_visible(False)
            if axes.get_subplotspec().is_first_col():
                axes.set_ylabel("relative error of wealth and prices")
        column[0].set_title(title, parse_math=False)
        column[0].legend(frameon=False, fontsize="small")
    with atomic(path) as temporary:
        figure.savefig(temporary, dpi=130, format=format_of(path, FORMATS).removeprefix("."))
