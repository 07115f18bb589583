"""Identical Epstein-Zin agents and independent growth, with jumps and beliefs, in closed form.

With the certainty equivalent g of growth, the stock is an annuity at the yield ρ + (1/ψ − 1) g. The rate and the prices
of risk are constant, so a claim to a power of output has a constant yield too. A perpetuity needs a positive one.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.integrate import quad

from benchmarks.edges.draws import (
    INITIAL,
    Case,
    annuity,
    between,
    identical,
    known,
    one_tree,
    pick,
    point,
    spread,
    yield_near_zero,
)


@dataclass(frozen=True)
class Lucas:
    mu: float
    sigma: float
    gamma: float
    psi: float
    beta: float
    rates: np.ndarray
    """At which the agents expect each size of jump."""
    sizes: np.ndarray

    @property
    def growth(self) -> float:
        power = 1 - self.gamma
        losses = np.expm1(power * np.log1p(self.sizes)) / power if power else np.log1p(self.sizes)
        return self.mu + self.sigma * self.beta - self.gamma * self.sigma**2 / 2 + self.rates @ losses

    @property
    def priced(self) -> np.ndarray:
        return self.rates * (1 + self.sizes) ** -self.gamma

    @property
    def kappa(self) -> float:
        return self.gamma * self.sigma - self.beta

    def priced_growth(self, power: float) -> float:
        """The growth of a power of output under the pricing measure."""
        drift = power * (self.mu - self.kappa * self.sigma + (power - 1) * self.sigma**2 / 2)
        return drift + self.priced @ ((1 + self.sizes) ** power - 1)

    def dividend_yield(self, rho: float) -> float:
        return rho + (1 / self.psi - 1) * self.growth

    def rate(self, rho: float) -> float:
        return self.dividend_yield(rho) + self.priced_growth(1)

    def utility(self, rho: float, years: float, lump: float) -> float:
        """As a multiple of consumption."""
        weight = annuity(rho, years, lump)
        if self.psi != 1:
            return (annuity(self.dividend_yield(rho), years, lump) / weight) ** (1 / (1 - 1 / self.psi))
        if years == np.inf:
            return np.exp(self.growth / rho)
        duration = quad(lambda t: t * np.exp(-rho * t), 0, years)[0] + lump * years * np.exp(-rho * years)
        return np.exp(self.growth * duration / weight)


def draw(generator: Generator) -> Case | None:
    gamma = pick(generator, 1, spread(generator, 0.5, 5), *[spread(generator, 3, 30)] * 2)
    psi = pick(generator, 1 / gamma, 1, spread(generator, 0.2, 1), between(generator, 1.1, 2.5))
    beta = pick(generator, 0, 0, between(generator, -0.2, 0.2))
    worst, intensity = between(generator, 0.03, min(0.4, 2 / gamma)), pick(generator, 0, spread(generator, 0.005, 0.1))
    fear, chances = pick(generator, 1, spread(generator, 0.5, 2)), np.array([0.4, 0.6])
    mu, sigma = between(generator, 0.005, 0.03), between(generator, 0.01, 0.05)
    model = Lucas(mu, sigma, gamma, psi, beta, fear * intensity * chances, np.array([-worst, -worst / 3]))
    horizon, lump = pick(generator, *[(np.inf, 0)] * 3, (pick(generator, 10, 100), pick(generator, 0, 10)))
    rho = round(float(yield_near_zero(generator) - model.dividend_yield(0)), 6)
    if not -0.03 < rho < 0.1 or (horizon == np.inf and rho <= 0 and psi != 1 / gamma):
        return None

    agent = {"risk_aversion": gamma, "impatience": rho}
    agent |= {"intertemporal_elasticity": psi} if psi != 1 / gamma else {}
    agent |= {"beliefs": {"output": beta}} if beta else {}
    agent |= {"intensities": {"disaster": fear}} if intensity else {}
    parts = pick(generator, [1], [1], [0.5, 0.5], [0.01, 0.99])
    statement = one_tree(mu, sigma, identical(agent, parts))
    if intensity:
        jump = {"intensity": intensity, "output": model.sizes.tolist(), "probability": chances.tolist()}
        statement["jumps"] = {"disaster": jump | {"insured": pick(generator, False, True)}}
    if horizon < np.inf:
        statement |= {"horizon": horizon, "terminal_weight": lump}
    elif model.dividend_yield(rho) <= 0:
        return Case(statement)

    maturity, power = min(pick(generator, 1, 30, 100), horizon), pick(generator, 0, 0, 1, 2.6)
    claim_yield = model.rate(rho) - model.priced_growth(power)
    claim = pick(generator, None, "strip", "perpetuity" if horizon == np.inf and abs(claim_yield) > 5e-4 else "strip")
    if claim:
        terms = {"maturity": maturity, "payoff": 1} if claim == "strip" else {"maturity": "infinite", "flow": 1}
        statement["claims"] = {claim: terms | {"output_power": power}}
    welfare = generator.random() < 0.3 and rho > 0.004

    def values(t: float, share: float) -> dict[str, float]:
        price = annuity(model.dividend_yield(rho), horizon - t, lump)
        found = {"price.stock": price, "wealth.a": share * price, "share.a": share, "interest_rate": model.rate(rho)}
        found |= {"risk_price.a.output": model.kappa, "volatility.stock": sigma}
        if intensity:
            found["priced_intensity.a.disaster"] = model.priced.sum()
        if claim == "strip" and t < maturity:
            found |= {"claim_value.a.strip": np.exp(-claim_yield * (maturity - t)), "claim_yield.a.strip": claim_yield}
        if claim == "perpetuity" and claim_yield > 0:
            found["claim_value.a.perpetuity"] = 1 / claim_yield
        if welfare:
            found["certainty_equivalent.a"] = share * model.utility(rho, horizon - t, lump)
        return found

    later, share = horizon / 2 if horizon < np.inf else 0, 0.3 if len(parts) > 1 else 1
    shares = dict(zip(statement["agents"], (share, 1 - share), strict=False))
    expected = {INITIAL: known(values(0, parts[0])), point(shares, t=later): known(values(later, share))}
    infinite = ("perpetuity",) if claim == "perpetuity" and claim_yield < 0 else ()
    return Case(statement, expected, infinite, options={"welfare": True} if welfare else {})
