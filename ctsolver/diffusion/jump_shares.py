"""Where the shares land after each event, by Newton's method at each point in the logits x of their coordinates u'.

If contracts on an event trade, all agents have one priced intensity Q for it, which gives u'. Otherwise the holdings
theta of the stocks must carry each wealth through it, and they also set the shares' volatility s. A trade (j, i, k)
moves stock j from its last trader k to agent i, and w_i = f_i - theta_i . p is what that agent has lent:

    (1 + z) w_i(u') = w_i(u)  in each uninsured event, and w_i has no exposure      for each agent but the last
    exposure of p_j . (kappa_i - kappa_k) = sum_e (Q_i - Q_k) ((1 + z) p_j' - p_j)       for each trade

The first line gives s and each u' from theta, which leaves a small system in theta. It holds with u' = u where nobody
has lent, so the iteration starts there. Without a riskless asset, all values are less as much of the numeraire.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ctsolver.arrays import Array, Indices
from ctsolver.diffusion.exogenous import Exogenous
from ctsolver.diffusion.jump_limits import HoldingInterval
from ctsolver.diffusion.jump_steps import hedge, insured_step, marginal_utilities, uninsured_step
from ctsolver.diffusion.limits import Portfolios
from ctsolver.diffusion.markets import Markets
from ctsolver.diffusion.spanning import relative_to

Elsewhere = Callable[[Array], Array]
"""The fields at other shares u (E, m - 1, P), with the factors of the P points: (E, F, 1 + m - 1, P), which holds
each value and its gradient in the shares."""

# Of each try: the most iterations, and the part of the way to a face that one may go.
_TRY_FROM_MEMORY, _TRIES_ANEW = (40, 0.75), ((40, 0.75), (80, 0.3))
# After a step, the error is about its square. With a memory the next call goes on from there, so the second will do.
_SOLVED, _USABLE = 1e-6, 1e-4
_ITERATION_WORK, _ENTRY_WORK = 40, 0.04
_UNBOUNDED = np.zeros((2, 0))


@dataclass
class Memory:
    """The last solution at some points. Newton's method starts from it at the same points, or at copies of them."""

    points: int
    logits: Array | None = None
    theta: Array | None = None
    work: float = 0.0  # of all iterations so far, in units of about a microsecond


class Destinations(NamedTuple):
    u: Array  # (E, m - 1, P)
    after: Array  # (E, F, 1 + m - 1, P) the fields there
    log_marginal: Array  # (E, m, P) ln M
    log_utility: Array  # (E, m, P) ln(U' / U), for the agents who have a field of log utility
    portfolios: Portfolios | None  # under limits, where events are not insured


class JumpShares:
    def __init__(self, markets: Markets, alpha: Array) -> None:
        jumps, shares = markets.model.jumps, markets.shares
        assert jumps is not None
        self._markets, self.output = markets, 1 + jumps.size
        self._log_believed = np.log(jumps.believed[:, markets.order])
        self._insured: Indices = np.flatnonzero(markets.moving_events & markets.insured)
        self._uninsured: Indices = np.flatnonzero(markets.moving_events & ~markets.insured)
        rows = np.full(shares + 1, -1)
        rows[markets.recursive] = markets.rows("log utility")
        self._preferences = np.array([markets.gamma, 1 / markets.psi, alpha]), rows, np.log(self.output)
        traders = {j: np.flatnonzero(markets.trades[:, j]).tolist() for j in np.flatnonzero(markets.shared).tolist()}
        self._stocks = [j for j in markets.spanning for _ in traders[j][:-1]]
        trades = [(markets.row("price", j), i, traders[j][-1]) for j in markets.spanning for i in traders[j][:-1]]
        self._trades: Indices = np.array(trades, dtype=np.int64).reshape(-1, 3)
        # What each agent but the last has lent before any trade, as a combination of the fields.
        lent = np.eye(shares + 1, markets.active)
        for j, own in traders.items():
            lent[own[-1], markets.row("price", j)] -= markets.model.supply[j]
        self._lent = lent[:shares].copy()

    def solve(
        self,
        given: Exogenous,
        jets: Array,
        elsewhere: Elsewhere,
        risk_prices: tuple[Array, Array],
        volatility: Array,
        memory: Memory | None,
    ) -> Destinations:
        """`risk_prices` are the intercept and the slope of kappa in s. Where there is no solution, all is NaN."""
        memory = memory or Memory(jets.shape[2])
        for effort in _TRIES_ANEW if memory.logits is None else (_TRY_FROM_MEMORY, *_TRIES_ANEW):
            found = self._iterate(given, jets, elsewhere, risk_prices, volatility, memory, *effort)
            if memory.logits is not None:
                break
        return found

    def _iterate(
        self,
        given: Exogenous,
        jets: Array,
        elsewhere: Elsewhere,
        risk_prices: tuple[Array, Array],
        volatility: Array,
        memory: Memory,
        most_iterations: int,
        furthest: float,
    ) -> Destinations:
        """The memory then holds the solution, or nothing if there is none at some point."""
        markets, points, remembered = self._markets, jets.shape[2], memory.logits is not None
        relative = relative_to(jets, markets.numeraire_row)
        logits, theta = self._start(given, relative, memory)
        # The hedge against uninsured events sets s, unless every Brownian risk has a contract of its own.
        hedged = bool(self._uninsured.size) and not markets.complete
        exposure = self._trades, self._lent, relative, given.sigma, volatility

        def marginals(u: Array, after: Array) -> tuple[Array, Array, Array]:
            return marginal_utilities(*self._preferences, given.log_omega, jets, logits, u, after)

        interval = HoldingInterval(markets, markets.limits, jets[:, 0]) if markets.limits and hedged else None
        response, unmet = np.zeros((markets.shares, len(theta), points)), np.zeros(points)
        for _ in range(most_iterations):
            u = expit(logits)
            after, moved = elsewhere(u), np.zeros(points)
            memory.work += _ITERATION_WORK + _ENTRY_WORK * after.size
            if not self._insured.size + self._uninsured.size:
                break
            log_marginal, slopes, _ = marginals(u, after)
            if self._insured.size:
                insured_step(self._insured, self._log_believed, log_marginal, slopes, logits, moved)
            if self._uninsured.size:
                if hedged:
                    response = hedge(theta, *exposure)
                events = self._uninsured, self.output, given.believed_rates, log_marginal, slopes, u
                market = self._relative(after, jets), *exposure, *risk_prices, response
                step = *events, *market, interval.ends if interval else _UNBOUNDED, furthest, theta, logits, moved
                unmet = uninsured_step(*step)
            if not (moved > (_USABLE if remembered else _SOLVED)).any():
                break
        if not (solved := moved <= _USABLE).all():
            memory.logits, logits[..., ~solved] = None, np.nan
        else:
            memory.logits, memory.theta = logits[..., : memory.points], theta[:, : memory.points]
        if hedged:
            hedge(theta, *exposure)
        landed = expit(logits)
        for axis in range(markets.shares):
            after[:, :, 0] += after[:, :, 1 + axis] * (landed - u)[:, None, axis]
        log_marginal, _, log_utility = marginals(landed, after)
        portfolios = interval.portfolios(theta[0], unmet) if interval else None
        return Destinations(landed, after, log_marginal, log_utility, portfolios)

    def _relative(self, after: Array, jets: Array) -> Array:
        if (row := self._markets.numeraire_row) < 0:
            return after
        return after - jets[:, :1] / jets[row, 0] * after[:, row : row + 1]

    def _start(self, given: Exogenous, jets: Array, memory: Memory) -> tuple[Array, Array]:
        """The logits and theta."""
        staying = logit(given.u)
        if memory.logits is None or memory.theta is None:
            return np.tile(staying, (len(self.output), 1, 1)), self._without_lending(given, jets)
        copies = jets.shape[2] // memory.points
        logits, theta = (np.concatenate([each] * copies, axis=-1) for each in (memory.logits, memory.theta))
        # At a point where an uninsured event cannot happen, nothing bounds the holdings, and the shares stay.
        if self._uninsured.size and not given.rates.all():
            never = (given.rates == 0) & ~self._markets.insured[:, None]
            logits = np.where(never[:, None], staying, logits)
        return logits, theta

    def _without_lending(self, given: Exogenous, jets: Array) -> Array:
        """theta (trade, P): each stock in proportion to consumption, and the rest of wealth in one that all trade."""
        markets, theta = self._markets, np.zeros((len(self._trades), jets.shape[2]))
        if not self._uninsured.size:
            return theta
        lent = np.vstack([self._lent @ jets[:, 0], np.zeros(jets.shape[2])])
        for held, j, (row, i, k) in zip(theta, self._stocks, self._trades, strict=True):
            held[:] = markets.model.supply[j] * given.omega[i] / (markets.trades[:, j] @ given.omega)
            lent[i] -= held * jets[row, 0]
            lent[k] += held * jets[row, 0]
        if markets.numeraire is None:
            common = markets.spanning[0] if markets.limits else markets.common_stock
            theta[np.equal(self._stocks, common)] += lent[:-1] / jets[markets.row("price", common), 0]
        return theta
