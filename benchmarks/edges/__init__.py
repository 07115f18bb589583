"""Economies near the edges where people calibrate, with values that owe nothing to the solver.

    drawn = case(1234)  # or case(1234, "disasters")
    solution = solve(drawn)
    drawn.statement, drawn.options, drawn.expected, judge(drawn)

A family is a function of a random generator. It gives a `Case`, or None if its reference cannot vouch for that draw.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from zlib import crc32

import numpy as np
from numpy.random import Generator

from benchmarks.edges import (
    births,
    complete,
    disasters,
    growth,
    log_agents,
    lucas,
    slack,
    spanned,
    stock_only,
    two_types,
    uninsured,
)
from benchmarks.edges.draws import INITIAL, Case, Statement, has_limits, pick
from benchmarks.edges.restatements import RESTATEMENTS
from benchmarks.edges.verdicts import judge, solve

__all__ = ["FAMILIES", "case", "judge", "solve"]

Family = Callable[[Generator], Case | None]

_REFERENCES: dict[str, Family] = {
    "lucas": lucas.draw,
    "growth": growth.draw,
    "disasters": disasters.draw,
    "births": births.draw,
    "bequests": partial(two_types.draw, annuities=False),
    "annuities": partial(two_types.draw, annuities=True),
    "complete": complete.draw,
    "insurance": partial(complete.draw, jumps=True),
    "spanned": spanned.draw,
    "stock_only": stock_only.draw,
    "participation": log_agents.draw_participation,
    "portfolios": log_agents.draw_portfolios,
    "slack": slack.draw,
}


def _restated(generator: Generator, families: list[Family], ways: list[str]) -> Case | None:
    way, drawn = pick(generator, *ways), pick(generator, *families)(generator)
    if drawn is None or (way == "order of agents" and len(drawn.statement["agents"]) == 1):
        return None
    restated = RESTATEMENTS[way](drawn)
    return restated and replace(restated, restatement=way)


_GUESSES = [way for way in RESTATEMENTS if way.endswith("guess")]
_OTHERS = [way for way in RESTATEMENTS if way not in _GUESSES]
FAMILIES: dict[str, Family] = _REFERENCES | {
    "restated": partial(_restated, families=list(_REFERENCES.values()), ways=_OTHERS),
    "guessed": partial(_restated, families=list(_REFERENCES.values()), ways=_GUESSES),
    "uninsured": partial(_restated, families=[uninsured.draw], ways=list(RESTATEMENTS)),
}


def _suits_two_planners(statement: Statement) -> bool:
    keys = set(statement).union(*statement["agents"].values())
    return not keys & {"demography", "jumps", "intertemporal_elasticity"} and not has_limits(statement)


def _options(generator: Generator, drawn: Case) -> dict[str, object]:
    method = pick(generator, "shadow", "shadow", "shadow", "two-planner", "bsde")
    if method == "two-planner" and not _suits_two_planners(drawn.statement):
        method = "shadow"
    options = {"method": method} | pick(generator, {}, {"tolerance": 1e-3, "region": "reached"})
    options |= drawn.options
    if options["method"] == "bsde":
        options["points"] = [where for where in drawn.expected if where != INITIAL]
    return options


def case(seed: int, family: str | None = None) -> Case:
    """The draw of a seed. Without a family, the seeds take them in turn."""
    family = family or list(FAMILIES)[seed % len(FAMILIES)]
    generator, drawn = np.random.default_rng([crc32(family.encode()), seed]), None
    while drawn is None:
        drawn = FAMILIES[family](generator)
    drawn.family, drawn.options = family, _options(generator, drawn)
    return drawn
