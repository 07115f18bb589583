"""One agent, and expected growth μ + x with a Gaussian factor: dx = −k x dt + s·dW.

With power utility a strip of output is lognormal, and the stock is their integral. With recursive utility, the log u of
utility over output comes from Chebyshev collocation of

    ρ (exp(−e u) − 1) / e + μ + x − ½|σ|² + ½(1 − γ)|σ + u′s|² − k x u′ + ½|s|² u″ = 0,    e = 1 − 1/ψ

Either way, prices are finite if and only if ρ > e (μ − ½|σ|² + ½(1 − γ)|σ + s/k|²). Where the rate is linear in x, a
bond has Vasicek's value.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from numpy.random import Generator
from scipy.integrate import quad
from scipy.optimize import root
from scipy.special import exprel

from benchmarks.edges.draws import (
    INITIAL,
    Case,
    annuity,
    between,
    identical,
    is_sharp,
    known,
    one_tree,
    pick,
    point,
    spread,
    yield_near_zero,
)

Values = dict[str, float]


@dataclass(frozen=True)
class Growth:
    mu: float
    sigma: np.ndarray
    k: float
    s: np.ndarray
    gamma: float
    psi: float
    rho: float = 0

    @property
    def deviation(self) -> float:
        """Of x in the long run."""
        return float(np.sqrt(self.s @ self.s / (2 * self.k)))

    @property
    def long_growth(self) -> float:
        risk = self.sigma + self.s / self.k
        return self.mu - self.sigma @ self.sigma / 2 + (1 - self.gamma) * risk @ risk / 2

    @property
    def long_yield(self) -> float:
        return self.rho - (1 - 1 / self.psi) * self.long_growth

    def loadings(self, years: float) -> tuple[float, float, float]:
        """B = (1 − exp(−k years)) / k, and the integrals of B and of B²."""
        b = annuity(self.k, years)
        return b, (years - b) / self.k, (years - 2 * b + annuity(2 * self.k, years)) / self.k**2

    def strip(self, years: float, x: float) -> float:
        """With power utility."""
        (b, first, second), sigma, power = self.loadings(years), self.sigma, 1 - self.gamma
        mean = (self.mu - sigma @ sigma / 2) * years + b * x
        variance = sigma @ sigma * years + 2 * sigma @ self.s * first + self.s @ self.s * second
        return np.exp(-self.rho * years + power * mean + power**2 * variance / 2)

    def by_quadrature(self, horizon: float, x: float) -> Values:
        def integral(function: Callable[[float], float]) -> float:
            last = min(horizon, 30 / self.k)
            tail = function(last) * annuity(self.long_yield, horizon - last)
            return quad(function, 0, last, epsabs=0, epsrel=1e-12)[0] + tail

        price = integral(lambda t: self.strip(t, x))
        slope = (1 - self.gamma) * integral(lambda t: annuity(self.k, t) * self.strip(t, x)) / price
        rate = self.rho + self.gamma * (self.mu + x - (self.gamma + 1) / 2 * self.sigma @ self.sigma)
        return self._values(price, self.sigma + slope * self.s, rate, self.gamma * self.sigma)

    def collocation(self, count: int, deviations: float) -> Chebyshev | None:
        """The interval also covers the mean of x under the pricing measure."""
        shift = abs(self.gamma - 1) * abs(self.s @ (self.sigma + self.s / self.k)) / self.k
        width, e = deviations * self.deviation + shift, 1 - 1 / self.psi
        x, series = width * chebyshev.chebpts1(count), partial(Chebyshev, domain=[-width, width])

        def residual(coefficients: np.ndarray) -> np.ndarray:
            u, slope, bend = (series(coefficients).deriv(order)(x) for order in range(3))
            risk = ((self.sigma + np.outer(slope, self.s)) ** 2).sum(axis=1)
            growth = self.mu + x - self.sigma @ self.sigma / 2 + (1 - self.gamma) * risk / 2
            return growth - self.rho * u * exprel(-e * u) - self.k * x * slope + self.s @ self.s * bend / 2

        start = np.zeros(count)
        start[0] = np.log(self.rho / self.long_yield) / e if e else self.long_growth / self.rho
        start[1] = width / (self.k + self.long_yield)
        with np.errstate(all="ignore"):
            found = root(residual, start, tol=1e-12)
        return series(found.x) if np.abs(found.fun).max() < 1e-12 else None

    def from_utility(self, u: Chebyshev, x: float) -> Values:
        """The rate is the one that prices the stock."""
        log_price = (1 - 1 / self.psi) * u
        price, slope, bend = np.exp(log_price(x)) / self.rho, log_price.deriv()(x), log_price.deriv(2)(x)
        kappa = self.gamma * self.sigma + (self.gamma - 1 / self.psi) * u.deriv()(x) * self.s
        gain = self.mu + x + slope * (self.sigma @ self.s - self.k * x) + self.s @ self.s * (bend + slope**2) / 2
        risk = self.sigma + slope * self.s
        return self._values(price, risk, 1 / price + gain - kappa @ risk, kappa)

    def _values(self, price: float, risk: np.ndarray, rate: float, kappa: np.ndarray) -> Values:
        values = {"price.stock": price, "volatility.stock": np.sqrt(risk @ risk), "interest_rate": rate}
        return values | {"risk_price.a.output": kappa[0], "risk_price.a.growth": kappa[1]}

    def bond(self, values: Values, x: float, maturity: float) -> Values:
        """For a rate whose slope in x is 1/ψ, and constant prices of risk."""
        (b, first, second), s = self.loadings(maturity), self.s / self.psi
        kappa = np.array([values["risk_price.a.output"], values["risk_price.a.growth"]])
        logarithm = -values["interest_rate"] * maturity + (maturity - b) * x / self.psi
        logarithm += kappa @ s * first + s @ s * second / 2
        return {"claim_value.a.bond": np.exp(logarithm), "claim_yield.a.bond": -logarithm / maturity}


def draw(generator: Generator) -> Case | None:
    gamma, k = spread(generator, 1.5, 15), spread(generator, 0.08, 1)
    psi = pick(generator, 1 / gamma, 1 / gamma, 1, between(generator, 0.4, 0.9), between(generator, 1.2, 2))
    angle = pick(generator, 0, between(generator, -1, 1))
    s = np.round(spread(generator, 0.002, 0.012) * np.sqrt(2 * k) * np.array([np.sin(angle), np.cos(angle)]), 6)
    model = Growth(between(generator, 0.01, 0.03), np.array([between(generator, 0.01, 0.035), 0]), k, s, gamma, psi)
    model = replace(model, rho=round(float(yield_near_zero(generator) - model.long_yield), 6))
    is_power = psi == 1 / gamma
    if not (-0.05 if is_power else 0) < model.rho < 0.1:
        return None

    agent = {"risk_aversion": gamma, "impatience": model.rho} | ({} if is_power else {"intertemporal_elasticity": psi})
    shocks, end = ["output", "growth"], round(pick(generator, 4, 6) * model.deviation, 4)
    motion = {"drift": f"-{k} * x", "volatility": dict(zip(shocks, s.tolist(), strict=True))}
    factors = {"x": {"range": [-end, end], "initial": 0, **motion}}
    statement = one_tree(
        f"{model.mu} + x", float(model.sigma[0]), identical(agent, [1]), shocks=shocks, factors=factors
    )
    horizon = pick(generator, np.inf, np.inf, 50) if is_power else np.inf
    if horizon < np.inf:
        statement["horizon"] = horizon
    elif model.long_yield <= 0:
        return Case(statement)

    if is_power:
        readers = [partial(model.by_quadrature, horizon)]
    else:
        utilities = [model.collocation(24, 9), model.collocation(18, 7)]
        if any(each is None for each in utilities):
            return None
        readers = [partial(model.from_utility, each) for each in utilities]
    maturity = pick(generator, 0, 5, 30) if is_power or psi == 1 else 0
    if maturity:
        statement["claims"] = {"bond": {"maturity": maturity, "payoff": 1}}
    expected = {}
    for where, x in ({INITIAL: 0} | {point({}, x=x): x for x in (-2 * model.deviation, model.deviation)}).items():
        found = [read(x) for read in readers]
        expected[where] = known(*(each | (model.bond(each, x, maturity) if maturity else {}) for each in found))
    return Case(statement, expected) if is_sharp(expected) else None
