"""Jumps in output, from frequent recessions to rare disasters, with each of the other features."""

from typing import Any

import numpy as np

import ctsolver
from benchmarks.families.markets import parameters, spread, statement

KINDS = ("stock and bond", "recursive", "varying rate", "two stocks", "insured, with wages", "bequests")
_MARKETS = {"two stocks": "two stocks", "insured, with wages": "stock and bond"}


def draw(seed: int) -> tuple[dict[str, Any], ctsolver.Economy]:
    generator, kind = np.random.default_rng([17, seed]), KINDS[seed % len(KINDS)]
    drawn = parameters(generator, _MARKETS.get(kind, "limited participation"))
    drawn |= {"volatility": spread(generator, 0.01, 0.08)} | ({} if kind in _MARKETS else {"payout": 1})
    if kind in ("varying rate", "insured, with wages"):
        drawn |= {key: drawn[key][:2] for key in ("risk_aversion", "impatience")}
    economy = statement(**drawn | ({"horizon": "infinite"} if kind == "bequests" else {}))
    agents = list(economy["agents"].values())
    for agent in agents if kind not in _MARKETS else ():
        agent |= {"trades": None, "holdings": {"stock": 1 / len(agents)}}

    # Output is expected to lose up to 1% a year to the worst size.
    worst = spread(generator, 0.03, 0.4)
    rate, count = spread(generator, 0.001, 0.01) / worst, int(generator.integers(1, 4))
    sizes = [-worst, *np.round(generator.uniform(-worst, worst / 2, count - 1), 3).tolist()]
    jump = {"intensity": rate, "output": sizes, "probability": generator.dirichlet(np.full(count, 3)).tolist()}
    jump["insured"] = kind == "insured, with wages" or bool(generator.random() < 0.4)
    believed = spread(generator, 0.1, 3) if generator.random() < 0.5 else 1.0
    economy["jumps"], agents[0]["intensities"] = {"disaster": jump}, {"disaster": believed}
    drawn |= {"market": kind, "jump": dict(jump), "believed": believed}

    if kind == "varying rate":
        # The rate moves between zero and four times its mean.
        factor = {"range": [0, 4], "initial": 1, "drift": f"{drawn['reversion']} * (1 - x)"}
        factor["volatility"] = {"risk": f"{drawn['nu']} * sqrt({drawn['reversion']} * x * (4 - x))"}
        economy |= {"shocks": ["output", "risk"], "factors": {"x": factor}}
        jump["intensity"] = f"{rate} * x"
    if kind == "recursive":
        drawn["elasticity"] = [spread(generator, 0.3, 2) for _ in agents]
        for agent, elasticity in zip(agents, drawn["elasticity"], strict=True):
            agent["intertemporal_elasticity"] = elasticity
    if kind == "bequests":
        drawn["death_rate"] = spread(generator, 0.01, 0.05)
        economy["demography"] = {"death_rate": drawn["death_rate"], "annuities": False}
    return drawn, ctsolver.Economy(**economy)
