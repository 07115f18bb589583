"""The equilibria of a whole tree along a line of consumption shares at its root."""

from contextlib import suppress
from itertools import pairwise

import numpy as np
from scipy.special import expit

from ctsolver.arrays import Array
from ctsolver.discrete.whole_tree.newton import Root, follow, polish
from ctsolver.discrete.whole_tree.system import Entry, System
from ctsolver.discrete.whole_tree.tree import EventTree
from ctsolver.errors import SolveError
from ctsolver.options import Progress, silent

FIRST_SHARES = expit(np.linspace(-7, 7, 29))
_HALVINGS = 4


def at_shares(tree: EventTree, share: Array, holding: Array, near: Root | None, progress: Progress = silent) -> Root:
    """The equilibrium with given shares at the root. Of `holding`, only what is bought and held matters."""
    system = System(tree, Entry(holding, np.zeros(len(share)), share))
    return (near and polish(system, near.at, progress)) or follow(system, progress)


def trace(tree: EventTree, others: Array, progress: Progress = silent) -> dict[int, Root]:
    """The equilibria by the index in FIRST_SHARES, outward from the middle for as long as there are any.

    The other agents divide the rest of output in the proportions `others`.
    """
    holding, middle = tree.model.holdings, len(FIRST_SHARES) // 2

    def shares(first: float) -> Array:
        return np.concatenate([[first], (1 - first) * others / others.sum()])

    def reach(near: Root, start: float, end: float, halvings: int) -> Root | None:
        root = polish(System(tree, Entry(holding, np.zeros(len(holding)), shares(end))), near.at, progress)
        if root or not halvings:
            return root
        halfway = reach(near, start, (start + end) / 2, halvings - 1)
        return halfway and reach(halfway, (start + end) / 2, end, halvings - 1)

    roots = {}
    with suppress(SolveError):
        roots[middle] = at_shares(tree, shares(FIRST_SHARES[middle]), holding, None, progress)
    for side in (range(middle, -1, -1), range(middle, len(FIRST_SHARES))) if roots else ():
        for last, index in pairwise(side):
            if (root := reach(roots[last], FIRST_SHARES[last], FIRST_SHARES[index], _HALVINGS)) is None:
                break
            roots[index] = root
    return dict(sorted(roots.items()))


def cash_needed(root: Root) -> float:
    """The cash with which the first agent's initial holdings would pay for this equilibrium."""
    tree, at = root.tree, root.at
    spent = np.exp(at.log_consumption[0, 0]) + at.holding[0, 0] @ at.price[0]
    return float(spent - tree.income[0, 0] - tree.model.holdings[0] @ tree.payoff(at.price)[0])
