"""Where an approximation is rough, so that the next mesh can put its nodes and dates there."""

import numpy as np

from ctsolver.arrays import Array, Indices
from ctsolver.diffusion.approximation import Approximation
from ctsolver.diffusion.markets import Markets, years_of_flows
from ctsolver.pde.level import Level
from ctsolver.pde.refinement import Mesh, errors_in_space, errors_in_time
from ctsolver.solution.measure import floored

# Roughness outside the region counts for this part, since its errors spread.
_ELSEWHERE = 0.001
# A ridge may be sharpest long after date 0. These parts of the horizon are left at the dates that are looked at.
_DATES = np.array([0.12, 0.3, 0.6, 1.0])


def roughness(
    markets: Markets, mesh: Mesh, approximation: Approximation[Level], region: Array | None, time_order: int
) -> list[Array]:
    """Rough relative errors: of the cells of each axis, and then of the steps. `region` weighs each node, up to 1."""
    level, model = approximation.fields, markets.model
    region = np.ones(level.shape) if region is None else region.reshape(level.shape)
    inside = np.maximum(region, _ELSEWHERE)
    values = level.values[markets.rows("wealth", "price", "human wealth")]
    weights = inside / floored(np.abs(values[:, -1]).max(axis=0, initial=0.0), region > 0)
    parts = np.array([years_of_flows(model, each) for each in level.remaining]) / years_of_flows(model, model.horizon)

    def at(dates: Indices) -> Array:
        """The values (field, date, ...) in the unit of date 0."""
        return values[:, dates] * parts[dates].reshape(-1, *[1] * len(level.shape))

    dates = np.unique(np.searchsorted(level.remaining, level.remaining[-1] * _DATES))
    groups = [(at(dates).reshape(len(values) * len(dates), *level.shape), weights)]
    groups.append((level.values[markets.rows("log utility"), -1], inside))
    for claim in approximation.claims.values():
        sizes = 1.0 if claim.logarithms else floored(np.abs(claim.values[:, -1]).max(axis=0), region > 0)
        groups.append((claim.values[:, -1], inside / sizes))
    fields = np.concatenate([own for own, _ in groups])
    weighted = np.concatenate([np.broadcast_to(each, own.shape) for own, each in groups])
    in_space = errors_in_space(fields, weighted, level.axes)
    if mesh.time is None:
        return in_space
    planned = np.flatnonzero(np.isin(level.remaining, mesh.time.edges))
    if len(planned) <= mesh.time.count:
        # Only some of the dates were kept, whose differences say nothing of the steps.
        return [*in_space, np.full(mesh.time.count, max((each.max() for each in in_space), default=0.0) + 1e-200)]
    return [*in_space, errors_in_time(at(planned), weights, level.remaining[planned], time_order)]
