"""The states at which approximations are compared, and what is compared there."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ctsolver.arrays import Array, Mask
from ctsolver.continuous.fields import Solved
from ctsolver.diffusion.approximation import Approximation
from ctsolver.diffusion.definition import NO_VIOLATION, Violation, positive_values, wealth_follows_utility, wealth_gaps
from ctsolver.diffusion.markets import Markets, years_of_flows
from ctsolver.numerics.interpolate import states_on
from ctsolver.pde.level import Level
from ctsolver.solution.measure import MARGIN, floored
from ctsolver.solution.shares import shares_of

_DATES = 5
# The layers at the faces are thinner near the horizon. There an error may be three times the estimate.
_LATER_WEIGHT = 1 / 3
# An error explains a gap of so many times its size.
_ALLOWANCE = 3.0


class Probes:
    """The P nodes of a grid of shares and factors, at a few dates. `reached` (S, D) are states of the markets."""

    def __init__(self, markets: Markets, axes: Sequence[Array], remaining: Array, reached: Array) -> None:
        ranges = [(0.0, 1.0)] * markets.shares + markets.model.factor_range.tolist()
        self.markets, self.axes = markets, [_with_margins(axis, *ends) for axis, ends in zip(axes, ranges, strict=True)]
        self.shape = tuple(map(len, self.axes))
        self.states, self.reached = states_on(self.axes), _corners(self.axes, reached)
        last, horizon = len(remaining) - 1, markets.model.horizon
        earlier = {int(last * part / _DATES) for part in range(1, _DATES)} - {0, last}
        self.dates = [horizon, *remaining[sorted(earlier)].tolist()]
        """The years to go, with date 0 first."""

    @cached_property
    def covered(self) -> Mask:
        """(P,): the region "all". It leaves out a margin at the edges, unless the economy goes there."""
        shares, (low, high) = self.markets.shares, self.markets.model.factor_range.T
        places = (self.states[:, shares:] - low) / (high - low)
        inside = np.hstack([shares_of(self.states[:, :shares]), places, 1 - places]).min(axis=1) >= MARGIN - 1e-9
        return inside | self.reached

    def region(self, name: str) -> Mask:
        return self.reached if name == "reached" and self.reached.any() else self.covered

    def wealth_and_prices(self, approximation: Approximation[Level]) -> Array:
        """(date and quantity, P) in years of output. Later dates count for less."""
        markets, found = self.markets, []
        weights = np.vstack([markets.wealth_weights, markets.price_weights])
        for number, date in enumerate(self.dates):
            scale = years_of_flows(markets.model, date) * (_LATER_WEIGHT if number else 1.0)
            found.append(scale * weights @ self.read(approximation.fields, date))
        return np.concatenate(found)

    def read(self, level: Level, remaining: float) -> Array:
        """(field, P)"""
        return level.on(remaining, self.axes).reshape(len(level.values), len(self.states))

    def errors(self, solved: Solved, values: Sequence[Array]) -> Array:
        """(P,): the largest error of the approximations' wealth and prices, relative to their size."""
        errors = solved.errors(values).max(axis=0) / self.sizes(values[0])
        return np.where(np.isnan(errors), np.inf, errors)

    def sizes(self, values: Array) -> Array:
        """(P,): what the errors of wealth and prices are relative to."""
        return floored(np.abs(values).max(axis=0), self.covered)

    def violations(self, solved: Solved, region: str) -> Iterator[Violation]:
        """Of each test of an equilibrium, in the region at date 0."""
        markets, horizon, inside = self.markets, self.dates[0], self.region(region)
        fields, years = self.read(solved.best.fields, horizon), years_of_flows(markets.model, horizon)
        sizes = self.sizes(years * np.vstack([markets.wealth_weights, markets.price_weights]) @ fields)

        def worst(cause: str, amounts: Array) -> Violation:
            parts = np.where(inside, amounts / sizes, 0.0)
            return Violation(float(parts.max()), cause, markets.describe(self.states[parts.argmax()]))

        yield NO_VIOLATION
        for name, weights in zip(*positive_values(markets), strict=True):
            if (values := years * weights @ fields).min() < 0:
                yield worst(f"{name} is negative", -values)
        if markets.recursive.size and wealth_follows_utility(markets.model):
            omega = shares_of(self.states[:, : markets.shares]).T
            # The estimate leaves out the error of utility, so only what that cannot explain counts. In a corner where
            # utility overflows, its error explains anything.
            with np.errstate(all="ignore"):
                gaps = [wealth_gaps(markets, omega, self.read(each.fields, horizon)) for each in solved.approximations]
                unexplained = np.fmax(np.abs(gaps[0]) - _ALLOWANCE * solved.errors(gaps), 0.0)
            for agent, amounts in zip(markets.order[markets.recursive], unexplained, strict=True):
                yield worst(f"the wealth of {markets.model.agents[agent]} is not what their utility implies", amounts)

    def valuation_errors(self, solved: Solved) -> Array:
        """(P,): the same at date 0 for fundamental values, relative to the largest, and for utilities, to each."""
        markets, found = self.markets, [np.zeros(len(self.states))]
        if not markets.rows("fundamental", "utility", "log utility"):
            return found[0]
        values = [self.read(each.fields, self.dates[0]) for each in solved.approximations]
        errors, sizes = solved.errors(values), np.abs(values[0])
        if rows := markets.rows("fundamental"):
            found.append(errors[rows].max(axis=0) / (sizes[rows][:, self.covered].max() + 1e-300))
        omega = shares_of(self.states[:, : markets.shares])
        for row in markets.rows("utility"):
            # Log utility passes through zero, so the size is no less than that of a part of consumption for ever.
            agent = markets.fields[row].index
            found.append(errors[row] / (sizes[row] + 0.1 * omega[:, agent] ** markets.gamma[agent]))
        return np.max([*found, *errors[markets.rows("log utility")]], axis=0)

    def claim_errors(self, solved: Solved) -> dict[str, Array]:
        """(P,) for each claim at date 0, relative to its value."""
        found = {name: self.claim_sizes_and_errors(solved, name) for name in solved.best.claims}
        return {name: errors / floored(sizes, self.covered) for name, (sizes, errors) in found.items()}

    def claim_sizes_and_errors(self, solved: Solved, name: str) -> tuple[Array, Array]:
        """Two (P,). Approximations that lack the claim count in full."""
        own = self.read(solved.best.claims[name], math.inf)
        values = [
            self.read(each.claims[name], math.inf) if name in each.claims else 0 * own for each in solved.approximations
        ]
        return np.abs(own).max(axis=0), solved.errors(values).max(axis=0)


def _with_margins(nodes: Array, low: float, high: float) -> Array:
    """The nodes, of which those nearest to the edges of the region "all" are moved onto them."""
    moved = nodes.copy()
    for edge in (low + MARGIN * (high - low), high - MARGIN * (high - low)):
        moved[np.abs(nodes - edge).argmin()] = edge
    return moved


def _corners(axes: Sequence[Array], states: Array) -> Mask:
    """(P,): whether a node is a corner of a cell that holds one of the states."""
    marked = np.zeros(tuple(map(len, axes)), dtype=bool)
    if not axes:
        return np.ones(1, dtype=bool)
    marked[tuple(np.maximum(np.searchsorted(axis, x) - 1, 0) for axis, x in zip(axes, states.T, strict=True))] = True
    for axis in range(marked.ndim):
        lines = np.moveaxis(marked, axis, 0)
        lines[1:] |= lines[:-1].copy()
    return marked.ravel()
