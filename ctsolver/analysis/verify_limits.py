"""The tests of limits on portfolios, at the states that simulated paths visit.

With the test of gains, which takes the shadow prices as given, they make up every agent's first-order conditions.
"""

import math
from typing import Any

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.dynamics import Diffusion
from ctsolver.diffusion.paths import walk
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.economy.limits import Limits
from ctsolver.options import Progress
from ctsolver.solution.measure import MARGIN

_DATES = 25
_STATIONARY_YEARS = 30.0


def limit_gaps(
    fields: Diffusion,
    model: ContinuousModel,
    limits: Limits,
    start: Array,
    generator: np.random.Generator,
    progress: Progress,
) -> tuple[float, float]:
    """The largest holding beyond a limit, relative to wealth and prices, and the largest shadow price without cause.

    A shadow price is without cause unless the holding is at the limit of its sign. It counts for no more than the room.
    """
    worst = np.zeros(2)
    # Prices vanish on the last date.
    years = model.horizon * (1 - 1 / _DATES) if math.isfinite(model.horizon) else _STATIONARY_YEARS
    for snapshot in walk(fields, start, generator, years, _DATES, progress):
        local = snapshot.local
        above_least, below_most = _rooms(limits, local)
        beyond = -np.minimum(above_least, below_most)
        baseless = np.minimum(np.abs(local.shadow_price), np.where(local.shadow_price > 0, below_most, above_least))
        covered = local.share.min(axis=1) >= MARGIN
        worst = np.maximum(worst, [each[covered].max(initial=0.0) for each in (beyond, baseless)])
    return float(worst[0]), float(worst[1])


def _rooms(limits: Limits, local: Any) -> tuple[Array, Array]:
    """(P, m, n): what each agent could sell, and buy, as a part of the largest wealth or price."""
    price, wealth = local.price[:, None], local.wealth[:, :, None]
    size = np.abs(np.hstack([local.wealth, local.price])).max(axis=1)[:, None, None]
    with np.errstate(invalid="ignore"):
        bounds = [
            [np.where(np.isfinite(table[end]), table[end] * unit, table[end]) for end in (0, 1)]
            for table, unit in ((limits.units, price), (limits.weights, wealth))
        ]
    least, most = np.maximum(bounds[0][0], bounds[1][0]), np.minimum(bounds[0][1], bounds[1][1])
    return (local.holding * price - least) / size, (most - local.holding * price) / size
