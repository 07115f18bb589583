"""Recursive utility, with wages or with births and deaths."""

from typing import Any

import numpy as np

import ctsolver
from benchmarks.families.markets import parameters, spread, statement

KINDS = ("annuities", "bequests", "stock and bond", "limited participation", "two stocks", "two factors")


def draw(seed: int) -> tuple[dict[str, Any], ctsolver.Economy]:
    generator, kind = np.random.default_rng([14, seed]), KINDS[seed % len(KINDS)]
    mortal = kind in KINDS[:2]
    drawn = parameters(generator, "limited participation" if mortal else kind)
    drawn["risk_aversion"] = [spread(generator, 0.5, 15) for _ in drawn["risk_aversion"]]
    if mortal:
        drawn |= {"payout": 1, "horizon": "infinite", "volatility": spread(generator, 0.01, 0.08)}
    economy = statement(**drawn)
    drawn |= {"market": kind, "elasticity": [spread(generator, 0.1, 2) for _ in drawn["risk_aversion"]]}
    for agent, elasticity in zip(economy["agents"].values(), drawn["elasticity"], strict=True):
        agent["intertemporal_elasticity"] = elasticity
    if mortal:
        weights = np.array([spread(generator, 0.01, 1) for _ in economy["agents"]])
        drawn |= {"death_rate": spread(generator, 0.01, 0.05), "births": (weights / weights.sum()).tolist()}
        economy["demography"] = {"death_rate": drawn["death_rate"], "annuities": kind == "annuities"}
        for agent, births in zip(economy["agents"].values(), drawn["births"], strict=True):
            agent |= {"births": births, "trades": None, "cash": 0, "holdings": {"stock": 1 / len(weights)}}
    if kind == "annuities":
        drawn |= {"payout": spread(generator, 0.08, 0.5), "decay": round(generator.uniform(0, 0.05), 3)}
        economy["assets"]["stock"]["dividend"] = drawn["payout"]
        economy["demography"] |= {"wages": 1 - drawn["payout"], "earnings": [{"weight": 1, "decay": drawn["decay"]}]}
    return drawn, ctsolver.Economy(**economy)
