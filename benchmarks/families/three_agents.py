"""Three agents with risky wages, so three states, by the BSDE method."""

from typing import Any

import numpy as np

import ctsolver
from benchmarks.families.markets import parameters, spread, statement

METHOD = "bsde"
MARKETS = ("stock and bond", "bond only", "stock only", "limited participation")


def draw(seed: int) -> tuple[dict[str, Any], ctsolver.Economy]:
    """A factor splits the wages of two agents, and those of the third are a fixed part of output."""
    generator, market = np.random.default_rng([15, seed]), MARKETS[seed % len(MARKETS)]
    drawn = parameters(generator, "bond only" if market == "bond only" else "stock and bond") | {"market": market}
    first, second = drawn["impatience"]
    drawn["risk_aversion"].append(spread(generator, 0.5, 10))
    drawn["impatience"].append(first if first == second else spread(generator, 0.005, 0.1))
    economy = statement(**drawn, wages=("0.7 * h", "0.7 * (1 - h)", "0.3"))
    return drawn, ctsolver.Economy(**economy)
