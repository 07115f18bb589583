"""Recursive utility (Duffie, Epstein and Zin), with risk aversion gamma and the elasticity psi.

U is utility as a level of consumption. The field is g = ln(U / Y) - alpha ln omega. With e = 1 - 1 / psi, the weight A
of all future dates, and the drift m of a survivor's log consumption,

    sigma_U = sigma + alpha B s + g_h a + g_u s
    kappa = Lambda / psi + (gamma - 1 / psi) sigma_U - beta
    wedge = -(gamma - 1 / psi)(gamma - 1) |sigma_U|^2 / 2
    0 = g_t + L g + (1 - alpha)(mu - |sigma|^2 / 2 - inflow) + alpha m
        + ((c / U)^e - 1) / (e A) - (gamma - 1) |sigma_U|^2 / 2 + sigma_U . beta
"""

import math

import numpy as np

from ctsolver.arrays import Array, Indices
from ctsolver.diffusion.exogenous import Exogenous
from ctsolver.diffusion.markets import Markets
from ctsolver.diffusion.power import annuity
from ctsolver.numerics.batched import add, assign, dot
from ctsolver.numerics.jit import kernel
from ctsolver.numerics.terms import Terms


class RecursiveUtility:
    """The terms of the agents who have a field of log utility. Their rows are the last of the active fields."""

    def __init__(self, markets: Markets) -> None:
        model = markets.model
        self.agents, self.rows = markets.recursive, slice(markets.active - len(markets.recursive), markets.active)
        self._gamma, self._psi = markets.gamma[self.agents], markets.psi[self.agents]
        self._excess = self._gamma - 1 / self._psi
        self._impatience, self._lump = markets.rho[self.agents] + model.death_rate, model.terminal_weight
        # Utility vanishes with the share, unless wages or the stock that one must hold keep it up.
        earning = model.has_income or not markets.shared.all()
        holding = (self.agents >= markets.excluded) & (markets.excluded > 0)
        holding |= markets.uncapped[self.agents][:, (markets.uncapped != markets.trades).any(axis=0)].any(axis=1)
        self.alpha: Array = np.where(earning | holding, 0.0, 1.0)

    def terminal(self, given: Exogenous) -> Array:
        """At the horizon U = c."""
        return (1 - self.alpha[:, None]) * np.log(given.omega[self.agents])

    def log_level(self, omega: Array, g: Array) -> Array:
        """ln(U / Y), from the shares (m, P) and these agents' fields."""
        return g + self.alpha[:, None] * np.log(omega[self.agents])

    def annuities(self, remaining: float) -> Array:
        return np.array([annuity(rho, remaining, self._lump) for rho in self._impatience])

    def risk_prices(self, given: Exogenous, jets: Array) -> tuple[Array, Array]:
        """The intercept and slope of every agent's kappa in s."""
        intercept, slope = (each.copy() for each in given.power_risk_prices)
        arguments = jets[self.rows], given.share_loadings, given.factor_volatility, intercept, slope
        _add_risk_prices(self.agents, self._excess, self.alpha, *arguments)
        return intercept, slope

    def utility_risk(self, given: Exogenous, jets: Array, volatility: Array, risk: Array, wedge: Array) -> Array:
        """sigma_U (agent, d, P), from Lambda. Its term is added to the wedge."""
        precaution = -0.5 * self._excess * (self._gamma - 1)
        return _utility_risk(self.agents, precaution, self.alpha, jets[self.rows], given.sigma, volatility, risk, wedge)

    def write_terms(
        self,
        given: Exogenous,
        jets: Array,
        remaining: float,
        motion: tuple[Array, Array, Array, Array, Array],
        terms: Terms,
    ) -> None:
        """`motion` holds the state's drift, and every agent's Lambda, growth and inflow, then sigma_U."""
        _write_terms(
            self.agents,
            np.array([self._gamma, 1 - 1 / self._psi, self.alpha, self.annuities(remaining)]),
            jets[self.rows],
            given.mu,
            given.sigma,
            given.beta,
            given.omega,
            *motion,
            terms.volatility,
            terms.drift[self.rows],
            terms.growth[self.rows],
            terms.flow[self.rows],
        )


@kernel
def _add_risk_prices(
    agents: Indices,
    excess: Array,
    alpha: Array,
    jets: Array,
    loadings: Array,
    factor_volatility: Array,
    intercept: Array,
    slope: Array,
) -> None:
    """Add  (gamma - 1 / psi)(sigma_U - Lambda)  to the price of risk of power utility."""
    shares = slope.shape[1]
    for row in range(len(agents)):
        i = agents[row]
        for k in range(len(factor_volatility)):
            add(intercept[i], excess[row], jets[row, 1 + shares + k], factor_volatility[k])
        for k in range(shares):
            for p in range(slope.shape[2]):
                slope[i, k, p] += excess[row] * (jets[row, 1 + k, p] - (1.0 - alpha[row]) * loadings[i, k, p])


@kernel
def _utility_risk(
    agents: Indices,
    precaution: Array,
    alpha: Array,
    jets: Array,
    sigma: Array,
    volatility: Array,
    risk: Array,
    wedge: Array,
) -> Array:
    found, variance = np.empty((len(agents), sigma.shape[0], sigma.shape[1])), np.empty(sigma.shape[1])
    for row in range(len(agents)):
        assign(found[row], 1.0, risk[agents[row]] if alpha[row] else sigma)
        for axis in range(len(volatility)):
            add(found[row], 1.0, jets[row, 1 + axis], volatility[axis])
        dot(found[row], found[row], variance)
        for p in range(len(variance)):
            wedge[agents[row], p] += precaution[row] * variance[p]
    return found


@kernel
def _write_terms(
    agents: Indices,
    constants: Array,
    jets: Array,
    mu: Array,
    sigma: Array,
    beta: Array,
    omega: Array,
    state_drift: Array,
    risk: Array,
    consumption_growth: Array,
    inflow: Array,
    utility_risk: Array,
    volatility: Array,
    drift: Array,
    growth: Array,
    flow: Array,
) -> None:
    """The drift and the growth are the equation's derivatives in the gradient and in g. The flow is the rest."""
    points = len(mu)
    tilt, product = np.empty(sigma.shape), np.empty(points)
    for row in range(len(agents)):
        i, gamma, e, alpha, weight = (
            agents[row],
            constants[0, row],
            constants[1, row],
            constants[2, row],
            constants[3, row],
        )
        level_risk, level_growth = (risk[i], consumption_growth[i]) if alpha else (sigma, mu)
        for p in range(points):
            gap = (0.0 if alpha else math.log(omega[i, p])) - jets[row, 0, p]
            felicity = math.expm1(e * gap) / e if e else gap
            growth[row, p] = -(1.0 + e * felicity) / weight
            flow[row, p] = level_growth[p] - inflow[i, p] + felicity / weight - growth[row, p] * jets[row, 0, p]
        for shock in range(len(sigma)):
            for p in range(points):
                own = utility_risk[row, shock, p]
                tilt[shock, p] = beta[i, shock, p] - (gamma - 1.0) * own
                flow[row, p] += own * (beta[i, shock, p] - 0.5 * (gamma - 1.0) * own) - 0.5 * level_risk[shock, p] ** 2
        for axis in range(len(volatility)):
            dot(volatility[axis], tilt, product)
            for p in range(points):
                drift[row, axis, p] = state_drift[axis, p] + product[p]
                flow[row, p] -= product[p] * jets[row, 1 + axis, p]
