"""The fields of one march over the holdings, and the wealth and prices that they give at any shares of consumption."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ctsolver.arrays import Array, Indices
from ctsolver.continuous.holdings.equations import clear
from ctsolver.continuous.holdings.inverse import LAYER, TINY, locate
from ctsolver.continuous.holdings.rooms import Rooms, parts_at
from ctsolver.diffusion.markets import Markets, years_of_flows
from ctsolver.diffusion.power import annuity, box_cox, near_log
from ctsolver.numerics.interpolate import resample, states_on
from ctsolver.pde.level import Level
from ctsolver.solution.shares import coordinates_of, shares_of

_LEAST_SHARE = 1e-12


class Place(NamedTuple):
    """Some states, in both coordinates."""

    z: Array  # (P, m - 1)
    share: Array  # (P, m)
    levels: Array  # (P, field) exp(v)


@dataclass(frozen=True, kw_only=True)
class HoldingsLevel(Level):
    """The values are exp(v), for the fields v of `equations`, and the first axes are z."""

    markets: Markets
    rooms: Rooms

    def on(self, remaining: float, axes: Sequence[Array]) -> Array:
        """The fields of the markets, on a grid of the shares and the factors."""
        shares = self.markets.shares
        u, planes = states_on(axes[:shares]), self.planes(self.at_date(remaining), axes[shares:])
        place = self.locate(planes, np.tile(np.arange(len(planes)), len(u)), np.repeat(u, len(planes), axis=0))
        return self.fields(remaining, place).T.reshape(-1, *map(len, axes))

    def near_limits(self, remaining: float, counts: Sequence[int], factors: Sequence[Array]) -> tuple[Indices, Array]:
        """The planes and the coordinates u of the points next to a limit, on a grid with so many z on each axis."""
        gamma, lines = self.markets.gamma, [np.linspace(0, 1, count) for count in counts]
        values = resample(self.at_date(remaining)[: len(gamma)], self.axes, [*lines, *factors])
        values = values.reshape(len(gamma), np.prod(counts), -1)[:, (abs(states_on(lines) - 0.5) > 0.5 - LAYER).any(1)]
        levels = np.ascontiguousarray(np.maximum(values.reshape(len(gamma), -1).T, TINY))
        share = np.empty_like(levels)
        clear(tuple(gamma.tolist()), levels, np.zeros(len(levels)), share)
        return np.arange(len(share)) % values.shape[2], coordinates_of(np.maximum(share, _LEAST_SHARE))

    def planes(self, values: Array, factors: Iterable[Array]) -> Array:
        """The values of one date on a grid of the factors, laid out for `locate`."""
        shares = self.markets.shares
        values = resample(values, self.axes[shares:], list(factors))
        boxes = values.reshape(len(values), *(1, *self.shape[:shares])[-2:], -1)
        return np.ascontiguousarray(boxes.transpose(3, 1, 0, 2))

    def locate_each(self, remaining: float, u: Array, factors: Array) -> Place:
        """The states with the coordinates u (P, m - 1) of the shares, at factors (P, k) that lie on no grid."""
        values, found = self.at_date(remaining), []
        distinct, which = np.unique(factors, axis=0, return_inverse=True)
        order = np.argsort(which, kind="stable")
        for row, points in zip(distinct, np.split(order, np.cumsum(np.bincount(which))[:-1]), strict=True):
            found.append(self.locate(self.planes(values, row[:, None]), 0 * points, u[points]))
        return Place(*(np.concatenate(pieces)[np.argsort(order)] for pieces in zip(*found, strict=True)))

    def locate(self, planes: Array, plane: Indices, u: Array) -> Place:
        """The states with the coordinates u (P, m - 1) of the shares, each on one of the planes."""
        share = np.maximum(shares_of(u), _LEAST_SHARE)
        z, levels = locate(self.markets.gamma, planes, plane, np.log(share))
        return Place(z[:, -u.shape[1] :], share, np.maximum(levels, TINY))

    def fields(self, remaining: float, place: Place) -> Array:
        """(P, F): those of the markets, in the unit of stored values."""
        model, markets, agents = self.markets.model, self.markets, place.share.shape[1]
        remaining = remaining if np.isfinite(model.horizon) else np.inf
        price = ((place.share / place.levels[:, :agents]) ** markets.gamma).max(axis=1)
        found = [*(self.rooms.holdings(parts_at(place.z)).T[:-1] * price), price]
        for gamma, rho, share, level in zip(
            markets.gamma, markets.rho, place.share.T, place.levels.T[agents:], strict=False
        ):
            mean = box_cox(np.log(level), 1 - gamma) if near_log(gamma) else level ** (1 - gamma) / (1 - gamma)
            found.append(
                share**gamma * mean * annuity(rho, remaining, model.terminal_weight) / years_of_flows(model, remaining)
            )
        return np.column_stack(found)
