"""One draw of the survey, and the pieces from which the families build it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

Statement = dict[str, Any]
"""The contents of a model file."""

INITIAL = "initial"
ROUNDING = 1e-9
"""No reference claims a smaller relative error."""


class Known(NamedTuple):
    value: float
    error: float


@dataclass
class Case:
    statement: Statement
    expected: dict[str, dict[str, Known]] = field(default_factory=dict)
    """By point, as text or INITIAL, and by dotted key. It is empty if there is no equilibrium."""
    infinite_claims: tuple[str, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)
    guess: Statement | None = None
    """An economy whose solution is to be the guess."""
    family: str = ""
    restatement: str = ""

    @property
    def exists(self) -> bool:
        return bool(self.expected)


def known(values: Mapping[str, float], rougher: Mapping[str, float] | None = None) -> dict[str, Known]:
    """Numbers with their errors: rounding, and twice the distance from those of a lower resolution."""
    others = rougher or values
    return {
        key: Known(float(value), float(2 * abs(value - others[key]) + ROUNDING * max(abs(value), 0.1)))
        for key, value in values.items()
    }


def allow_for_holdings(initial: Mapping[str, Known]) -> dict[str, Known]:
    """The values at the initial point, where the holdings come from wealths that have an error themselves."""
    doubt = 10 * max(each.error / abs(each.value) for key, each in initial.items() if key.startswith("wealth."))
    return {key: Known(value, error + doubt * max(abs(value), 0.1)) for key, (value, error) in initial.items()}


def is_sharp(expected: Mapping[str, Mapping[str, Known]]) -> bool:
    """Whether a reference is well within the default tolerance."""
    numbers = (each for values in expected.values() for each in values.values())
    return all(each.error <= 1e-5 * max(abs(each.value), 0.1) for each in numbers)


def point(shares: Mapping[str, float], **others: float) -> str:
    """A point as text, from the shares of all agents, and the factors or the date."""
    coordinates = {f"share.{name}": shares[name] for name in list(shares)[:-1]} | others
    return ",".join(f"{name}={float(value)!r}" for name, value in coordinates.items())


def pick(generator: Generator, *choices: Any) -> Any:
    return choices[generator.integers(len(choices))]


def between(generator: Generator, low: float, high: float) -> float:
    """Uniform, to four digits."""
    return float(f"{generator.uniform(low, high):.4g}")


def spread(generator: Generator, low: float, high: float) -> float:
    """Uniform in the logarithm, to four digits."""
    return float(f"{np.exp(generator.uniform(np.log(low), np.log(high))):.4g}")


def draw_shares(generator: Generator, count: int) -> np.ndarray:
    """One of them is often tiny."""
    sizes = [pick(generator, spread(generator, 0.005, 0.05), *[between(generator, 0.2, 1)] * 3) for _ in range(count)]
    return np.array(sizes) / sum(sizes)


def yield_near_zero(generator: Generator) -> float:
    """The rate less growth: ordinary, just above 0 or just below."""
    small = spread(generator, 5e-4, 5e-3)
    return pick(generator, spread(generator, 5e-3, 0.05), small, -small)


def has_limits(statement: Statement) -> bool:
    return any(key.startswith(("minimum", "maximum")) for agent in statement["agents"].values() for key in agent)


def one_tree(drift: float | str, volatility: float, agents: Statement, dividend: float = 1, **keys: Any) -> Statement:
    """An economy with one stock and, unless `keys` say otherwise, one shock and no horizon."""
    return {
        "horizon": "infinite",
        "shocks": ["output"],
        "output": {"drift": drift, "volatility": {"output": volatility}},
        "assets": {"stock": {"dividend": dividend, "supply": 1}},
        "agents": agents,
        **keys,
    }


def identical(agent: Statement, parts: Sequence[float]) -> Statement:
    """Agents a, b, ... who differ only in their part of the stock."""
    return {name: {**agent, "holdings": {"stock": part}} for name, part in zip("abc", parts, strict=False)}


def annuity(rate: float, years: float, lump: float = 0) -> float:
    """The value of 1 a year, and of a last lump."""
    if years == np.inf:
        return 1 / rate
    return (-np.expm1(-rate * years) / rate if rate else years) + lump * np.exp(-rate * years)
