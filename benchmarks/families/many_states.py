"""Economies with 4 to 8 states, by the BSDE method."""

from typing import Any

import numpy as np

import ctsolver
from benchmarks.families.markets import spread

METHOD = "bsde"
MARKETS = ("sectors", "sectors, bond only", "many agents", "growth factors")


def draw(seed: int) -> tuple[dict[str, Any], ctsolver.Economy]:
    generator, market = np.random.default_rng([16, seed]), MARKETS[seed % len(MARKETS)]
    states = int(generator.integers(4, 9))
    agents = {"many agents": states + 1, "growth factors": 3}.get(market, states // 2 + 1 + states % 2)
    impatience = [spread(generator, 0.01, 0.06) for _ in range(agents)]
    drawn = {
        "market": market,
        "states": states,
        "risk_aversion": [spread(generator, 1, 8) for _ in range(agents)],
        "impatience": impatience if generator.random() < 0.5 else impatience[:1] * agents,
        "volatility": spread(generator, 0.01, 0.08),
        "horizon": spread(generator, 3, 50),
        "reversion": [spread(generator, 0.1, 1) for _ in range(states + 1 - agents)],
        "risk": [spread(generator, 0.25, 1) for _ in range(states + 1 - agents)],
        "correlation": round(generator.uniform(-0.5, 0.5), 2),
        "payout": {"sectors": spread(generator, 0.1, 0.5), "sectors, bond only": 0}.get(market, 1),
    }
    return drawn, ctsolver.Economy(**statement(**drawn))


def statement(
    market: str,
    states: int,
    risk_aversion: list[float],
    impatience: list[float],
    volatility: float,
    horizon: float,
    reversion: list[float],
    risk: list[float],
    correlation: float,
    payout: float,
) -> dict[str, Any]:
    """Each factor moves wages from one agent to the one before, or else adds to the growth of output.

    A `risk` of 1 gives it a standard deviation of about 12% of those wages, or of 0.4% of growth a year.
    """
    count, names = len(risk_aversion), [f"h{k}" for k in range(1, len(reversion) + 1)]
    factors = {}
    for name, speed, size in zip(names, reversion, risk, strict=True):
        root = f"{0.3 * size * (2 * speed) ** 0.5} * sqrt((0.4 - {name}) * (0.4 + {name}))"
        loadings = {"output": correlation / len(names) ** 0.5, f"to_{name}": (1 - correlation**2 / len(names)) ** 0.5}
        factors[name] = {"range": [-0.4, 0.4], "initial": 0, "drift": f"-{speed} * {name}"}
        factors[name]["volatility"] = {shock: f"{part} * {root}" for shock, part in loadings.items()}
    agents: dict[str, dict[str, Any]] = {}
    for i, (gamma, rho) in enumerate(zip(risk_aversion, impatience, strict=True)):
        agents[f"a{i + 1}"] = agent = {"risk_aversion": gamma, "impatience": rho}
        if payout:
            agent["holdings"] = {"stock": 1 / count}
        if payout < 1:
            gained, lost = (names[k] if 0 <= k < len(names) else "0" for k in (i, i - 1))
            agent["income"] = f"(1 - {payout}) / {count} * (1 + {gained} - {lost})"
    growth = f"0.018 + ({' + '.join(names)}) / 30" if market == "growth factors" else 0.018
    return {
        "name": f"{market}, {states} states",
        "horizon": horizon,
        "shocks": ["output", *(f"to_{name}" for name in names)],
        "output": {"drift": growth, "volatility": {"output": volatility}},
        "factors": factors,
        "assets": {"stock": {"dividend": payout, "supply": 1}} if payout else {},
        "agents": agents,
    }
