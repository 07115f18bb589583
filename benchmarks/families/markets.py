"""Power utility in four kinds of market, with one or two states, over the ranges that people calibrate."""

from typing import Any

import numpy as np

import ctsolver

REGION = "all"
MARKETS = ("stock and bond", "bond only", "stock only", "limited participation", "two stocks", "two factors")


def spread(generator: np.random.Generator, low: float, high: float) -> float:
    """A log-uniform draw."""
    return float(f"{np.exp(generator.uniform(np.log(low), np.log(high))):.3g}")


def draw(seed: int) -> tuple[dict[str, Any], ctsolver.Economy]:
    """What was drawn, and the economy."""
    drawn = parameters(np.random.default_rng([13, seed]), MARKETS[seed % len(MARKETS)])
    return drawn, ctsolver.Economy(**statement(**drawn))


def parameters(generator: np.random.Generator, market: str) -> dict[str, Any]:
    def either(usual: Any, other: Any, chance: float = 0.5) -> Any:
        return other if generator.random() < chance else usual

    payout = spread(generator, 0.1, 0.5)
    # Half of the economies with limited participation are Basak and Cuoco's, without wages.
    payout = {"bond only": 0, "limited participation": either(payout, 1), "two stocks": 1, "two factors": 1}.get(
        market, payout
    )
    agents = 1 if market == "two factors" else either(2, 3, 0.3 * (payout == 1 and market != "two stocks"))
    impatience = [spread(generator, 0.005, 0.1) for _ in range(agents)]
    return {
        "market": market,
        "risk_aversion": [spread(generator, 0.5, 10) for _ in range(agents)],
        "impatience": either(impatience, impatience[:1] * agents),
        "optimism": either(0.0, round(generator.uniform(-0.2, 0.2), 2), 0.3),
        "volatility": spread(generator, 0.01, 0.2),
        "nu": spread(generator, 0.05, 0.6),
        "reversion": spread(generator, 0.05, 1),
        "ends": either([0.1, 0.9], [round(generator.uniform(0.05, 0.3), 2), round(generator.uniform(0.55, 0.95), 2)]),
        "correlation": round(generator.uniform(-0.8, 0.8), 2),
        "horizon": either(spread(generator, 1, 100), "infinite", 0.2),
        "payout": payout,
    }


def statement(
    market: str,
    risk_aversion: list[float],
    impatience: list[float],
    optimism: float,
    volatility: float,
    nu: float,
    reversion: float,
    ends: list[float],
    correlation: float,
    horizon: float | str,
    payout: float,
    wages: tuple[str, ...] = ("h", "(1 - h)"),
) -> dict[str, Any]:
    """The factor h splits the wages, or else the dividends of two stocks."""
    names = ["first", "second", "third"][: len(risk_aversion)]
    holders = names[1:] if market == "limited participation" else names
    agents: dict[str, dict[str, Any]] = {
        name: {"risk_aversion": gamma, "impatience": rho}
        for name, gamma, rho in zip(names, risk_aversion, impatience, strict=True)
    }
    agents["first"]["beliefs"] = {"output": optimism}
    stocks = {"stock": "h", "other": "1 - h"} if market == "two stocks" else {"stock": payout} if payout else {}
    for name, agent in agents.items():
        agent |= {"holdings": dict.fromkeys(stocks, 1 / len(holders))} if name in holders else {"trades": []}
    economy: dict[str, Any] = {
        "horizon": horizon,
        "shocks": ["output"],
        "riskless_asset": market != "stock only",
        "output": {"drift": 0.018, "volatility": {"output": volatility}},
        "assets": {name: {"dividend": dividend, "supply": 1} for name, dividend in stocks.items()},
        "agents": agents,
    }
    if payout == 1 and market == "limited participation":
        cash = 0.2 * min(10, float(horizon) if horizon != "infinite" else 10)
        agents["first"]["cash"], agents[names[-1]]["cash"] = cash / len(names), -cash / len(names)
        return economy
    (low, high), loadings = ends, {"output": correlation, "other": (1 - correlation**2) ** 0.5}
    factor = {"range": ends, "initial": (low + high) / 2, "drift": f"{reversion} * ({(low + high) / 2} - h)"}
    factor["volatility"] = {key: f"{nu * part} * sqrt((h - {low}) * ({high} - h))" for key, part in loadings.items()}
    economy |= {"shocks": list(loadings), "factors": {"h": factor}}
    if payout < 1:
        for agent, part in zip(agents.values(), wages, strict=True):
            agent["income"] = f"(1 - {payout}) * {part}"
    if market == "two factors":
        # Expected growth has a standard deviation of 0.01, and h scales the variance of output.
        growth = {"range": [-0.052, 0.088], "initial": 0.018, "drift": f"{reversion} * (0.018 - g)"}
        economy["factors"]["g"] = growth | {"volatility": {"growth": 0.01 * (2 * reversion) ** 0.5}}
        economy["output"] = {"drift": "g", "volatility": {"output": f"{volatility} * sqrt(2 * h)"}}
        economy["shocks"].append("growth")
    return economy
