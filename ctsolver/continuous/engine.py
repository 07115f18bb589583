"""The choice of the state: the shares, or the holdings where debt limits bind. The latter is imported only for use."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Protocol, cast

from ctsolver.arrays import Array
from ctsolver.continuous.fields import ContinuousFields
from ctsolver.continuous.level import Level
from ctsolver.continuous.march import Plan, march
from ctsolver.continuous.markets import Markets
from ctsolver.continuous.settle import settle
from ctsolver.continuous.step import Stepper

if TYPE_CHECKING:
    from ctsolver.continuous.holdings.level import HoldingsLevel

Report = Callable[[float], None]


class Steps(Protocol):
    @property
    def axes(self) -> tuple[Array, ...]: ...

    @property
    def work(self) -> float: ...


class Engine(NamedTuple):
    """A scheme on one grid, with its marches over a finite and an infinite horizon."""

    stepper: Steps
    march: Callable[[Plan, bool, Report], Level]
    settle: Callable[[Array | None, float, Report], Level]


def engine(markets: Markets, shape: tuple[int, ...]) -> Engine:
    if markets.limits is None or not markets.by_holdings:
        stepper = Stepper(markets, shape)
        return Engine(stepper, partial(march, stepper), partial(settle, stepper))
    from ctsolver.continuous.holdings import march as marches
    from ctsolver.continuous.holdings.step import HoldingsStepper

    holdings = HoldingsStepper(markets, markets.limits, shape)
    return Engine(holdings, partial(marches.march, holdings), partial(marches.settle, holdings))


def fields_of(markets: Markets, level: Level) -> ContinuousFields:
    if not markets.by_holdings:
        return ContinuousFields(markets, level)
    from ctsolver.continuous.holdings.fields import HoldingsFields

    return HoldingsFields(markets, cast("HoldingsLevel", level))
