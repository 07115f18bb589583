"""Two agents with log utility in incomplete markets, in closed form. Each has an annuity of their consumption.

With equal impatience the stock moves like output, and each agent holds the weight that is best for the next instant,
within their limits. With a saver who holds no stock (Basak and Cuoco), the holder bears all the risk of output.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq

from benchmarks.edges.draws import (
    INITIAL,
    Case,
    Statement,
    annuity,
    between,
    draw_shares,
    known,
    one_tree,
    pick,
    point,
    spread,
)

Values = dict[str, float]


def _draw_statement(generator: Generator, equal_impatience: bool) -> Statement:
    horizon = pick(generator, {}, {"horizon": pick(generator, 10, 50), "terminal_weight": pick(generator, 0, 10)})
    rhos = [between(generator, -0.005, 0.04) if horizon else spread(generator, 0.002, 0.05) for _ in "ab"]
    agents = {
        name: {"risk_aversion": 1, "impatience": rhos[0 if equal_impatience else i]} for i, name in enumerate("ab")
    }
    return one_tree(between(generator, 0.01, 0.03), between(generator, 0.02, 0.1), agents, **horizon)


def _annuities(statement: Statement, t: float) -> np.ndarray:
    years = np.inf if statement["horizon"] == "infinite" else statement["horizon"] - t
    lump = statement.get("terminal_weight", 0)
    return np.array([annuity(agent["impatience"], years, lump) for agent in statement["agents"].values()])


def _case(generator: Generator, statement: Statement, further: Callable[[np.ndarray, float], Values]) -> Case:
    def values(shares: np.ndarray, t: float) -> Values:
        wealth = shares * _annuities(statement, t)
        return {"price.stock": wealth.sum(), "wealth.a": wealth[0], "share.a": shares[0]} | further(shares, t)

    expected = {INITIAL: known(values(draw_shares(generator, 2), 0))}
    for t in 0, 0 if statement["horizon"] == "infinite" else statement["horizon"] / 2:
        share = between(generator, 0.1, 0.9)
        expected[point({"a": share, "b": 1 - share}, t=t)] = known(values(np.array([share, 1 - share]), t))
    held = expected[INITIAL]["wealth.a"].value / expected[INITIAL]["price.stock"].value
    statement["agents"]["a"]["holdings"], statement["agents"]["b"]["holdings"] = {"stock": held}, {"stock": 1 - held}
    return Case(statement, expected)


def draw_participation(generator: Generator) -> Case:
    statement = _draw_statement(generator, equal_impatience=generator.random() < 0.3)
    mu, sigma = statement["output"]["drift"], statement["output"]["volatility"]["output"]
    saver, holder = statement["agents"].values()
    belief = pick(generator, 0, between(generator, -0.1, 0.1))
    saver["trades"], holder["beliefs"] = [], {"output": belief}

    def further(shares: np.ndarray, t: float) -> Values:
        annuities, kappa = _annuities(statement, t), sigma / shares[1] - belief
        return {
            "interest_rate": shares @ [saver["impatience"], holder["impatience"]] + mu - kappa * sigma,
            "risk_price.b.output": kappa,
            "volatility.stock": sigma * annuities[1] / (shares @ annuities),
        }

    return _case(generator, statement, further)


def draw_portfolios(generator: Generator) -> Case:
    """The first agent is the optimist. Limits bind in some states, or a jump is not insured, or both."""
    statement = _draw_statement(generator, equal_impatience=True)
    mu, sigma = statement["output"]["drift"], statement["output"]["volatility"]["output"]
    optimist, pessimist = statement["agents"].values()
    beliefs = [between(generator, 0, 2 * sigma), -between(generator, 0, 2 * sigma)]
    optimist["beliefs"], pessimist["beliefs"] = ({"output": belief} for belief in beliefs)
    features = pick(generator, {"cap"}, {"ban"}, {"jump"}, {"jump"}, {"cap", "jump"}, {"ban", "jump"})
    lowest, highest, rates, size = [-1e3, -1e3], [1e3, 1e3], [0.0, 0.0], 0.0
    if "jump" in features:
        rate, size, fear = spread(generator, 0.005, 0.05), -between(generator, 0.05, 0.4), spread(generator, 0.3, 1)
        statement["jumps"] = {"disaster": {"intensity": rate, "output": size}}
        optimist["intensities"], rates, highest = {"disaster": fear}, [fear * rate, rate], [-(1 - 1e-12) / size] * 2
    if "cap" in features:
        optimist["maximum_weight"] = {"stock": between(generator, 1.05, 2)}
        highest[0] = optimist["maximum_weight"]["stock"]
    if "ban" in features:
        pessimist["minimum"], lowest[1] = {"stock": 0}, 0

    def weight(i: int, premium: float) -> float:
        def gain(weight: float) -> float:
            return premium + sigma * beliefs[i] - weight * sigma**2 + rates[i] * size / (1 + weight * size)

        if gain(lowest[i]) <= 0:
            return lowest[i]
        return highest[i] if gain(highest[i]) >= 0 else brentq(gain, lowest[i], highest[i], xtol=1e-14)

    def further(shares: np.ndarray, _: float) -> Values:
        # The premium is that between jumps.
        premium = brentq(lambda trial: shares @ [weight(0, trial), weight(1, trial)] - 1, -1, 1, xtol=1e-15)
        values = {"interest_rate": optimist["impatience"] + mu - premium, "volatility.stock": sigma}
        for i, name in enumerate("ab"):
            values[f"holding.{name}.stock"] = shares[i] * weight(i, premium)
            values[f"risk_price.{name}.output"] = sigma * weight(i, premium) - beliefs[i]
        return values

    return _case(generator, statement, further)
