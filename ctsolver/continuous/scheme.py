"""One approximation on one mesh of shares and factors: the active fields, the passive ones, and then the claims."""

from typing import ClassVar

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous.claims import Claims, OnGrid
from ctsolver.continuous.fields import ContinuousFields
from ctsolver.continuous.probes import Probes
from ctsolver.continuous.problems import EquilibriumProblem, Nodes, PassiveProblem, active_fields
from ctsolver.diffusion.approximation import Approximation
from ctsolver.diffusion.markets import Markets
from ctsolver.diffusion.point import PointFunction
from ctsolver.economy.ranges import passable_ends
from ctsolver.pde.effort import Effort
from ctsolver.pde.grid import Grid
from ctsolver.pde.implicit import ImplicitStepper
from ctsolver.pde.level import Level
from ctsolver.pde.problem import Problem
from ctsolver.pde.refinement import Mesh
from ctsolver.pde.steady import Unbounded

_NEAR_UNIT_ELASTICITY = 0.05


class Scheme:
    """How an economy is solved on a mesh: by default, with the shares and the factors as the state."""

    fields: ClassVar[type[ContinuousFields]] = ContinuousFields
    adaptive: ClassVar[bool] = True
    """Whether cells may shrink unevenly."""
    order: ClassVar[int] = 4
    """Of its stencils, and by default of its steps."""

    def __init__(self, markets: Markets, ranges: Array | None = None) -> None:
        """The economy may be solved on wider ranges (k, 2) of the factors than those `stated`."""
        self.stated, self.markets = markets, markets if ranges is None else markets.on_ranges(ranges)
        self.point, self.claims = PointFunction(self.markets), Claims(markets.model.claims)

    def nodes(self, mesh: Mesh) -> tuple[Array, ...]:
        return tuple(axis.centres for axis in mesh.space)

    def probes(self, level: Level, reached: Array) -> Probes:
        return Probes(self.stated, level.axes, level.remaining, reached)

    def solve(
        self, axes: tuple[Array, ...], mesh: Mesh, effort: Effort, guess: Approximation[Level] | None
    ) -> Approximation[Level]:
        """On these nodes, with the dates of the mesh. Only an infinite horizon makes use of the guess."""
        markets, nodes, start = self.markets, Nodes(self.point, self._grid(axes)), None
        if guess is not None and mesh.time is None:
            start = guess.fields.on(0.0, axes).reshape(len(markets.fields), nodes.grid.size)

        def solved(problem: Problem, rows: slice) -> Level:
            stepper = ImplicitStepper(problem, mesh.time is None, effort.least_accuracy(mesh))
            if mesh.time is None:
                found = effort.steady_state(stepper, mesh, None if start is None else start[rows])
                return Level.of(axes, *found)
            remaining, values, steps = effort.march(stepper, mesh, mesh.time.edges[1:])
            values[:, 0] = self.point.lump(nodes.given(0.0), 1.0)[rows]
            values[:, 1:] /= np.transpose([markets.units(each)[rows] for each in remaining[1:]])[:, :, None]
            return Level.of(axes, remaining, values, steps)

        fields = active = solved(EquilibriumProblem(nodes), slice(markets.active))
        if len(markets.fields) > markets.active:
            try:
                passive = solved(PassiveProblem(nodes, active_fields(markets, active)), slice(markets.active, None))
            except Unbounded as error:
                raise Unbounded(markets.active + error.field, error.rate) from None
            values = passive.values
            if not np.array_equal(passive.remaining, active.remaining):
                values = np.stack([passive.at_date(each) for each in active.remaining], axis=1)
            fields = Level(active.remaining, axes, np.concatenate([active.values, values]), active.steps)
        return Approximation(fields, *self.claims.value(OnGrid(nodes, active), mesh, effort))

    def _grid(self, axes: tuple[Array, ...]) -> Grid:
        """At an elasticity near 1, log utility goes on as a straight line where a range cuts a factor off.

        With a curvature there, its equation has roots that rest on the cut, even where utility does not exist.
        At other elasticities the fields are curved, and prices show such a root on a wider range.
        """
        markets, linear_ends = self.markets, np.zeros((len(axes), 2), dtype=bool)
        if markets.model.factors and (np.abs(markets.psi[markets.recursive] - 1) < _NEAR_UNIT_ELASTICITY).any():
            linear_ends[markets.shares :] = passable_ends(markets.model)
        return Grid(axes, markets.shares * markets.layered, linear_ends)
