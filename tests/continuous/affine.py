"""Economies with one agent whose strips are worth exp(A + B x), and those values by Riccati's equations."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from tests.continuous.economies import agent, one_tree

SIZES, CHANCES = np.array([-0.12, -0.3]), np.array([0.6, 0.4])


class Riccati(NamedTuple):
    """A' = level + pull B + constant B^2 / 2, and B' = slope + reversion B + proportional B^2 / 2."""

    level: float
    slope: float
    pull: float
    reversion: float
    constant: float
    proportional: float
    initial: float

    def solved(self, years):
        """The strip, the flow up to its maturity, and B. All are infinite if B explodes."""

        def rates(t, y):
            a, b, _ = y
            return (
                self.level + self.pull * b + self.constant * b**2 / 2,
                self.slope + self.reversion * b + self.proportional * b**2 / 2,
                np.exp(min(a + b * self.initial, 100)),
            )

        def exploded(t, y):
            return y[1] - 1e6

        exploded.terminal = True
        found = solve_ivp(rates, (0, years), [0, 0, 0], "LSODA", events=exploded, rtol=1e-12, atol=1e-14)
        a, b, flow = found.y[:, -1]
        return (np.inf,) * 3 if found.status else (np.exp(a + b * self.initial), flow, b)

    def strip(self, years):
        return self.solved(years)[0]

    def flow(self, years):
        return self.solved(years)[1]


def disasters(claims, agents=1):
    """After Wachter (2013). A bond is infinite beyond 116.7 years."""
    rate = {"range": [0, 1], "initial": 0.0355, "drift": "0.08 * (0.0355 - l)"}
    return one_tree(
        {name: agent(3, 0.02, intertemporal_elasticity=1) for name in "ab"[:agents]},
        "infinite",
        shocks=["output", "risk"],
        output={"drift": 0.025, "volatility": {"output": 0.02}},
        factors={"l": rate | {"volatility": {"risk": "0.067 * sqrt(l)"}}},
        jumps={"disaster": {"intensity": "l", "output": SIZES.tolist(), "probability": CHANCES.tolist()}},
        claims=claims,
    )


def in_disasters(power):
    variance, loss = 0.067**2, CHANCES @ (1 + SIZES) ** -2 - 1
    aversion = 0.1 - np.sqrt(0.1**2 - 2 * variance * loss)
    level = (power - 1) * (0.025 + (power / 2 - 3) * 0.02**2) - 0.02
    slope = CHANCES @ (1 + SIZES) ** (power - 3) - 1 - loss
    return Riccati(level, slope, 0.08 * 0.0355, aversion - 0.08, 0, variance, 0.0355)


def square_root(claims):
    """Cox, Ingersoll and Ross: log utility, and a rate of 0.02 + g."""
    growth = {"range": [0, 1.5], "initial": 0.02, "drift": "0.2 * (0.02 - g)", "volatility": {"z": "0.2 * sqrt(g)"}}
    keys = {"shocks": ["z"], "output": {"drift": "g"}, "factors": {"g": growth}}
    return one_tree({"a": agent(1, 0.02)}, "infinite", claims=claims, **keys)


def in_square_root(power):
    return Riccati(-0.02, power - 1, 0.004, -0.2, 0, 0.04, 0.02)


def gaussian(claims, ends=(-0.06, 0.1), drift="g"):
    """Vasicek: log utility, and a rate of 0.02 + g."""
    growth = {"range": list(ends), "initial": 0.02, "drift": "0.3 * (0.02 - g)", "volatility": {"z": 0.01}}
    keys = {"shocks": ["z"], "output": {"drift": drift}, "factors": {"g": growth}}
    return one_tree({"a": agent(1, 0.02)}, "infinite", claims=claims, **keys)


def in_gaussian(power):
    return Riccati(-0.02, power - 1, 0.006, -0.3, 0.01**2, 0, 0.02)


def strip(maturity, power=0):
    return {"maturity": maturity, "payoff": 1, "output_power": power}


def perpetuity(power=0, flow=1):
    return {"maturity": "infinite", "flow": flow, "output_power": power}
