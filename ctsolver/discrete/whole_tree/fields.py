"""The result of the global method. It keeps one equilibrium of the whole tree, and solves anew for any other point."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ctsolver.arrays import Array, Indices
from ctsolver.discrete.places import read_date, read_holding, read_node
from ctsolver.discrete.whole_tree.newton import Root, follow
from ctsolver.discrete.whole_tree.roots import FIRST_SHARES, at_shares, trace
from ctsolver.discrete.whole_tree.system import Allocation, Entry, System
from ctsolver.discrete.whole_tree.tree import EventTree
from ctsolver.economy.discrete import DiscreteModel
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError, SolveError
from ctsolver.solution.fields import Latest, Paths, Table
from ctsolver.solution.naming import all_shares, by_names, named
from ctsolver.solution.span import check_size
from ctsolver.solution.uncertainty import point_errors, table_errors
from ctsolver.solution.values import QUANTITIES, Point, Values, no_equilibrium


@dataclass(frozen=True, eq=False)
class GlobalFields:
    kind: ClassVar[str] = "global"
    model: DiscreteModel
    root: Root | None
    welfare: bool = False
    _values: Latest[list[Values]] = field(default_factory=Latest, init=False)
    _table: Latest[tuple[Table, float]] = field(default_factory=Latest, init=False)

    def evaluate(self, points: Sequence[Point]) -> list[Values]:
        return [replace(values, error=None) for values in self._values.of(points, self._evaluate)]

    def errors(self, points: Sequence[Point]) -> list[Values]:
        return [values.error or Values() for values in self._values.of(points, self._evaluate)]

    def tabulate(self, t: float | None = None) -> Table:
        return dict(self._table.of(t, self._tabulate)[0])

    def tabulate_errors(self, t: float | None = None) -> Table:
        return table_errors(*self._table.of(t, self._tabulate))

    def _evaluate(self, points: Sequence[Point]) -> list[Values]:
        return [root_values(self._solve(point), self.welfare) for point in points]

    def _tabulate(self, t: float | None) -> tuple[Table, float]:
        """Along the first agent's share, with the largest error. The others divide the rest as they do at date 0."""
        model, date = self.model, read_date(self.model, t)
        states = model.events.states_at(date) if date else np.array([model.events.initial])
        table: Table = {
            "state": (("state",), np.array(model.events.states)[states]),
            "agent": (("agent",), np.array(model.agents)),
            "asset": (("asset",), np.array(model.assets)),
            "shock": (("shock",), np.array(["kernel"])),
        }
        trees = [EventTree.of(model, date, state) for state in states]
        others = self._initial_shares()[1:] if self.root else np.ones(len(model.agents) - 1)
        if len(others):
            lines = [trace(tree, others) for tree in trees]
            solved = sorted(set.intersection(*map(set, lines)))
            roots = [line[index] for line in lines for index in solved]
            axes = [FIRST_SHARES[solved], *(others / others[::-1].cumsum()[::-1])[:-1, None]]
        else:
            roots, axes = [at_shares(tree, np.ones(1), model.holdings, None) for tree in trees], []
        names = tuple(f"share_{axis + 1}" for axis in range(len(axes)))
        table |= {name: ((name,), axis) for name, axis in zip(names, axes, strict=True)}
        rows = [_quantities(root) for root in roots]
        for key in rows[0] if rows else ():
            values = np.array([row[key] for row in rows])
            shape = (len(states), *map(len, axes), *values.shape[1:])
            table[key] = (("state", *names, *QUANTITIES[key].dimensions), values.reshape(shape))
        return table, max(map(_relative_error, roots), default=0.0)

    def simulate(self, paths: int, seed: int, horizon: float | None, steps: int | None) -> Paths:
        if self.root is None:
            raise no_equilibrium(())
        (tree, at, _), model = self.root, self.model
        periods = int(tree.date[-1]) if horizon is None else read_date(model, horizon, "horizon")
        check_size(paths, periods)
        nodes = _draw(tree, paths, periods, np.random.default_rng(seed))
        consumption = np.exp(at.log_consumption)
        return Paths(
            agents=model.agents,
            assets=model.assets,
            t=np.arange(periods + 1.0),
            output=tree.output[nodes],
            share=(consumption / tree.output[:, None])[nodes],
            consumption=consumption[nodes],
            wealth=np.einsum("aij,aj->ai", at.holding, at.price)[nodes],
            price=at.price[nodes],
            dividend=(tree.dividend * ~model.is_bond)[nodes],
            holding=at.holding[nodes],
            interest_rate=None,
            exogenous={"state": np.array(model.events.states)[tree.state[nodes]]},
        )

    def store(self) -> Table:
        table: Table = {"welfare": ((), np.array(int(self.welfare)))}
        if self.root:
            dimensions = ("node", "agent"), ("node", "asset"), ("node", "agent", "asset")
            table |= dict(zip(Allocation._fields, zip(dimensions, self.root.at, strict=True), strict=True))
            table["error"] = ((), np.array(self.root.error))
        return table

    @classmethod
    def restore(cls, economy: Economy, arrays: dict[str, NDArray[Any]]) -> Self:
        model, root = DiscreteModel.of(economy), None
        if "error" in arrays:
            at = Allocation(*(arrays[name] for name in Allocation._fields))
            root = Root(EventTree.of(model, 0, model.events.initial), at, float(arrays["error"]))
        return cls(model, root, bool(arrays["welfare"]))

    def _solve(self, point: Point) -> Root:
        model, (date, state) = self.model, read_node(self.model, point)
        tree, holding = EventTree.of(model, date, state), read_holding(model, point)
        if point.holding and not point.share:
            return follow(System(tree, Entry(holding, np.zeros(len(holding)))))
        if any(not model.buys[model.agents.index(name)].any() for name in point.holding):
            raise InputError("it gives both shares and holdings", "point", "Keep one of the two.")
        near = self.root if (date, state) == (0, model.events.initial) else None
        share = all_shares(point.share, model.agents) if point.share else self._initial_shares()
        return at_shares(tree, share, holding, near)

    def _initial_shares(self) -> Array:
        if self.root is None:
            raise SolveError("there is no equilibrium at date 0 to take shares from", fix="Give the shares.")
        return _quantities(self.root)["share"]


def root_values(root: Root, welfare: bool) -> Values:
    """The equilibrium at the root of a tree, with its errors."""
    tree, model = root.tree, root.tree.model
    names = {"agent": model.agents, "asset": model.assets, "shock": ("kernel",)}
    quantities = by_names(_quantities(root), names)
    if welfare:
        quantities["expected_utility"] = named(_expected_utility(root), [model.agents])
    values = Values(t=float(tree.date[0]), state=model.events.states[tree.state[0]], **quantities)
    return replace(values, error=point_errors(values, _relative_error(root)))


def _relative_error(root: Root) -> float:
    """Newton's last step bounds the unknowns. A return has two of them, and marginal utility magnifies its own."""
    return 2 * max(1.0, float(root.tree.model.risk_aversion.max())) * root.error


def _quantities(root: Root) -> dict[str, Array]:
    tree, at, _ = root
    consumption, price, children = np.exp(at.log_consumption[0]), at.price[0], tree.children(0)
    found = {
        "share": consumption / tree.output[0],
        "consumption": consumption,
        "wealth": at.holding[0] @ price,
        "price": price,
        "holding": at.holding[0],
    }
    if children.size:
        chance, payoff = tree.probability[children], tree.payoff(at.price)[children]
        returns = np.divide(payoff, price, np.ones_like(payoff), where=price > 0)
        marginal = tree.log_marginal_utility(at.log_consumption[children])[0]
        kernel = np.exp(marginal - marginal.max(axis=0))
        found["expected_return"] = chance @ returns - 1
        found["volatility"] = np.sqrt(chance @ (returns - chance @ returns) ** 2)
        found["risk_price"] = np.sqrt(chance @ (kernel / (chance @ kernel) - 1) ** 2)[:, None]
    return found


def _draw(tree: EventTree, paths: int, periods: int, generator: np.random.Generator) -> Indices:
    """The node of each path at each date. In the running sum of probabilities, node a's children fill [a, a + 1]."""
    ends, nodes = np.cumsum(tree.probability[1:]), np.zeros((paths, periods + 1), np.int64)
    for t in range(periods):
        first, last = (np.searchsorted(tree.parent[1:], nodes[:, t] + k) for k in (0, 1))
        nodes[:, t + 1] = 1 + np.clip(np.searchsorted(ends, nodes[:, t] + generator.random(paths)), first, last - 1)
    return nodes


def _expected_utility(root: Root) -> Array:
    """With the period utility c^(1 - γ) / (1 - γ), or ln c, or under quadratic utility satiation c - c² / 2."""
    tree, model, consumption = root.tree, root.tree.model, np.exp(root.at.log_consumption)
    power = 1 - model.risk_aversion
    utility = np.where(power == 0, root.at.log_consumption, consumption**power / np.where(power == 0, 1, power))
    utility = np.where(model.satiation > 0, consumption * (model.satiation - consumption / 2), utility)
    for node in range(len(utility) - 1, 0, -1):
        utility[tree.parent[node]] += tree.probability[node] * model.discount_factor * utility[node]
    return utility[0]
