"""The point at which wealth is divided as a user asks, by Newton's method on the shares of consumption."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ctsolver.arrays import Array
from ctsolver.errors import InputError, SolveError
from ctsolver.solution.values import Point, Values, by_leaf

_ITERATIONS = 60
_CLOSE = 1e-9
_NUDGE = 1e-5
# In the logarithms of ratios of shares.
_LONGEST_STEP, _SHORTEST_STEP, _FURTHEST = 1.5, 1e-13, 12.0


def at_wealth_shares(point: Point, agents: list[str], evaluate: Callable[[Sequence[Point]], list[Values]]) -> Values:
    """The search starts from equal shares, or else the initial ones. The errors include that of the place."""
    given = point.wealth_share
    wanted = np.array([given.get(agent, 1 - sum(given.values())) for agent in agents[:-1]])

    def at(logits: Array) -> list[Values]:
        weights = np.exp(np.column_stack([logits, np.zeros(len(logits))]))
        rows = (weights / weights.sum(axis=1, keepdims=True)).tolist()
        found = evaluate([replace(point, wealth_share={}, share=dict(zip(agents, row, strict=True))) for row in rows])
        if not all(values.wealth_share for values in found):
            raise InputError("total wealth is 0 at this date", "wealth_share", "Give shares, or an earlier date.")
        return found

    def miss(values: Values) -> Array:
        return np.array([values.wealth_share[agent] for agent in agents[:-1]]) - wanted

    logit, nudges = np.zeros(len(wanted)), _NUDGE * np.eye(len(wanted) + 1, len(wanted), -1)
    try:
        here, *around = at(logit + nudges)
    except SolveError:
        logs = np.log(list(evaluate([replace(point, wealth_share={})])[0].share.values()))
        logit = logs[:-1] - logs[-1]
        here, *around = at(logit + nudges)
    if not around:
        return here
    longest = _LONGEST_STEP
    for _ in range(_ITERATIONS):
        inverse = np.linalg.pinv(np.array([miss(values) - miss(here) for values in around]).T / _NUDGE)
        if np.abs(miss(here)).max() < _CLOSE:
            return _with_error_of_place(here, around, inverse, agents)
        step = -inverse @ miss(here)
        length = min(float(np.abs(step).max()), longest)
        if length < _SHORTEST_STEP:
            break
        trial = np.clip(logit + step * length / np.abs(step).max(), -_FURTHEST, _FURTHEST)
        try:
            there = at(trial + nudges)
        except SolveError:
            there = [here]
        if np.linalg.norm(miss(there[0])) < np.linalg.norm(miss(here)):
            logit, (here, *around), longest = trial, there, _LONGEST_STEP
        else:
            longest = length / 4
    nearest = ", ".join(f"{here.wealth_share[agent]:.4g} for {agent}" for agent in given)
    cause = f"no shares of consumption were found that divide wealth so; the nearest gives {nearest}"
    raise InputError(cause, "wealth_share", "Plot wealth_share to see its range, or give shares.")


def _with_error_of_place(here: Values, around: list[Values], inverse: Array, agents: list[str]) -> Values:
    assert here.error is not None
    reach = np.abs(inverse) @ [here.error.wealth_share[agent] for agent in agents[:-1]] / _NUDGE

    def widened(error: float, value: float, *nudged: float | None) -> float:
        return error + float(reach @ [0.0 if other is None else abs(other - value) for other in nudged])

    errors = by_leaf(widened, here.error.quantities(), *(values.quantities() for values in (here, *around)))
    return replace(here, error=Values(**errors | {"wealth_share": dict.fromkeys(agents, 0.0)}))
