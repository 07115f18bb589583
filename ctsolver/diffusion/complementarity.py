"""The holdings at one point, where some are limited: a small complementarity problem.

Given the holdings theta, the shares' volatility s solves a linear system, since each wealth has the exposure of its
portfolio. Agent i then asks the premium  exposure_j . kappa_i  of stock j. All who are within their limits ask the
market's premium. One at a maximum asks no more than that, and one at a minimum no less.

An active-set method solves this. It starts from the holdings without limits, moved inside them, and keeps them
feasible. Each stock always has a *free* trader. Newton's method trades among the free, until they agree or one meets a
limit; then one whose limit has the wrong sign is freed.

Next to a face, the holdings without limits may lie beyond a pole, where the determinant of the system for s has changed
sign. The solution stays on the near side, which keeps it continuous in the fields. If the determinant has passed
through infinity, so have the holdings, and the start is *reversed*: infinite, and of their first sign. If it has passed
through zero, a price's exposure has, and the limits that they break are *held*.
"""

from typing import NamedTuple

import numpy as np

from ctsolver.arrays import Array, Indices, Mask
from ctsolver.numerics.jit import inlined_kernel, kernel

_AT_MINIMUM, _FREE, _AT_MAXIMUM, _NO_TRADER = -1, 0, 1, 2
# Premia that differ by this part agree to rounding after one more step.
_NEAR = 1e-7
# Keeps the systems regular where stocks have the same risks, and holdings are not unique.
_RIDGE = 1e-13
_STEPS, _STEPS_PER_HOLDING = 20, 4


class Market(NamedTuple):
    """Of m agents and the n stocks that span the market."""

    rows: Indices  # (m - 1 + n,) the fields of the wealths, then of the prices
    supply: Array  # (n,)
    trades: Mask  # (m, n)
    units: Array  # (2, m, n) the least and the most, infinite without a limit
    weights: Array  # (2, m, n) the same for the holding's value over wealth


class Scratch(NamedTuple):
    """One point's numbers. R counts the rows of the market, and T is (m - 1) n."""

    fixed: Array  # (R, d) the exposures where s is zero
    slopes: Array  # (R, m - 1)
    exposure: Array  # (R, d)
    spanning: Array  # (m - 1, 2 (m - 1) + d) the matrix of the system for s, its inverse, and s
    kappa: Array  # (m, d)
    asked: Array  # (m, n)
    holding: Array  # (m, n)
    bounds: Array  # (2, m, n) in units
    status: Indices  # (m, n)
    marginal: Indices  # (n,) each stock's last free trader
    trades: Indices  # (T, 2) an agent, and the stock that they buy from its marginal trader
    system: Array  # (T, T + m)
    change: Array  # (m, n)


def scratch_for(agents: int, stocks: int, shocks: int) -> Scratch:
    shares, rows, most = agents - 1, agents - 1 + stocks, (agents - 1) * stocks
    return Scratch(
        fixed=np.empty((rows, shocks)),
        slopes=np.empty((rows, shares)),
        exposure=np.empty((rows, shocks)),
        spanning=np.empty((shares, 2 * shares + shocks)),
        kappa=np.empty((agents, shocks)),
        asked=np.empty((agents, stocks)),
        holding=np.empty((agents, stocks)),
        bounds=np.empty((2, agents, stocks)),
        status=np.empty((agents, stocks), dtype=np.int64),
        marginal=np.empty(stocks, dtype=np.int64),
        trades=np.empty((most, 2), dtype=np.int64),
        system=np.empty((most, most + agents)),
        change=np.empty((agents, stocks)),
    )


@kernel
def impose_limits(
    market: Market,
    jets: Array,
    wealth: Array,
    price: Array,
    sigma: Array,
    intercept: Array,
    slope: Array,
    volatility: Array,
    at: Scratch,
) -> tuple[Array, Array, Array]:
    """Correct s in `volatility`, which is that without limits. Where no solution is found it becomes NaN.

    Returns the holdings and the shadow prices (m, n, P), and what the limits add to each agent's own rate (m, P).
    """
    (agents, points), stocks = wealth.shape, len(price)
    holding, shadow = np.empty((agents, stocks, points)), np.zeros((agents, stocks, points))
    spread = np.zeros((agents, points))
    for p in range(points):
        _read_exposures(market, jets, sigma, volatility, p, at)
        _replicate(market, at)
        for i in range(agents):
            for j in range(stocks):
                at.bounds[0, i, j], at.bounds[1, i, j] = bounds_of(market, i, j, wealth[i, p] / price[j, p])
        orientation = _determinant(at, 1.0) / abs(_determinant(at, 0.0))
        held = -1 < orientation < 0 and _clip(market, False, at)
        if held or _clip(market, orientation < 0, at):
            solved = _clear(market, at) and _settle(intercept, slope, p, not held, at)
            for k in range(agents - 1):
                for e in range(len(sigma)):
                    volatility[k, e, p] = at.spanning[k, 2 * (agents - 1) + e] if solved else np.nan
            for i in range(agents):
                for j in range(stocks):
                    if solved and abs(at.status[i, j]) == 1:
                        end = 1 if at.status[i, j] == _AT_MAXIMUM else 0
                        shadow[i, j, p] = (at.asked[at.marginal[j], j] - at.asked[i, j]) / price[j, p]
                        # Saving relaxes a limit on the weight, but not one in units.
                        if at.bounds[end, i, j] != market.units[end, i, j]:
                            spread[i, p] += market.weights[end, i, j] * shadow[i, j, p]
        for i in range(agents):
            for j in range(stocks):
                holding[i, j, p] = at.holding[i, j]
    return holding, shadow, spread


@inlined_kernel
def _solve(matrix: Array, size: int, columns: int) -> float:
    """Gauss-Jordan elimination of the leading square, and its determinant. Solutions replace the other columns."""
    determinant = 1.0
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        inverse = 1.0 / matrix[best, k]
        determinant *= matrix[best, k] if best == k else -matrix[best, k]
        for column in range(k, columns):
            entry = matrix[best, column]
            matrix[best, column] = matrix[k, column]
            matrix[k, column] = entry * inverse
        for i in range(size):
            if i != k:
                for column in range(k + 1, columns):
                    matrix[i, column] -= matrix[i, k] * matrix[k, column]
    return determinant


@inlined_kernel
def _inner(first: Array, i: int, second: Array, k: int) -> float:
    total = 0.0
    for e in range(first.shape[1]):
        total += first[i, e] * second[k, e]
    return total


@inlined_kernel
def _read_exposures(market: Market, jets: Array, sigma: Array, volatility: Array, p: int, at: Scratch) -> None:
    shares = at.slopes.shape[1]
    for r in range(len(market.rows)):
        row = market.rows[r]
        for k in range(shares):
            at.slopes[r, k] = jets[row, 1 + k, p]
        for e in range(len(sigma)):
            total = jets[row, 0, p] * sigma[e, p]
            for axis in range(shares, len(volatility)):
                total += jets[row, 1 + axis, p] * volatility[axis, e, p]
            at.fixed[r, e] = total
            for k in range(shares):
                total += at.slopes[r, k] * volatility[k, e, p]
            at.exposure[r, e] = total


@inlined_kernel
def _replicate(market: Market, at: Scratch) -> None:
    """The holdings that give each wealth its exposure."""
    shares, stocks = at.slopes.shape[1], len(market.supply)
    for j in range(stocks):
        for k in range(stocks):
            at.system[j, k] = _inner(at.exposure, shares + j, at.exposure, shares + k)
        at.system[j, j] += _RIDGE * at.system[j, j] + 1e-300
        for i in range(shares):
            at.system[j, stocks + i] = _inner(at.exposure, shares + j, at.exposure, i)
    _solve(at.system, stocks, stocks + shares)
    for j in range(stocks):
        at.holding[shares, j] = market.supply[j]
        for i in range(shares):
            at.holding[i, j] = at.system[j, stocks + i]
            at.holding[shares, j] -= at.holding[i, j]


@inlined_kernel
def _determinant(at: Scratch, part: float) -> float:
    """Of the system for s, at this part of the holdings."""
    _write_spanning(at, part)
    return _solve(at.spanning, len(at.spanning), len(at.spanning))


@inlined_kernel
def _write_spanning(at: Scratch, part: float) -> None:
    shares = len(at.spanning)
    for i in range(shares):
        for k in range(shares):
            at.spanning[i, k] = at.slopes[i, k]
            for j in range(at.holding.shape[1]):
                at.spanning[i, k] -= part * at.holding[i, j] * at.slopes[shares + j, k]


@inlined_kernel
def bounds_of(market: Market, i: int, j: int, affordable: float) -> tuple[float, float]:
    """The least and the most that agent i may hold of stock j, if their wealth buys so many units."""
    low, high = market.units[0, i, j], market.units[1, i, j]
    if market.weights[0, i, j] > -np.inf:
        low = max(low, market.weights[0, i, j] * affordable)
    if market.weights[1, i, j] < np.inf:
        high = min(high, market.weights[1, i, j] * affordable)
    return low, high


@inlined_kernel
def _clip(market: Market, reverse: bool, at: Scratch) -> bool:
    """Tell whether any holding is beyond its limits, and if so move all inside theirs."""
    (agents, stocks), beyond = at.holding.shape, False
    for i in range(agents):
        for j in range(stocks):
            wanted = -np.inf * at.holding[i, j] if reverse else at.holding[i, j]
            status = _AT_MAXIMUM if wanted > at.bounds[1, i, j] else _FREE
            status = _AT_MINIMUM if wanted < at.bounds[0, i, j] else status
            at.status[i, j] = status if market.trades[i, j] else _NO_TRADER
            beyond |= status != _FREE if market.trades[i, j] else abs(at.holding[i, j]) > _RIDGE
    if not beyond:
        return False
    for i in range(agents):
        for j in range(stocks):
            if abs(at.status[i, j]) == 1:
                at.holding[i, j] = at.bounds[1 if at.status[i, j] == _AT_MAXIMUM else 0, i, j]
            elif at.status[i, j] == _NO_TRADER:
                at.holding[i, j] = 0.0
            elif reverse:
                at.holding[i, j] = min(max(0.0, at.bounds[0, i, j]), at.bounds[1, i, j])
    return True


@inlined_kernel
def _clear(market: Market, at: Scratch) -> bool:
    """Give what is left of each supply to those who have room, the free first. False if there is too little."""
    agents, stocks = at.holding.shape
    for j in range(stocks):
        left, cleared = market.supply[j], False
        for i in range(agents):
            left -= at.holding[i, j]
        for turn in range(2 * agents):
            i = agents - 1 - turn % agents
            if cleared or at.status[i, j] == _NO_TRADER or (turn < agents and at.status[i, j] != _FREE):
                continue
            wanted = at.holding[i, j] + left
            at.holding[i, j] = min(max(wanted, at.bounds[0, i, j]), at.bounds[1, i, j])
            left = wanted - at.holding[i, j]
            cleared = left == 0.0
            at.status[i, j] = _FREE if cleared else _AT_MAXIMUM if left > 0 else _AT_MINIMUM
        if not cleared:
            return False
    return True


@inlined_kernel
def _ask(intercept: Array, slope: Array, p: int, at: Scratch) -> None:
    """From the holdings to s, the stocks' exposures, the prices of risk and the premia that are asked."""
    (agents, stocks), shocks = at.holding.shape, at.fixed.shape[1]
    shares, first = agents - 1, 2 * (agents - 1)
    _write_spanning(at, 1.0)
    for i in range(shares):
        for k in range(shares):
            at.spanning[i, shares + k] = 1.0 if i == k else 0.0
        for e in range(shocks):
            at.spanning[i, first + e] = -at.fixed[i, e]
            for j in range(stocks):
                at.spanning[i, first + e] += at.holding[i, j] * at.fixed[shares + j, e]
    _solve(at.spanning, shares, first + shocks)
    for e in range(shocks):
        for r in range(shares, shares + stocks):
            at.exposure[r, e] = at.fixed[r, e]
            for k in range(shares):
                at.exposure[r, e] += at.slopes[r, k] * at.spanning[k, first + e]
        for i in range(agents):
            at.kappa[i, e] = intercept[i, e, p]
            for k in range(shares):
                at.kappa[i, e] += slope[i, k, p] * at.spanning[k, first + e]
    for i in range(agents):
        for j in range(stocks):
            at.asked[i, j] = _inner(at.exposure, shares + j, at.kappa, i)


@inlined_kernel
def _list_trades(at: Scratch) -> int:
    """Set the marginal traders and the trades among the free, and count those."""
    (agents, stocks), count = at.holding.shape, 0
    for j in range(stocks):
        at.marginal[j] = -1
        for i in range(agents - 1, -1, -1):
            if at.status[i, j] == _FREE and at.marginal[j] < 0:
                at.marginal[j] = i
            elif at.status[i, j] == _FREE:
                at.trades[count, 0], at.trades[count, 1] = i, j
                count += 1
    return count


@inlined_kernel
def _newton_change(slope: Array, p: int, count: int, at: Scratch) -> bool:
    """Set the change in holdings that would make the free agree, and tell whether they nearly do."""
    shares, near = at.slopes.shape[1], True
    for row in range(count):
        i, j = at.trades[row, 0], at.trades[row, 1]
        other, stock = at.marginal[j], shares + j
        for column in range(count):
            buyer, bought = at.trades[column, 0], at.trades[column, 1]
            seller, through_price, through_risk = at.marginal[bought], 0.0, 0.0
            # A purchase moves s_k by this multiple of the exposure of what is bought.
            for k in range(shares):
                move = at.spanning[k, shares + buyer] - (at.spanning[k, shares + seller] if seller < shares else 0.0)
                through_price += at.slopes[stock, k] * move
                through_risk += (slope[i, k, p] - slope[other, k, p]) * move
            covariance = _inner(at.exposure, stock, at.exposure, shares + bought)
            gap = at.asked[i, bought] - at.asked[other, bought]
            at.system[row, column] = through_risk * covariance + through_price * gap
        at.system[row, row] += _RIDGE * at.system[row, row] + 1e-300
        at.system[row, count] = at.asked[other, j] - at.asked[i, j]
        risk_prices = _inner(at.kappa, i, at.kappa, i) + _inner(at.kappa, other, at.kappa, other)
        near &= at.system[row, count] ** 2 <= _NEAR**2 * risk_prices * _inner(at.exposure, stock, at.exposure, stock)
    _solve(at.system, count, count + 1)
    for i in range(shares + 1):
        for j in range(at.change.shape[1]):
            at.change[i, j] = 0.0
    for row in range(count):
        i, j = at.trades[row, 0], at.trades[row, 1]
        at.change[i, j] = at.system[row, count]
        at.change[at.marginal[j], j] -= at.system[row, count]
    return near


@inlined_kernel
def _advance(at: Scratch) -> int:
    """Make the change, as far as the first limit. Returns the flat index of the holding that meets it, or -1."""
    (agents, stocks), part, blocked = at.holding.shape, 1.0, -1
    for i in range(agents):
        for j in range(stocks):
            if at.change[i, j] != 0.0:
                room = (at.bounds[1 if at.change[i, j] > 0 else 0, i, j] - at.holding[i, j]) / at.change[i, j]
                if room < part:
                    part, blocked = max(room, 0.0), i * stocks + j
    for i in range(agents):
        for j in range(stocks):
            at.holding[i, j] += part * at.change[i, j]
            if i * stocks + j == blocked:
                at.holding[i, j] = at.bounds[1 if at.change[i, j] > 0 else 0, i, j]
                at.status[i, j] = _AT_MAXIMUM if at.change[i, j] > 0 else _AT_MINIMUM
    return blocked


@inlined_kernel
def _most_eager(at: Scratch) -> int:
    """The flat index of the holding whose owner most wants to leave its limit, or -1."""
    (agents, stocks), most, found = at.holding.shape, 0.0, -1
    for i in range(agents):
        for j in range(stocks):
            gain = at.status[i, j] * (at.asked[i, j] - at.asked[at.marginal[j], j])
            if at.status[i, j] != _NO_TRADER and gain > most:
                most, found = gain, i * stocks + j
    return found


@inlined_kernel
def _settle(intercept: Array, slope: Array, p: int, may_free: bool, at: Scratch) -> bool:
    """From feasible holdings to the solution. False if the steps run out."""
    stocks, agreed, freed, left = at.holding.shape[1], False, -1, _FREE
    for _ in range(_STEPS + _STEPS_PER_HOLDING * at.holding.size):
        _ask(intercept, slope, p, at)
        count = _list_trades(at)
        if agreed or not count:
            freed = _most_eager(at)
            if freed < 0 or not may_free:
                return True
            left = at.status[freed // stocks, freed % stocks]
            at.status[freed // stocks, freed % stocks] = _FREE
            count = _list_trades(at)
        near = _newton_change(slope, p, count, at)
        if freed >= 0 and left * at.change[freed // stocks, freed % stocks] > 0:
            # The step leads back into the limit. Its wrong sign is rounding, or the fields are far from a solution.
            at.status[freed // stocks, freed % stocks] = left
            _list_trades(at)
            return True
        agreed, freed = _advance(at) < 0 and near, -1
    return False
