"""A place in the state space, and the equilibrium there."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple

from ctsolver.errors import SolveError
from ctsolver.solution.columns import dotted

ByName = dict[str, float]

NOT_UNIQUE = "holdings are not unique"
"""The words by which a warning says that some assets are redundant."""


@dataclass(frozen=True)
class Point:
    """Where to evaluate. What is left out takes its initial value.

    `share` names all agents but one. In discrete time `state` is a state of the chain or a node of the tree,
    and `holding` (by agent, then asset) may stand for the shares: it is the portfolio brought into the period.
    `wealth_share`, again of all agents but one, may stand for the shares too.
    """

    t: float | None = None
    share: ByName = field(default_factory=dict)
    factors: ByName = field(default_factory=dict)
    state: str | None = None
    holding: dict[str, ByName] = field(default_factory=dict)
    wealth_share: ByName = field(default_factory=dict)


Scale = Literal["own", "rate", "unit", "wealth"]


class Quantity(NamedTuple):
    """What tables, plots, files and the service know of a quantity."""

    dimensions: tuple[str, ...]
    title: str
    """For a plot, where the name will not do."""
    scale: Scale
    """What a relative error refers to: its own size; or that, but at least 0.1, 1 or the largest wealth or price."""


def _by(*dimensions: str, title: str = "", scale: Scale = "unit") -> Any:
    about = {"quantity": Quantity(dimensions, title, scale)}
    return field(default_factory=dict, metadata=about) if dimensions else field(default=None, metadata=about)


@dataclass(frozen=True)
class Values:
    """The equilibrium at one point. Quantities that an economy or a method lacks are empty or None.

    `error` has the absolute error of each quantity, in the same shape: `error.price["stock"]`.
    """

    t: float = 0.0
    state: str | None = None
    factors: ByName = field(default_factory=dict)

    # The table of quantities, in the order in which they are printed. A new quantity needs only a row here.
    share: ByName = _by("agent")
    consumption: ByName = _by("agent", scale="own")
    wealth: ByName = _by("agent", title="financial wealth", scale="wealth")
    wealth_share: ByName = _by("agent")
    holding: dict[str, ByName] = _by("agent", "asset")
    at_limit: dict[str, ByName] = _by("agent", "asset", title="at a maximum (1) or a minimum (-1)")
    shadow_price: dict[str, ByName] = _by("agent", "asset", title="shadow price of the limit", scale="rate")
    own_rate: ByName = _by("agent", title="own interest rate", scale="rate")
    risk_price: dict[str, ByName] = _by("agent", "shock", title="price of risk")
    unspanned_risk_price: dict[str, ByName] = _by("agent", "shock", title="unspanned price of risk")
    priced_intensity: dict[str, ByName] = _by("agent", "jump", scale="rate")
    share_jump: dict[str, ByName] = _by("agent", "jump", title="jump in share")
    insurance: dict[str, ByName] = _by("agent", "jump", title="insurance held", scale="wealth")
    jump_premium: dict[str, ByName] = _by("agent", "asset", title="premium for jumps", scale="rate")
    expected_utility: ByName = _by("agent")
    certainty_equivalent: ByName = _by("agent", scale="own")
    incompleteness_cost: ByName = _by("agent", title="cost of incompleteness")
    envelope_gap: ByName = _by("agent")
    price: ByName = _by("asset", scale="own")
    price_dividend: ByName = _by("asset", title="price over dividend", scale="own")
    expected_return: ByName = _by("asset", scale="rate")
    risk_premium: ByName = _by("asset", scale="rate")
    volatility: ByName = _by("asset", title="volatility of return", scale="rate")
    price_jump: dict[str, ByName] = _by("asset", "jump", title="return in a jump")
    sharpe_ratio: ByName = _by("asset", title="Sharpe ratio")
    fundamental_value: ByName = _by("asset", scale="wealth")
    bubble: ByName = _by("asset", scale="wealth")
    goods_price: ByName = _by("good", scale="own")
    claim_value: dict[str, ByName] = _by("agent", "claim", title="value of claim", scale="own")
    claim_yield: dict[str, ByName] = _by("agent", "claim", title="yield", scale="rate")
    claim_premium: dict[str, ByName] = _by("agent", "claim", title="risk premium of claim", scale="rate")
    interest_rate: float | None = _by(scale="rate")
    planner_value: float | None = _by()
    state_price: float | None = _by(scale="own")

    error: "Values | None" = None

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Values":
        """The inverse of `to_dict`."""
        return cls(**{**data, "error": cls(**data["error"]) if "error" in data else None})

    def quantities(self) -> dict[str, Any]:
        """The quantities that are present, without the place and the errors."""
        return {key: value for key in QUANTITIES if (value := getattr(self, key)) not in (None, {})}

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, without the quantities that are absent."""
        data = {"t": self.t, "state": self.state, "factors": self.factors, **self.quantities()}
        data["error"] = self.error and self.error.quantities()
        return deepcopy({key: value for key, value in data.items() if value not in (None, {})})

    def not_finite(self) -> str | None:
        """The dotted key of the first number that is NaN or infinite, if there is one."""
        entries = flatten({**vars(self), "error": self.error and self.error.quantities()})
        return next((key for key, value in entries if isinstance(value, float) and not math.isfinite(value)), None)


QUANTITIES: dict[str, Quantity] = {each.name: each.metadata["quantity"] for each in fields(Values) if each.metadata}


def flatten(data: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The leaves of nested dictionaries, under dotted keys such as `holding.first.stock`."""
    leaves = dict(_leaves(data))
    return zip((prefix + key for key in dotted(leaves)), leaves.values(), strict=True)


def _leaves(data: Mapping[str, Any], path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in data.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, (*path, str(key)))
        else:
            yield (*path, str(key)), value


def by_leaf(function: Callable[..., float], entry: Any, *others: Any) -> Any:
    """Apply a function to each number of nested dictionaries, and to that at the same place in the others, or None."""
    if not isinstance(entry, Mapping):
        return function(entry, *others)
    return {name: by_leaf(function, entry[name], *((other or {}).get(name) for other in others)) for name in entry}


def no_equilibrium(warnings: Iterable[str]) -> SolveError:
    """The error for initial budgets without a root. The method's warning has the range that is feasible."""
    opening = "No equilibrium at date 0"
    cause = next((warning for warning in warnings if warning.startswith(opening)), opening)
    return SolveError(cause.rstrip("."), fix="Change the initial holdings or cash, or evaluate at given shares.")
