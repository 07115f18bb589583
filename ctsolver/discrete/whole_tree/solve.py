"""The global method: the conditions at all nodes of the event tree, solved as one sparse system.

Nothing is interpolated, so the result is exact but for rounding. The cost grows with the number of histories.
Continuation finds one equilibrium. With two agents, a scan of the first one's share looks for the others.
"""

from itertools import pairwise

import numpy as np

from ctsolver.discrete.whole_tree.fields import GlobalFields, root_values
from ctsolver.discrete.whole_tree.newton import Root, follow, polish, rank_warnings
from ctsolver.discrete.whole_tree.roots import FIRST_SHARES, cash_needed, trace
from ctsolver.discrete.whole_tree.system import Allocation, Entry, System
from ctsolver.discrete.whole_tree.tree import EventTree
from ctsolver.economy.discrete import DiscreteModel
from ctsolver.economy.types import Economy
from ctsolver.errors import SolveError
from ctsolver.options import Options, Progress
from ctsolver.solution.result import Solution

_MOST_UNKNOWNS_TO_SCAN = 5_000
_SAME_ROOT = 1e-7


def solve(economy: Economy, options: Options) -> Solution:
    model = DiscreteModel.of(economy)
    tree = EventTree.of(model, 0, model.events.initial)
    system = System(tree, Entry(model.holdings, model.cash))
    unknowns, pair = len(system.start()), len(model.agents) == 2
    roots, failure, line = [], None, {}
    try:
        roots.append(follow(system, options.progress))
    except SolveError as error:
        failure = error
    if pair and (failure or unknowns <= _MOST_UNKNOWNS_TO_SCAN):
        line = trace(tree, np.ones(1), options.progress)
        roots = _distinct(roots + _crossings(system, list(line.values()), options.progress))
    warnings = [_infeasible(model, line, failure)] if failure and not roots else rank_warnings(roots[0])
    error_estimate = max(root.error for root in roots or line.values())
    if error_estimate > options.tolerance:
        warnings.append(f"Rounding limits the accuracy to about {error_estimate:.1e}.")
    fields = GlobalFields(model, roots[0] if roots else None, options.welfare)
    search = "shares scanned" if len(line) == len(FIRST_SHARES) else "others not ruled out"
    return Solution(
        economy,
        "global",
        "converged" if error_estimate <= options.tolerance else "inaccurate",
        error_estimate,
        tuple(root_values(root, options.welfare) for root in roots),
        fields,
        tuple(warnings),
        {"nodes": len(tree.parent), "unknowns": unknowns, "roots": search},
    )


def _crossings(system: System, line: list[Root], progress: Progress) -> list[Root]:
    """The equilibria between neighbours on the line, where the initial budget changes sign."""
    found = []
    for left, right in pairwise(line):
        before, after = (cash_needed(root) - system.entry.cash[0] for root in (left, right))
        if before * after <= 0 and before != after:
            part = before / (before - after)
            between = Allocation(*(a + part * (b - a) for a, b in zip(left.at, right.at, strict=True)))
            found.append(polish(system, between, progress))
    return [root for root in found if root]


def _distinct(roots: list[Root]) -> list[Root]:
    """One of each, in order of the first agent's consumption."""
    kept: list[Root] = []
    for root in sorted(roots, key=lambda root: root.at.log_consumption[0, 0]):
        if not kept or root.at.log_consumption[0, 0] - kept[-1].at.log_consumption[0, 0] > _SAME_ROOT:
            kept.append(root)
    return kept


def _infeasible(model: DiscreteModel, line: dict[int, Root], failure: SolveError) -> str:
    """The warning for budgets that no share on a whole line meets. If that is not the cause, raises the failure."""
    needed = [cash_needed(root) for root in line.values()]
    if len(line) < len(FIRST_SHARES) or min(needed) <= model.cash[0] <= max(needed):
        raise failure
    return (
        f"No equilibrium at date 0 with shares above {FIRST_SHARES[0]:.1g}: the cash of {model.agents[0]} is "
        f"{model.cash[0]:.6g}, and the feasible range is {min(needed):.6g} to {max(needed):.6g}."
    )
