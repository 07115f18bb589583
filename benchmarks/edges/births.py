"""One type with births, annuities and wages (Blanchard), in closed form.

Let y be the dividend yield, δ the death rate, and g the certainty equivalent of the growth of output. The stock is
worth dividend / y, and the human wealth of a term of earnings is its wages over y + δ + its decay. Consumption over
wealth is ψ(ρ + δ) + (1 − ψ)(y + δ + g), and that times all wealth is output. Only a root y > 0 is an equilibrium.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq

from benchmarks.edges.draws import INITIAL, Case, Statement, between, identical, known, one_tree, pick, spread

HUMP = [{"weight": 30.72, "decay": 0.0525}, {"weight": -30.29, "decay": 0.0611}]
"""The earnings of Gârleanu and Panageas."""


@dataclass(frozen=True)
class Earnings:
    wages: np.ndarray
    """The part of output that each term pays to the living."""
    fading: np.ndarray
    """The rate at which each term fades, by age and death."""

    @classmethod
    def of(cls, demography: Statement) -> "Earnings":
        terms = demography.get("earnings", [{"weight": 1, "decay": 0}]) if "wages" in demography else []
        fading = np.array([demography["death_rate"] + term["decay"] for term in terms])
        sizes = np.array([term["weight"] for term in terms]) / fading
        return cls(demography.get("wages", 0) * sizes / sizes.sum(), fading)


def draw_demography(generator: Generator) -> Statement:
    """With annuities, and mostly with a small dividend."""
    dividend = spread(generator, *pick(generator, (0.005, 0.02), (0.005, 0.02), (0.02, 0.3)))
    falling = [{"weight": 1, "decay": between(generator, 0.01, 0.08)}]
    earnings = pick(generator, falling, falling, HUMP, [{"weight": 1, "decay": 0}])
    return {"death_rate": between(generator, 0.012, 0.03), "wages": 1 - dividend, "earnings": earnings}


def dividend_yields(demography: Statement, elasticity: float, impatience: float, growth: float) -> list[float]:
    """All the positive roots, for a certainty equivalent of growth."""
    death, earnings = demography["death_rate"], Earnings.of(demography)

    def excess(y: np.ndarray) -> np.ndarray:
        wealth = (1 - demography["wages"]) / y + (earnings.wages / np.add.outer(y, earnings.fading)).sum(axis=-1)
        return (elasticity * (impatience + death) + (1 - elasticity) * (y + death + growth)) * wealth - 1

    trials = np.geomspace(1e-9, 10, 4000)
    crossings = np.flatnonzero(np.diff(excess(trials) > 0))
    return [brentq(excess, trials[k], trials[k + 1], xtol=1e-18) for k in crossings]


def solution(statement: Statement) -> list[dict[str, float]]:
    """The values at each equilibrium, for identical agents whose jumps, if any, have one size and are insured."""
    name, agent = next(iter(statement["agents"].items()))
    mu, sigma = statement["output"]["drift"], statement["output"]["volatility"]["output"]
    gamma, demography = agent["risk_aversion"], statement["demography"]
    jump = statement.get("jumps", {}).get("disaster", {"intensity": 0, "output": 0})
    rate, size = jump["intensity"], jump["output"]
    loss = np.log1p(size) if gamma == 1 else ((1 + size) ** (1 - gamma) - 1) / (1 - gamma)
    growth, elasticity = mu - gamma * sigma**2 / 2 + rate * loss, agent.get("intertemporal_elasticity", 1 / gamma)
    return [
        {
            "price.stock": (1 - demography["wages"]) / y,
            "interest_rate": y + mu - gamma * sigma**2 + rate * size * (1 + size) ** -gamma,
            f"risk_price.{name}.output": gamma * sigma,
            "volatility.stock": sigma,
        }
        for y in dividend_yields(demography, elasticity, agent["impatience"], growth)
    ]


def draw(generator: Generator) -> Case | None:
    agent = {
        "risk_aversion": pick(generator, 1, 2, spread(generator, 1, 10), spread(generator, 5, 30)),
        "impatience": between(generator, -0.008, 0.03),
    }
    if generator.random() < 0.6:
        agent["intertemporal_elasticity"] = pick(generator, 1, spread(generator, 0.2, 1), between(generator, 1, 2.5))
    demography, agents = draw_demography(generator), identical(agent, pick(generator, [1], [1], [0.5, 0.5]))
    drift, volatility = between(generator, 0.005, 0.03), between(generator, 0.015, 0.045)
    statement = one_tree(drift, volatility, agents, 1 - demography["wages"], demography=demography)
    if generator.random() < 0.2:
        size = -between(generator, 0.02, min(0.3, 1 / agent["risk_aversion"]))
        statement["jumps"] = {
            "disaster": {"intensity": spread(generator, 0.005, 0.04), "output": size, "insured": True}
        }
    roots = solution(statement)
    if not roots:
        return Case(statement)
    if len(roots) > 1:
        return None
    values = roots[0] | {f"wealth.{name}": roots[0]["price.stock"] / len(agents) for name in agents}
    if generator.random() < 0.3:
        statement["claims"] = {"bond": {"maturity": pick(generator, 1, 10, 30), "payoff": 1}}
        values["claim_yield.a.bond"] = values["interest_rate"]
    return Case(statement, {INITIAL: known(values)})
