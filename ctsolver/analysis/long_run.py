"""The long run of a stationary continuous economy: its verdict, its density, and moments under that density."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ctsolver.analysis.density import NODES, Axis, Cells, even_axes, fitted_axes, settle
from ctsolver.analysis.series import diffusion_fields, series
from ctsolver.analysis.survival import Fate, fate_of
from ctsolver.analysis.variants import CUTOFF_WEIGHT, HALVING_WEIGHT, Variants
from ctsolver.arrays import Array
from ctsolver.continuous.fields import ContinuousFields
from ctsolver.diffusion.dynamics import Dynamics
from ctsolver.diffusion.fields import DiffusionFields
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError
from ctsolver.solution.result import Solution
from ctsolver.solution.shares import coordinates_of, shares_of

# No error is less than the first part of the number, plus the second.
_ROUNDING, _LEAST_ERROR = 1e-8, 1e-9
_NEGLIGIBLE = 1e-14  # a cell of less probability counts in no moment


@dataclass(frozen=True)
class LongRunMoment:
    """`error` is the larger of those of the two numbers. It covers this grid, the solution and the ranges."""

    mean: float
    standard_deviation: float
    error: float


@dataclass(frozen=True, eq=False)
class LongRun:
    """Where the economy settles.

    `density` is with respect to the coordinates in `axes`; it is None unless there surely is one. `takeover` names the
    agent who ends with all consumption, if that is certain. `error_estimate` is the largest error of `mean_share`.
    If there is a density, `moments` has those of every quantity under it.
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


def long_run(variants: Variants, economy: Economy) -> LongRun:
    """Of a state that has at least one dimension."""
    best, agents, fate = variants.best, variants.stated.agents, fate_of(variants)
    if fate.kind == "unknown":
        return _undecided(best, fate.summary)
    cells, moments = _moments(variants, economy, fate)
    shares = {agent: moments[f"share.{agent}"] for agent in agents}
    mean_share = {agent: moment.mean for agent, moment in shares.items()}
    error, axes = max(moment.error for moment in shares.values()), _named_axes(best, cells.axes)
    if fate.kind != "all":
        survivors = [agent for agent, leader in zip(agents, fate.leaders, strict=True) if leader in fate.present]
        takeover = survivors[0] if len(survivors) == 1 else None
        return LongRun(fate.summary, takeover, mean_share, error, axes, None)
    if best.fields.in_holdings and (poor := [name for name, each in shares.items() if each.mean <= each.error]):
        return _undecided(best, f"The solution cannot tell whether {poor[0]} survives at the debt limit.")
    summary = (
        "The state has a long-run distribution." + " It piles up where a debt limit binds." * best.fields.in_holdings
    )
    widths = [np.convolve(np.diff(x), [0.5, 0.5]) if len(x) > 1 else np.ones(1) for x in axes.values()]
    density = _positive(cells.probability) / np.prod(np.meshgrid(*widths, indexing="ij"), axis=0)
    return LongRun(summary, None, mean_share, error, axes, density, moments if _has_series(best) else {})


def long_run_states(variants: Variants, key: str) -> tuple[Array, Array]:
    """States (P, D) of paths and their probabilities, for the option `key`. Raises InputError if there are none."""
    best = variants.best
    if math.isfinite(best.model.horizon) or not 0 < best.model.dimensions <= max(NODES):
        cause = f"a long-run density needs an infinite horizon, and from 1 to {max(NODES)} states"
        raise InputError(cause, key, "Leave it out.")
    if not isinstance(best.fields, ContinuousFields):
        raise InputError("a long-run density needs a solution on grids", key, "Leave it out, or use the shadow scheme.")
    if (fate := fate_of(variants)).kind != "all":
        fix = "Leave it out, or add births and deaths." if fate.leaders else "Leave it out."
        raise InputError(fate.summary[:1].lower() + fate.summary[1:-1], key, fix)
    state, probability = _weighted(best, settle(best, fitted_axes(best, fate.present)), fate)
    return state, _positive(probability)


def long_run_series(solution: Solution, key: str) -> tuple[Array, dict[str, Array]]:
    """The same within the stated ranges, as the probability of each state and every quantity there."""
    diffusion_fields(solution, "long-run densities")
    variants = Variants(solution)
    state, probability = long_run_states(variants, key)
    factors, (low, high) = state[:, variants.best.shares :], variants.stated.factor_range.T
    kept = ((low <= factors) & (factors <= high)).all(axis=1) & (probability > 0)
    return _positive(probability[kept]), _quantities(variants.best, solution.economy, state[kept])


def _undecided(dynamics: Dynamics, summary: str) -> LongRun:
    """The initial shares stand for the mean ones, with an error that allows for any."""
    share = _shares(dynamics, dynamics.start[None])[0]
    mean_share = dict(zip(dynamics.model.agents, share.tolist(), strict=True))
    axes = _named_axes(dynamics, even_axes(dynamics, range(len(share))))
    return LongRun(summary, None, mean_share, float(1 - share.min()), axes, None)


def _moments(variants: Variants, economy: Economy, fate: Fate) -> tuple[Cells, dict[str, LongRunMoment]]:
    """Of every quantity if there is a density, and otherwise of the shares. Each variant settles on its own."""
    best, chance = variants.best, fate.kind == "chance"
    grid = even_axes if chance else fitted_axes

    def measured(dynamics: Dynamics, cells: Cells) -> dict[str, Array]:
        state, weights = _weighted(dynamics, cells, fate)
        found = _quantities(dynamics, economy if fate.kind == "all" else None, state)
        return {key: np.array([weights @ x, abs(weights @ (x - weights @ x) ** 2) ** 0.5]) for key, x in found.items()}

    def on(dynamics: Dynamics, axes: Sequence[Axis]) -> Array:
        found = measured(dynamics, settle(dynamics, axes, chance))
        return np.array([found.get(key, np.zeros(2)) for key in values])

    cells = settle(best, grid(best, fate.present), chance)
    values, halved = measured(best, cells), [axis.halved() for axis in cells.axes]
    fine, rough = np.array(list(values.values())), on(best, halved)
    error = HALVING_WEIGHT * np.abs(fine - rough) + _ROUNDING * np.abs(fine) + _LEAST_ERROR
    error += variants.unmeasured * np.maximum(np.abs(fine), 1.0) * (len(fate.present) > 1 or fate.kind == "all")
    error += variants.solution_error(rough, [on(other, halved) for other in variants.others])
    at_ends = np.abs([cells.marginal(k)[[0, -1]] for k in range(len(halved))]) > _NEGLIGIBLE
    if not best.fields.in_holdings and (at_ends & [axis.remote for axis in halved]).any():
        error += np.abs(on(best, [axis.shallow() for axis in halved]) - rough)
    if (at_ends[best.shares :] & variants.cut).any():
        uncut = [axis.halved() for axis in grid(variants.uncut, fate.present, variants.cut)]
        error += CUTOFF_WEIGHT * np.abs(on(variants.uncut, uncut) - rough)
    # Without a density only the means of the shares are reported.
    largest = error.max(axis=1) if fate.kind == "all" else error[:, 0]
    return cells, {key: LongRunMoment(*row) for key, row in zip(values, np.c_[fine, largest].tolist(), strict=True)}


def _weighted(dynamics: Dynamics, cells: Cells, fate: Fate) -> tuple[Array, Array]:
    """The states that matter, and their probabilities. A leader's share is split as it is at the start."""
    probability, agents = cells.probability.ravel(), len(fate.leaders)
    kept = np.abs(probability) > _NEGLIGIBLE
    state = cells.state[kept]
    if len(fate.present) < agents:
        leaders, initial = np.array(fate.leaders), shares_of(dynamics.start[None, : agents - 1])[0]
        parts = initial / np.bincount(leaders, initial)[leaders] * np.isin(leaders, fate.present)
        share = shares_of(state[:, : agents - 1])[:, leaders] * parts
        with np.errstate(invalid="ignore"):
            state[:, : agents - 1] = np.nan_to_num(coordinates_of(share))
    return state, probability[kept] / probability[kept].sum()


def _quantities(dynamics: Dynamics, economy: Economy | None, state: Array) -> dict[str, Array]:
    """By key, at states (P, D). Without an economy, or on a tree, these are only the shares."""
    fields, found = dynamics.fields, {}
    if economy is not None and isinstance(fields, DiffusionFields):
        found = dynamics.read(
            lambda x: series(fields, economy, 0.0, _shares(dynamics, x), x[:, dynamics.shares :]), state
        )
    names = (f"share.{agent}" for agent in dynamics.model.agents)
    return found | dict(zip(names, _shares(dynamics, state).T, strict=True))


def _has_series(dynamics: Dynamics) -> bool:
    return isinstance(dynamics.fields, DiffusionFields)


def _shares(dynamics: Dynamics, state: Array) -> Array:
    if dynamics.fields.in_holdings:
        return np.asarray(dynamics.fields.local(0.0, np.clip(state, *dynamics.solved)).share)
    return shares_of(state[:, : dynamics.shares])


def _named_axes(dynamics: Dynamics, axes: Sequence[Axis]) -> dict[str, Array]:
    kind = "room" if dynamics.fields.in_holdings else "share"
    names = [*(f"{kind}_{axis + 1}" for axis in range(dynamics.shares)), *dynamics.model.factors]
    return {name: axis.x for name, axis in zip(names, axes, strict=True)}


def _positive(probability: Array) -> Array:
    clipped = np.maximum(probability, 0)
    return np.asarray(clipped / clipped.sum())
