"""The equilibrium conditions at all nodes of an event tree, and their sparse Jacobian.

The unknowns at a node are each agent's log consumption ln c, the prices p, and the holdings θ after trade:

    budget      c_i + θ_i·p = income_i + θ_i(parent)·payoff,      payoff = dividend + p, or 1 for a bond
    Euler       p_j = Σ_children probability β_i u_i′(c_i(child)) / u_i′(c_i) payoff_j(child),     if i trades j
    purchase    (θ_ij − θ_ij(parent)) p_j = buys_ij output,                                        if i buys and holds j
    clearing    Σ_i θ_ij = supply_j

A minimum holding turns an Euler equation into a complementarity condition, written with the Fischer–Burmeister
function. Prices and holdings are zero at the last nodes.

A blend b between 0 and 1 joins the economy (b = 1) to one whose equilibrium is known (b = 0): there all agents
have log utility, the same patience and equal parts of output, so nobody trades. While b < 1, straying from those
holdings also bears a quadratic cost, which keeps portfolios finite where a payoff matrix loses rank on the way.
Shapes use N nodes, m agents and n assets.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ctsolver.arrays import Array, Indices, Mask
from ctsolver.discrete.whole_tree.tree import EventTree

_STRAYING_COST = 0.05
# A ridge is added to the Jacobian alone, so that redundant assets leave it regular and the root is unchanged.
_RIDGE_PER_RESIDUAL, _LEAST_RIDGE = 1e-3, 1e-12


@dataclass(frozen=True)
class Entry:
    """What fixes the root: holdings (m, n) and cash (m,) brought into it, or else consumption shares (m,)."""

    holding: Array
    cash: Array
    share: Array | None = None


class Allocation(NamedTuple):
    log_consumption: Array  # (N, m)
    price: Array  # (N, n)
    holding: Array  # (N, m, n)


Block = tuple[Indices, Indices, Array | float]
"""Rows, columns and values of some entries of the Jacobian, which broadcast together."""


class System:
    """The conditions of one tree. Budgets are numbered like ln c, clearing like p, and the others like θ."""

    def __init__(self, tree: EventTree, entry: Entry) -> None:
        self.tree, self.entry = tree, entry
        model = tree.model
        nodes, (m, n) = len(tree.parent), model.trades.shape
        self._lasts, self._buys = ~model.is_bond, model.buys > 0
        self._shapes = ((nodes, m), (nodes, n), (nodes, m, n))
        self._c, self._p, self._theta = self._split(np.arange(nodes * (m + n + m * n)))
        inner = tree.has_children[:, None]
        free = [np.ones((nodes, m), bool), inner & np.ones(n, bool), inner[:, :, None] & (model.trades | self._buys)]
        self._free: Mask = np.concatenate([part.ravel() for part in free])
        self._even = model.trades * model.supply / model.trades.sum(axis=0)
        self._calm_income = tree.output[:, None] / m - tree.dividend @ self._even.T
        self._calm_discount = float(model.discount_factor.mean())
        # The size of each price (N, n), and of a holding worth one period's output.
        self._price_size = self._calm_prices()
        self._price_size[self._price_size == 0] = 1.0
        self._lot = tree.output[:, None] / self._price_size

    def start(self) -> Array:
        """The equilibrium at blend 0."""
        tree, m = self.tree, len(self._even)
        consumption = np.log(tree.output[:, None] / m).repeat(m, axis=1)
        holding = tree.has_children[:, None, None] * self._even
        return self.pack(Allocation(consumption, self._calm_prices(), holding))

    def pack(self, at: Allocation) -> Array:
        return np.concatenate([part.ravel() for part in at])[self._free]

    def unpack(self, x: Array) -> Allocation:
        full = np.zeros(len(self._free))
        full[self._free] = x
        return Allocation(*self._split(full))

    def relative_size(self, x: Array, change: Array) -> float:
        """The largest effect of a change in the unknowns on consumption, prices or wealth, relative to their size."""
        at, by = self.unpack(x), self.unpack(change)
        wealth = np.einsum("aij,aj->ai", by.holding, at.price) / self.tree.output[:, None]
        price = by.price / np.maximum(self._price_size, at.price)
        return float(np.abs(np.hstack([by.log_consumption, price, wealth])).max())

    def linearise(self, x: Array, blend: float) -> tuple[Array, sparse.csc_array]:
        """The residuals, each relative to its natural size, and their Jacobian."""
        at = self.unpack(x)
        parts = (self._budgets(at, blend), self._clearing(at), self._portfolios(at, blend))
        residual = np.concatenate([values.ravel() for values, _ in parts])[self._free]
        ridge = _LEAST_RIDGE + _RIDGE_PER_RESIDUAL * np.abs(residual).max()
        entries = [(self._theta, self._theta, ridge / self._lot[:, None]), *(b for _, some in parts for b in some)]
        blocks = [np.broadcast_arrays(*block) for block in entries]
        rows, columns, values = (np.concatenate([block[k].ravel() for block in blocks]) for k in range(3))
        kept = self._free[rows] & self._free[columns]
        number = np.cumsum(self._free) - 1
        jacobian = sparse.csc_array((values[kept], (number[rows[kept]], number[columns[kept]])), shape=(len(x), len(x)))
        return residual, jacobian

    def _budgets(self, at: Allocation, blend: float) -> tuple[Array, list[Block]]:
        tree, entry, output = self.tree, self.entry, self.tree.output[:, None]
        consumption, payoff = np.exp(at.log_consumption), tree.payoff(at.price)
        income = blend * tree.income + (1 - blend) * self._calm_income
        income[0] += blend * entry.cash
        brought = self._brought(at, blend)
        spent = consumption + np.einsum("aij,aj->ai", at.holding, at.price)
        residual = (spent - income - np.einsum("aij,aj->ai", brought, payoff)) / output
        weight = (1 / output)[:, :, None]
        if entry.share is not None:
            residual[0] = consumption[0] / output[0] - blend * entry.share - (1 - blend) / len(entry.share)
            weight[0] = 0.0
        rows = self._c[:, :, None]
        return residual, [
            (self._c, self._c, consumption / output),
            (rows, self._p[:, None], weight * (at.holding - brought * self._lasts)),
            (rows, self._theta, weight * at.price[:, None]),
            (rows[1:], self._theta[tree.parent[1:]], -(weight * payoff[:, None])[1:]),
        ]

    def _clearing(self, at: Allocation) -> tuple[Array, list[Block]]:
        residual = (at.holding.sum(axis=1) - self.tree.model.supply) / self._lot
        return residual, [(self._p[:, None], self._theta, 1 / self._lot[:, None])]

    def _portfolios(self, at: Allocation, blend: float) -> tuple[Array, list[Block]]:
        """The Euler equations of those who trade, and the purchases of those who buy and hold."""
        tree, buys, rows = self.tree, self._buys, self._theta
        residual, blocks = self._euler(at, blend)
        if not buys.any():
            return residual, blocks
        price, output = at.price[:, None], tree.output[:, None, None]
        bought = (at.holding - self._brought(at, blend)) / output
        traders: list[Block] = [(row, column, np.where(buys, 0.0, value)) for row, column, value in blocks]
        return np.where(buys, bought * price - blend * tree.model.buys, residual), [
            *traders,
            (rows, self._p[:, None], buys * bought),
            (rows, rows, buys * price / output),
            (rows[1:], rows[tree.parent[1:]], -(buys * price / output)[1:]),
        ]

    def _brought(self, at: Allocation, blend: float) -> Array:
        brought = at.holding[self.tree.parent]
        brought[0] = blend * self.entry.holding + (1 - blend) * self._even
        return brought

    def _euler(self, at: Allocation, blend: float) -> tuple[Array, list[Block]]:
        tree, up, size, lot = self.tree, self.tree.parent[1:], self._price_size[:, None], self._lot[:, None]
        marginal, slope = tree.log_marginal_utility(at.log_consumption)
        marginal, slope = blend * marginal - (1 - blend) * at.log_consumption, blend * slope - (1 - blend)
        discount = blend * tree.model.discount_factor + (1 - blend) * self._calm_discount
        kernel = (tree.probability[1:, None] * discount * np.exp(marginal[1:] - marginal[up]))[:, :, None] / size[up]
        terms = kernel * tree.payoff(at.price)[1:, None]
        value = np.zeros_like(at.holding)
        np.add.at(value, up, terms)
        cost = _STRAYING_COST * (1 - blend)
        excess = at.price[:, None] / size - value + cost * (at.holding - self._even) / lot
        slack = (at.holding - blend * np.nan_to_num(tree.minimum, neginf=0) - (1 - blend) * (self._even - lot)) / lot
        residual, by_excess, by_slack = _complementarity(excess, slack, np.isfinite(tree.minimum))
        rows = self._theta
        return residual, [
            (rows, self._p[:, None], by_excess / size),
            (rows, rows, (by_excess * cost + by_slack) / lot),
            (rows, self._c[:, :, None], by_excess * value * slope[:, :, None]),
            (rows[up], self._c[1:, :, None], -by_excess[up] * terms * slope[1:, :, None]),
            (rows[up], self._p[1:, None], -by_excess[up] * kernel * self._lasts),
        ]

    def _calm_prices(self) -> Array:
        """What an agent with log utility who consumes the output would pay for the dividends."""
        tree, price = self.tree, np.zeros_like(self.tree.dividend)
        for date in range(tree.date[-1], tree.date[0], -1):
            nodes = slice(*np.searchsorted(tree.date, [date, date + 1]))
            up = tree.parent[nodes]
            kernel = self._calm_discount * tree.probability[nodes] * tree.output[up] / tree.output[nodes]
            np.add.at(price, up, kernel[:, None] * (tree.dividend[nodes] + self._lasts * price[nodes]))
        return price

    def _split(self, full: np.ndarray) -> list[np.ndarray]:
        ends = np.cumsum([np.prod(shape) for shape in self._shapes[:-1]])
        return [part.reshape(shape) for part, shape in zip(np.split(full, ends), self._shapes, strict=True)]


def _complementarity(excess: Array, slack: Array, limited: Mask) -> tuple[Array, Array, Array]:
    """Zero if excess = 0 or, where limited, if both are non-negative and one is zero; and its two derivatives."""
    norm = np.maximum(np.hypot(excess, slack), 1e-300)
    return (
        np.where(limited, excess + slack - norm, excess),
        np.where(limited, 1 - excess / norm, 1.0),
        np.where(limited, 1 - slack / norm, 0.0),
    )
