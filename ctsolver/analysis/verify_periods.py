"""The test of a discrete equilibrium along simulated paths, from levels alone.

Each budget must hold from one date to the next. At a sample of the visited nodes, the portfolios are carried into
every child, whose equilibrium is then found from those holdings alone. It must be the one that the path took, and
the Euler equations must hold across the children. Those equations have false roots too, which further tests rule out.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ctsolver.arrays import Array, Indices
from ctsolver.discrete.fields import DiscreteFields
from ctsolver.discrete.stationary import NEGATIVE_PART, negative_part
from ctsolver.economy.discrete import DiscreteModel
from ctsolver.errors import InputError, SolveError
from ctsolver.options import Progress
from ctsolver.solution.fields import Paths
from ctsolver.solution.result import Solution
from ctsolver.solution.values import Point

_MOST_PERIODS, _MOST_CHILDREN = 100, 120
_FEW_PATHS, _FEW_PERIODS = 20, 20
_LEAST_SHARE, _AT_LIMIT = 0.05, 1e-7


class Gaps(NamedTuple):
    budget: float
    euler: float | None
    nodes: int  # at which the Euler equations were tested


def path_gaps(solution: Solution, count: int, seed: int, progress: Progress) -> Gaps:
    model = DiscreteModel.of(solution.economy)
    progress("paths", 0.0)
    paths = solution._fields.simulate(count, seed, min(model.events.horizon or _MOST_PERIODS, _MOST_PERIODS), None)
    names, inverse = np.unique(paths.exogenous["state"], return_inverse=True)
    state = np.array([model.events.states.index(name) for name in names])[inverse].reshape(paths.output.shape)
    covered = np.argwhere(paths.share[:, :-1].min(axis=2) >= _LEAST_SHARE)
    keys = np.column_stack([covered[:, 1], state[tuple(covered.T)], paths.share[tuple(covered.T)].round(9)])
    distinct = covered[np.unique(keys, axis=0, return_index=True)[1]]
    sample = np.random.default_rng(seed).permutation(distinct)[: max(_MOST_CHILDREN // model.events.child.shape[1], 2)]
    budget, errors = _budget_gap(model, paths, state), []
    for number, (path, t) in enumerate(sample.tolist()):
        progress("Euler equations", number / len(sample))
        try:
            strayed, error = _node_gaps(solution, model, paths, state, path, t)
        except (InputError, SolveError):
            # These holdings go with several equilibria, or with none that can be found from them alone.
            continue
        budget = max(budget, strayed)
        errors.append(error)
    return Gaps(budget, max(errors, default=None), len(errors))


def definition_gaps(solution: Solution, seed: int) -> Iterator[tuple[str, float, float, str]]:
    """What the equations alone allow, and an equilibrium does not: each test's name, gap, widest gap and note."""
    fields = solution._fields
    with suppress(InputError, SolveError):
        # Paths that cannot be drawn are reported by the tests along them.
        last = DiscreteModel.of(solution.economy).events.horizon if solution.economy.kind == "finite" else None
        paths = fields.simulate(_FEW_PATHS, seed, min(last or _FEW_PERIODS, _FEW_PERIODS), None)
        prices = paths.price / (np.abs(paths.price).max(axis=(0, 1)) + _AT_LIMIT * paths.output.min())
        gap = -min(prices.min(initial=0.0), (paths.consumption / paths.output[:, :, None]).min())
        note = "Tests that no price and no consumption is negative along paths."
        yield "positive values", max(gap, 0.0), solution.error_estimate + _AT_LIMIT, note
    if isinstance(fields, DiscreteFields) and solution.economy.kind == "stationary":
        part = negative_part(fields.stages[0], lambda: None)
        note = f"A perpetuity has a negative value at {part:.0%} of the nodes. It has where the rate is below growth."
        yield "limit of long horizons", max(part - NEGATIVE_PART, 0.0), 0.0, note


def _budget_gap(model: DiscreteModel, paths: Paths, state: Indices) -> float:
    """The largest gap in a budget or a market, relative to the largest of output, wealth and stock prices."""
    income = model.income[state] * (paths.output / model.output[state])[:, :, None]
    income[:, 0] += model.cash
    brought = np.concatenate([np.tile(model.holdings, (len(state), 1, 1, 1)), paths.holding[:, :-1]], axis=1)
    payoff = np.where(model.is_bond, 1.0, paths.price + paths.dividend)
    excess = income + np.einsum("ptij,ptj->pti", brought, payoff) - paths.consumption - paths.wealth
    unspent = paths.wealth - np.einsum("ptij,ptj->pti", paths.holding, paths.price)
    unsold = (paths.holding.sum(axis=2) - model.supply) * paths.price
    size = np.abs(np.concatenate([paths.output[:, :, None], paths.wealth, paths.price * ~model.is_bond], axis=2))
    gaps = np.abs(np.concatenate([excess, unspent, unsold], axis=2)).max(axis=2) / size.max(axis=2)
    return float(gaps[paths.share.min(axis=2) >= _LEAST_SHARE].max(initial=0.0))


def _node_gaps(
    solution: Solution, model: DiscreteModel, paths: Paths, state: Indices, path: int, t: int
) -> tuple[float, float]:
    """How far the path's next wealth is from what its holdings lead to, and the largest relative Euler error."""
    events, here = model.events, state[path, t]
    holding, price, scale = paths.holding[path, t], paths.price[path, t], paths.output[path, t] / model.output[here]
    today, value, strayed = _marginal_utility(model, paths.consumption[path, t]), np.zeros_like(holding), 0.0
    for child, chance in zip(events.child[here], events.probability[here], strict=True):
        if child < 0:
            break
        # Points are stated at the scale of date 0.
        unit = scale * events.growth[child] / events.scale
        rows = zip(model.agents, (holding / np.where(model.is_bond, unit, 1.0)).tolist(), strict=True)
        brought = {agent: dict(zip(model.assets, row, strict=True)) for agent, row in list(rows)[:-1]}
        (values,) = solution.evaluate([Point(t + 1, state=events.states[child], holding=brought)])
        consumption, wealth, then = (
            unit * np.array(list(part.values())) for part in (values.consumption, values.wealth, values.price)
        )
        payoff = np.where(model.is_bond, 1.0, then + unit * events.scale * model.dividend[child])
        value += chance * np.outer(model.discount_factor * _marginal_utility(model, consumption) / today, payoff)
        if child == state[path, t + 1]:
            size = np.abs([*wealth, *payoff[~model.is_bond], paths.output[path, t + 1]]).max()
            strayed = float(np.abs(wealth - paths.wealth[path, t + 1]).max() / size)
    error = np.divide(value - price, price, np.zeros_like(value), where=price > 0)
    at_limit = holding / np.where(model.is_bond, scale, 1.0) - model.minimum < _AT_LIMIT
    return strayed, float(np.abs(np.where(at_limit, np.maximum(error, 0), error) * model.trades).max())


def _marginal_utility(model: DiscreteModel, consumption: Array) -> Array:
    return np.where(model.satiation > 0, model.satiation - consumption, consumption**-model.risk_aversion)
