"""A rate of disasters l that follows a square-root process, with an elasticity of 1 (Wachter), in closed form.

With dl = k(m − l) dt + s √l dW, the logarithm of utility is that of output plus a constant plus B l, where

    ½(1 − γ) s² B² − (ρ + k) B + E[(1 + z)^(1−γ) − 1] / (1 − γ) = 0

Without a real root there is no utility. A strip is worth exp(a + b l), and b solves a Riccati equation in the maturity.
Beyond the maturity at which that explodes, the strip's value is infinite.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.integrate import romb

from benchmarks.edges.draws import INITIAL, Case, Statement, between, identical, known, one_tree, pick, point, spread


@dataclass(frozen=True)
class Disasters:
    gamma: float
    rho: float
    mu: float
    sigma: float
    k: float
    m: float
    s: float
    sizes: np.ndarray
    chances: np.ndarray

    def moment(self, power: float) -> float:
        return self.chances @ (1 + self.sizes) ** power

    @property
    def discriminant(self) -> float:
        return (self.rho + self.k) ** 2 - 2 * self.s**2 * (self.moment(1 - self.gamma) - 1)

    @property
    def risk_loading(self) -> float:
        """The price of the risk in l, over s √l. It is (γ − 1) B."""
        return -2 * (self.moment(1 - self.gamma) - 1) / (self.rho + self.k + np.sqrt(self.discriminant))

    def rate(self, intensity: float) -> float:
        precaution = self.moment(-self.gamma) - self.moment(1 - self.gamma)
        return self.rho + self.mu - self.gamma * self.sigma**2 - precaution * intensity

    def strip(self, power: float, maturities: np.ndarray) -> np.ndarray | None:
        """The coefficients a and b for a power of output, or None if they explode by the last maturity."""
        # With b = −2u′ / (s²u) the Riccati equation is linear in u, and it explodes where u vanishes.
        reversion = self.k + self.risk_loading * self.s**2
        source = self.moment(power - self.gamma) - self.moment(1 - self.gamma)
        root = np.emath.sqrt(reversion**2 - 2 * self.s**2 * source)
        fading, slow = np.exp(-root * maturities), (root - reversion) / 2
        weight = (root + reversion + (root - reversion) * fading) / (2 * root)
        u = (weight * np.exp(1j * np.imag(slow) * maturities)).real
        if u.min() <= 0:
            return None
        growth = power * (self.mu + ((power - 1) / 2 - self.gamma) * self.sigma**2)
        a = (growth - self.rate(0)) * maturities - 2 * self.k * self.m / self.s**2 * (
            np.log(u) + slow.real * maturities
        )
        return np.array([a, (source * (1 - fading) / (root * weight)).real])

    def claim(self, terms: Statement, intensity: float) -> float:
        """The value of a bond, or of a perpetual flow, which may be infinite."""
        is_bond = terms["maturity"] != "infinite"
        maturities = np.linspace(0, terms["maturity"], 200) if is_bond else np.expm1(np.linspace(0, 11, 4097))
        coefficients = self.strip(terms.get("output_power", 0), maturities)
        if coefficients is None:
            return np.inf
        logarithms = np.array([1, intensity]) @ coefficients
        if is_bond:
            return np.exp(logarithms[-1])
        return np.inf if logarithms[-1] > -30 else romb(np.exp(logarithms) * (maturities + 1), 11 / 4096)

    def values(self, intensity: float, claims: Statement) -> dict[str, float]:
        values = {
            "price.stock": 1 / self.rho,
            "interest_rate": self.rate(intensity),
            "risk_price.a.output": self.gamma * self.sigma,
            "risk_price.a.risk": self.risk_loading * self.s * np.sqrt(intensity),
            "priced_intensity.a.disaster": intensity * self.moment(-self.gamma),
        }
        for name, terms in claims.items():
            values[f"claim_value.a.{name}"] = self.claim(terms, intensity)
            if "payoff" in terms:
                values[f"claim_yield.a.{name}"] = -np.log(values[f"claim_value.a.{name}"]) / terms["maturity"]
        return values

    def statement(self, top: float) -> Statement:
        agent = {"risk_aversion": self.gamma, "intertemporal_elasticity": 1, "impatience": self.rho}
        motion = {"drift": f"{self.k} * ({self.m} - l)", "volatility": {"risk": f"{self.s} * sqrt(l)"}}
        return one_tree(
            self.mu,
            self.sigma,
            identical(agent, [1]),
            shocks=["output", "risk"],
            factors={"l": {"range": [0, top], "initial": self.m, **motion}},
            jumps={"disaster": {"intensity": "l", "output": self.sizes.tolist(), "probability": self.chances.tolist()}},
        )


def draw(generator: Generator) -> Case | None:
    gamma, rho, k = between(generator, 2, 8), between(generator, 0.008, 0.03), spread(generator, 0.05, 0.3)
    worst, m = between(generator, 0.1, 0.35), between(generator, 0.01, 0.04)
    sizes, chances = np.array(pick(generator, ([-worst], [1.0]), ([-worst / 2, -worst], [0.6, 0.4])))
    # Utility exists up to this volatility of the rate.
    critical = (rho + k) / np.sqrt(2 * (chances @ (1 + sizes) ** (1 - gamma) - 1))
    s = between(generator, *critical * np.array(pick(generator, (0.3, 0.8), (0.3, 0.8), (0.8, 0.97), (1.02, 1.4))))
    # The long-run distribution of the rate is a gamma one with this scale, and its shape is the Feller ratio.
    scale = s**2 / (2 * k)
    if m / scale < 0.3:
        return None
    model = Disasters(gamma, rho, between(generator, 0.015, 0.03), 0.02, k, m, s, sizes, chances)
    statement = model.statement(top=round(pick(generator, 1, 2) * (3 * m + 20 * scale), 2))
    if model.discriminant < 0:
        return Case(statement)
    bond = {"bond": {"maturity": pick(generator, 1, 10, 30, 150), "payoff": 1}}
    equity = {"equity": {"maturity": "infinite", "flow": 1, "output_power": 2.6}}
    claims = statement["claims"] = pick(generator, {}, bond, bond, equity)
    infinite = tuple(name for name, terms in claims.items() if model.claim(terms, m) == np.inf)
    # Leave out the claims that a small change would move across the edge.
    for nearby in replace(model, s=0.98 * s, mu=model.mu - 1e-3), replace(model, s=1.02 * s, mu=model.mu + 1e-3):
        if any((nearby.claim(terms, m) == np.inf) != (name in infinite) for name, terms in claims.items()):
            return None
    rates = {INITIAL: m} | {point({}, l=rate): rate for rate in (m / 4, 2 * m)}
    expected = {where: known(model.values(rate, {} if infinite else claims)) for where, rate in rates.items()}
    return Case(statement, expected, infinite)
