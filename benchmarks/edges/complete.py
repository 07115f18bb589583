"""Complete markets with power utility, by quadrature over the date, the Brownian shock and the number of jumps.

Agent i consumes ωᵢ (Mᵢ exp(−ρᵢt) / ξ)^(1/γᵢ), where Mᵢ is the density of their beliefs, and the state price ξ makes
consumption add up to output. A value is the integral of E[ξ × flow]. Prices are finite if and only if output has a
finite value to each agent alone. A draw chooses the initial shares, and gives the agents the wealth that these need.
All endowments are multiples of output, so the equilibrium is unique.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.special import gammaln, roots_legendre, xlogy

from benchmarks.edges.draws import (
    INITIAL,
    Case,
    Statement,
    allow_for_holdings,
    annuity,
    between,
    draw_shares,
    is_sharp,
    known,
    one_tree,
    pick,
    point,
    spread,
)

_legendre = cache(roots_legendre)


@dataclass(frozen=True)
class Market:
    mu: float
    sigma: float
    gamma: np.ndarray
    rho: np.ndarray
    beta: np.ndarray
    horizon: float = np.inf
    lump: float = 0
    intensity: float = 0
    size: float = 0
    fear: np.ndarray | float = 1.0
    """Each agent's multiple of the intensity."""

    @property
    def names(self) -> str:
        return "abc"[: len(self.gamma)]

    @property
    def yields_alone(self) -> np.ndarray:
        """The dividend yield if an agent were alone, and there were no jumps."""
        return self.rho + (self.gamma - 1) * (self.mu + self.sigma * self.beta - self.gamma * self.sigma**2 / 2)

    def risk_price(self, shares: np.ndarray) -> np.ndarray:
        return (self.sigma - shares @ (self.beta / self.gamma)) / (shares @ (1 / self.gamma))

    def priced_intensity(self, shares: np.ndarray) -> float:
        def excess(log_ratio: float) -> float:
            return shares @ (self.fear * np.exp(-log_ratio)) ** (1 / self.gamma) - 1 - self.size

        return self.intensity * np.exp(brentq(excess, -30, 30, xtol=1e-15))

    def rate(self, shares: np.ndarray) -> float:
        kappa, gamma = self.risk_price(shares), self.gamma
        jumps = self.priced_intensity(shares) - self.fear * self.intensity
        growth = ((kappa**2 - self.beta**2) / 2 - self.rho + jumps) / gamma + ((kappa + self.beta) / gamma) ** 2 / 2
        return (self.mu - shares @ growth) / (shares @ (1 / gamma))

    def outcomes(self, t: float, resolution: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The Brownian motion, the count of jumps, and the logarithm of the chance, wherever state prices have mass."""
        kappa = self.gamma * self.sigma - self.beta
        risks = np.add.outer(kappa, self.beta) / self.gamma
        tilts = np.sqrt(t) * np.append(risks - kappa[:, None], -kappa)
        low, high = tilts.min() - 7, tilts.max() + 7
        count = min((high - low) * (1.2 + np.ptp(risks) * np.sqrt(t)), 800)
        normal, step = np.linspace(low, high, int(resolution * count), retstep=True)
        mean = self.intensity * t
        tilted = mean * np.max(np.maximum(self.fear * (1 + self.size) ** -self.gamma, 1))
        jumps = np.arange(int(tilted + 6 * np.sqrt(tilted) + 6 * resolution) if mean else 1)[:, None]
        chance = np.log(step / np.sqrt(2 * np.pi)) - normal**2 / 2 + xlogy(jumps, mean) - mean - gammaln(jumps + 1)
        shock, jumps = np.broadcast_arrays(np.sqrt(t) * normal, jumps)
        return shock.ravel(), jumps.ravel(), chance.ravel()

    def strips(self, shares: np.ndarray, t: float, resolution: float) -> tuple[np.ndarray, np.ndarray, float]:
        """The value of each agent's consumption at the date t, its exposure to the shock, and a bond's log value."""
        shock, jumps, chance = self.outcomes(t, resolution)
        output = (self.mu - self.sigma**2 / 2) * t + self.sigma * shock + jumps * np.log1p(self.size)
        trend = self.rho + self.beta**2 / 2 + (self.fear - 1) * self.intensity
        weights = np.outer(shock, self.beta) + np.outer(jumps, np.log(self.fear)) - trend * t
        # The log of the state price at which each agent would consume all output.
        alone = weights + self.gamma * (np.log(shares) - output[:, None])
        log_price, step = alone.max(axis=1), np.inf
        while np.abs(step).max() > 1e-10:
            later = np.exp((alone - log_price[:, None]) / self.gamma)
            total = later.sum(axis=1)
            step = np.log(total) * total / (later @ (1 / self.gamma))
            log_price += step
        kappa = self.risk_price(later)[:, None]
        worth = np.exp(chance + log_price + output)[:, None] * later
        exposure = worth * ((kappa + self.beta) / self.gamma - kappa + self.risk_price(shares))
        return worth.sum(axis=0), exposure.sum(axis=0), np.logaddexp.reduce(chance + log_price)

    def consumption_values(
        self, shares: np.ndarray, years: float, resolution: float, decay: float = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The value of each agent's consumption, discounted further by `decay`, and its exposure to the shock."""
        last = years if years < np.inf else 24 / self.yields_alone.min()
        nodes, weights = _legendre(int(resolution * (4 + 4 * np.log1p(last))))
        dates = np.expm1(np.log1p(last) * (nodes + 1) / 2)
        weights = weights * (dates + 1) * np.log1p(last) / 2
        if self.lump:
            dates, weights = np.append(dates, last), np.append(weights, self.lump)
        strips = np.array([self.strips(shares, t, resolution)[:2] for t in dates])
        worth, exposure = np.tensordot(weights * np.exp(-decay * dates), strips, 1)
        return worth, exposure

    def statement(self, holdings: np.ndarray) -> Statement:
        agents = {
            name: {
                "risk_aversion": float(self.gamma[i]),
                "impatience": float(self.rho[i]),
                "holdings": {"stock": float(holdings[i])},
            }
            | ({"beliefs": {"output": float(self.beta[i])}} if self.beta[i] else {})
            for i, name in enumerate(self.names)
        }
        statement = one_tree(self.mu, self.sigma, agents)
        if self.horizon < np.inf:
            statement |= {"horizon": self.horizon, "terminal_weight": self.lump}
        if self.intensity:
            statement["jumps"] = {"disaster": {"intensity": self.intensity, "output": self.size, "insured": True}}
            for agent, fear in zip(agents.values(), np.broadcast_to(self.fear, len(agents)), strict=True):
                agent["intensities"] = {"disaster": float(fear)}
        return statement


@dataclass(frozen=True)
class Extras:
    """What a draw adds to the market."""

    incomes: np.ndarray
    maturity: float | None = None
    welfare: bool = False


def values(market: Market, extras: Extras, shares: np.ndarray, t: float, resolution: float) -> dict[str, float]:
    years = market.horizon - t
    worth, exposure = market.consumption_values(shares, years, resolution)
    dividend = 1 - extras.incomes.sum()
    found = {"price.stock": dividend * worth.sum(), "interest_rate": market.rate(shares)}
    found["volatility.stock"] = abs(exposure.sum()) / worth.sum()
    for i, name in enumerate(market.names):
        found |= {f"share.{name}": shares[i], f"wealth.{name}": worth[i] - extras.incomes[i] * worth.sum()}
        found[f"risk_price.{name}.output"] = market.risk_price(shares)
        found[f"holding.{name}.stock"] = (exposure[i] / exposure.sum() - extras.incomes[i]) / dividend
        if market.intensity:
            found[f"priced_intensity.{name}.disaster"] = market.priced_intensity(shares)
        if extras.welfare and abs(market.gamma[i] - 1) > 0.1 and (market.rho[i] > 0 or years < np.inf):
            ratio = worth[i] / (shares[i] * annuity(market.rho[i], years, market.lump))
            found[f"certainty_equivalent.{name}"] = shares[i] * ratio ** (1 / (1 - market.gamma[i]))
    if extras.maturity and extras.maturity > t:
        logarithm = market.strips(shares, extras.maturity - t, resolution)[2]
        found |= {"claim_value.a.bond": np.exp(logarithm), "claim_yield.a.bond": -logarithm / (extras.maturity - t)}
    return found


def draw_market(generator: Generator, count: int, jumps: bool) -> Market:
    gamma = np.array(
        [pick(generator, 1, spread(generator, 0.7, 3)), *(spread(generator, 2, 30) for _ in range(count - 1))]
    )
    mu, sigma = between(generator, 0.01, 0.03), between(generator, 0.015, 0.045)
    beta = np.array([pick(generator, 0, 0, between(generator, -0.2, 0.2)) for _ in gamma], float)
    rho = np.array([between(generator, -0.005, 0.05) for _ in gamma])
    rho = pick(generator, rho, np.full(count, rho[0]))
    if not jumps and generator.random() < 0.5:
        return Market(mu, sigma, gamma, rho, beta)
    horizon, lump = pick(generator, 5, 20, 50, *[200] * (not jumps)), pick(generator, 0, 0, 10)
    if not jumps:
        return Market(mu, sigma, gamma, rho, beta, horizon, lump)
    intensity, size = spread(generator, 0.005, 0.04), -between(generator, 0.03, min(0.35, 1.5 / gamma.max()))
    fear = np.array([pick(generator, 1, spread(generator, 0.3, 2)) for _ in gamma], float)
    return Market(mu, sigma, gamma, rho, beta, horizon, lump, intensity, size, fear)


def case_of(generator: Generator, market: Market, extras: Extras) -> Case | None:
    count = len(market.names)
    if market.horizon == np.inf and market.yields_alone.min() < 1e-3:
        return Case(market.statement(np.full(count, 1 / count))) if market.yields_alone.min() < -2e-4 else None
    places = {INITIAL: (draw_shares(generator, count), 0.0)}
    for t in 0.0, market.horizon / 2 if market.horizon < np.inf else 0.0:
        shares = 0.05 + (1 - 0.05 * count) * generator.dirichlet(np.ones(count))
        places[point(dict(zip(market.names, shares, strict=True)), t=t)] = shares, t
    expected = {
        where: known(*(values(market, extras, *place, resolution) for resolution in (1.4, 1)))
        for where, place in places.items()
    }
    expected[INITIAL] = allow_for_holdings(expected[INITIAL])
    wealth = np.array([expected[INITIAL][f"wealth.{name}"].value for name in market.names])
    statement = market.statement(wealth / wealth.sum())
    statement["assets"]["stock"]["dividend"] = float(1 - extras.incomes.sum())
    for agent, income in zip(statement["agents"].values(), extras.incomes.tolist(), strict=True):
        agent |= {"income": income} if income else {}
    if extras.maturity:
        statement["claims"] = {"bond": {"maturity": extras.maturity, "payoff": 1}}
    return (
        Case(statement, expected, options={"welfare": True} if extras.welfare else {}) if is_sharp(expected) else None
    )


def draw(generator: Generator, jumps: bool = False) -> Case | None:
    count = 2 if jumps else pick(generator, 2, 2, 2, 2, 3)
    market = draw_market(generator, count, jumps)
    wages = pick(generator, 0, 0, between(generator, 0.5, 0.98))
    maturity = min(pick(generator, 0, 0, 1, 10, 100), market.horizon)
    extras = Extras(wages * generator.dirichlet(np.full(count, 4)), maturity, welfare=generator.random() < 0.25)
    return case_of(generator, market, extras)
