"""All roots of the budgets at date 0, from the cells of a grid on which they change sign."""

from itertools import product

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.budgets import cash_weights, nearest_roots
from ctsolver.diffusion.markets import Markets
from ctsolver.pde.level import Level

_SAME_ROOT = 1e-6


def roots(markets: Markets, level: Level) -> Array:
    """The states (root, D), in the coordinates of the markets."""
    initial = markets.model.factor_initial
    if not markets.shares:
        return initial[None]
    edges = [np.concatenate([[0.0], axis, [1.0]]) for axis in level.axes[: markets.shares]]
    excess = (_cash_needed(markets, level, edges).T - markets.model.cash[markets.order]).T[:-1]
    cells = np.argwhere(_changes_sign(excess))
    u = np.column_stack([(edge[cell] + edge[cell + 1]) / 2 for edge, cell in zip(edges, cells.T, strict=True)])
    x, miss = nearest_roots(markets, level, np.hstack([u, np.tile(initial, (len(u), 1))]))
    found: list[Array] = []
    # Pieces of the interpolant meet at the nodes, so the excess is continuous and a root leaves no residual.
    for root in x[miss <= 1e-10 * np.abs(excess).max()]:
        if all(np.abs(root - other).max() > _SAME_ROOT for other in found):
            found.append(root)
    return np.array(sorted(found, key=tuple)).reshape(-1, x.shape[1])


def infeasibility(markets: Markets, level: Level) -> str:
    """The warning for budgets without a root."""
    model, needed = markets.model, _cash_needed(markets, level, list(level.axes[: markets.shares]))
    ranges = [
        f"{model.agents[i]} needs cash from {cash.min():.4g} to {cash.max():.4g} and has {model.cash[i]:.4g}"
        for i, cash in zip(markets.order, needed, strict=True)
    ]
    return f"No equilibrium at date 0: with these holdings, {'; '.join(ranges)}."


def _cash_needed(markets: Markets, level: Level, shares: list[Array]) -> Array:
    """(agent, ...) at the initial factors, on a grid of the shares."""
    fields = level.on(markets.model.horizon, [*shares, *markets.model.factor_initial[:, None]])
    return (cash_weights(markets) @ fields.reshape(len(fields), -1)).reshape(-1, *map(len, shares))


def _changes_sign(excess: Array) -> Array:
    """The cells on whose corners every agent's excess takes both signs."""
    sides = (slice(None, -1), slice(1, None))
    corners = np.array([excess[(slice(None), *corner)] for corner in product(sides, repeat=excess.ndim - 1)])
    return ((corners.min(axis=0) <= 0) & (corners.max(axis=0) >= 0)).all(axis=0)
