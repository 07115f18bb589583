"""Uninsured wages, and limited participation with power utility. These have no reference but their own plain solve.

They are for restating. This is the one family in which the solver has a say: a draw whose plain solve fails is dropped.
"""

from numpy.random import Generator

import ctsolver
from benchmarks.edges.draws import INITIAL, ROUNDING, Case, Known, Statement, between, one_tree, pick, point, spread
from benchmarks.edges.verdicts import ALLOWED, entry

KEYS = ("price.stock", "wealth.a", "wealth.b", "share.a", "interest_rate", "risk_price.a.output", "risk_price.b.output")


def _draw_statement(generator: Generator) -> Statement:
    held = between(generator, 0.1, 0.9)
    agents = {
        name: {
            "risk_aversion": spread(generator, 1, 8),
            "impatience": between(generator, 0.005, 0.05),
            "holdings": {"stock": units},
        }
        for name, units in (("a", held), ("b", 1 - held))
    }
    horizon = pick(generator, 10, 30, "infinite")
    statement = one_tree(between(generator, 0.01, 0.03), between(generator, 0.02, 0.045), agents, horizon=horizon)
    market = pick(generator, "participation", "wages", "wages and participation")
    if "participation" in market:
        agents["a"]["trades"] = []
    if "wages" in market:
        dividend, volatility = pick(generator, 0.02, 0.3), between(generator, 0.03, 0.12)
        motion = {"drift": "0.4 * (0.5 - h)", "volatility": {"wages": f"{volatility} * sqrt((h - 0.1) * (0.9 - h))"}}
        statement |= {"shocks": ["output", "wages"], "factors": {"h": {"range": [0.1, 0.9], "initial": 0.5, **motion}}}
        statement["assets"]["stock"]["dividend"] = dividend
        agents["a"]["income"], agents["b"]["income"] = f"{1 - dividend} * h", f"{1 - dividend} * (1 - h)"
    return statement


def draw(generator: Generator) -> Case | None:
    statement = _draw_statement(generator)
    where = point({"a": 0.4, "b": 0.6})
    try:
        plain = ctsolver.solve(ctsolver.Economy(**statement), tolerance=1e-3, region="reached", points=[where])
    except ctsolver.SolveError:
        return None
    if plain.status != "converged" or len(plain.equilibria) != 1:
        return None
    readings = {INITIAL: plain.initial.to_dict(), where: plain.evaluate([where])[0].to_dict()}
    expected = {
        place: {key: Known(entry(values, key), ALLOWED * entry(values["error"], key) + ROUNDING) for key in KEYS}
        for place, values in readings.items()
    }
    return Case(statement, expected, options={"method": "shadow", "tolerance": 1e-3, "region": "reached"})
