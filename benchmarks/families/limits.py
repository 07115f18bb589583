"""Limits on portfolios: caps on leverage, bans on short sales and borrowing limits."""

from typing import Any

import numpy as np

import ctsolver
from benchmarks.families.markets import parameters, spread, statement

# Each kind, with the market of the family "markets" on which it is built.
KINDS = {
    "leverage": "limited participation",
    "short sales": "limited participation",
    "leverage with births": "limited participation",
    "two stocks": "two stocks",
    "short sales with wages": "stock and bond",
    "borrowing limit": "stock only",
}


def draw(seed: int) -> tuple[dict[str, Any], ctsolver.Economy]:
    generator, kind = np.random.default_rng([16, seed]), list(KINDS)[seed % len(KINDS)]
    drawn = parameters(generator, KINDS[kind])
    if KINDS[kind] == "limited participation":
        drawn |= {"market": "stock and bond", "payout": 1, "risk_aversion": sorted(drawn["risk_aversion"])}
    if kind in ("short sales", "two stocks", "short sales with wages"):
        drawn["optimism"] = -spread(generator, 0.03, 0.3)
    if kind == "leverage with births":
        drawn |= {"horizon": "infinite", "volatility": spread(generator, 0.01, 0.08)}
    economy = statement(**drawn)
    if KINDS[kind] == "limited participation":
        economy |= {"shocks": ["output"], "factors": {}}
    agents, stocks = list(economy["agents"].values()), economy["assets"]
    if kind.startswith("leverage"):
        drawn["limit"] = spread(generator, 0.7, 3)
        agents[0]["maximum_weight"] = {"stock": drawn["limit"]}
    else:
        drawn["limit"] = 0.0 if generator.random() < 0.7 else -spread(generator, 0.05, 0.5)
        drawn["limited"] = len(agents) if kind == "borrowing limit" or generator.random() < 0.3 else 1
        for agent in agents[: drawn["limited"]]:
            agent["minimum"] = dict.fromkeys(stocks, drawn["limit"])
    if drawn["payout"] == 1 and generator.random() < 0.4:
        drawn["elasticity"] = [spread(generator, 0.3, 1.5) for _ in agents]
        for agent, elasticity in zip(agents, drawn["elasticity"], strict=True):
            agent["intertemporal_elasticity"] = elasticity
    if kind == "leverage with births":
        drawn["death_rate"] = spread(generator, 0.01, 0.05)
        economy["demography"] = {"death_rate": drawn["death_rate"], "annuities": False}
    return drawn | {"market": kind}, ctsolver.Economy(**economy)
