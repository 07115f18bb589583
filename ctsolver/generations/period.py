"""The equilibrium of one period, given the next period's functions of the weights.

With x the weights and z the multipliers on resources, cohort i consumes exp((x_i - z) g / g_i), where g_i is its risk
aversion and g the mean. Saver i enters next state k with the weight x_i + drift_ik + e_ik, and so values a unit there
at m_ik = exp(g (z'_k - z - e_ik)). The unknowns are z, the weights of the newborn, and then by kind of market:

    Arrow securities    e = 0 without limits. With them, one number t for each limited saver and next state:
                        e = max(t, 0), and wealth plus the debt limit is max(-t, 0).
    assets alone        e, the prices p, and one vector t for each saver. The portfolio is the allowed one nearest to t,
                        and the rest of t measures the gap sum_k m_ik payoff_k - p of the Euler equations.

The equations are resources, the budgets of the newborn, and the budgets, Euler equations and clearing of the markets.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ctsolver.arrays import Array, Mask
from ctsolver.errors import SolveError
from ctsolver.generations.basis import Basis
from ctsolver.generations.projection import project
from ctsolver.generations.roots import Roots
from ctsolver.generations.setting import Setting

PRECISION = 1e-10
_SOFTNESS = 0.1
_METRIC_FLOOR = 0.01
_FAR = 1e6


def quiet() -> None:
    """The pulse that nobody listens to."""


@dataclass(frozen=True, eq=False)
class Fit:
    """The functions of the older cohorts' weights in one state.

    `values` (K, F) has the coefficients of z less the mean weight, of wealth, of the assets' payoffs and of the debt
    limits. `policy` has those of the period's unknowns, which serve as a guess.
    """

    basis: Basis
    values: Array
    policy: Array


class Outcome(NamedTuple):
    """A period at P points. K is the number of next states."""

    residual: Array
    consumption: Array  # (P, N, L)
    goods_price: Array  # (P, L)
    multiplier: Array  # (P,)
    wealth: Array  # (P, N), on entering the period
    price: Array  # (P, J)
    holding: Array  # (P, M, J)
    state_price: Array  # (P, K), of a saver with e = 0
    following: Array  # (P, K, M), the next weights, with mean 0
    forecast: Array  # (P, K, F), the fitted functions there


class Period:
    """The conditions in one state. Weights (P, M) are those of ages 2 to A, with mean 0."""

    def __init__(self, setting: Setting, state: int, fits: list[Fit]) -> None:
        self.setting, self.state, self.fits = setting, state, fits
        self.children = setting.children[state]
        self.drift = setting.drift[state, self.children]

    def equilibrium(self, weights: Array) -> Outcome:
        """The outcome at each point. Raises SolveError if one has none."""
        _, outcome, found = self.search(weights, quiet)
        if not found.all():
            where = f"state {self.setting.model.events.states[self.state]!r}, with weights that are rarely reached"
            raise SolveError("a period's equations have no root", where, "Solve with a smaller tolerance.")
        return outcome

    def search(
        self, weights: Array, pulse: Callable[[], None], precision: float = PRECISION
    ) -> tuple[Array, Outcome, Mask]:
        """The unknowns, the outcome and whether it is an equilibrium, starting from the fitted policy.

        Where that guess fails, the root is followed from the middle of the cloud.
        """
        fit = self.fits[self.state]
        roots = Roots(fit.basis(weights) @ fit.policy, pulse)
        outcome, found = self.solve(weights, roots, precision)
        if found.all():
            return roots.x, outcome, found
        middle = np.tile(fit.basis.centre, (int((~found).sum()), 1))
        second = Roots(fit.basis(middle) @ fit.policy, pulse)
        for part in np.linspace(0, 1, 5):
            reached = self.solve(middle + part * (weights[~found] - middle), second, precision)[1]
        roots.x[~found], found[~found] = second.x, reached
        with np.errstate(all="ignore"):
            return roots.x, self.outcome(roots.x, weights), found

    def solve(self, weights: Array, roots: Roots, precision: float = PRECISION) -> tuple[Outcome, Mask]:
        """The outcome at each point, and whether it is an equilibrium."""
        found = roots.solve(lambda x, rows: self.outcome(x, weights[rows]).residual, precision)
        with np.errstate(all="ignore"):
            return self.outcome(roots.x, weights), found

    def outcome(self, x: Array, weights: Array) -> Outcome:
        s = self.setting
        multipliers, newborn, rest = x[:, : s.goods], x[:, s.goods : s.goods + s.types], x[:, s.goods + s.types :]
        living = np.concatenate([newborn, weights], axis=1)
        consumption = s.consumption(living, multipliers)
        goods_price = np.exp(s.aversion * (multipliers - multipliers[:, :1]))
        wealth = np.einsum("pil,pl->pi", consumption - s.income[self.state], goods_price)

        shift = self._shift(rest)
        following = living[:, None, : s.savers] + self.drift + shift
        level = following.mean(axis=2)
        following -= level[:, :, None]
        fits = [self.fits[child] for child in self.children]
        forecast = np.stack([fit.basis(following[:, k]) @ fit.values for k, fit in enumerate(fits)], axis=1)
        state_price = np.exp(s.aversion * (forecast[:, :, 0] + level - multipliers[:, :1]))

        if s.model.arrow_securities:
            price, holding, saving, gaps = self._arrow_markets(rest, forecast, state_price)
        else:
            price, holding, saving, gaps = self._asset_markets(rest, forecast, state_price, shift)
        wealth[:, : s.savers] += saving
        resources = np.log(np.einsum("pil->pl", consumption) / s.output[self.state])
        residual = np.concatenate([resources, wealth[:, : s.types], *gaps], axis=1)
        parts = wealth, price, holding, state_price, following, forecast
        return Outcome(residual, consumption, goods_price, multipliers[:, 0], *parts)

    def functions(self, outcome: Outcome) -> Array:
        """This period's values of the fitted functions, (P, F)."""
        s = self.setting
        payoff = outcome.price + outcome.goods_price @ s.dividend[self.state].T
        payoff[:, s.model.is_bond] = 1 / s.model.events.growth[self.state]
        return np.column_stack([outcome.multiplier, outcome.wealth[:, s.types :], payoff, self._debt_limits(outcome)])

    def is_positive(self, outcome: Outcome) -> Mask:
        """(P,): whether the assets in supply, whose dividends are never negative, together have such a price."""
        return outcome.price @ self.setting.supply >= 0

    def _shift(self, rest: Array) -> Array:
        s, shape = self.setting, (len(rest), *self.drift.shape)
        if not s.model.arrow_securities:
            return rest[:, : self.drift.size].reshape(shape)
        shift = np.zeros(shape)
        shift[:, :, s.limited] = np.maximum(rest, 0).reshape(*shape[:2], s.limited.size)
        return shift

    def _arrow_markets(self, t: Array, forecast: Array, state_price: Array) -> tuple[Array, Array, Array, list[Array]]:
        """Assets are redundant here, so the savers hold equal parts of them."""
        s = self.setting
        value = np.einsum("pk,pkf->pf", state_price, forecast)
        room = forecast[:, :, s.wealth][:, :, s.limited] + np.maximum(forecast[:, :, s.debt], 0)
        holding = np.broadcast_to(s.supply / s.savers, (len(t), s.savers, s.assets))
        return value[:, s.payoff], holding, value[:, s.wealth], [room.reshape(t.shape) + np.minimum(t, 0)]

    def _asset_markets(
        self, rest: Array, forecast: Array, state_price: Array, shift: Array
    ) -> tuple[Array, Array, Array, list[Array]]:
        s, count = self.setting, len(rest)
        price, t = rest[:, -s.assets :], rest[:, self.drift.size : -s.assets].reshape(count, s.savers, s.assets)
        payoff = forecast[:, :, s.payoff]
        valuation = state_price[:, :, None] * np.exp(-s.aversion * shift)
        euler = valuation.transpose(0, 2, 1) @ payoff - price[:, None]
        holding = t
        if s.constrained:
            # Distance is measured in payoffs, so that t has about the same effect on both sides of a limit.
            metric = payoff.transpose(0, 2, 1) @ payoff / len(self.children) + _METRIC_FLOOR * np.eye(s.assets)
            holding = self._allowed(t, metric, forecast)
            euler -= _SOFTNESS * s.aversion * np.where(s.model.trades, ((t - holding) * s.model.trades) @ metric, t)
        if s.friction:
            euler -= s.friction * (holding - s.supply / s.savers)
        # The budgets of one next state add up to market clearing. That leaves room to fix the level of e in them.
        budget = forecast[:, :, s.wealth] - payoff @ holding.transpose(0, 2, 1) + shift.mean(axis=2, keepdims=True)
        gaps = [budget.reshape(count, -1), euler.reshape(count, -1), np.einsum("pij->pj", holding) - s.supply]
        return price, holding, np.einsum("pij,pj->pi", holding, price), gaps

    def _allowed(self, t: Array, metric: Array, forecast: Array) -> Array:
        """The nearest portfolios that respect the minimum holdings, and the debt limit in every next state."""
        s = self.setting
        floor = np.full((len(t), len(self.children), s.savers), -np.inf)
        floor[:, :, s.limited] = -np.maximum(forecast[:, :, s.debt], 0)
        payoff = np.ascontiguousarray(forecast[:, :, s.payoff])
        return project(np.ascontiguousarray(t), metric, payoff, floor, s.minimum, s.model.trades)

    def _debt_limits(self, outcome: Outcome) -> Array:
        """Pledgeable income, and the most that can be borrowed without passing the next period's limits."""
        s = self.setting
        limits = np.zeros(outcome.wealth.shape)
        limits[:, s.types :] = outcome.goods_price @ s.income[self.state, s.types :].T * s.model.pledgeable
        if s.model.arrow_securities:
            limits[:, s.limited] += np.einsum("pk,pki->pi", outcome.state_price, outcome.forecast[:, :, s.debt])
        elif s.limited.size:
            # The projection of a far point in the direction of borrowing solves that linear programme.
            far = np.repeat(-_FAR * outcome.price[:, None], s.savers, axis=1)
            plain = np.tile(np.eye(s.assets), (len(far), 1, 1))
            cheapest = self._allowed(far, plain, outcome.forecast)[:, s.limited]
            limits[:, s.limited] -= np.einsum("pij,pj->pi", cheapest, outcome.price)
        return limits[:, s.limited + s.types]
