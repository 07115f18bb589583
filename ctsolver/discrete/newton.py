"""Solve the conditions of many nodes: by Newton's method, and by continuation where it stalls."""

from typing import NamedTuple

import numpy as np

from ctsolver.arrays import Array, Indices
from ctsolver.discrete.equations import (
    Work,
    choose_pricers,
    evaluate,
    independence,
    linearise,
    marginal_utilities,
    switch_limit,
    trade,
    workspace,
)
from ctsolver.discrete.inner import allocating, inner
from ctsolver.discrete.interpolation import Cubics
from ctsolver.discrete.market import Level, Market
from ctsolver.numerics.jit import kernel
from ctsolver.numerics.threads import in_parts

SOLVED, CONTINUED, STALLED, RANK_LOST = range(4)

_CHUNK = 64
# A node is about as much work as so many points of a grid.
_POINTS_PER_NODE = 50
_EXACT, _ROUNDING, _ON_THE_WAY = 1e-12, 1e-9, 1e-5
# One step leaves each agent at least this part of the consumption in each child.
_KEPT = 0.2
# Gross positions beyond these multiples of all wealth suggest, and then prove, that the payoffs are losing rank.
_SUSPECT_LEVERAGE, _ABSURD_LEVERAGE = 1e2, 1e4
# A limit whose multiplier is smaller than this does not bind.
_MULTIPLIER = 1e-10


class Batch(NamedTuple):
    """P nodes. `shift` and `holding` bring the guess, or NaN for none, and return the solution."""

    state: Indices  # (P,)
    logit: Array  # (P, D)
    shift: Array  # (P, K, D), the children's logits less today's
    holding: Array  # (P, m, n)
    price: Array  # (P, n)
    status: Indices  # (P,)
    regime: Indices  # (P,), a digest of the limits that bind
    independence: Array  # (P,), of the payoffs


@inner
def _advance(w: Work, market: Market, K: int) -> None:
    """One step of Newton's method, linear in the shares and cut short where one would vanish."""
    m, n = w.holding.shape
    ridge = linearise(w, market, K)
    for switches_left in range(4 * m * n, -1, -1):
        choose_pricers(w.pricer, w.bound, market.trades)
        trade(w, market, ridge)
        if not (switches_left and switch_limit(w, market)):
            break
    loss = 1 - _KEPT
    for k in range(K):
        for e in range(m - 1):
            w.step[k, e] = 0.0
        for d in range(m - 1):
            brought = -w.gap[k, d]
            for j in range(n):
                brought += w.move[d, j] * w.payoff[k, j]
            for e in range(m - 1):
                w.step[k, e] += w.inverse[k, e, d] * brought
        for e in range(m - 1):
            loss = max(loss, max(-w.step[k, e], w.step[k, e] * w.odds[k, e]) / (1 + w.odds[k, e]))
    length = (1 - _KEPT) / loss
    for k in range(K):
        for e in range(m - 1):
            change = length * w.step[k, e] / (1 + w.odds[k, e])
            w.odds[k, e] *= (1 + change) / (1 - change * w.odds[k, e])
    for j in range(n):
        if w.pricer[j] < 0:
            continue
        left = market.supply[j]
        for i in range(m):
            arrived = w.bound[i, j] and loss == 1 - _KEPT
            w.holding[i, j] = market.minimum[i, j] if arrived else w.holding[i, j] + length * w.move[i, j]
            left -= w.holding[i, j]
        w.holding[w.pricer[j], j] += left


@inner
def _leverage(w: Work, K: int) -> float:
    """The largest position, over what the portfolio is worth in any child and that child's output."""
    m, n = w.holding.shape
    gross, net = 0.0, 0.0
    for k in range(K):
        for i in range(m):
            worth = 0.0
            for j in range(n):
                worth += w.holding[i, j] * w.payoff[k, j]
                gross = max(gross, abs(w.holding[i, j] * w.payoff[k, j]))
            net = max(net, abs(worth) + w.output[k])
    return gross / net


@inner
def _newton(w: Work, market: Market, later: Cubics, K: int, pending: float, steps: int) -> bool:
    target, previous = _ON_THE_WAY if pending else _EXACT, np.inf
    for step in range(steps + 1):
        error = evaluate(w, market, later, K, pending)
        if error < target or previous / 2 < error < _ROUNDING:
            return _leverage(w, K) < _ABSURD_LEVERAGE
        if step == steps or not np.isfinite(error):
            break
        _advance(w, market, K)
        previous = error
    return False


@inner
def _copy(source: Array, target: Array) -> None:
    for a in range(len(source)):
        for b in range(source.shape[1]):
            target[a, b] = source[a, b]


@inner
def _continue(w: Work, market: Market, later: Cubics, K: int, by_beliefs: bool) -> bool:
    """Shift the equations so that the present point solves them, then withdraw the shifts by degrees.

    Transfers settle the budgets. Agreement comes from wedges between valuations, which suit a point that solves a
    nearby node, or else from a change of beliefs, which cannot open an arbitrage on the way.
    """
    m, n = w.holding.shape
    if not np.isfinite(evaluate(w, market, later, K, 0.0)):
        return False
    w.tilt.fill(0.0)
    w.wedge.fill(0.0)
    for k in range(K):
        for i in range(m):
            if i < m - 1:
                w.transfer[k, i] = -w.gap[k, i]
            if by_beliefs:
                w.tilt[k, i] = np.log(w.kernel[k, 0] / w.kernel[k, i])
    for j in range(n):
        for i in range(m):
            if not by_beliefs and w.pricer[j] >= 0 and market.trades[i, j] and not w.bound[i, j]:
                w.wedge[i, j] = w.log_value[w.pricer[j], j] - w.log_value[i, j]
    odds, holding = w.kept_odds, w.kept_holding
    _copy(w.odds, odds)
    _copy(w.holding, holding)
    pending, stride = 1.0, 0.25
    for _ in range(120):
        trial = max(pending - stride, 0.0)
        if _newton(w, market, later, K, trial, 10 if trial else 16):
            if trial == 0:
                return True
            stride, pending = 2 * stride, trial
            _copy(w.odds, odds)
            _copy(w.holding, holding)
        else:
            stride = (pending - trial) * 0.3
            _copy(odds, w.odds)
            _copy(holding, w.holding)
            if stride < 1e-7:
                break
    evaluate(w, market, later, K, pending)
    return False


@inner
def _enter(w: Work, market: Market, level: Level, output: Array, batch: Batch, p: int) -> int:
    """Load a node, and count its children."""
    state, K = batch.state[p], 0
    m = len(w.holding)
    first, second = (np.exp(batch.logit[p, 0]), np.exp(batch.logit[p, m - 2])) if m > 1 else (1.0, 1.0)
    marginal_utilities(market.risk_aversion, market.satiation, level.output[state], first, second, w.marginal)
    while level.child.shape[1] > K and level.child[state, K] >= 0:
        w.child[K], w.growth[K] = level.child[state, K], level.growth[state, K]
        w.output[K], rate = output[w.child[K]], np.log(w.growth[K])
        for i in range(m):
            weight = np.log(level.weight[state, K, i]) + (1 - market.risk_aversion[i]) * rate
            w.log_weight[K, i] = weight - w.marginal[i, 0]
        K += 1
    return K


@inner
def _start(w: Work, market: Market, batch: Batch, p: int, source: int) -> None:
    """Start from the policy of node `source`. For -1, keep the shares and split each supply by them."""
    m, n = w.holding.shape
    for k in range(len(w.odds)):
        for d in range(m - 1):
            w.odds[k, d] = np.exp(batch.logit[p, d] + (batch.shift[source, k, d] if source >= 0 else 0.0))
    for j in range(n):
        left, spare, room, count = 1.0, market.supply[j], 0.0, 0.0
        for i in range(m):
            if source >= 0:
                w.holding[i, j] = batch.holding[source, i, j]
            else:
                part = left / (1 + np.exp(-batch.logit[p, i])) if i < m - 1 else left
                w.holding[i, j], left = part * market.trades[i, j], left - part
                count += w.holding[i, j]
        if source >= 0:
            continue
        for i in range(m):
            w.holding[i, j] = max(market.supply[j] * w.holding[i, j] / count, market.minimum[i, j])
            spare -= w.holding[i, j]
            room += min(w.holding[i, j] - market.minimum[i, j], 1e100) * market.trades[i, j]
        for i in range(m):
            if room > 0 and market.trades[i, j]:
                w.holding[i, j] += spare * min(w.holding[i, j] - market.minimum[i, j], 1e100) / room


@inner
def _solve(w: Work, market: Market, later: Cubics, batch: Batch, p: int, K: int, source: int) -> int:
    for attempt in range(4):
        if source < 0 and attempt < 2:
            continue
        _start(w, market, batch, p, source if attempt < 2 else -1)
        if attempt % 2 == 0 and _newton(w, market, later, K, 0.0, np.int64(30)):  # type: ignore[arg-type]
            return SOLVED
        if attempt % 2 == 1 and _continue(w, market, later, K, attempt == 3):
            return CONTINUED
    return RANK_LOST if _leverage(w, K) > _SUSPECT_LEVERAGE else STALLED


@inner
def _leave(w: Work, market: Market, batch: Batch, p: int, K: int) -> None:
    m, n = w.holding.shape
    regime = 0
    for k in range(len(w.odds)):
        for d in range(m - 1):
            batch.shift[p, k, d] = np.log(w.odds[k, d]) - batch.logit[p, d] if k < K else 0.0
    for j in range(n):
        pricer = w.pricer[j]
        batch.price[p, j] = w.value[pricer, j] if pricer >= 0 else 0.0
        for i in range(m):
            batch.holding[p, i, j] = w.holding[i, j]
            if pricer >= 0 and w.bound[i, j] and w.log_value[i, j] < w.log_value[pricer, j] - _MULTIPLIER:
                regime = (regime * 131 + 1 + i + m * j) % 1_000_000_007
    batch.regime[p], batch.independence[p] = regime, independence(w.payoff, market.trades, w.basis, K)


@allocating
def _solve_chunk(market: Market, level: Level, later: Cubics, output: Array, batch: Batch, chunk: int) -> None:
    """A node without a guess starts from the one before it."""
    w = workspace(level.child.shape[1], *market.trades.shape)
    first = chunk * _CHUNK
    for p in range(first, min(first + _CHUNK, len(batch.state))):
        K, source = _enter(w, market, level, output, batch, p), p
        if np.isnan(batch.holding[p, 0, 0]):
            follows = p > first and batch.state[p - 1] == batch.state[p] and batch.status[p - 1] < STALLED
            source = p - 1 if follows else -1
        batch.status[p] = _solve(w, market, later, batch, p, K, source)
        _leave(w, market, batch, p, K)


@kernel
def _solve_chunks(
    first: int, stop: int, market: Market, level: Level, later: Cubics, output: Array, batch: Batch
) -> None:
    for chunk in range(first, stop):
        _solve_chunk(market, level, later, output, batch, chunk)


def solve_batch(market: Market, level: Level, later: Cubics, output: Array, batch: Batch) -> None:
    """Solve every node. `later` and `output` are the next date's."""
    nodes = len(batch.state)
    chunks = (nodes + _CHUNK - 1) // _CHUNK
    in_parts(_solve_chunks, chunks, nodes * _POINTS_PER_NODE, market, level, later, output, batch)


@kernel
def sensitivities(market: Market, level: Level, later: Cubics, output: Array, batch: Batch) -> Array:
    """How the table at solved nodes moves with the next date's values in each child, (P, F, K, F)."""
    m, n = market.trades.shape
    D, w = m - 1, workspace(level.child.shape[1], m, n)
    result = np.zeros((len(batch.state), D + n, level.child.shape[1], D + n))
    effect = np.zeros(D + n)
    for p in range(len(batch.state)):
        if batch.status[p] >= STALLED:
            continue
        K = _enter(w, market, level, output, batch, p)
        _start(w, market, batch, p, p)
        evaluate(w, market, later, K, 0.0)
        ridge = linearise(w, market, K)
        choose_pricers(w.pricer, w.bound, market.trades)
        for agent, asset in np.ndindex(m, n):
            if not market.trades[agent, asset] or w.pricer[asset] < 0:
                continue
            _effect_of_valuation(w, market, ridge, agent, asset, batch.price[p], effect)
            for k in range(K):
                for f in range(D + n):
                    weight = effect[f] / w.value[agent, asset]
                    for d in range(D):
                        result[p, f, k, d] -= weight * w.pull[k, agent, asset, d]
                    for j in range(n):
                        if not market.is_bond[j]:
                            direct = w.kernel[k, agent] if j == asset else 0.0
                            for d in range(D):
                                direct += w.pull[k, agent, asset, d] * w.holding[d, j]
                            result[p, f, k, D + j] += weight * direct
    return result


@inner
def _effect_of_valuation(
    w: Work, market: Market, ridge: float, agent: int, asset: int, price: Array, effect: Array
) -> None:
    """The derivatives of wealth and prices in one agent's ln V of one asset."""
    m, n = w.holding.shape
    w.level.fill(0.0)
    w.level[agent, asset] = 1.0
    trade(w, market, ridge)
    effect.fill(0.0)
    for j in range(n):
        if w.pricer[j] >= 0:
            effect[m - 1 + j] = price[j] * w.predicted[w.pricer[j], j]
            for d in range(m - 1):
                effect[d] += w.move[d, j] * price[j] + w.holding[d, j] * effect[m - 1 + j]
