"""The long run of a stationary continuous economy, from the forward equation.

The state z holds the logit of each share coordinate, then the factors. Its generator L = b·∇ + ½ a:∇² is written
as the rates of a chain on a uniform grid that reflects at the edges; exponential fitting keeps the rates along
each axis positive, and is of order 2 where diffusion dominates. The density solves π_t = Lᵀπ. A few implicit steps
of enormous length lead from the initial point to the limit, even where that limit depends on the start.
A jump leads to the cells around its destination, with weights that keep its mean.

A share that tends to zero has no limiting density: its probability piles up against the edge of the grid.
"""

import math
from dataclasses import asdict, dataclass, field
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import expit, logit

from ctsolver.analysis.series import series
from ctsolver.arrays import Array
from ctsolver.continuous.fields import ContinuousFields
from ctsolver.diffusion.fields import DiffusionFields
from ctsolver.diffusion.jump_paths import ShareJumps
from ctsolver.diffusion.paths import Diffusion, solved_region
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError

_CELLS = {1: 1200, 2: 140, 3: 26}  # along each axis, by the number of axes
_STEPS, _YEARS_PER_STEP = 4, 1e5
_EDGE = 0.1  # the part of an axis that counts as its edge
_PILE = 0.05  # the probability at an edge that counts as a pile, if it rises towards the edge
_ROUNDING = 1e-9
_NEGLIGIBLE = 1e-14  # a cell of less probability counts in no moment


@dataclass(frozen=True)
class LongRunMoment:
    """`error` is the larger of those of the two numbers. It covers this grid and the solution's own error."""

    mean: float
    standard_deviation: float
    error: float


class Cells(NamedTuple):
    """The limiting probability on a grid."""

    axes: list[Array]  # in z
    probability: Array  # with the shape of the grid
    state: Array  # (cell, D) in the coordinates of paths
    share: Array  # (cell, m)


@dataclass(frozen=True, eq=False)
class LongRun:
    """Where the economy settles.

    `density` is with respect to the coordinates in `axes`; it is None if some share tends to zero. `takeover` names
    the agent who then consumes everything, if that is certain. `error_estimate` is the largest change in
    `mean_share` on a grid half as fine. If there is a density, `moments` has those of every quantity under it.
    """

    summary: str
    takeover: str | None
    mean_share: dict[str, float]
    error_estimate: float
    axes: dict[str, Array]
    density: Array | None
    moments: dict[str, LongRunMoment] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, without the density."""
        plain = {name: getattr(self, name) for name in ("summary", "takeover", "mean_share", "error_estimate")}
        return plain | {"moments": {name: asdict(moment) for name, moment in self.moments.items()}}


def long_run(fields: Diffusion, economy: Economy) -> LongRun:
    """The limiting distribution of the state, which must have at least one dimension."""
    agents, cells = fields.model.agents, _CELLS[len(fields.axes)]
    shares = len(agents) - 1
    fine, coarse = _settle(fields, cells), _settle(fields, cells // 2)
    axes, probability, mean = fine.axes, fine.probability, fine.probability.ravel() @ fine.share
    error = float(np.abs(mean - coarse.probability.ravel() @ coarse.share).max())
    by_holdings = isinstance(fields, ContinuousFields) and fields.markets.by_holdings
    names = [f"{'room' if by_holdings else 'share'}_{axis + 1}" for axis in range(shares)] + list(fields.model.factors)
    coordinates = [expit(z) if axis < shares else z for axis, z in enumerate(axes)]
    summary, takeover = ("", None) if by_holdings else _fate(probability, agents)
    density = None
    if not summary:
        summary = "The state has a long-run distribution." + " It piles up where a debt limit binds." * by_holdings
        widths = [
            (z[1] - z[0]) * (x * (1 - x) if axis < shares else np.ones(cells))
            for axis, (z, x) in enumerate(zip(axes, coordinates, strict=True))
        ]
        density = probability / np.prod(np.meshgrid(*widths, indexing="ij"), axis=0)
    if takeover:
        mean = np.array([float(agent == takeover) for agent in agents])
    mean_share = dict(zip(agents, mean.tolist(), strict=True))
    moments = {}
    if density is not None and isinstance(fields, DiffusionFields):
        moments = _moments(fields, economy, fine, coarse)
    return LongRun(summary, takeover, mean_share, error, dict(zip(names, coordinates, strict=True)), density, moments)


def long_run_cells(fields: Diffusion, key: str) -> Cells:
    """For an option, named by `key`, that needs a long-run density. Raises InputError if there is none."""
    if math.isfinite(fields.model.horizon) or len(fields.axes) not in _CELLS:
        cause = f"a long-run density needs an infinite horizon, and from 1 to {max(_CELLS)} states"
        raise InputError(cause, key, "Leave it out.")
    if not isinstance(fields, ContinuousFields):
        raise InputError("a long-run density needs a solution on grids", key, "Leave it out, or use the shadow scheme.")
    cells = _settle(fields, _CELLS[len(fields.axes)])
    if not fields.markets.by_holdings and (fate := _fate(cells.probability, fields.model.agents)[0]):
        raise InputError(fate[:1].lower() + fate[1:-1], key, "Leave it out, or add births and deaths.")
    return cells


def weighted_series(fields: DiffusionFields[Any], economy: Economy, cells: Cells) -> tuple[Array, dict[str, Array]]:
    """The probability of the cells that matter, and every quantity in each."""
    probability = cells.probability.ravel()
    kept = probability > _NEGLIGIBLE
    factors = cells.state[kept, fields.markets.shares :]
    return probability[kept] / probability[kept].sum(), series(fields, economy, 0.0, cells.share[kept], factors)


def _moments(fields: DiffusionFields[Any], economy: Economy, fine: Cells, coarse: Cells) -> dict[str, LongRunMoment]:
    """The solution's other approximations each settle on the coarse grid, so its error moves the density too."""

    def measured(solved: DiffusionFields[Any], cells: Cells) -> dict[str, Array]:
        weights, found = weighted_series(solved, economy, cells)
        return {key: np.array([weights @ x, np.sqrt(weights @ (x - weights @ x) ** 2)]) for key, x in found.items()}

    best, rough = measured(fields, fine), [measured(fields, coarse)]
    rough += [measured(each, _settle(each, len(coarse.axes[0]), fields.start)) for each in fields.approximations()[1:]]
    moments = {}
    for key, pair in best.items():
        others = [each.get(key, np.zeros(2)) for each in rough]
        error = np.abs(pair - others[0]) + fields.pointwise.errors(others) + _ROUNDING * np.abs(pair).max()
        moments[key] = LongRunMoment(float(pair[0]), float(pair[1]), float(error.max()))
    return moments


def limiting_probability(
    axes: list[Array], drift: Array, covariance: Array, start: Array, jumps: ShareJumps | None = None
) -> Array:
    """The long-run probability of each cell of a uniform grid, given drift (P, D) and covariance (P, D, D)."""
    shape = tuple(len(axis) for axis in axes)
    spacing = np.array([axis[1] - axis[0] for axis in axes])
    rates = _generator(shape, drift / spacing, covariance / np.outer(spacing, spacing))
    if jumps:
        rates += _jump_generator(shape, jumps.rate, jumps.move / spacing[: jumps.move.shape[2]])
    weights = [
        np.maximum(1 - np.abs(axis - np.clip(x, axis[0], axis[-1])) / h, 0)
        for axis, x, h in zip(axes, start, spacing, strict=True)
    ]
    probability = np.prod(np.meshgrid(*weights, indexing="ij"), axis=0).ravel()
    step = splu(
        (sparse.identity(len(probability)) - _YEARS_PER_STEP * rates.T).tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.01,
    )
    for _ in range(_STEPS):
        probability = step.solve(probability)
    probability = np.maximum(probability, 0)
    return (probability / probability.sum()).reshape(shape)


def _settle(fields: Diffusion, cells: int, first: Array | None = None) -> Cells:
    """With so many cells along each axis, from the `first` state or else the initial one."""
    shares, first = len(fields.model.agents) - 1, fields.start if first is None else first
    low, high, start = (np.concatenate([logit(x[:shares]), x[shares:]]) for x in (*solved_region(fields), first))
    axes = [a + (b - a) * (np.arange(cells) + 0.5) / cells for a, b in zip(low, high, strict=True)]
    state = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    u = state[:, :shares] = expit(state[:, :shares])
    local = fields.local(0.0, state)
    drift, volatility = local.drift.copy(), local.volatility.copy()
    volatility[:, :shares] /= (u * (1 - u))[:, :, None]
    drift[:, :shares] = drift[:, :shares] / (u * (1 - u)) + (u - 0.5) * (volatility[:, :shares] ** 2).sum(axis=2)
    jumps = ShareJumps.at(state, local.jumps) if fields.model.jumps and shares else None
    probability = limiting_probability(axes, drift, volatility @ volatility.transpose(0, 2, 1), start, jumps)
    return Cells(axes, probability, state, local.share)


def _generator(shape: tuple[int, ...], drift: Array, covariance: Array) -> sparse.csr_array:
    """The rates of moving between cells, with drift and covariance in units of cells."""
    unit = np.eye(len(shape), dtype=int)
    moves = []
    for axis in range(len(shape)):
        b, a = drift[:, axis], covariance[:, axis, axis]
        peclet = np.abs(b) / np.maximum(a, 1e-300)
        fitted = np.where(peclet > 1e-6, np.abs(b) / np.tanh(np.maximum(peclet, 1e-6)), a)
        moves += [(unit[axis], (fitted + b) / 2), (-unit[axis], (fitted - b) / 2)]
    for first, second in combinations(range(len(shape)), 2):
        cross = covariance[:, first, second] / 2
        for sign in (1, -1):
            moves.append((sign * (unit[first] + unit[second]), np.maximum(cross, 0)))
            moves.append((sign * (unit[first] - unit[second]), np.maximum(-cross, 0)))
            moves += [(sign * unit[first], -np.abs(cross)), (sign * unit[second], -np.abs(cross))]
    cell, size = np.indices(shape).reshape(len(shape), -1), len(drift)
    targets = [np.ravel_multi_index(tuple(cell + move[:, None]), shape, mode="clip") for move, _ in moves]
    entries = (np.tile(np.arange(size), len(moves)), np.concatenate(targets))
    rates = sparse.csr_array((np.concatenate([rate for _, rate in moves]), entries), shape=(size, size))
    return rates - sparse.diags_array(rates.sum(axis=1))


def _jump_generator(shape: tuple[int, ...], rate: Array, move: Array) -> sparse.csr_array:
    """The same for events with these rates (P, E), which move the first axes by so many cells (P, E, axis)."""
    (size, events, moving), cell = move.shape, np.indices(shape).reshape(len(shape), -1, 1)
    whole, part = np.divmod(move.transpose(2, 0, 1), 1.0)
    rates = -sparse.diags_array(rate.sum(axis=1)).tocsr()
    for corner in product((0, 1), repeat=moving):
        beyond, target = np.reshape(corner, (moving, 1, 1)), np.repeat(cell, events, axis=2)
        target[:moving] += whole.astype(int) + beyond
        weight = np.where(beyond, part, 1 - part).prod(axis=0)
        entries = np.repeat(np.arange(size), events), np.ravel_multi_index(tuple(target), shape, mode="clip").ravel()
        rates += sparse.csr_array(((rate * weight).ravel(), entries), shape=(size, size))
    return rates


def _fate(probability: Array, agents: tuple[str, ...]) -> tuple[str, str | None]:
    """A sentence on the shares that tend to zero, empty if none does, and the agent who surely takes over."""
    survivors = list(agents)
    for axis, agent in enumerate(agents[:-1]):
        marginal = np.moveaxis(probability, axis, 0).reshape(probability.shape[axis], -1).sum(axis=1)
        vanishes, prevails = _piles_up(marginal), _piles_up(marginal[::-1])
        if vanishes and prevails:
            return f"The share of {agent} tends to one extreme or the other; chance decides which.", None
        if vanishes:
            survivors.remove(agent)
        if prevails:
            survivors = [name for name in survivors if name not in agents[axis + 1 :]]
            break
    if len(survivors) == len(agents):
        return "", None
    if len(survivors) == 1:
        return f"There is no long-run density: {survivors[0]} takes over.", survivors[0]
    gone = " and ".join(name for name in agents if name not in survivors)
    return f"There is no long-run density: the share of {gone} tends to zero.", None


def _piles_up(marginal: Array) -> bool:
    width = max(round(_EDGE * len(marginal)), 1)
    return bool(marginal[:width].sum() > max(_PILE, marginal[width : 2 * width].sum()))
