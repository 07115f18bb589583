"""Newton's method on the conditions of a whole tree, and continuation from an economy whose equilibrium is known."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import splu

from ctsolver.arrays import Array
from ctsolver.discrete.whole_tree.system import Allocation, System
from ctsolver.discrete.whole_tree.tree import EventTree, why_only_global
from ctsolver.errors import SolveError
from ctsolver.options import Progress, silent
from ctsolver.solution.values import NOT_UNIQUE

_ITERATIONS = 25
_ON_THE_WAY, _AT_THE_END, _ROUNDING = 1e-5, 1e-11, 1e-13
_SHORTEST_STRIDE, _MOST_STRIDES = 1e-7, 200
_RANK = 1e-7  # singular values below this part of the largest count as zero


class Root(NamedTuple):
    """An equilibrium on a whole tree. `error` is the size of the last Newton step."""

    tree: EventTree
    at: Allocation
    error: float


def follow(system: System, progress: Progress = silent) -> Root:
    """The equilibrium that is joined to the one at blend 0. Raises SolveError if the path breaks off."""
    x, slope, blend, stride = system.start(), 0.0 * system.start(), 0.0, 0.25
    for _ in range(_MOST_STRIDES):
        target = min(blend + stride, 1.0)
        found = _newton(system, x + (target - blend) * slope, target, progress)
        if found is None:
            stride = (target - blend) * (0.7 if target == 1 else 0.4)
            if stride < _SHORTEST_STRIDE:
                break
        elif target == 1:
            return Root(system.tree, system.unpack(found[0]), found[1])
        else:
            x, slope, blend, stride = found[0], (found[0] - x) / (target - blend), target, 2 * stride
    raise _failure(system.tree, system.unpack(x))


def polish(system: System, near: Allocation, progress: Progress = silent) -> Root | None:
    """The equilibrium near an allocation, if Newton's method finds one."""
    found = _newton(system, system.pack(near), 1.0, progress)
    return None if found is None else Root(system.tree, system.unpack(found[0]), found[1])


def weakest_span(tree: EventTree, at: Allocation) -> tuple[int, float]:
    """The node whose matrix of returns is nearest to a loss of rank, and its least singular value over its largest."""
    payoff, worst = tree.payoff(at.price), (0, 1.0)
    for node in np.flatnonzero(tree.has_children).tolist():
        if (alive := at.price[node] > 0).any():
            singular = np.linalg.svdvals(payoff[tree.children(node)][:, alive] / at.price[node, alive])
            worst = min(worst, (node, float(singular[-1] / singular[0])), key=lambda pair: pair[1])
    return worst


def rank_warnings(root: Root) -> list[str]:
    tree = root.tree
    node, ratio = weakest_span(tree, root.at)
    if ratio < _RANK:
        return [f"The payoff matrix loses rank at {tree.place(node)}, so {NOT_UNIQUE} there."]
    branches = np.bincount(tree.parent[1:], minlength=len(tree.parent))
    if (crowded := np.flatnonzero(branches < (root.at.price > 0).sum(axis=1))).size:
        return [f"There are more assets than branches at {tree.place(crowded[0])}, so {NOT_UNIQUE} there."]
    return []


def _newton(system: System, x: Array, blend: float, progress: Progress) -> tuple[Array, float] | None:
    """The root and the size of the last step, or None unless the steps shrink."""
    wanted, least, stalls = _AT_THE_END if blend == 1 else _ON_THE_WAY, np.inf, 0
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            progress("all nodes at once", blend)
            residual, jacobian = system.linearise(x, blend)
            if not np.isfinite(residual).all() or not np.isfinite(jacobian.data).all():
                return None
            try:
                step = splu(jacobian).solve(residual)
            except RuntimeError:
                return None
            size, miss = system.relative_size(x, step), float(np.abs(residual).max())
            x = x - step / max(size, 1.0)
            if miss < wanted and (size < wanted or miss < _ROUNDING):
                return x, max(size, miss, _ROUNDING)
            least, stalls = min(least, size), stalls + (not size < 0.9 * least)
            if stalls > 2:
                break
    return None


def _failure(tree: EventTree, at: Allocation) -> SolveError:
    """Why the path broke off, from its last point."""
    share = np.exp(at.log_consumption) / tree.output[:, None]
    node, agent = np.unravel_index(share.argmin(), share.shape)
    if share[node, agent] < 1e-4:
        cause = f"the consumption of {tree.model.agents[agent]} falls to zero, so there may be no equilibrium"
        return SolveError(cause, tree.place(int(node)), "Give that agent more wealth, or less debt.")
    weakest, ratio = weakest_span(tree, at)
    if ratio < 1e-3:
        cause = "the payoff matrix loses rank, so there may be no equilibrium"
        return SolveError(cause, tree.place(weakest), "Change a dividend slightly, or remove an asset.")
    fix = "Try a shorter horizon, or less debt." if why_only_global(tree.model) else "Try the tree method."
    return SolveError("Newton's method finds no equilibrium of the whole tree", fix=fix)
