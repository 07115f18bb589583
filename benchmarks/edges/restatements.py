"""Ways to state or start a draw that leave its equilibrium as it is. Each gives a new draw, with the same reference."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import partial

from benchmarks.edges.draws import INITIAL, Case, Known, has_limits, point

PART = 0.3
"""What an agent who is split keeps. The twin has the rest."""
_ADDITIVE = ("share", "wealth", "holding", "certainty_equivalent")


def reordered(case: Case) -> Case:
    return replace(case, statement=case.statement | {"agents": dict(reversed(case.statement["agents"].items()))})


def with_idle_jump(case: Case) -> Case:
    """A jump of size 0. It is insured wherever the manual refuses one that is not."""
    statement = case.statement
    keys = set(statement.get("demography", {})).union(*statement["agents"].values())
    jump = {"intensity": 0.1, "output": 0, "insured": bool(keys & {"wages", "income", "trades"})}
    return replace(case, statement=statement | {"jumps": statement.get("jumps", {}) | {"idle": jump}})


def _split_point(where: str, names: list[str]) -> str:
    if where == INITIAL:
        return where
    others = {key: float(value) for key, value in (each.split("=") for each in where.split(","))}
    shares = {name: others.pop(f"share.{name}") for name in names[:-1]}
    whole = 1 - sum(shares.values())
    return point(shares | {names[-1]: PART * whole, "twin": (1 - PART) * whole}, **others)


def split(case: Case) -> Case | None:
    """The last agent becomes two with the same tastes. None if that makes three states, or limits come into it."""
    statement = deepcopy(case.statement)
    agents, names = statement["agents"], list(statement["agents"])
    if len(agents) + len(statement.get("factors", {})) > 2 or has_limits(statement):
        return None
    whole = agents[names[-1]]
    if "demography" in statement:
        for agent in agents.values():
            agent.setdefault("births", 1 / len(names))
    for name, part in (names[-1], PART), ("twin", 1 - PART):
        agents[name] = whole | {key: part * whole[key] for key in ("income", "births") if key in whole}
        agents[name]["holdings"] = {asset: part * units for asset, units in whole["holdings"].items()}

    def scaled(key: str, number: Known) -> Known:
        quantity, *whose = key.split(".")
        is_split = quantity in _ADDITIVE and whose[0] == names[-1]
        return Known(PART * number.value, PART * number.error) if is_split else number

    expected = {
        _split_point(where, names): {key: scaled(key, number) for key, number in values.items()}
        for where, values in case.expected.items()
    }
    return replace(case, statement=statement, expected=expected)


def guessed(case: Case, aversion: float, impatience: float) -> Case:
    """From the solution of an economy in which risk aversion is multiplied, and impatience raised."""
    guess = deepcopy(case.statement)
    for agent in guess["agents"].values():
        agent["risk_aversion"] *= aversion
        agent["impatience"] += impatience
    return replace(case, guess=guess)


RESTATEMENTS: dict[str, Callable[[Case], Case | None]] = {
    "order of agents": reordered,
    "jump of size 0": with_idle_jump,
    "split agent": split,
    "own guess": partial(guessed, aversion=1, impatience=0),
    "near guess": partial(guessed, aversion=0.98, impatience=0),
    "far guess": partial(guessed, aversion=0.5, impatience=0.03),
}
