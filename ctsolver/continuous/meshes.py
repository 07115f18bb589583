"""The first mesh of an economy, before any result shows where it is rough."""

import math
from dataclasses import replace

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous.faces import bubble_faces
from ctsolver.diffusion.markets import Markets
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.pde.mesh import Axis, Shape, crowded, graded, logistic, steepened
from ctsolver.pde.refinement import Mesh

# By the number of states: the cells along a share, and along a factor.
_SHARE_CELLS, _FACTOR_CELLS = (0, 32, 16, 10), (0, 24, 9, 7)
_WHERE_ROUGH = 1.5
_STEPS = 10
# With one state a mesh costs about the same at any size, so a very coarse one would only be wasted.
_MORE_STEPS, _MORE_CELLS = 1.3, 2.0
# Behind a front short cells force short steps, so `fronts` adds them only where they are needed.
_CROWDING, _CROWDING_AT_FRONTS = 0.95, 0.55
# The two planners' nodes differ from the shadow scheme's, so that the schemes share no error of the grid.
_PLANNERS_EASING = 0.04
# Births hold a type's share of wealth above about this multiple of its part of the newborn, with a layer below.
_BIRTH_LAYER, _THINNEST_LAYER = 0.25, 1e-8
_BUBBLE_POWER, _HIGHEST_POWER = 1.6, 2.0
# Below this, the error at the end of a factor's range would be of a lower order than the stencils. See `orders`.
_SMOOTH_FELLER = 3.0
# Incomes are least at the ends of the factors' ranges, where debt limits come from.
_LIMIT_CROWDING = 0.75
# Beyond a stated range, cells lengthen in proportion to the distance over this part of it.
_THINNING = 0.15
_LONGEST_ONSET = 10.0


def first_mesh(
    markets: Markets, shape: tuple[int, ...] | None = None, steps: int | None = None, failures: int = 0
) -> Mesh:
    """A given shape and given steps are kept to. Such steps are of one length.

    After `failures` on other meshes, it reaches further into the layers that births make.
    """
    model, states = markets.model, markets.model.dimensions
    space = [Axis(_SHARE_CELLS[states], _share_shape(markets, axis, failures)) for axis in range(markets.shares)]
    for index, (name, (low, high)) in enumerate(zip(model.factors, model.factor_range, strict=True)):
        singular = model.ends.resting[index] or model.ends.feller[index] < _SMOOTH_FELLER
        crowding = 1.0 if singular else _LIMIT_CROWDING * markets.uninsured
        # A ridge runs across the factors' axes as it does across the shares'. A debt limit is set at a factor's end.
        rough = singular if markets.by_holdings else markets.uninsured and markets.spanning
        cells = round(_FACTOR_CELLS[states] * (_WHERE_ROUGH if rough else 1))
        space.append(Axis(cells, crowded(low, high, crowding)).resolving(*model.features[name]))
    if shape is not None:
        space = [replace(axis, count=count) for count, axis in zip(shape, space, strict=True)]
    elif states == 1 and math.isinf(model.horizon):
        space = [space[0].refined(_MORE_CELLS)]
    if math.isinf(model.horizon):
        return Mesh(tuple(space), None)
    if steps is not None:
        return Mesh(tuple(space), Axis(steps, crowded(0.0, model.horizon, 0.0)))
    time = time_axis(model, model.horizon, model.horizon)
    return Mesh(tuple(space), time.refined(_MORE_STEPS) if states < 2 else time)


def thinned_beyond(mesh: Mesh, ranges: Array) -> Mesh:
    """With as many cells within the stated ranges (k, 2) as a whole axis had, and ever longer ones beyond them."""
    space = list(mesh.space)
    for index, (low, high) in enumerate(ranges, len(space) - len(ranges)):
        axis = space[index]
        if (stretch := np.ptp(axis.edges) / (high - low)) > 1.01:
            beyond = np.maximum(np.abs(axis.centres - (low + high) / 2) / (high - low) - 0.5, 0.0)
            space[index] = axis.refined(stretch / np.sqrt(1 + (beyond / _THINNING) ** 2))
    return replace(mesh, space=tuple(space))


def time_axis(model: ContinuousModel, last: float, shortest: float) -> Axis:
    """The years to go until the date `last`. Steps lengthen as values settle, once the shortest maturity is passed."""
    onset = min(shortest, _LONGEST_ONSET)
    axis = Axis(max(_STEPS, round(0.6 * _STEPS * math.log1p(last / onset))), graded(last, onset))
    if not model.depends_on_time:
        return axis
    dates, lengths = model.features["t"]
    return axis.resolving(last - dates[dates <= last], lengths[dates <= last])


def _share_shape(markets: Markets, axis: int, failures: int) -> Shape:
    if (demography := markets.model.demography) is not None:
        births = demography.births[markets.order][axis:] + 1e-300
        own = births[0] / births.sum()
        below = _birth_layer(own, markets.psi[axis], failures)
        return logistic(below, _birth_layer(1 - own, markets.psi[axis + 1 :].min(), failures))
    easing = _PLANNERS_EASING * markets.planners
    if markets.uninsured and markets.shares > 1:
        # No grid resolves the corner where two agents with wages vanish.
        return crowded(0.0, 1.0, 2 * easing)
    if markets.layered and markets.spanning:
        return crowded(0.0, 1.0, _CROWDING_AT_FRONTS - easing)
    if markets.layered or markets.recursive.size:
        # Still shorter cells defeat the first step, where the share keeps its volatility or log utility is singular.
        return crowded(0.0, 1.0, _CROWDING - easing)
    powers = [1.0, 1.0]
    for face, power in bubble_faces(markets):
        if face.axis == axis:
            powers[face.side] = float(np.clip(_BUBBLE_POWER / power, powers[face.side], _HIGHEST_POWER))
    return steepened(crowded(0.0, 1.0, 1.0 if max(powers) > 1 else _CROWDING - easing), powers[0], powers[1])


def _birth_layer(births: float, elasticity: float, failures: int) -> float:
    """The share of consumption below which a type with this part of the newborn has a layer.

    A poor type earns high returns. With an elasticity above 1 it then saves so much that its share of consumption may
    fall as its share of wealth to that power. A mesh that misses the layer has roots at which wealth does not vanish.
    """
    return max((_BIRTH_LAYER * births) ** max(elasticity, 1.0) / 10**failures, _THINNEST_LAYER)
