"""Where paths begin: at the roots of the budgets at date 0, and at the points that were asked for."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from ctsolver.arrays import Array
from ctsolver.diffusion.budgets import cash_weights, nearest_roots
from ctsolver.diffusion.markets import Markets
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.regression.cloud import Cloud, logits
from ctsolver.regression.forward import LEAST_SHARE
from ctsolver.regression.polynomials import Polynomials
from ctsolver.solution.naming import all_shares
from ctsolver.solution.shares import coordinates_of
from ctsolver.solution.values import Point

_TRIALS = 16
_SAME_ROOT, _MET = 1e-6, 1e-9
# The furthest that polynomials are trusted to point to a root, in the logarithms of the shares.
_LONGEST_MOVE = 1.0
_YEARS_OF_CASH, _LEAST_SUGGESTED = 20.0, 0.1


def suggested_start(markets: Markets) -> Array:
    """(1, D): the shares of each agent's income."""
    model = markets.model
    given = model.primitives(0.0, model.factor_initial[None])
    shares = given.income[0] + model.holdings @ given.dividend[0]
    shares += model.cash / min(model.horizon + model.terminal_weight, _YEARS_OF_CASH)
    shares += given.wages[0] * model.demography.births if model.demography else 0.0
    shares = np.maximum(shares, _LEAST_SUGGESTED / len(shares))
    return _state(shares[markets.order], model.factor_initial)


def asked_states(markets: Markets, roots: Array, points: Sequence[Point], fields: Polynomials | None = None) -> Array:
    """(point, D). Until there are fields, a point that divides wealth is taken to divide consumption so."""
    model, found = markets.model, [np.zeros((0, markets.model.dimensions))]
    for point in points:
        factors = _factors(model, point)
        if not (parts := point.share or point.wealth_share):
            found.append(np.concatenate([roots[0, : markets.shares], factors])[None])
            continue
        shares = _in_full(markets, point) if point.wealth_share else all_shares(parts, model.agents)[markets.order]
        x = _state(np.maximum(shares, LEAST_SHARE), factors)
        if point.wealth_share and fields is not None:
            x = _dividing_wealth(markets, fields, shares, np.concatenate([roots[0, : markets.shares], factors])[None])
        found.append(x)
    return np.vstack(found)


def roots_near(markets: Markets, fields: Polynomials, known: Array, cloud: Cloud | None) -> Array:
    """The roots (root, D) within the cloud. If it has none, one state that is nearer to a root than the first known."""
    if cloud is not None and len(found := roots_within(markets, fields, known, cloud)):
        return found
    return _towards(markets, known[:1], nearest_roots(markets, fields, known[:1], 1)[0])


def roots_within(markets: Markets, fields: Polynomials, known: Array, cloud: Cloud) -> Array:
    """By Newton's method, from the known states and from some of the cloud's central ones."""
    trials = np.vstack([known, cloud.central(cloud.states, 0.5)[:_TRIALS]])
    trials[:, markets.shares :] = markets.model.factor_initial
    x, miss = nearest_roots(markets, fields, trials)
    size = np.abs(cash_weights(markets) * fields.level.values[:, -1, 0]).max(initial=0.0)
    found: list[Array] = []
    for root in x[(miss <= _MET * size) & cloud.holds(x)]:
        if all(np.abs(root - other).max(initial=0.0) > _SAME_ROOT for other in found):
            found.append(root)
    return np.array(sorted(found, key=tuple)).reshape(len(found), x.shape[1])


def _towards(markets: Markets, x: Array, target: Array) -> Array:
    count = markets.shares + 1
    here, there = (logits(each, markets.shares, every=True)[0, :count] for each in (x, np.nan_to_num(target, nan=0.5)))
    shares = softmax(here + np.clip(there - here, -_LONGEST_MOVE, _LONGEST_MOVE))
    return _state(np.maximum(shares, LEAST_SHARE), x[0, markets.shares :])


def _dividing_wealth(markets: Markets, fields: Polynomials, parts: Array, x: Array) -> Array:
    """A few steps of Newton's method. The place need not be exact, since a cloud will surround it."""
    weights = (markets.wealth_weights - parts[:, None] * markets.wealth_weights.sum(axis=0))[:-1]
    for _ in range(3):
        jets, target = weights @ fields.jets(markets.model.horizon, x)[0], x.copy()
        change = np.linalg.pinv(jets[:, 1 : 1 + markets.shares]) @ jets[:, 0]
        target[0, : markets.shares] = np.clip(x[0, : markets.shares] - change, LEAST_SHARE, 1 - LEAST_SHARE)
        x = _towards(markets, x, target)
    return x


def _in_full(markets: Markets, point: Point) -> Array:
    rest = 1 - sum(point.wealth_share.values())
    return np.array([point.wealth_share.get(agent, rest) for agent in markets.model.agents])[markets.order]


def _factors(model: ContinuousModel, point: Point) -> Array:
    return np.array([point.factors.get(*pair) for pair in zip(model.factors, model.factor_initial, strict=True)])


def _state(shares: Array, factors: Array) -> Array:
    return np.hstack([coordinates_of(shares[None]), factors[None]])
