"""The natural debt limits of an economy with one asset.

A holding of that asset changes at a finite speed, and a diffusing factor may reach any value at once. So an agent can
be short only as many shares as their least income services, however unlikely that income is. A stated minimum
replaces that limit if it is tighter.
"""

import numpy as np

from ctsolver.arrays import Array, Indices
from ctsolver.economy.continuous import ContinuousModel, Primitives
from ctsolver.numerics.interpolate import states_on

_SAMPLES = 101
_MOST_FACTORS = 6
_ZOOMS = 5
_DATES = 41
_ROUNDING = 1e-12


def debt_limits(model: ContinuousModel) -> Array | None:
    """The most shares that each agent can be short, or None unless the holdings scheme is needed and applies."""
    return None if model.depends_on_time else _limits_at(model, 0.0)


def loosest_limits(model: ContinuousModel) -> Array | None:
    """Where primitives depend on time, the most that the least income of any date services. The limits are tighter."""
    if not model.depends_on_time:
        return None
    found = [_limits_at(model, t) for t in np.linspace(0, model.horizon, _DATES)]
    known = [limits for limits in found if limits is not None]
    return np.max(known, axis=0) if len(known) == len(found) else None


def safest_first(model: ContinuousModel) -> Indices:
    """The agents, with the one whose income varies least in front: the first part has the most regular grid."""
    given = _sample(model, 0.0, model.factor_range)[1]
    spread = np.ptp(given.income / given.dividend, axis=0)
    return np.argsort(spread > spread.min() + 1e-6 * spread.max(), kind="stable")


def _limits_at(model: ContinuousModel, t: float) -> Array | None:
    if model.riskless_asset or len(model.stocks) != 1 or not model.trades.all():
        return None
    if len(model.agents) < 2 or not 0 < len(model.factors) <= _MOST_FACTORS:
        return None
    given = _sample(model, t, model.factor_range)[1]
    if given.dividend.min() <= 0 or not _diffuses(model, given):
        return None
    serviced = given.income / given.dividend
    if (np.ptp(serviced, axis=0) <= _ROUNDING * np.abs(serviced).max()).all():
        return None
    limits = np.array([_least_serviced(model, t, agent) for agent in range(len(model.agents))])
    if model.limits is not None:
        limits = np.minimum(limits, -model.limits.units[0, :, 0])
    return limits if limits.sum() + model.supply[0] > 0 else None


def _count(model: ContinuousModel) -> int:
    """Of the samples along each factor."""
    return min(_SAMPLES, round(_SAMPLES ** (2 / len(model.factors))))


def _sample(model: ContinuousModel, t: float, box: Array) -> tuple[Array, Primitives]:
    factors = states_on([np.linspace(low, high, _count(model)) for low, high in box])
    return factors, model.primitives(t, factors)


def _diffuses(model: ContinuousModel, given: Primitives) -> bool:
    """Whether shocks move the factors in every direction, at every sample inside their ranges."""
    volatility, count = given.factor_volatility / np.ptp(model.factor_range, axis=1)[:, None], len(model.factors)
    variances = np.linalg.eigvalsh(volatility @ volatility.swapaxes(1, 2))
    least = variances[:, 0].reshape((_count(model),) * count)[(slice(1, -1),) * count]
    return bool(least.min() > _ROUNDING * variances.max())


def _least_serviced(model: ContinuousModel, t: float, agent: int) -> float:
    box = model.factor_range
    for _ in range(_ZOOMS):
        factors, given = _sample(model, t, box)
        serviced = given.income[:, agent] / given.dividend[:, 0]
        box = factors[serviced.argmin(), :, None] + np.diff(box) / (_count(model) - 1) * [-1, 1]
        box = np.clip(box, model.factor_range[:, :1], model.factor_range[:, 1:])
    return float(serviced.min())
