"""The faces of the simplex on which limits leave a stock to agents who have ceased to consume.

Where all its other traders are at a limit, those agents alone price it, as under limited participation. The price is
then absorbed by the rule of `faces`, with their debt as what finances the holding.
The factors move infinitely fast along such a face, so it absorbs as a whole, once the limits bind on most of it.
"""

import math
from collections.abc import Iterator

import numpy as np

from ctsolver.arrays import Array, Indices, Mask
from ctsolver.continuous.faces import Absorption, Face, faces_without
from ctsolver.continuous.fields import ContinuousFields
from ctsolver.diffusion.limits import sides
from ctsolver.diffusion.markets import Markets
from ctsolver.diffusion.point import Equilibrium
from ctsolver.numerics.batched import points_last
from ctsolver.pde.grid import Grid
from ctsolver.pde.problem import Conditions

# The limits must bind on more than this part of so many layers of nodes. One layer alone may bind by its own error.
_MOST, _LAYERS = 0.7, 3


def limit_faces(markets: Markets) -> list[tuple[Face, int]]:
    """Each face on which that may happen, with the stock. Without an income or a cap, a vanishing agent sheds risk."""
    if markets.limits is None:
        return []
    earning = markets.model.has_income or not markets.shared.all()
    holders = markets.free if earning else markets.uncapped
    return [
        (face, j)
        for j in markets.spanning
        for face in faces_without(np.flatnonzero(holders[:, j]).tolist(), markets.shares)
        if face not in faces_without(np.flatnonzero(markets.trades[:, j]).tolist(), markets.shares)
        and markets.trades[list(face.vanishing), j].any()
    ]


def left_to_vanishing(markets: Markets, face: Face, shadow_price: Array) -> Mask:
    """(stock, P): whether all the other traders are at a limit, from the shadow prices (m, stock, P)."""
    others = np.delete(np.arange(len(markets.order)), face.vanishing)
    idle = ~markets.trades[others][:, markets.spanning, None]
    return np.asarray(((sides(shadow_price[others]) != 0) | idle).all(axis=0))


def absorbs(markets: Markets, face: Face, stock: int, shadow_price: Array) -> bool:
    """From the shadow prices at the nodes of `_near`."""
    return bool(left_to_vanishing(markets, face, shadow_price)[markets.spanning.index(stock)].mean() > _MOST)


def _near(grid: Grid, face: Face) -> Indices:
    return np.concatenate([grid.end(face.axis, face.side, layer) for layer in range(_LAYERS)])


def limit_warnings(fields: ContinuousFields) -> Iterator[str]:
    """Without incomes the rule says only that those who consume nothing own nothing, and needs no warning."""
    markets, model = fields.markets, fields.model
    for face, stock in limit_faces(markets) if model.has_income else ():
        grid = Grid(fields.level.axes)
        states = markets.reordered(grid.nodes[_near(grid, face)], markets.user_order)
        shadow_price = np.asarray(fields.at_shares(0.0, states).shadow_price)[:, markets.order][:, :, markets.spanning]
        if absorbs(markets, face, stock, points_last(shadow_price)):
            names = " and ".join(model.agents[markets.order[i]] for i in face.vanishing)
            yield (
                f"Limits leave {model.stocks[stock]} to {names} even with nothing left to consume. Near those states "
                "its price may have a bubble, whose size rests on the rule for limited participation."
            )


class LimitAbsorption(Absorption):
    """The condition of one price on one face."""

    def __init__(self, markets: Markets, grid: Grid, face: Face, stock: int) -> None:
        super().__init__(markets, grid, face, markets.row("price", stock))
        assert markets.limits is not None
        self._markets, self._stock = markets, stock
        self._others = np.delete(np.arange(len(markets.order)), face.vanishing)
        self._wealth = markets.spending_weights[list(face.vanishing)].sum(axis=0)
        self._onset = math.nan  # the years to go from which the face absorbs
        # Until a limit binds, the rule follows the holding that it would leave.
        least, most = markets.limits.units[:, markets.order[self._others]][:, :, markets.spanning]
        self._expected = np.select([np.isfinite(least), np.isfinite(most)], [least, most])[:, :, None]

    def conditions(self, remaining: float, jets: Array, flows: Array, found: Equilibrium) -> Conditions:
        markets, nodes, portfolios = self._markets, self._nodes, found.portfolios
        assert portfolios is not None
        left = left_to_vanishing(markets, self.face, portfolios.shadow_price[:, :, nodes])
        others_hold = np.where(left, portfolios.holding[:, :, nodes][self._others], self._expected).sum(axis=0)
        financed = left | np.equal(markets.spanning, self._stock)[:, None]
        held = financed * (markets.model.supply[markets.spanning, None] - others_hold)
        self._debt = held.T @ markets.price_weights[markets.spanning] - self._wealth
        everywhere = super().conditions(remaining, jets, flows, found)
        serviced = np.einsum("cf,fc->c", self._debt, flows) > 0
        if not remaining > self._onset:
            near = portfolios.shadow_price[:, :, _near(self._grid, self.face)]
            self._onset = remaining if absorbs(markets, self.face, self._stock, near) else math.nan
        return Conditions(*(each[serviced & (remaining >= self._onset)] for each in everywhere))
