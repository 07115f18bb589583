"""Who survives, and whether the state has a long-run distribution. Both are decided at the ends.

Some agents may live on alone, with a limiting distribution of their shares and the factors. Under it, the logarithm of
an absent agent's share has a mean drift, that agent's *rate of entry*. The group attracts if all such rates are
negative. All agents survive if some weighted sum of their rates is positive at every group, with the same weights.

With two agents and no factor this is Feller's test. If a rate is 0 and the logarithm keeps its variance, the share
comes back from that end, but after a time whose mean is infinite: it neither vanishes nor has a density.

A rate is a limit, and has an error. Where its sign is in doubt, so is the verdict.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import linprog
from scipy.special import expit, logit

from ctsolver.analysis.density import Axis, Cells, even_axes, face_sides, fitted_axes, nearest_solved, settle
from ctsolver.analysis.variants import CUTOFF_WEIGHT, HALVING_WEIGHT, Variants
from ctsolver.arrays import Array
from ctsolver.diffusion.dynamics import Dynamics, Motion
from ctsolver.diffusion.fields import DiffusionFields
from ctsolver.solution.shares import shares_of

# Rates are read at the last node and at this share, and at a multiple of each. If a rate heads for 0 between the two,
# it may go on by so many times as much, which allows for the power 1/6 of the share.
_TINY_SHARE, _MULTIPLE, _FURTHER = 1e-8, 4.0, 4.0
# Per year. A rate has at least the first error, and more in proportion to its variance. The third counts as 0.
_ROUNDING, _ROUNDING_OF_VARIANCE, _ZERO = 1e-9, 1e-7, 1e-6
# A relative error of the solution refers to a rate's size, but at least to this. Higher rates count as the second.
_LEAST_RATE, _HIGHEST_RATE = 0.1, 1e3
# More probability than this at the far end of a factor, or in the difference between two limits, is not negligible.
_NOTABLE = 0.01
_PROBES = 32

_NO_DENSITY = "There is no long-run density"
_CANNOT_TELL = "The solution cannot tell"

Group = tuple[int, ...]


class Fate(NamedTuple):
    """`kind` says who is left: all agents, some for certain, some by chance, or no one knows."""

    kind: Literal["all", "some", "chance", "unknown"]
    summary: str
    present: Group = ()
    """The agents among whom the shares move in the end, or on the way to it if chance decides."""
    leaders: Group = ()
    """For each agent, the first whose share stays in proportion to theirs. Only leaders count as present."""


class Entry(NamedTuple):
    """Where a group lives alone: bounds (m,) on each agent's rate of entry, and the variance of that logarithm."""

    low: Array
    high: Array
    variance: Array


def fate_of(variants: Variants) -> Fate:
    """Of an economy with an infinite horizon."""
    best, model = variants.best, variants.stated
    everyone = tuple(range(len(model.agents)))
    if doubt := _without_factor_law(variants):
        return Fate("unknown", doubt)
    # Debt limits end the holdings, and newborns enter at a rate that grows like 1/share.
    reborn = model.demography is not None and model.death_rate > 0 and (model.demography.births > 0).all()
    if reborn or best.fields.in_holdings:
        return Fate("all", "", everyone, everyone)
    leaders, risky = _in_proportion(best)
    present = tuple(sorted(set(leaders)))
    if len(present) == 1:
        return Fate("all", "", present, leaders)
    unknown = f"{_CANNOT_TELL} who survives, or whether there is a long-run distribution"
    if not _forgets_its_start(best):
        return Fate("unknown", f"{unknown}: the factors have more than one limit.")
    groups = [group for size in range(1, len(present)) for group in combinations(present, size)]
    entries: dict[Group, Entry] = {}
    for group in groups:
        if not _attracting(entries, group):
            entries[group] = _entry(variants, group)
    if _coexist(entries, present):
        return Fate("all", "", present, leaders)
    if len(present) == 2 and not model.factors and (neutral := _neutral(entries, model.agents, leaders)):
        return neutral
    attracting = _attracting(entries, present)
    possible = [group for group, entry in entries.items() if (entry.low[_absent(group, present)] <= 0).all()]
    if len(attracting) > 1 and risky:
        names = " or ".join(_named(model.agents, leaders, group) for group in attracting)
        return Fate("chance", f"{_NO_DENSITY}: chance decides who survives, {names}.", present, leaders)
    if len(possible) == 1 and attracting == possible and (risky or _leads_to(best, present, possible[0])):
        return _left_with(model.agents, leaders, possible[0])
    return Fate("unknown", f"{unknown}: the drift of a small share does not settle it. A tighter tolerance may.")


def _left_with(agents: Sequence[str], leaders: Group, group: Group) -> Fate:
    gone = [leader for leader in leaders if leader not in group]
    if len(gone) == len(agents) - 1:
        return Fate("some", f"{_NO_DENSITY}: {agents[group[0]]} takes over.", group, leaders)
    return Fate("some", f"{_NO_DENSITY}: the share of {_named(agents, leaders, gone)} tends to zero.", group, leaders)


def _neutral(entries: dict[Group, Entry], agents: Sequence[str], leaders: Group) -> Fate | None:
    """Feller's test for two agents, if a share moves like a random walk in its logarithm as it becomes small."""
    (first,), (second,) = entries
    signs = {}
    for entrant, resident in ((first, second), (second, first)):
        low, high, variance = (each[entrant] for each in entries[resident,])
        if low > 0 or high < 0:
            signs[entrant] = np.sign(low)
        elif high - low < _ZERO * min(1.0, 1e3 * variance):
            signs[entrant] = 0
    if len(signs) < 2 or 0 not in signs.values():
        return None
    if -1 in signs.values():
        return _left_with(agents, leaders, (first if signs[second] < 0 else second,))
    names = " and of ".join(_named(agents, leaders, [agent]) for agent, sign in signs.items() if not sign)
    cause = f"the share of {names} comes ever nearer to zero and stays there ever longer, but always comes back"
    return Fate("unknown", f"{_NO_DENSITY}, and no sure survivor: {cause}.")


def _named(agents: Sequence[str], leaders: Group, group: Sequence[int]) -> str:
    return " and ".join(name for name, leader in zip(agents, leaders, strict=True) if leader in group)


def _absent(group: Group, among: Group) -> list[int]:
    return [agent for agent in among if agent not in group]


def _within(entries: dict[Group, Entry], among: Group) -> dict[Group, Entry]:
    return {group: entry for group, entry in entries.items() if set(group) < set(among)}


def _attracting(entries: dict[Group, Entry], among: Group) -> list[Group]:
    """The smaller groups that surely live on together, and surely keep out the rest of these agents."""
    closed = [
        group for group, entry in _within(entries, among).items() if (entry.high[_absent(group, among)] < 0).all()
    ]
    return [group for group in closed if _coexist(entries, group)]


def _coexist(entries: dict[Group, Entry], among: Group) -> bool:
    """Whether some weights make the sum of the rates of entry positive, at every smaller group."""
    if len(among) == 1:
        return True
    rates = np.array([np.minimum(entry.low[list(among)], _HIGHEST_RATE) for entry in _within(entries, among).values()])
    if (rates.max(axis=1) <= 0).any():
        return False
    rates /= rates.max(axis=1, keepdims=True)
    return bool(linprog(np.ones(len(among)), -rates, -np.ones(len(rates))).success)


def _entry(variants: Variants, group: Group) -> Entry:
    """From the tiny share where the solution holds there, and otherwise from the last node."""
    best = variants.best
    (low, high), shares = best.solved, best.shares
    last = float(max(low[:shares].max(), 1 - high[:shares].min()))
    # A tree has no equations to read beyond its nodes.
    depths = np.outer([last, _TINY_SHARE] if isinstance(best.fields, DiffusionFields) else [last], [1, _MULTIPLE])
    axes = fitted_axes(best, group)
    halved = [axis.halved() for axis in axes]

    def measured(dynamics: Dynamics, axes: Sequence[Axis]) -> Array:
        """(drift or variance, depth, multiple, m)."""
        cells = settle(dynamics, axes)
        found = [_mean_growth(dynamics, cells, group, depth) for depth in depths.ravel()]
        return np.reshape(found, (*depths.shape, 2, shares + 1)).transpose(2, 0, 1, 3)

    (rate, variance), rough = measured(best, axes), measured(best, halved)[0]
    error = HALVING_WEIGHT * np.abs(rate - rough) + variants.unmeasured * np.maximum(np.abs(rate), _LEAST_RATE)
    error += variants.solution_error(rough, [measured(other, halved)[0] for other in variants.others])
    if variants.cut.any():
        uncut = [axis.halved() for axis in fitted_axes(variants.uncut, group, variants.cut)]
        error += CUTOFF_WEIGHT * np.abs(measured(variants.uncut, uncut)[0] - rough)
    change, rate, variance = rate[:, 0] - rate[:, 1], rate[:, 0], variance[:, 0]
    error = error[:, 0] + _ROUNDING + _ROUNDING_OF_VARIANCE * variance
    lows, highs = rate - error + _FURTHER * np.minimum(change, 0), rate + error + _FURTHER * np.maximum(change, 0)
    telling = (lows[-1] > 0) | (highs[-1] < 0) | (highs[-1] - lows[-1] < highs[0] - lows[0])
    absent = ~np.isin(np.arange(shares + 1), group)
    low, high = (np.nan_to_num(np.where(telling, x[-1], x[0]), nan=far) for x, far in ((lows, -1e9), (highs, 1e9)))
    return Entry(low * absent, high * absent, np.where(telling, variance[-1], variance[0]))


def _mean_growth(dynamics: Dynamics, cells: Cells, group: Group, depth: float) -> Array:
    """(2, m): the mean drift and variance of the logarithm of each share, where those absent have so small a one."""
    sides, shares, state = face_sides(dynamics.shares + 1, group), dynamics.shares, cells.state.copy()
    state[:, :shares] = np.where(np.isnan(sides), state[:, :shares], np.clip(sides, depth, 1 - depth))
    u = nearest_solved(dynamics, cells.axes, state)[:, :shares]

    def growth(x: Array) -> dict[str, Array]:
        inside = np.hstack([u, x[:, shares:]])
        return {"growth": np.stack(_log_moves(dynamics.motion(0.0, inside, inside), shares), axis=1)}

    return np.tensordot(cells.probability.ravel(), dynamics.read(growth, state)["growth"], 1)


def _log_moves(motion: Motion, shares: int) -> tuple[Array, Array]:
    """(P, m): the drift and the variance of the logarithm of each share, with its jumps."""
    drift, risks = _log_share_moves(motion, shares)
    return drift, (risks**2).sum(axis=2)


def _log_share_moves(motion: Motion, shares: int) -> tuple[Array, Array]:
    """The drift (P, m) of the logarithm of each share, and its loadings (P, m, risk) on the shocks and the events."""
    u, push, volatility = motion.inside[:, :shares], motion.drift[:, :shares], motion.volatility[:, :shares]
    own, later = np.eye(shares + 1, shares), np.tri(shares + 1, shares, -1)
    slopes = own / u[:, None] - later / (1 - u[:, None])
    drift = np.einsum("pil,pl->pi", slopes, push) - np.einsum("pil,pl->pi", slopes**2, (volatility**2).sum(axis=2)) / 2
    risks = slopes @ volatility
    if motion.jumps:
        after = expit(logit(u)[:, None] + motion.jumps.move)
        changes = np.log(shares_of(after.reshape(-1, shares)).reshape(*after.shape[:2], -1) / shares_of(u)[:, None])
        drift += np.einsum("pe,pei->pi", motion.jumps.rate, changes)
        risks = np.dstack([risks, (np.sqrt(motion.jumps.rate)[:, :, None] * changes).swapaxes(1, 2)])
    return drift, risks


def _in_proportion(dynamics: Dynamics) -> tuple[Group, bool]:
    """Each agent's leader, and whether chance moves the ratio of the shares of every two leaders."""
    if not (shares := dynamics.shares):
        return (0,), False
    low, high = dynamics.solved
    x = low + (high - low) * np.random.default_rng(0).uniform(0.05, 0.95, (_PROBES, len(low)))
    drift, risks = _log_share_moves(dynamics.motion(0.0, x), shares)
    gaps = drift[:, :, None] - drift[:, None]
    spread = np.linalg.norm(risks[:, :, None] - risks[:, None], axis=3).max(axis=0)
    alike = np.abs(gaps).max(axis=0) + spread < _ROUNDING
    return tuple(alike.argmax(axis=0).tolist()), bool((alike | (spread > _ZERO)).all())


def _leads_to(dynamics: Dynamics, present: Group, group: Group) -> bool:
    """Whether the drift leads from the start to this group. Without risk it may stop on the way."""
    cells = settle(dynamics, [axis.halved() for axis in even_axes(dynamics, present)], absorbing=True)
    mean = cells.probability.ravel() @ shares_of(cells.state[:, : dynamics.shares])
    return bool(mean[_absent(group, present)].sum() < _NOTABLE)


def _without_factor_law(variants: Variants) -> str:
    """A sentence, if a factor has or may have no long-run distribution once its range no longer turns it back."""
    if not variants.cut.any():
        return ""
    uncut = variants.uncut
    cells, shares = settle(uncut, fitted_axes(uncut, [0], variants.cut)), uncut.shares
    given, doubt = uncut.model.primitives(0.0, cells.state[:, shares:]), ""
    stated = variants.stated.primitives(0.0, cells.state[:, shares:])
    for k, name in enumerate(uncut.model.factors):
        h, nodes = cells.state[:, shares + k], cells.axes[shares + k].x
        outward = variants.cut[k, 1] * (h == nodes[-1]) * 1.0 - variants.cut[k, 0] * (h == nodes[0])
        weights = cells.probability.ravel() * np.abs(outward)
        if weights.sum() < _NOTABLE:
            continue
        # A variance that keeps growing can hold a factor back as a drift does.
        far, near = (weights @ (each.factor_volatility[:, k] ** 2).sum(axis=1) for each in (given, stated))
        if weights @ (outward * given.factor_drift[:, k]) >= 0 and far <= (1 + _NOTABLE) * near:
            return f"There is no long-run distribution: nothing brings {name} back when it leaves its range."
        doubt = f"{_CANNOT_TELL} whether there is a long-run distribution: {name} goes far beyond its range. Widen it."
    return doubt


def _forgets_its_start(dynamics: Dynamics) -> bool:
    """Whether the factors have the same limit from both ends of their ranges."""
    axes = [axis.halved() for axis in even_axes(dynamics, [0])]
    first, last = (settle(replace(dynamics, start=start), axes).probability for start in dynamics.solved)
    return bool(np.abs(first - last).sum() < _NOTABLE)
