"""The point function: the equilibrium at a state, and the terms of every field's equation, from the fields' jets.

Jets (F, 1 + D, P) hold the value and the gradient of each active field. A grid and a regression are two ways to
supply them. Each kind of economics adds a few terms here, from a file of its own.

With jumps it also reads the fields at other shares, through `elsewhere`, and is faster with a `Memory` of its points.
"""

from typing import NamedTuple

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion import euler, power
from ctsolver.diffusion.births import Births
from ctsolver.diffusion.exogenous import Exogenous
from ctsolver.diffusion.jump_shares import Elsewhere, Memory
from ctsolver.diffusion.jumps import JumpEffects, OutputJumps, Revaluation
from ctsolver.diffusion.limits import PortfolioLimits, Portfolios
from ctsolver.diffusion.markets import Markets
from ctsolver.diffusion.partial import correct_volatility
from ctsolver.diffusion.planners import planned
from ctsolver.diffusion.pricing import priced
from ctsolver.diffusion.recursive import RecursiveUtility
from ctsolver.diffusion.spanning import exposures, relative_to, state_volatility
from ctsolver.numerics.batched import affine
from ctsolver.numerics.terms import Terms


class Equilibrium(NamedTuple):
    """The last axis runs over the points, and agents are in the order of the markets."""

    drift: Array  # (D, P) of the state
    volatility: Array  # (D, d, P) of the state
    kappa: Array  # (m, d, P) prices of risk
    rate: Array  # (P,) the expected return of the riskless asset, or else of the numeraire
    numeraire: Array  # (d, P) the volatility of that return
    own_rate: Array  # (m, P) the riskless rate at which each agent discounts
    risk: Array  # (m, d, P) the volatility of each agent's consumption
    growth: Array  # (m, P) its expected growth
    inflow: Array  # (m, P) the part of that growth which births and deaths make
    utility_risk: Array  # (recursive agent, d, P) the volatility of utility
    jumps: JumpEffects | None
    portfolios: Portfolios | None  # under limits


class PointFunction:
    def __init__(self, markets: Markets) -> None:
        demography = markets.model.demography
        self.markets = markets
        self.recursive = RecursiveUtility(markets) if markets.recursive.size else None
        self.births = Births(markets, demography) if demography else None
        self.jumps = OutputJumps(markets, self.recursive) if markets.model.jumps else None
        self.limits = PortfolioLimits(markets, markets.limits) if markets.limits else None
        self._impatience = (markets.rho + (self.births.impatience if self.births else 0.0))[:, None]

    def equilibrium(
        self, given: Exogenous, jets: Array, elsewhere: Elsewhere | None = None, memory: Memory | None = None
    ) -> Equilibrium:
        markets, recursive, jumps = self.markets, self.recursive, None
        inflow = self.births.inflow(jets[:, 0]) if self.births else np.zeros(given.omega.shape)
        utility_risk, wedge = given.beta[:0], np.zeros(given.omega.shape) - self._impatience
        relative, portfolios = relative_to(jets, markets.numeraire_row), None
        if markets.planners:
            volatility, kappa = planned(given, relative)
        else:
            intercept, slope = recursive.risk_prices(given, jets) if recursive else given.power_risk_prices
            market = markets.excluded, markets.spanning_rows, markets.complete
            volatility = state_volatility(relative, given.sigma, given.factor_volatility, intercept, slope, *market)
            if self.limits:
                portfolios = self.limits.impose(given, jets[:, 0], relative, intercept, slope, volatility)
            elif markets.partial:
                correct_volatility(given, relative, intercept, slope, volatility)
            if self.jumps:
                jumps = self.jumps.effects(given, jets, elsewhere, (intercept, slope), volatility, memory)
                portfolios = jumps.portfolios or portfolios
                wedge += jumps.wedge
            kappa = affine(intercept, slope, volatility)
        risk = affine(given.output_risk, given.share_loadings, volatility)
        if recursive:
            utility_risk = recursive.utility_risk(given, jets, volatility, risk, wedge)
        # An agent's own rate is the numeraire's expected return, less the premium that they ask of it.
        numeraire, spread = np.zeros(given.sigma.shape), np.zeros(given.omega.shape)
        if (row := markets.numeraire_row) >= 0:
            numeraire = exposures(jets[row : row + 1], given.sigma, volatility)[0] / jets[row, 0]
            spread -= (kappa * numeraire).sum(axis=1)
            if jumps:
                spread += (jumps.priced * jumps.returns(row, jets)[:, None]).sum(axis=0)
        if portfolios:
            spread += portfolios.spread
        wedge += spread
        rate, growth = euler.consumption_growth(
            given.mu, given.omega, markets.psi, given.beta, kappa, risk, wedge, inflow
        )
        drift = euler.state_drift(given.u, risk, growth, given.factor_drift)
        return Equilibrium(
            drift,
            volatility,
            kappa,
            rate,
            numeraire,
            rate + spread,
            risk,
            growth,
            inflow,
            utility_risk,
            jumps,
            portfolios,
        )

    def terms(
        self,
        given: Exogenous,
        jets: Array,
        remaining: float,
        elsewhere: Elsewhere | None = None,
        memory: Memory | None = None,
    ) -> Terms:
        """The equations of the active fields, with so many years to go."""
        found, active = self.equilibrium(given, jets, elsewhere, memory), self.markets.active
        weights = given.pricing_weights
        if self.limits and found.portfolios:
            weights = self.limits.pricing_weights(given, found.portfolios)
        terms = valuation(given, found, weights[:active], given.flows[:active].copy())
        if self.limits and found.portfolios:
            self.limits.add_terms(weights, found.portfolios, terms)
        if self.births:
            self.births.add_terms(jets[:, 0], terms)
        if self.recursive:
            motion = found.drift, found.risk, found.growth, found.inflow, found.utility_risk
            self.recursive.write_terms(given, jets, remaining, motion, terms)
        if self.jumps and found.jumps:
            self.jumps.add_terms(weights, found.jumps, jets, terms)
        return terms

    def passive_terms(self, given: Exogenous, found: Equilibrium, remaining: float) -> Terms:
        """The equations of the passive fields, which are linear and do not involve one another."""
        active = self.markets.active
        terms = valuation(given, found, given.pricing_weights[active:], self.flows(given, remaining)[active:])
        if self.limits and found.portfolios:
            self.limits.add_terms(given.pricing_weights, found.portfolios, terms, passive=True)
        return terms

    def passive_revaluation(self, given: Exogenous, found: Equilibrium) -> Revaluation | None:
        """What those equations lack where jumps move the shares."""
        if found.jumps is None or not self.markets.moving_events.any():
            return None
        return found.jumps.revaluation(given.pricing_weights[self.markets.active :])

    def flows(self, given: Exogenous, remaining: float | None) -> Array:
        """(F, P): what each value pays, before births. None gives what the final lump pays for each of its years."""
        flows = given.flows.copy()
        for row, field in zip(flows, self.markets.fields, strict=True):
            if field.kind in ("utility", "planner"):
                row[:] = power.utility_flow(given, field.index, remaining)
            if field.kind == "planner":
                row -= given.omega[field.index] - given.income[field.index]
        return flows

    def lump(self, given: Exogenous, years: float) -> Array:
        """(F, P): all fields on the last date, if the final lump is worth so many years of the flows."""
        fields = years * self.flows(given, None)
        if self.recursive:
            fields[self.recursive.rows] = self.recursive.terminal(given)
        return fields


def valuation(given: Exogenous, found: Equilibrium, weights: Array, flow: Array, output_power: float = 1.0) -> Terms:
    """The equations of values that pay a flow (F, P), each priced by a mean (F, m, P) of the agents."""
    motion = found.drift, found.volatility, found.kappa, found.own_rate
    drift, growth = priced(weights, output_power, given.mu, given.sigma, *motion)
    if found.jumps:
        growth += found.jumps.growth(weights, output_power)
    return Terms(found.volatility, drift, growth, flow)
