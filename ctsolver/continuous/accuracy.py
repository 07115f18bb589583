"""Richardson extrapolation between levels, and the distance between two results."""

from dataclasses import replace

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous.faces import faces_without
from ctsolver.continuous.holdings.level import HoldingsLevel
from ctsolver.continuous.level import Level, worth
from ctsolver.continuous.markets import Markets
from ctsolver.continuous.points import shares_of
from ctsolver.numerics.grid import states_on

MARGIN = 0.05
"""The estimate covers shares and factors that lie this part of their range from either end."""
_MOST_PROBES = (1, 400, 100, 28)
_PROBED_DATES = 5
_REST_ORDER = 0.7
# The layers at the faces are thinner near the horizon. There an error may be three times the estimate.
_LATER_WEIGHT = 1 / 3
# A size counts as no less than this part of the peak, or so many years of output if that is less.
_LEAST_SIZE, _AMPLE_SIZE = 0.1, 10.0


def extrapolate(coarse: Level, fine: Level, ratio: float) -> Level:
    """Remove the largest error, where the fine level has `ratio` times the points and steps."""
    correction = (fine.values - coarse.resampled(fine.remaining, fine.axes)) / (ratio**fine.order - 1)
    return replace(fine, values=fine.values + correction)


def relative(difference: Array, size: Array) -> Array:
    """Differences (point) over the largest of wealth and prices there, in years of output.

    Wealth passes through zero, so the sizes have a floor. Prices can span many powers of ten, so the floor has a cap.
    """
    return difference / (np.maximum(size, min(_LEAST_SIZE * size.max(), _AMPLE_SIZE)) + 1e-300)


def distance(markets: Markets, rough: Level, fine: Level, around: Array | None = None, density: int = 1) -> float:
    """The largest relative difference in wealth and prices at a few dates: over the covered states, or around one.

    A check of the estimate looks at `density` times as many states.
    """
    return float(_differences(markets, rough, fine, around, density)[1].max())


def worst_state(markets: Markets, rough: Level, fine: Level) -> Array:
    """Where `distance` is reached."""
    states, differences = _differences(markets, rough, fine, None, 1)
    return states[differences.argmax()]


def passive_distance(markets: Markets, rough: Level, fine: Level) -> float:
    """The same at date 0 for fundamental values, relative to the largest, and for utilities, relative to each."""
    states, first, second = _probe(markets, rough, fine, None, 1)
    change, size, found = np.abs(first - second)[-1], np.abs(second[-1]), [0.0]
    if rows := markets.rows("fundamental"):
        found.append(change[:, rows].max() / (size[:, rows].max() + 1e-300))
    if rows := markets.rows("utility"):
        # Log utility passes through zero, so the size is no less than that of a part of consumption for ever.
        least = _LEAST_SIZE * worth(markets.model, markets.model.horizon)
        marginal = shares_of(states[:, : markets.shares]) ** markets.rules.gamma
        found.append((change[:, rows] / (size[:, rows] + least * marginal)).max())
    return float(max(found))


def _differences(
    markets: Markets, rough: Level, fine: Level, around: Array | None, density: int
) -> tuple[Array, Array]:
    states, *claims = _probe(markets, rough, fine, around, density)
    first, second = (_wealth_and_prices(markets, each) for each in claims)
    return states, relative(np.abs(first - second).max(axis=(0, 2)), np.abs(second).max(axis=(0, 2)))


def _probe(markets: Markets, rough: Level, fine: Level, around: Array | None, density: int) -> list[Array]:
    """Some states (point, D), and both levels' claims (date, point, claim) there."""
    low, high = np.array([(0.0, 1.0)] * markets.shares + list(markets.model.factor_range)).reshape(-1, 2).T
    reach = MARGIN * (high - low)
    if around is None:
        low, high, counts = low + reach, high - reach, np.clip(fine.shape, 19, _MOST_PROBES[len(low)])
    else:
        low, high, counts = np.maximum(around - reach, low), np.minimum(around + reach, high), np.full(len(low), 7)
    counts = np.round(counts * density ** (1 / max(len(low), 1))).astype(int)
    axes = [np.linspace(*each) for each in zip(low, high, counts, strict=True)]
    states = states_on(axes)
    covered = (shares_of(states[:, : markets.shares]).min(axis=1) >= MARGIN - 1e-9) | (around is not None)
    last = len(fine.remaining) - 1
    dates = fine.remaining[np.unique(np.linspace(last, 0, _PROBED_DATES, endpoint=False).astype(int))]
    scale = np.array([worth(markets.model, date) for date in dates])[:, None, None]
    scale[:-1] *= _LATER_WEIGHT
    shape = (-1, len(dates), len(states))
    states = states[covered]
    claims = [np.moveaxis(level.on(dates, axes).reshape(shape), 0, 2)[:, covered] for level in (rough, fine)]
    if around is None and isinstance(rough, HoldingsLevel) and isinstance(fine, HoldingsLevel):
        more, *found = _probe_limits(rough, fine, dates, axes)
        states, claims = np.vstack([states, more]), [np.hstack(each) for each in zip(claims, found, strict=True)]
    return [states, *(each * scale for each in claims)]


def _probe_limits(rough: HoldingsLevel, fine: HoldingsLevel, dates: Array, axes: list[Array]) -> list[Array]:
    """The same for some holdings next to the limits. Their states move with the date, and are given for date 0.

    Where a limit ceases to bind, wealth has its largest error on a sliver of shares that evenly spaced ones miss.
    """
    shares = fine.markets.shares
    counts, factors = [len(axis) for axis in axes[:shares]], axes[shares:]
    points = [fine.near_limits(date, counts, factors) for date in dates]
    covered = [shares_of(u).min(axis=1) >= MARGIN for _, u in points]

    def claims(level: HoldingsLevel) -> Array:
        found = np.zeros((len(dates), len(covered[0]), len(level.markets.claims)))
        for row, date, (plane, u), chosen in zip(found, dates, points, covered, strict=True):
            planes = level.planes(level.at_date(date), factors)
            row[chosen] = level.claims(date, level.locate(planes, plane[chosen], u[chosen]))
        return found[:, covered[-1]]

    plane, u = points[-1]
    return [np.hstack([u, states_on(factors)[plane]])[covered[-1]], claims(rough), claims(fine)]


def _wealth_and_prices(markets: Markets, claims: Array) -> Array:
    dates, points, count = claims.shape
    return np.hstack(markets.wealth_and_prices(claims.reshape(dates * points, count))).reshape(dates, points, -1)


def safe_order(markets: Markets) -> float:
    """The order of the slowest error, which faster ones may hide on the first grids.

    Next to an absorbing face a price varies as the distance to the power of its holders' risk aversion. With a factor
    on that face, the place of rest is found to less than first order.
    """
    pricers = [markets.claims[row].pricers for row in markets.rows("price")]
    holders = [i for group in pricers if faces_without(group, markets.shares) for i in group]
    return float(min([_REST_ORDER if holders and markets.model.factors else 2.0, *markets.rules.gamma[holders]]))


def estimate(raw: list[float], extrapolated: list[float], ratio: float, order: float) -> float:
    """The error of the last extrapolation, from the distances between successive levels and their extrapolations.

    If those shrink by the factor c, the errors left add up to the last distance over c - 1. No more is assumed of c
    than was seen, nor more than `order`; and a distance that falls faster than order 4 is taken for luck.
    """
    seen = extrapolated if len(extrapolated) > 1 else raw
    shrink = np.clip(seen[-2] / (seen[-1] + 1e-300), 1.2, max(ratio**order, 1.2))
    luck = extrapolated[-2] / ratio**4 if len(extrapolated) > 1 else raw[-1] / 20
    return float(max(extrapolated[-1], luck) / (shrink - 1))
