"""Who trades what, and so which fields are solved for and who prices each.

A field is a function v(t, x) of the date and the state. Most are values per unit of output, which pay a flow. Every
agent who can replicate such a value agrees on it. The *active* fields come first, and the equilibrium at a point
depends on them: the wealth of all agents but the last, the price of each stock that several agents trade, human
wealth, and recursive utilities. The *passive* fields follow, and are found afterwards.

A stock that one agent alone trades is theirs for good. Its dividend counts as their income, and its price is passive.
Agents are ordered so that those who trade least, or least freely, come first.
"""

import math
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
from numpy.random import default_rng

from ctsolver.arrays import Array, Indices, Mask
from ctsolver.economy.continuous import ContinuousModel, Primitives
from ctsolver.economy.debt_limits import debt_limits, safest_first
from ctsolver.errors import InputError
from ctsolver.solution.shares import coordinates_of, shares_of

Kind = Literal["wealth", "price", "human wealth", "log utility", "fundamental", "utility", "planner"]

# The years of flows that a long-lived asset is worth, in the unit of stored values. Saved files rely on it.
_SATURATION = 20.0


@dataclass(frozen=True)
class Field:
    kind: Kind
    index: int  # of the agent in the order of the markets, of the stock, or of the term of earnings
    pricers: tuple[int, ...]


class Markets:
    """Shapes use m agents, n stocks, d shocks, k factors, D = m - 1 + k states, F fields and P points."""

    def __init__(
        self,
        model: ContinuousModel,
        welfare: bool = False,
        planners: bool = False,
        complete: bool = False,
        limited_first: bool | None = None,
    ) -> None:
        """`limited_first` is given only for a saved solution, whose fields are in the order that it was solved in."""
        self.model, self.welfare, self.planners = model, welfare or planners, planners
        self.insured: Mask = model.jumps.insured | complete if model.jumps else np.zeros(0, dtype=bool)
        """Whether contracts on each event are traded."""
        self.complete = complete = complete or model.complete_markets
        """Whether every Brownian risk is traded, whatever the assets."""
        agents = len(model.agents)
        trades = np.ones_like(model.trades) if complete else model.trades
        self.shared: Mask = trades.sum(axis=0) >= min(2, agents)
        self.independent = _independent_stocks(model, trades, self.shared)
        self.limits = None if complete or model.one_asset else model.limits
        """Those on portfolios. With one asset alone they are among the debt limits."""
        uncapped = trades if self.limits is None else trades & ~self.limits.capped(model.supply)
        free = trades if self.limits is None else trades & ~self.limits.stated.any(axis=0)
        self.limited_first = model.demography is None if limited_first is None else limited_first
        """Whether any limit moves an agent forward in the order. Only incomes call for that, and births allow none."""
        freedoms = (free, uncapped, trades) if self.limited_first else (uncapped, trades)
        counts = [each[:, self.independent].sum(axis=1) for each in freedoms]
        # The last agent's wealth is what the others leave, so among equals it is the type with most births.
        self.order: Indices = np.lexsort([model.demography.births, *counts] if model.demography else counts)
        self.debt_limits = None if complete else debt_limits(model)
        """The natural debt limits, if the economy has one asset and they may bind."""
        if self.debt_limits is not None:
            self.order = safest_first(model)
            self.debt_limits = self.debt_limits[self.order]
        annuities = np.isfinite(model.horizon) or not welfare or model.impatience.min() > 0
        self.by_holdings = bool(self.debt_limits is not None and annuities and not planners)
        """Whether the state is the holdings, and not the shares."""
        self.user_order: Indices = np.argsort(self.order)
        self.shares = agents - 1
        self.trades: Mask = trades[self.order]
        self.uncapped: Mask = uncapped[self.order]
        """Who may hold the whole supply of each stock."""
        self.free: Mask = free[self.order]
        """Who trades each stock without a limit."""
        self.gamma: Array = model.risk_aversion[self.order]
        self.psi: Array = model.elasticity[self.order]
        self.rho: Array = model.impatience[self.order]
        # With births a type's consumption is no survivor's, so welfare takes the equation of recursive utility.
        tracked = model.recursive[self.order] | (self.welfare and model.demography is not None)
        self.recursive: Indices = np.flatnonzero(tracked)
        """The agents who have a field of log utility."""
        active, passive = self._fields()
        self.fields, self.active = active + passive, len(active)
        self.numeraire = None if model.riskless_asset or complete else self.common_stock
        """The stock that stands in for a missing riskless asset."""
        self.spanning = [j for j in self.independent if j != self.numeraire]
        """The stocks that span the market."""
        traders = self.trades[:, self.spanning].any(axis=1)
        self.excluded = int((~traders).sum()) if self.spanning else 0
        """So many agents, the first, hold nothing but the riskless asset or the numeraire."""
        self.partial = not self.trades[traders][:, self.spanning].all()
        """Whether an agent trades some of the spanning stocks but not all."""
        self.spanning_rows = np.array([self.row("price", j) for j in self.spanning], dtype=np.int64)
        self.numeraire_row = -1 if self.numeraire is None else self.row("price", self.numeraire)

    def on_ranges(self, ranges: Array) -> "Markets":
        """The same markets, with formulas that are read on other ranges (k, 2) of the factors."""
        other = copy(self)
        other.model = replace(self.model, factor_range=ranges)
        return other

    def row(self, kind: Kind, index: int) -> int:
        return next(row for row, field in enumerate(self.fields) if (field.kind, field.index) == (kind, index))

    def rows(self, *kinds: Kind) -> list[int]:
        return [row for row, field in enumerate(self.fields) if field.kind in kinds]

    def primitives(self, t: float | Array, factors: Array) -> Primitives:
        """With the agents in the order of the markets."""
        given = self.model.primitives(t, factors)
        return given._replace(income=given.income[:, self.order], beliefs=given.beliefs[:, self.order])

    def reordered(self, x: Array, order: Indices | None = None) -> Array:
        """States (P, D) with the shares broken off in another order: by default, from the user's to the markets'."""
        order = self.order if order is None else order
        if (order[1:] > order[:-1]).all():
            return x
        return np.hstack([coordinates_of(shares_of(x[:, : self.shares])[:, order]), x[:, self.shares :]])

    def describe(self, x: Array) -> str:
        """A state in the coordinates of the markets, as users write a point."""
        shares = shares_of(x[None, : self.shares])[0, self.user_order]
        names = [*(f"share.{agent}" for agent in self.model.agents[:-1]), *self.model.factors]
        numbers = [*shares[:-1], *x[self.shares :]]
        return ",".join(f"{name}={number:.3g}" for name, number in zip(names, numbers, strict=True))

    def kept(self, per_stock: Array) -> Array:
        """From (P, n) to (P, m): the worth of the stocks that each agent alone trades."""
        return (per_stock * self.model.supply * ~self.shared) @ self.trades.T

    @cached_property
    def uninsured(self) -> bool:
        """Whether someone may earn a risky flow that they cannot sell."""
        earning = self.model.has_income or not self.shared.all()
        return bool(earning and self.model.factors and self.shares and not self.complete)

    @cached_property
    def layered(self) -> bool:
        """Whether the state keeps its volatility next to a face of the shares, and varies along that face."""
        barred = self.excluded or self.partial or (self.uncapped != self.trades).any()
        return self.uninsured or (self.shares > 1 and bool(barred))

    @cached_property
    def moving_events(self) -> Mask:
        """(E,): whether an event can move the shares, because it moves output or agents bet on it."""
        if (jumps := self.model.jumps) is None:
            return self.insured
        disputed = np.ptp(jumps.believed, axis=1) > 0
        return jumps.possible & ((jumps.size != 0) | (self.insured & disputed)) & (self.shares > 0)

    @cached_property
    def price_weights(self) -> Array:
        """(n, F): each price as a combination of the fields."""
        return np.eye(len(self.fields))[[self.row("price", j) for j in range(len(self.shared))]]

    @cached_property
    def spending_weights(self) -> Array:
        """(m, F): the value of what each agent spends above their income. With births it includes human wealth."""
        unit = np.eye(len(self.fields))
        total = (self.model.supply * self.shared) @ self.price_weights + unit[self.rows("human wealth")].sum(axis=0)
        return np.vstack([unit[: self.shares], total - unit[: self.shares].sum(axis=0)])

    @cached_property
    def wealth_weights(self) -> Array:
        """(m, F): each agent's financial wealth."""
        weights = self.spending_weights + self.kept(self.price_weights.T).T
        if (demography := self.model.demography) is not None:
            weights[:, self.rows("human wealth")] -= demography.births[self.order, None]
        return weights

    def units(self, remaining: float) -> Array:
        """(F,): fields are stored over these, so that they vary little with the date and do not vanish at the last."""
        return np.where(self.is_value, years_of_flows(self.model, remaining), 1.0)

    @cached_property
    def is_value(self) -> Mask:
        """(F,): whether a field is a value per unit of output."""
        return np.array([field.kind != "log utility" for field in self.fields], dtype=bool)

    def _fields(self) -> tuple[list[Field], list[Field]]:
        everyone, stocks = tuple(range(len(self.order))), range(len(self.shared))
        holders = [tuple(np.flatnonzero(self.trades[:, j]).tolist()) for j in stocks]
        uncapped = [tuple(np.flatnonzero(self.uncapped[:, j]).tolist()) for j in stocks]
        common = self.trades[:, self.shared]
        able = [tuple(np.flatnonzero(common[:, own].all(axis=1)).tolist()) for own in common]
        earnings = len(self.model.demography.decay) if self.model.demography else 0
        active = [Field("wealth", i, able[i]) for i in everyone[:-1]]
        active += [Field("price", j, holders[j]) for j in stocks if self.shared[j]]
        active += [Field("human wealth", k, everyone) for k in range(earnings)]
        active += [Field("log utility", i, (i,)) for i in self.recursive.tolist()]
        passive = [Field("price", j, holders[j]) for j in stocks if not self.shared[j]]
        passive += [Field("fundamental", j, uncapped[j]) for j in stocks if uncapped[j] != everyone]
        passive += [Field("utility", i, (i,)) for i in everyone if self.welfare and i not in self.recursive]
        return active, passive + [Field("planner", i, (i,)) for i in everyone if self.planners]

    @cached_property
    def common_stock(self) -> int:
        """Of the stocks that all agents trade freely, the one whose least dividend is largest."""
        if not (common := [j for j in self.independent if self.free[:, j].all()]):
            cause = "without a riskless asset, all agents must trade one stock that pays a dividend"
            raise InputError(cause, "riskless_asset", "Add the riskless asset, or let everyone trade one stock.")
        return max(common, key=lambda j: sample_primitives(self.model).dividend[:, j].min())


def years_of_flows(model: ContinuousModel, remaining: float) -> float:
    """Roughly what a value is worth with so many years to go, in years of its flow. With no horizon it is 1."""
    return 1.0 if math.isinf(model.horizon) else model.terminal_weight + remaining / (1 + remaining / _SATURATION)


def years_of_flows_growth(model: ContinuousModel, remaining: float) -> float:
    """The derivative of its logarithm."""
    return 0.0 if math.isinf(model.horizon) else (1 + remaining / _SATURATION) ** -2 / years_of_flows(model, remaining)


def _independent_stocks(model: ContinuousModel, trades: Mask, shared: Mask) -> list[int]:
    """The shared stocks, less those whose dividends their traders can copy with a fixed portfolio of the others."""
    if shared.sum() < 2:
        return np.flatnonzero(shared).tolist()
    dividends = sample_primitives(model).dividend
    found: list[int] = []
    for j in sorted(np.flatnonzero(shared).tolist(), key=lambda j: -trades[:, j].sum()):
        others = dividends[:, [k for k in found if trades[trades[:, j], k].all()]]
        rest = dividends[:, j] - others @ np.linalg.lstsq(others, dividends[:, j])[0]
        if np.linalg.norm(rest) > 1e-10 * np.linalg.norm(dividends[:, j]):
            found.append(j)
    return found


@lru_cache(maxsize=2)
def sample_primitives(model: ContinuousModel, points: int = 512) -> Primitives:
    """At random states, half of them drawn from where the formulas change quickly."""
    generator, columns = default_rng(0), []
    for name, (low, high) in model.domain.items():
        sharp = model.features[name].places
        column = generator.uniform(low, high, points)
        columns.append(
            np.where(generator.random(points) < 0.5, generator.choice(sharp, points), column) if sharp.size else column
        )
    states = np.reshape(columns, (len(columns), points)).T
    dates, factors = (states[:, 0], states[:, 1:]) if model.depends_on_time else (0.0, states)
    return model.primitives(dates, factors)
