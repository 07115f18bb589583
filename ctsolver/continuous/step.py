"""One step back in time: freeze the coefficients at a prediction, and solve the linear equations of all claims."""

import math

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous import schemes
from ctsolver.continuous.flows import flows, near_log
from ctsolver.continuous.markets import Markets
from ctsolver.continuous.monotone import FAILED, Miss, Monitor
from ctsolver.continuous.operator import take_jets
from ctsolver.continuous.points import describe, prepare
from ctsolver.continuous.pricing import Frozen, Pricing, State
from ctsolver.economy.continuous import Primitives
from ctsolver.numerics.grid import Grid, free_end
from ctsolver.numerics.lanes import LANES
from ctsolver.numerics.linear import NOTHING, fill_ghosts
from ctsolver.numerics.threads import in_parts

# The prediction is already of the order of the step's own error, so the solve need only shrink its error this much.
_REDUCTION = 2e-3
# A step costs this many sweeps of the linear solver besides, and as much again as a grid of so many points.
_ASSEMBLY = 12
_OVERHEAD = 3000


class Stepper:
    def __init__(self, markets: Markets, shape: tuple[int, ...], reduction: float | None = None) -> None:
        self.markets, self.grid = markets, Grid(schemes.axes_for(markets, shape))
        reduction = reduction or _REDUCTION * min(1.0, 128 / max(shape, default=1))
        self.axes, self.steps = self.grid.axes, 0
        self._points = self.grid.spread(self.grid.axes)
        self._omega = schemes.allotted_shares(markets, self._points[:, : markets.shares])
        self._free_ends = np.tile(free_end(), (len(shape), 2, 1))
        self.prices = Pricing(markets, self.grid, slice(markets.traded), reduction)
        self.welfare = Pricing(markets, self.grid, slice(markets.traded, None), reduction)
        self._jets = np.zeros((len(self.grid.layout.density), markets.active, 1 + len(shape), LANES))
        self._monitor = Monitor(self.grid, markets.shares, markets.model.riskless_asset)
        self._annuities = markets.welfare and any(map(near_log, markets.rules.gamma))
        self._changing = markets.model.depends_on_time
        self._read_primitives(0.0 if math.isinf(markets.model.horizon) else markets.model.horizon)
        self.lump = self._flows(None)
        self.flows = self._flows(markets.model.horizon)

    def start(self, years: float) -> State:
        """The claims if they paid so many years' flows at once, on the last date."""
        return State(years * self.lump, self.prices.start(self.lump, years).parts)

    def at_nodes(self, values: Array) -> State:
        """A state from the claims' values (claim, ...) at the nodes."""
        return State(self._with_ghosts(self.grid.flatten(values)), self.start(0.0).parts)

    def step(self, t: float, guess: State, weight: float, history: State) -> tuple[State, Miss]:
        """The claims at t, where minus their time derivative is  weight v - history. The guess is overwritten.

        The states may leave out the claims of `welfare`, which `frozen` can then price in steps of their own.
        """
        self.steps += 1
        if self._changing:
            self._read_primitives(t)
        if self._changing or self._annuities:
            self.flows = self._flows(self.markets.model.horizon - t)
        fields = guess.fields
        in_parts(take_jets, len(self._jets), self.grid.size, self.grid.layout, fields, self._jets)
        floor = self.grid.block_view(self._monitor.freeze(fields))
        schemes.solve_points(self.markets, self._jets, floor, self._given, self._motion)
        found = guess
        for pricing in (self.welfare, self.prices) if len(fields) > self.markets.traded else (self.prices,):
            past = State(history.fields[pricing.span], history.parts)
            if (solved := pricing.solve(self.frozen, State(fields[pricing.span]), weight, past)) is None:
                return guess, FAILED
            found = State(fields, solved.parts)
        return found, self._monitor.miss(fields)

    @property
    def frozen(self) -> Frozen:
        """The coefficients of the last step."""
        return Frozen(self._given, self._motion, self.flows)

    @property
    def work(self) -> float:
        """The effort so far. The unit is one point's part in a sweep on two states, whatever the clock says."""
        groups = [(pricing.solves, group) for pricing in (self.prices, self.welfare) for group in pricing.groups]
        sweeps = sum(group.system.sweeps for _, group in groups)
        assembly = _ASSEMBLY * (self.steps + sum(solves for solves, _ in groups)) / 2
        return (sweeps + assembly) * self.grid.size * max(len(self.grid.layout.offsets) / 9, 1) + assembly * _OVERHEAD

    def place(self, node: int) -> str:
        """A node of the flat array, as users write a point."""
        return describe(self.markets, self._points[node])

    @property
    def _factors(self) -> Array:
        return self._points[:, self.markets.shares :]

    def _read_primitives(self, t: float) -> None:
        self._primitives, active = self.markets.primitives(t, self._factors), self.grid.active
        given, u = Primitives(*(each[active] for each in self._primitives)), self._points[active, : self.markets.shares]
        self._given, self._motion = prepare(given, u, self._omega[active])

    def _flows(self, remaining: float | None) -> Array:
        return self._with_ghosts(flows(self.markets, self._primitives, self._omega, remaining))

    def _with_ghosts(self, fields: Array) -> Array:
        for field in fields:
            fill_ghosts(self.grid.layout, self._free_ends, NOTHING, field)
        return fields
