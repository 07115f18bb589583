"""Cells at the faces that are short enough to find a front.

An agent with debts and uninsured risk reaches the face where their share vanishes, and is thrown back. No arbitrage
then makes their debt and the stocks move in proportion, so wealth over price is flat in the share. That holds from
the face up to a front, which may lie far inside even if the risk is small. A grid finds it only if its first node is
within the risk's reach. Coarser grids agree with one another, and are all wrong.
"""

from dataclasses import replace

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.exogenous import Exogenous
from ctsolver.diffusion.jumps import elsewhere_of
from ctsolver.diffusion.markets import Markets
from ctsolver.diffusion.point import PointFunction
from ctsolver.numerics.batched import points_last
from ctsolver.numerics.interpolate import states_on
from ctsolver.pde.level import Level
from ctsolver.pde.mesh import FEATURE_CELLS
from ctsolver.pde.refinement import Mesh
from ctsolver.solution.shares import shares_of

# A front lies at about the root of the share's volatility, so below this one it stays close to the face.
_NEGLIGIBLE = 2e-5
_FRONT_REACH, _FRONT_ERROR = 0.1, 0.05
_FACE, _INSIDE = 1e-9, 0.25


def resolving_fronts(point: PointFunction, mesh: Mesh, level: Level) -> Mesh:
    """The mesh, or one whose cells at a face are no longer than the share moves there in a year on this level."""
    markets = point.markets
    if not (markets.uninsured and markets.spanning):
        return mesh

    def read(states: Array) -> Array:
        return level.jets(markets.model.horizon, states)[:, : markets.active]

    space = list(mesh.space)
    for index, axis in enumerate(mesh.space[: markets.shares]):
        # On the face itself the volatility that is insured vanishes.
        axes = [*level.axes[:index], np.array([_FACE, 1 - _FACE]), *level.axes[index + 1 :]]
        x, inner = states_on(axes), states_on(axes)
        # A layer that this level has found already would hide the risk, so the slopes come from further in.
        inner[:, index] = np.clip(x[:, index], _INSIDE, 1 - _INSIDE)
        given = Exogenous.at(markets, 0.0, x)
        found = point.equilibrium(given, points_last(read(inner)), elsewhere_of(read, given.factors))
        volatility = np.nan_to_num(found.volatility[index])
        moves = np.sqrt((volatility**2).sum(axis=0)).reshape(tuple(map(len, axes)))
        reach = np.moveaxis(moves, index, 0).reshape(2, -1).max(axis=1)
        if (coarse := (reach > _NEGLIGIBLE) & (reach < np.diff(axis.edges)[[0, -1]])).any():
            space[index] = axis.resolving(np.array([0.0, 1.0])[coarse], FEATURE_CELLS * reach[coarse])
    return mesh if space == list(mesh.space) else replace(mesh, space=tuple(space))


def missed_front(markets: Markets, states: Array) -> Array:
    """(P,): what a grid that is too coarse at a face may miss. Fronts have moved prices by up to a tenth near one."""
    return np.where(shares_of(states[:, : markets.shares]).min(axis=1) < _FRONT_REACH, _FRONT_ERROR, 0.0)
