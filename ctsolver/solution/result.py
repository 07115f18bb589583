"""The result of every method."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

from ctsolver.economy.types import Economy
from ctsolver.interruption import interruptible
from ctsolver.solution import export
from ctsolver.solution.fields import Fields
from ctsolver.solution.points import checked_points
from ctsolver.solution.values import Point, Values, no_equilibrium
from ctsolver.writing import FilePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from xarray import Dataset

    from ctsolver.solution.reader import Reader


@dataclass(frozen=True, eq=False)
class Solution:
    """An equilibrium, as functions of the state and the date.

    `error_estimate` is the error of wealth and prices, relative to their size. `equilibria` holds every root of
    the date-0 budgets, and may be empty. `diagnostics` has the method's own figures, such as its grid and steps.
    """

    economy: Economy = field(repr=False)
    method: str
    status: Literal["converged", "inaccurate"]
    error_estimate: float
    equilibria: tuple[Values, ...] = field(repr=False)
    _fields: Fields = field(repr=False)
    warnings: tuple[str, ...] = ()
    diagnostics: dict[str, float | int | str] = field(default_factory=dict)

    @property
    def initial(self) -> Values:
        """The first equilibrium at date 0. Raises SolveError if the initial budgets have none."""
        if not self.equilibria:
            raise no_equilibrium(self.warnings)
        return self.equilibria[0]

    def at(
        self,
        /,
        *,
        t: float | None = None,
        share: Mapping[str, float] | None = None,
        state: str | None = None,
        holding: Mapping[str, Mapping[str, float]] | None = None,
        wealth_share: Mapping[str, float] | None = None,
        **factors: float,
    ) -> Values:
        """The equilibrium at one point; see `Point`."""
        portfolios = {agent: dict(assets) for agent, assets in (holding or {}).items()}
        if isinstance(wealth_share, Real):
            # A factor may have this name.
            factors, wealth_share = {**factors, "wealth_share": float(wealth_share)}, None
        return self.evaluate([Point(t, dict(share or {}), factors, state, portfolios, dict(wealth_share or {}))])[0]

    @interruptible
    def evaluate(self, points: Iterable[Point | str]) -> list[Values]:
        """The equilibrium at many points at once. A point may be text, such as "share.first=0.3,h=0.5"."""
        parsed = checked_points(points, self.economy)
        return self._reader.evaluate(parsed) if parsed else []

    def to_dict(self, points: Iterable[Point | str] = ()) -> dict[str, Any]:
        """Plain data for JSON: the accuracy, the equilibria at date 0, and the values at `points`."""
        equilibria = [values.to_dict() for values in self.equilibria]
        return {
            "status": self.status,
            "method": self.method,
            "error_estimate": self.error_estimate,
            "warnings": list(self.warnings),
            "initial": equilibria[0] if equilibria else None,
            "points": [values.to_dict() for values in self.evaluate(points)],
            "equilibria": equilibria,
            "diagnostics": dict(self.diagnostics),
        }

    @interruptible
    def to_xarray(self, t: float | None = None) -> "Dataset":
        """Every quantity on the solver's grid at one date, by default the first, with errors such as "error.price".

        The method bsde has no grid. Its table holds a line through the initial point `along` each share and factor.
        """
        from xarray import Dataset

        about = {"name": self.economy.name, "method": self.method, "status": self.status}
        return Dataset(self._reader.table(t), attrs={**about, "error_estimate": self.error_estimate})

    @interruptible
    def to_dataframe(self, t: float | None = None) -> "DataFrame":
        """`to_xarray` as a tidy table: a row for each point, and columns such as "price.stock" and its error."""
        return export.tidy(self.to_xarray(t), t)

    @interruptible
    def save(self, path: FilePath) -> None:
        """Write the solution and its economy as NetCDF. An existing file is replaced whole, or not at all.

        A name that ends in .csv gets `to_dataframe`, and one in .json `to_dict`. `load` reads neither.
        """
        from ctsolver.solution.storage import save

        match export.solution_format(path):
            case ".csv":
                export.write_csv(self.to_dataframe(), path)
            case ".json":
                export.write_json(self.to_dict(), path)
            case _:
                save(self, path)

    @staticmethod
    @interruptible
    def load(path: FilePath) -> "Solution":
        """Read a file that `save` wrote."""
        from ctsolver.solution.storage import load

        return load(path)

    @interruptible
    def plot(
        self,
        path: FilePath | None = None,
        *,
        quantities: Iterable[str] | None = None,
        against: str | None = None,
        t: float | None = None,
        x_range: Sequence[float] | None = None,
        density: bool = False,
    ) -> "Figure":
        """Draw the equilibrium, a panel for each quantity, and save it as PNG, SVG or PDF if a path is given.

        Args:
            quantities: names of `Values`, such as "price" or "interest_rate". By default, the main ones.
            against: the horizontal axis: "share.AGENT", "wealth_share.AGENT", a factor, "t" or "state". By default,
                the first that applies.
            t: the date, by default the first.
            x_range: the ends of the horizontal axis. By default it covers where the economy goes.
            density: shade the long-run density under the curves.
        """
        from ctsolver.analysis.plot import plot

        return plot(self, path, quantities=quantities, against=against, t=t, x_range=x_range, density=density)

    @cached_property
    def _reader(self) -> "Reader":
        from ctsolver.solution.reader import Reader

        return Reader(self.economy, self._fields, self.error_estimate)

    def _repr_html_(self) -> str:
        from ctsolver.solution.summary import html

        return html(self.economy.name, self.to_dict())
