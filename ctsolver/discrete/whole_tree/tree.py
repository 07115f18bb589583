"""A discrete economy unfolded into all its histories, in levels.

Shapes use N nodes, m agents and n assets. Nodes are in order of date, and the children of a node are neighbours.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ctsolver.arrays import Array, Indices, Mask
from ctsolver.discrete.market import MAX_AGENTS
from ctsolver.economy.discrete import DiscreteModel
from ctsolver.errors import InputError

MAX_UNKNOWNS = 100_000
_MAX_LOG_GROWTH = 300.0


@dataclass(frozen=True, eq=False)
class EventTree:
    model: DiscreteModel
    parent: Indices  # (N,), 0 at the root
    state: Indices  # (N,)
    date: Indices  # (N,)
    probability: Array  # (N,), given the parent
    has_children: Mask  # (N,)
    output: Array  # (N,)
    income: Array  # (N, m)
    dividend: Array  # (N, n), 1 for a bond
    minimum: Array  # (N, m, n)

    @classmethod
    def of(cls, model: DiscreteModel, t: int, state: int) -> Self:
        """All that can follow a state at date t, where the scale is that of date 0."""
        events = model.events
        assert events.horizon is not None
        _check_size(model, events.horizon - t, state)
        levels = [(np.zeros(1, np.int64), np.array([state]), np.ones(1), np.zeros(1))]
        first = 0
        for _ in range(t, events.horizon):
            _, states, _, log_growth = levels[-1]
            up, branch = np.nonzero(events.child[states] >= 0)
            children, chances = events.child[states[up], branch], events.probability[states[up], branch]
            levels.append((first + up, children, chances, log_growth[up] + np.log(events.growth[children])))
            first += len(states)
        parent, states, probability, log_growth = map(np.concatenate, zip(*levels, strict=True))
        if np.abs(log_growth).max() > _MAX_LOG_GROWTH:
            raise InputError("output grows too far for the global method", "horizon", _shorter(model))
        date = np.repeat(np.arange(t, events.horizon + 1), [len(level[0]) for level in levels])
        scale = events.scale * np.exp(log_growth)[:, None]
        return cls(
            model=model,
            parent=parent,
            state=states,
            date=date,
            probability=probability,
            has_children=date < events.horizon,
            output=model.output[states] * scale[:, 0],
            income=model.income[states] * scale,
            dividend=np.where(model.is_bond, 1.0, model.dividend[states] * scale),
            minimum=model.minimum * np.where(model.is_bond, scale, 1.0)[:, None],
        )

    def payoff(self, price: Array) -> Array:
        """What one unit of each asset brings into each node, (N, n)."""
        return self.dividend + ~self.model.is_bond * price

    def log_marginal_utility(self, log_consumption: Array) -> tuple[Array, Array]:
        """ln u′(c), and its derivative in ln c. Both are (N, m)."""
        model, consumption = self.model, np.exp(log_consumption)
        quadratic = model.satiation > 0
        room = np.where(quadratic, model.satiation - consumption, 1.0)
        return np.log(
            room
        ) - model.risk_aversion * log_consumption, -model.risk_aversion - quadratic * consumption / room

    def children(self, node: int) -> Indices:
        return np.arange(*(1 + np.searchsorted(self.parent[1:], [node, node + 1])))

    def place(self, node: int) -> str:
        return f"date {self.date[node]}, state {self.model.events.states[self.state[node]]}"


def why_only_global(model: DiscreteModel) -> str:
    """Backward induction carries the shares of a few agents, and nothing else of the past."""
    if model.buys.any():
        return "an agent who buys and holds"
    return f"more than {MAX_AGENTS} agents" if len(model.agents) > MAX_AGENTS else ""


def _shorter(model: DiscreteModel) -> str:
    if reason := why_only_global(model):
        return f"Shorten the horizon: no other method takes {reason}."
    return "Use the tree method, or a shorter horizon."


def _check_size(model: DiscreteModel, periods: int, state: int) -> None:
    """Count the unknowns without building the tree."""
    child, m = model.events.child, len(model.agents)
    portfolio = len(model.assets) + int((model.trades | (model.buys > 0)).sum())
    source, target = np.nonzero(child >= 0)[0], child[child >= 0]
    histories, unknowns = np.zeros(len(child)), float(m)
    histories[state] = 1
    for period in range(periods):
        unknowns += portfolio * histories.sum()
        histories[:] = np.bincount(target, histories[source], len(child))
        unknowns += m * histories.sum()
        if unknowns > MAX_UNKNOWNS:
            cause = f"the global method takes at most {MAX_UNKNOWNS:,} unknowns, which is {period} periods of this tree"
            raise InputError(cause, "horizon" if why_only_global(model) else "method", _shorter(model))
