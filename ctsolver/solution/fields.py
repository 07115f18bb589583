"""What a method hands to the solution: its computed functions of the state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Protocol, Self, TypeVar

from numpy.typing import NDArray

from ctsolver.arrays import Array
from ctsolver.economy.types import Economy
from ctsolver.solution.values import Point, Values

T = TypeVar("T")
Table = dict[str, tuple[tuple[str, ...], NDArray[Any]]]
"""Arrays by name, each with the names of its dimensions. An array named after its one dimension is a coordinate."""
LINES = ("along", "node")
"""The first dimensions of a table that holds lines through the initial point, and not a grid."""

# The class that restores each kind of saved fields. A saved file names the kind, never the class.
KINDS = {
    "continuous": "ctsolver.continuous.fields:ContinuousFields",
    "holdings": "ctsolver.continuous.holdings.fields:HoldingsFields",
    "regression": "ctsolver.regression.fields:RegressionFields",
    "discrete": "ctsolver.discrete.fields:DiscreteFields",
    "global": "ctsolver.discrete.whole_tree.fields:GlobalFields",
    "lattice": "ctsolver.lattice.fields:LatticeFields",
    "generations": "ctsolver.generations.fields:GenerationsFields",
}


@dataclass(frozen=True)
class Paths:
    """Simulated histories, in levels. Arrays are (path, date), then agent, then asset, in the order of the names."""

    agents: tuple[str, ...]
    assets: tuple[str, ...]
    t: Array
    output: Array
    share: Array
    consumption: Array
    wealth: Array
    price: Array
    dividend: Array
    holding: Array
    interest_rate: Array | None
    exogenous: dict[str, NDArray[Any]] = field(default_factory=dict)
    """Each factor's value, or under "state" the name of the state or node."""
    at_limit: Array | None = None
    """With limits in continuous time, shaped like the holdings: 1 where a maximum binds, -1 where a minimum does."""


class Latest(Generic[T]):
    """The result of the last costly call, so that the errors at some points need not solve them again."""

    def __init__(self) -> None:
        self._kept: dict[str, T] = {}

    def of(self, argument: Any, function: Callable[[Any], T]) -> T:
        key, kept = repr(argument), self._kept
        if key not in kept:
            self._kept = kept = {key: function(argument)}
        return kept[key]


class Fields(Protocol):
    kind: ClassVar[str]

    def evaluate(self, points: Sequence[Point]) -> list[Values]:
        """The equilibrium at each point. A point that is malformed or outside the solution raises InputError."""

    def errors(self, points: Sequence[Point]) -> list[Values]:
        """The absolute errors of what `evaluate` has just given for these points. `uncertainty.py` has the parts.

        A point without shares takes the initial ones, and so their error too. A quantity that is left out gets the
        solution's estimate times its scale. The ratios of `ratios.py` may be left out of both methods.
        """

    def tabulate(self, t: float | None = None) -> Table:
        """The quantities of `Values` on the grid at one date, by default the first, under the same names.

        Dimensions are `agent`, `asset`, `shock`, `state`, `factor.NAME`, and `share_1`, `share_2`, ... for
        the coordinates of the shares: agent l's part of what agents l, l + 1, ... consume together.
        """

    def tabulate_errors(self, t: float | None = None) -> Table:
        """The absolute errors of the quantities of `tabulate`, under the same names and by the rules of `errors`."""

    def simulate(self, paths: int, seed: int, horizon: float | None, steps: int | None) -> Paths:
        """Histories from the initial point, over `horizon` years or periods; `steps` applies in continuous time."""

    def store(self) -> Table:
        """All the numeric arrays that `restore` needs."""

    @classmethod
    def restore(cls, economy: Economy, arrays: dict[str, NDArray[Any]]) -> Self:
        """The fields again, from the arrays of `store`."""
