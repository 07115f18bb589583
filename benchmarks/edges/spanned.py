"""Two agents in complete markets, and a factor h that divides output between two stocks or between two wages.

The factor has a shock of its own, which nobody pays to bear, and reverts to m at the rate k. So a flow h × output is
worth m times the value of output, plus h − m times that value discounted further at the rate k.
"""

import numpy as np
from numpy.random import Generator

from benchmarks.edges.complete import draw_market
from benchmarks.edges.draws import (
    INITIAL,
    Case,
    allow_for_holdings,
    between,
    draw_shares,
    is_sharp,
    known,
    pick,
    point,
    spread,
)


def draw(generator: Generator) -> Case | None:
    market = draw_market(generator, 2, jumps=False)
    if market.horizon == np.inf and market.yields_alone.min() < 2e-3:
        return None
    k, m, wages = spread(generator, 0.05, 0.5), between(generator, 0.2, 0.8), pick(generator, 0, 0.7, 0.98)
    # Below a Feller ratio of 1 the factor touches 0.
    volatility = round(float(np.sqrt(2 * k * m / spread(generator, 0.5, 10))), 4)

    def values(shares: np.ndarray, h: float, resolution: float) -> dict[str, float]:
        worth = market.consumption_values(shares, market.horizon, resolution)[0]
        passing = market.consumption_values(shares, market.horizon, resolution, decay=k)[0].sum()
        first = m * worth.sum() + (h - m) * passing
        parts = np.array([first, worth.sum() - first])
        wealth = worth - wages * parts
        found = (
            {"price.stock": (1 - wages) * worth.sum()} if wages else {"price.stock": parts[0], "price.other": parts[1]}
        )
        found |= {
            "interest_rate": market.rate(shares),
            "share.a": shares[0],
            "wealth.a": wealth[0],
            "wealth.b": wealth[1],
        }
        return found | {"risk_price.a.output": market.risk_price(shares), "risk_price.b.split": 0}

    places = {INITIAL: (draw_shares(generator, 2), m)}
    for _ in range(2):
        share, h = between(generator, 0.1, 0.9), between(generator, 0.05, 0.95)
        places[point({"a": share, "b": 1 - share}, h=h)] = np.array([share, 1 - share]), h
    expected = {where: known(values(*place, 1.4), values(*place, 1)) for where, place in places.items()}
    expected[INITIAL] = allow_for_holdings(expected[INITIAL])

    wealth = np.array([expected[INITIAL][f"wealth.{name}"].value for name in "ab"])
    statement = market.statement(wealth / wealth.sum())
    motion = {"drift": f"{k} * ({m} - h)", "volatility": {"split": f"{volatility} * sqrt(h * (1 - h))"}}
    statement |= {"shocks": ["output", "split"], "factors": {"h": {"range": [0, 1], "initial": m, **motion}}}
    first, second = statement["agents"].values()
    if wages:
        statement |= {"complete_markets": True, "assets": {"stock": {"dividend": 1 - wages, "supply": 1}}}
        first["income"], second["income"] = f"{wages} * h", f"{wages} * (1 - h)"
    else:
        statement["assets"] = {"stock": {"dividend": "h", "supply": 1}, "other": {"dividend": "1 - h", "supply": 1}}
        for agent in first, second:
            agent["holdings"]["other"] = agent["holdings"]["stock"]
    return Case(statement, expected) if is_sharp(expected) else None
