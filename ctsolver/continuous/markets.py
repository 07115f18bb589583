"""Who trades what, and so which claims are marched and who prices each.

A claim is a field v(t, x) that pays a flow, both per unit of output. Every agent who can replicate it agrees on its
value. The claims come in this order: the wealth of all agents but the last, the price of each stock that several
agents trade, and then passive claims, on which the equilibrium at a point does not depend.

A stock that one agent alone trades is theirs for good. Its dividend counts as their income, and its price is passive.
Agents are ordered so that those who trade least come first.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import default_rng

from ctsolver.arrays import Array, Indices, Mask
from ctsolver.continuous.holdings.limits import debt_limits, safest_first
from ctsolver.economy.continuous import ContinuousModel, Primitives
from ctsolver.errors import InputError

Kind = Literal["wealth", "price", "fundamental", "utility", "planner"]


@dataclass(frozen=True)
class Claim:
    kind: Kind
    index: int  # of the agent, in the order of the markets, or of the stock
    pricers: tuple[int, ...]


class Rules(NamedTuple):
    """What the point kernels know of the agents and the assets."""

    gamma: Array
    rho: Array
    excluded: int  # so many agents, the first, hold nothing but the riskless asset or the numeraire
    spanning: Indices  # the claims of the stocks that span the market
    numeraire: int  # the claim that stands in for a missing riskless asset, or -1
    complete: bool  # every risk is traded, whatever the assets


class Markets:
    def __init__(
        self, model: ContinuousModel, welfare: bool = False, planners: bool = False, complete: bool = False
    ) -> None:
        self.model, self.welfare, self.planners, self.complete = model, welfare or planners, planners, complete
        agents = len(model.agents)
        trades = np.ones_like(model.trades) if complete else model.trades
        self.shared: Mask = trades.sum(axis=0) >= min(2, agents)
        self.independent = _independent_stocks(model, trades, self.shared)
        self.order: Indices = np.argsort(trades[:, self.independent].sum(axis=1), kind="stable")
        self.limits = None if complete else debt_limits(model)
        """The debt limits, if the economy has one asset and they may bind."""
        if self.limits is not None:
            self.order = safest_first(model)
            self.limits = self.limits[self.order]
        annuities = np.isfinite(model.horizon) or not welfare or model.impatience.min() > 0
        self.by_holdings = bool(self.limits is not None and annuities and not planners)
        """Whether the state is the holdings, and not the shares."""
        self.trades: Mask = trades[self.order]
        self.claims = self._claims()
        self.active = agents - 1 + int(self.shared.sum())
        """The number of claims that the point kernels read."""
        self.traded = len(self.rows("wealth", "price", "fundamental"))
        """The number of claims before those of welfare."""
        self.numeraire = numeraire = None if model.riskless_asset or complete else self._numeraire()
        self.spanning = spanning = [j for j in self.independent if j != numeraire]
        traders = self.trades[:, spanning].any(axis=1)
        self.partial = not self.trades[traders][:, spanning].all()
        """Whether an agent trades some of the spanning stocks but not all."""
        self.rules = Rules(
            model.risk_aversion[self.order],
            model.impatience[self.order],
            int((~traders).sum()) if spanning else 0,
            np.array([self.row("price", j) for j in spanning], dtype=np.int64),
            -1 if numeraire is None else self.row("price", numeraire),
            complete,
        )

    @property
    def shares(self) -> int:
        return len(self.order) - 1

    def row(self, kind: Kind, index: int) -> int:
        return next(row for row, claim in enumerate(self.claims) if (claim.kind, claim.index) == (kind, index))

    def rows(self, *kinds: Kind) -> list[int]:
        return [row for row, claim in enumerate(self.claims) if claim.kind in kinds]

    def primitives(self, t: float | Array, factors: Array) -> Primitives:
        given = self.model.primitives(t, factors)
        return given._replace(income=given.income[:, self.order], beliefs=given.beliefs[:, self.order])

    def kept(self, per_stock: Array) -> Array:
        """From (point, stock) to (point, agent): the worth of the stocks that each agent alone trades."""
        return (per_stock * self.model.supply * ~self.shared) @ self.trades.T

    def wealth_and_prices(self, claims: Array) -> tuple[Array, Array]:
        """From (point, claim), or anything linear in it, to (point, agent) and (point, stock)."""
        price = claims[:, [self.row("price", j) for j in range(len(self.shared))]]
        others = claims[:, : self.shares]
        last = price @ (self.model.supply * self.shared) - others.sum(axis=1)
        return np.column_stack([others, last]) + self.kept(price), price

    def _claims(self) -> list[Claim]:
        everyone, stocks = tuple(range(len(self.order))), range(len(self.shared))
        holders = [tuple(np.flatnonzero(self.trades[:, j]).tolist()) for j in stocks]
        common = self.trades[:, self.shared]
        able = [tuple(np.flatnonzero(common[:, own].all(axis=1)).tolist()) for own in common]
        claims = [Claim("wealth", i, able[i]) for i in everyone[:-1]]
        claims += [Claim("price", j, holders[j]) for j in sorted(stocks, key=lambda j: not self.shared[j])]
        claims += [Claim("fundamental", j, holders[j]) for j in stocks if holders[j] != everyone]
        claims += [Claim("utility", i, (i,)) for i in everyone if self.welfare]
        return claims + [Claim("planner", i, (i,)) for i in everyone if self.planners]

    def _numeraire(self) -> int:
        if not (common := [j for j in self.independent if self.trades[:, j].all()]):
            cause = "without a riskless asset, all agents must trade one stock that pays a dividend"
            raise InputError(cause, "riskless_asset", "Add the riskless asset, or let everyone trade one stock.")
        return max(common, key=lambda j: _sample_dividends(self.model)[:, j].min())


def _independent_stocks(model: ContinuousModel, trades: Mask, shared: Mask) -> list[int]:
    """The shared stocks, less those whose dividends their traders can copy with a fixed portfolio of the others."""
    dividends = _sample_dividends(model)
    found: list[int] = []
    for j in sorted(np.flatnonzero(shared).tolist(), key=lambda j: -trades[:, j].sum()):
        others = dividends[:, [k for k in found if trades[trades[:, j], k].all()]]
        rest = dividends[:, j] - others @ np.linalg.lstsq(others, dividends[:, j])[0]
        if np.linalg.norm(rest) > 1e-10 * np.linalg.norm(dividends[:, j]):
            found.append(j)
    return found


def _sample_dividends(model: ContinuousModel, points: int = 512) -> Array:
    generator = default_rng(0)
    low, high = model.factor_range.T
    factors = generator.uniform(low, high, size=(points, len(model.factors)))
    dates = generator.uniform(0, model.horizon, points) if np.isfinite(model.horizon) else 0.0
    return model.primitives(dates, factors).dividend
