"""An economy that was solved over the holdings. Users read it at shares of consumption; paths move in the holdings."""

from functools import cached_property
from typing import Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from ctsolver.arrays import Array, Mask
from ctsolver.continuous.fields import ContinuousFields, Solved, restored
from ctsolver.continuous.holdings.equations import clear
from ctsolver.continuous.holdings.inverse import TINY
from ctsolver.continuous.holdings.level import HoldingsLevel, Place
from ctsolver.continuous.holdings.rooms import Rooms, part_lines, parts_at, places_of
from ctsolver.continuous.holdings.shadow import return_and_shadow_prices
from ctsolver.diffusion.approximation import Approximation
from ctsolver.diffusion.local import Local
from ctsolver.diffusion.markets import Markets, years_of_flows
from ctsolver.economy.types import Economy
from ctsolver.numerics.estimate import Estimate
from ctsolver.pde.level import Level
from ctsolver.solution.fields import Table
from ctsolver.solution.shares import coordinates_of, shares_of

# Paths stay this part of a cell from a limit.
_INSET = 0.5
_EDGE = 1e-9
_ROUNDING = 1e-10
_SCAN = 200
# To save less than this part of earnings is an error of interpolation.
_SAVING = 1e-3


class HoldingsFields(ContinuousFields):
    """The states of `start`, `axes` and `local` begin with the parts of `rooms`, in the order of the markets."""

    kind: ClassVar[str] = "holdings"
    level: HoldingsLevel
    in_holdings = True

    def __init__(self, markets: Markets, estimate: Solved) -> None:
        super().__init__(markets, estimate)
        shares, level = markets.shares, self.level
        self.axes = (*part_lines(level.axes[:shares], _INSET), *level.axes[shares:])
        self.table_axes = (*((np.arange(count) + 0.5) / count for count in level.shape[:shares]), *level.axes[shares:])

    def find_roots(self) -> Array:
        return self.share_states(self._starts)

    def path_states(self, x: Array) -> Array:
        u, factors = np.split(self.markets.reordered(x), [self.markets.shares], axis=1)
        return np.hstack([parts_at(self.level.locate_each(self.model.horizon, u, factors).z), factors])

    def share_states(self, x: Array) -> Array:
        return np.hstack([coordinates_of(self.local(0.0, x).share), x[:, self.markets.shares :]])

    @property
    def start(self) -> Array:
        self.first_root()
        return self._starts[0]

    def infeasibility(self) -> str:
        limits = zip(self.model.agents, self.level.rooms.limits[self.markets.user_order], strict=True)
        bounds = ", ".join(f"{agent} {0.0 - limit:.4g}" for agent, limit in limits)
        reason = "incomes can service" if self.model.limits is None else "incomes can service and limits allow"
        return f"No equilibrium at date 0: the least holdings that {reason} are {bounds}."

    def local(self, t: float, x: Array) -> Local:
        parts, factors = np.split(x, [self.markets.shares], axis=1)
        z, gamma = places_of(parts), self.markets.gamma
        jets = self.level.jets(self.remaining(t), np.hstack([z, factors]))
        levels, share = np.maximum(jets[:, :, 0], TINY), np.empty((len(x), len(gamma)))
        clear(tuple(gamma.tolist()), levels, np.zeros(len(x)), share)
        return self._at(t, Place(z, share, levels), factors, jets)

    def store(self) -> Table:
        return super().store() | {"limits": (("limit",), self.level.rooms.limits)}

    @classmethod
    def restore(cls, economy: Economy, arrays: dict[str, NDArray[Any]]) -> Self:
        markets, solved = restored(economy, arrays)
        rooms = Rooms(np.array(arrays["limits"]), markets.model.supply[0])
        return cls(
            markets, solved.map(lambda a: Approximation(HoldingsLevel(**vars(a.fields), markets=markets, rooms=rooms)))
        )

    def _local(self, approximation: Approximation[Level], t: float, x: Array) -> Local:
        level, remaining = cast("HoldingsLevel", approximation.fields), self.remaining(t)
        u, factors = np.split(x, [self.markets.shares], axis=1)
        place = level.locate_each(remaining, u, factors)
        return self._at(t, place, factors, level.jets(remaining, np.hstack([place.z, factors])))

    def _root_shifts(self, approximation: Approximation[Level], roots: Array, moves: Array) -> Array:
        """(root, D), whatever the move."""
        theirs = self.markets.reordered(HoldingsFields(self.markets, Estimate((approximation,))).roots)
        if not len(theirs):
            return np.zeros(roots.shape)
        shifts = theirs - roots[:, None]
        return shifts[np.arange(len(roots)), np.abs(shifts).max(axis=2).argmin(axis=1)]

    def _spacing(self, x: Array) -> Array:
        spacing = super()._spacing(x)
        spacing[:, : self.markets.shares] = 1 / np.array(self.level.shape[: self.markets.shares])
        return spacing

    @cached_property
    def _starts(self) -> Array:
        """The states that meet the budgets at date 0. Cash buys shares at the price that results."""
        model, rooms = self.model, self.level.rooms
        own, cash = model.holdings[self.markets.order, 0], model.cash[self.markets.order]

        def states(cheapness: Array) -> Array:
            parts = rooms.parts(own + cheapness[:, None] * cash)
            return np.hstack([parts, np.tile(model.factor_initial, (len(parts), 1))])

        def excess(cheapness: Array) -> Array:
            return cheapness * self.local(0.0, states(cheapness)).price[:, 0] - 1

        room = own + rooms.limits + _ROUNDING * rooms.total
        if (room[cash == 0] < 0).any():
            return states(np.zeros(0))
        if not cash.any():
            return states(np.zeros(1))
        low, high = np.max(-room[cash > 0] / cash[cash > 0], initial=0.0), np.min(-room[cash < 0] / cash[cash < 0])
        scan = np.linspace(low, high, _SCAN if low < high else 0)
        cells = np.flatnonzero(np.diff(excess(scan) > 0))
        found = [brentq(lambda x: excess(np.array([x]))[0], *scan[cell : cell + 2], xtol=1e-14) for cell in cells]
        return states(np.array(found))

    def _at(self, t: float, place: Place, factors: Array, jets: Array) -> Local:
        """Risks come from the factors alone, since holdings have none. The Euler equations then give the return."""
        model, remaining, rooms, share = self.model, self.remaining(t), self.level.rooms, place.share
        gamma, agents, given = self.markets.gamma, len(model.agents), self.markets.primitives(t, factors)
        fields = self.level.fields(remaining, place) * years_of_flows(model, remaining)
        parts, price = parts_at(place.z), fields[:, agents - 1, None]
        holding, tolerance = rooms.holdings(parts), (share / gamma).sum(axis=1)
        moves = jets[:, :agents, agents:] / place.levels[:, :agents, None] @ given.factor_volatility
        price_move = -np.einsum("pi,pid->pd", share, moves) / tolerance[:, None]
        numeraire = given.volatility + price_move
        risk = given.volatility[:, None] + moves + price_move[:, None] / gamma[:, None]
        kappa = gamma[:, None] * risk - given.beliefs
        growth = (((gamma[:, None] + 1) / 2 * risk - given.beliefs) * risk).sum(axis=2)
        growth -= (self.markets.rho + (kappa * numeraire[:, None]).sum(axis=2)) / gamma
        bought = (given.income + holding * given.dividend - share) / price
        speed = np.einsum("pli,pi->pl", rooms.steering(np.clip(parts, _EDGE, 1 - _EDGE)), bought)
        rate, user = (given.growth - (share * growth).sum(axis=1)) / tolerance, self.markets.user_order
        shadow_price = own_rate = None
        if model.limits is not None:
            staying = self._staying(place, given.income + holding * given.dividend)
            rate, shadow = return_and_shadow_prices(self.markets, factors, given, share, holding, growth, staying)
            own_rate = (rate[:, None] - shadow - (kappa * numeraire[:, None]).sum(axis=2))[:, user]
            shadow_price = shadow[:, user, None]
        holding = holding[:, user]
        return Local(
            share=share[:, self.markets.user_order],
            wealth=holding * price,
            price=price,
            holding=holding[:, :, None],
            rate=rate,
            risk_price=kappa[:, self.markets.user_order],
            exposure=(price * numeraire)[:, None],
            wealth_exposure=(holding * price)[:, :, None] * numeraire[:, None],
            drift=np.hstack([speed, given.factor_drift]),
            volatility=np.pad(given.factor_volatility, ((0, 0), (agents - 1, 0), (0, 0))),
            market_volatility=np.zeros(0),
            output_volatility=given.volatility,
            numeraire=numeraire,
            fields=fields,
            shadow_price=shadow_price,
            own_rate=own_rate,
        )

    def _staying(self, place: Place, earned: Array) -> Mask:
        """(P, m): whether an agent is within a cell of a stated minimum, and saves nothing there."""
        assert self.model.limits is not None
        stated = self.level.rooms.limits == -self.model.limits.units[0, self.markets.order, 0]
        cell = np.array([axis[1] for axis in self.level.axes[: self.markets.shares]])
        ends = np.select([place.z < cell, place.z > 1 - cell], [0.0, 1.0], place.z)
        # Shares that no holding leads to are read at the limit, whose own shares count here.
        share = np.empty(earned.shape)
        clear(tuple(self.markets.gamma.tolist()), place.levels, np.zeros(len(share)), share)
        return stated & (shares_of(ends) == 0) & (share >= (1 - _SAVING) * earned)
