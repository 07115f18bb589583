"""Economies near the edges where people calibrate, with values that owe nothing to the solver.

    drawn = case(1234)  # or case(1234, "disasters")
    solution = solve(drawn)
    drawn.statement, drawn.options, drawn.expected, judge(drawn)

A family is a function of a random generator. It gives a `Case`, or None if its reference cannot vouch for that draw.
The solver has no say in which draws are kept.
"""

from collections.abc import Callable
from functools import partial
from zlib import crc32

import numpy as np
from numpy.random import Generator

from benchmarks.edges import births, complete, disasters, slack, two_types
from benchmarks.edges.draws import INITIAL, Case, Statement, pick
from benchmarks.edges.verdicts import judge, solve

__all__ = ["FAMILIES", "case", "judge", "solve"]

FAMILIES: dict[str, Callable[[Generator], Case | None]] = {
    "births": births.draw,
    "bequests": partial(two_types.draw, annuities=False),
    "annuities": partial(two_types.draw, annuities=True),
    "disasters": disasters.draw,
    "complete": complete.draw,
    "insurance": partial(complete.draw, jumps=True),
    "slack": slack.draw,
}


def _suits_two_planners(statement: Statement) -> bool:
    beyond = {
        "demography",
        "jumps",
        "intertemporal_elasticity",
        "minimum",
        "maximum",
        "minimum_weight",
        "maximum_weight",
    }
    return not beyond & set(statement).union(*statement["agents"].values())


def _options(generator: Generator, drawn: Case) -> dict[str, object]:
    method = pick(generator, "shadow", "shadow", "shadow", "two-planner", "bsde")
    if method == "two-planner" and not _suits_two_planners(drawn.statement):
        method = "shadow"
    options = {"method": method} | pick(generator, {}, {"tolerance": 1e-3, "region": "reached"})
    if method == "bsde":
        options["points"] = [where for where in drawn.expected if where != INITIAL]
    return options


def case(seed: int, family: str | None = None) -> Case:
    """The draw of a seed. Without a family, the seeds take them in turn."""
    family = family or list(FAMILIES)[seed % len(FAMILIES)]
    generator, drawn = np.random.default_rng([crc32(family.encode()), seed]), None
    while drawn is None:
        drawn = FAMILIES[family](generator)
    drawn.kind, drawn.options = family, _options(generator, drawn) | drawn.options
    return drawn
