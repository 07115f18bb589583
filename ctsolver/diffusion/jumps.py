"""Jumps in output. Event e arrives at the rate lambda, and multiplies output by 1 + z. Agent i sees the rate lambda_i.

The factors stay, and the shares jump to u'. A prime marks a value there, and U is utility as a level of consumption:

    M = (c' / c)^(-1 / psi) (U' / U)^(1 / psi - gamma)        the jump in marginal utility
    Q = lambda_i M                                            the priced intensity
    b = sum_e lambda_i ((U' / U)^(1 - gamma) - 1) / (1 - gamma)

The wedge of the Euler equation gains  sum_e (Q - lambda_i) + (gamma - 1 / psi) b,  log utility gains the flow b, and a
value in multiples of Y^eta gains  sum_e Q ((1 + z)^eta v' - v).  All drifts are those between jumps.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.exogenous import Exogenous
from ctsolver.diffusion.jump_shares import Elsewhere, JumpShares, Memory
from ctsolver.diffusion.limits import Portfolios
from ctsolver.diffusion.markets import Markets
from ctsolver.diffusion.recursive import RecursiveUtility
from ctsolver.numerics.jit import kernel
from ctsolver.numerics.terms import Terms


def elsewhere_of(jets: Callable[[Array], Array], factors: Array) -> Elsewhere:
    """For points with these factors (P, k), from a function of any states (P, D) that gives jets (P, F, 1 + D)."""

    def read(u: Array) -> Array:
        events, shares, points = u.shape
        found = jets(np.hstack([u.transpose(0, 2, 1).reshape(events * points, shares), np.tile(factors, (events, 1))]))
        found = found[:, :, : 1 + shares].reshape(events, points, found.shape[1], 1 + shares)
        return np.ascontiguousarray(found.transpose(0, 2, 3, 1))

    return read


class Revaluation(NamedTuple):
    """The part  sum_e Q (1 + z)^eta (v' - v)  of the equations of F values. The rest is in their growth."""

    u: Array  # (E, m - 1, P)
    rates: Array  # (E, F, P)

    def added_to(self, terms: Terms, jets: Array, elsewhere: Elsewhere) -> Terms:
        """The whole equations of values with these jets, which `elsewhere` reads at other shares."""
        flow = terms.flow.copy()
        _add_revaluation(self.rates, elsewhere(self.u), jets, flow)
        return terms._replace(flow=flow)


class JumpEffects(NamedTuple):
    """The last axis runs over the points, and agents are in the order of the markets."""

    u: Array  # (E, m - 1, P) the coordinates of the shares after each event
    after: Array  # (E, F, 1 + m - 1, P) the active fields there
    output: Array  # (E,) 1 + z
    priced: Array  # (E, m, P) Q
    wedge: Array  # (m, P)
    utility: Array  # (m, P) b
    portfolios: Portfolios | None  # under limits, where events are not insured

    def revaluation(self, weights: Array, output_power: float = 1.0) -> Revaluation:
        """Of values that are each priced by a mean (F, m, P) of the agents."""
        return Revaluation(self.u, _mean_rates(weights, self.priced, self.output**output_power))

    def growth(self, weights: Array, output_power: float) -> Array:
        """(F, P): sum_e Q ((1 + z)^eta - 1) for the same values."""
        return _mean_rates(weights, self.priced, self.output**output_power - 1).sum(axis=0)

    def returns(self, row: int, jets: Array) -> Array:
        """(E, P): the return in each event of the active field in that row."""
        return self.output[:, None] * self.after[:, row, 0] / jets[row, 0] - 1


class OutputJumps:
    def __init__(self, markets: Markets, recursive: RecursiveUtility | None) -> None:
        alpha = np.zeros(markets.shares + 1)
        if recursive:
            alpha[recursive.agents] = recursive.alpha
        self._markets, self._shares = markets, JumpShares(markets, alpha)
        self._preferences = np.array([markets.gamma, 1 / markets.psi])

    def effects(
        self,
        given: Exogenous,
        jets: Array,
        elsewhere: Elsewhere | None,
        risk_prices: tuple[Array, Array],
        volatility: Array,
        memory: Memory | None,
    ) -> JumpEffects:
        """Uninsured events change the portfolios, and so s, which is corrected in `volatility`."""
        shares = self._shares
        if not self._markets.moving_events.any():
            elsewhere = partial(_staying, jets)
        assert elsewhere is not None, "a method that takes jumps must read the fields at other shares"
        found = shares.solve(given, jets, elsewhere, risk_prices, volatility, memory)
        arguments = given.believed_rates, found.log_marginal, found.log_utility
        return JumpEffects(
            found.u, found.after, shares.output, *_priced(self._preferences, *arguments), found.portfolios
        )

    def add_terms(self, weights: Array, found: JumpEffects, jets: Array, terms: Terms) -> None:
        """To the equations of the active fields, whose growth has its part already under these pricing weights."""
        markets = self._markets
        count = markets.active - len(markets.recursive)
        if markets.moving_events.any():
            rates = found.revaluation(weights[:count]).rates
            _add_revaluation(rates, found.after, jets, terms.flow)
        if markets.recursive.size:
            terms.flow[count:] += found.utility[markets.recursive]


def _staying(jets: Array, u: Array) -> Array:
    """The fields at shares that no event moves."""
    return np.repeat(jets[None, :, : 1 + u.shape[1]], len(u), axis=0)


@kernel
def _priced(preferences: Array, believed: Array, log_marginal: Array, log_utility: Array) -> tuple[Array, Array, Array]:
    """Q, the wedge and b, from the agents' rates, ln M and ln(U' / U), which are all (E, m, P)."""
    events, agents, points = believed.shape
    priced, wedge, utility = np.empty(believed.shape), np.zeros((agents, points)), np.zeros((agents, points))
    for i in range(agents):
        power, excess = 1.0 - preferences[0, i], preferences[0, i] - preferences[1, i]
        for e in range(events):
            for p in range(points):
                priced[e, i, p] = believed[e, i, p] * math.exp(log_marginal[e, i, p])
                change = log_utility[e, i, p]
                gain = believed[e, i, p] * (math.expm1(power * change) / power if power else change)
                utility[i, p] += gain
                wedge[i, p] += priced[e, i, p] - believed[e, i, p] + excess * gain
    return priced, wedge, utility


@kernel
def _mean_rates(weights: Array, priced: Array, multiples: Array) -> Array:
    """(E, F, P): each value's mean of the agents' Q, times a multiple for each event."""
    rates = np.zeros((len(priced), len(weights), priced.shape[2]))
    for e in range(len(priced)):
        for field in range(len(weights)):
            for i in range(priced.shape[1]):
                for p in range(priced.shape[2]):
                    rates[e, field, p] += multiples[e] * weights[field, i, p] * priced[e, i, p]
    return rates


@kernel
def _add_revaluation(rates: Array, after: Array, jets: Array, flow: Array) -> None:
    """For as many of the first fields as there are rates (E, F, P)."""
    for e in range(len(rates)):
        for field in range(rates.shape[1]):
            for p in range(rates.shape[2]):
                flow[field, p] += rates[e, field, p] * (after[e, field, 0, p] - jets[field, 0, p])
