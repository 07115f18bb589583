"""Two Epstein-Zin agents with one stock, no riskless asset and no income, by quadrature over the date.

Nobody can shed risk, so the shares move without it. In units of output this is an economy without risk or growth, in
which an agent has the curvature 1/ψ, and is as impatient as the dividend yield would be if they were alone.
"""

import numpy as np
from numpy.random import Generator

from benchmarks.edges.complete import Market
from benchmarks.edges.draws import (
    INITIAL,
    Case,
    allow_for_holdings,
    between,
    draw_shares,
    is_sharp,
    known,
    one_tree,
    pick,
    point,
    spread,
    yield_near_zero,
)


def draw(generator: Generator) -> Case | None:
    mu, sigma = between(generator, 0.01, 0.03), between(generator, 0.015, 0.05)
    horizon, lump = pick(generator, (np.inf, 0), (np.inf, 0), (30, 0), (100, 10))
    agents, curvatures, yields = {}, [], []
    for name, aim in zip("ab", (yield_near_zero(generator), spread(generator, 0.005, 0.05)), strict=True):
        gamma, beta = spread(generator, 1, 30), pick(generator, 0, between(generator, -0.2, 0.2))
        psi = pick(generator, 1 / gamma, 1 / gamma, 1, spread(generator, 0.3, 2))
        saving = (1 - 1 / psi) * (mu + sigma * beta - gamma * sigma**2 / 2)
        rho = round(aim + saving, 6)
        if not (-0.03 if psi == 1 / gamma else 0) < rho < 0.1:
            return None
        agents[name] = {
            "risk_aversion": gamma,
            "impatience": rho,
            "beliefs": {"output": beta},
            "holdings": {"stock": 0.5},
        }
        agents[name] |= {"intertemporal_elasticity": psi} if psi != 1 / gamma else {}
        curvatures.append(1 / psi)
        yields.append(rho - saving)
    statement = one_tree(mu, sigma, agents, riskless_asset=False)
    if horizon < np.inf:
        statement |= {"horizon": horizon, "terminal_weight": lump}
    elif min(yields) <= 0:
        return Case(statement)
    market = Market(0, 0, np.array(curvatures), np.array(yields), np.zeros(2), horizon, lump)

    def values(shares: np.ndarray, resolution: float) -> dict[str, float]:
        worth = market.consumption_values(shares, horizon, resolution)[0]
        found = {"price.stock": worth.sum(), "wealth.a": worth[0], "holding.a.stock": worth[0] / worth.sum()}
        return found | {
            "share.a": shares[0],
            "expected_return.stock": mu + market.rate(shares),
            "volatility.stock": sigma,
        }

    places = {INITIAL: draw_shares(generator, 2)}
    places |= {point({"a": share, "b": 1 - share}): np.array([share, 1 - share]) for share in (0.1, 0.7)}
    expected = {where: known(values(shares, 2), values(shares, 1.4)) for where, shares in places.items()}
    expected[INITIAL] = allow_for_holdings(expected[INITIAL])
    held = expected[INITIAL]["holding.a.stock"].value
    agents["a"]["holdings"], agents["b"]["holdings"] = {"stock": held}, {"stock": 1 - held}
    return Case(statement, expected) if is_sharp(expected) else None
