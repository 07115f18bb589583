"""A rate of disasters l that follows a square-root process, with an elasticity of 1 (Wachter), in closed form.

With dl = k(m − l) dt + s √l dW, the logarithm of utility is that of output plus a constant plus B l, where

    ½(1 − γ) s² B² − (ρ + k) B + E[(1 + z)^(1−γ) − 1] / (1 − γ) = 0

Without a real root there is no utility. A bond is worth exp(a + b l), and b solves a Riccati equation in the maturity.
Beyond the maturity at which that explodes, the bond's value is infinite.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.integrate import solve_ivp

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

    def bond(self, maturity: float) -> np.ndarray | None:
        """The coefficients a and b, or None if they explode."""

        def slopes(_: float, coefficients: np.ndarray) -> list[float]:
            b, reversion = coefficients[1], self.k + self.risk_loading * self.s**2
            return [
                self.k * self.m * b - self.rate(0),
                (self.s * b) ** 2 / 2 - reversion * b + self.rate(0) - self.rate(1),
            ]

        path = solve_ivp(slopes, (0, maturity), [0, 0], "DOP853", rtol=1e-12, atol=1e-13)
        return path.y[:, -1] if path.success else None

    def values(self, intensity: float, maturity: float | None) -> dict[str, float]:
        values = {
            "price.stock": 1 / self.rho,
            "interest_rate": self.rate(intensity),
            "risk_price.a.output": self.gamma * self.sigma,
            "risk_price.a.risk": self.risk_loading * self.s * np.sqrt(intensity),
            "priced_intensity.a.disaster": intensity * self.moment(-self.gamma),
        }
        if maturity and (bond := self.bond(maturity)) is not None:
            logarithm = bond @ [1, intensity]
            values |= {"claim_value.a.bond": np.exp(logarithm), "claim_yield.a.bond": -logarithm / maturity}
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
    s = between(generator, *critical * np.array(pick(generator, (0.3, 0.8), (0.3, 0.8), (0.8, 0.98), (1.02, 1.4))))
    # The long-run distribution of the rate is a gamma one with this scale, and its shape is the Feller ratio.
    scale = s**2 / (2 * k)
    if m / scale < 0.3:
        return None
    model = Disasters(gamma, rho, between(generator, 0.015, 0.03), 0.02, k, m, s, sizes, chances)
    statement = model.statement(top=round(pick(generator, 1, 2) * (3 * m + 20 * scale), 2))
    if model.discriminant < 0:
        return Case(statement)
    maturity = pick(generator, None, 1, 10, 30, 150)
    if maturity:
        statement["claims"] = {"bond": {"maturity": maturity, "payoff": 1}}
    infinite = bool(maturity) and model.bond(maturity) is None
    if maturity and (model.bond(0.8 * maturity) is None) != (model.bond(1.25 * maturity) is None):
        return None
    rates = {INITIAL: m} | {point({}, l=rate): rate for rate in (m / 4, 2 * m)}
    expected = {where: known(model.values(rate, maturity)) for where, rate in rates.items()}
    return Case(statement, expected, infinite_claims=("bond",) * infinite)
