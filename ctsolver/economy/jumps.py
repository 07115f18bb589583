"""Jumps in output, as checked numbers and formulas. Each size of each jump is one of E *events*."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ctsolver.arrays import Array, Indices, Mask
from ctsolver.economy.formula import Formula, number, parse
from ctsolver.economy.types import Economy, Series
from ctsolver.errors import InputError, refuse, suggest

MAX_EVENTS = 64
MAX_SIZE = 10.0
_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Jumps:
    """An event arrives at its jump's intensity times its probability, and multiplies output by 1 + size."""

    names: tuple[str, ...]
    intensity: tuple[Formula, ...]  # of each jump
    jump: Indices  # (E,) to which each event belongs
    size: Array  # (E,)
    probability: Array  # (E,)
    insured: Mask  # (E,)
    possible: Mask  # (E,) whether its rate is ever above zero, as far as constants tell
    believed: Array  # (E, m) the multiple of its rate that each agent believes in

    @classmethod
    def of(cls, economy: Economy) -> Self | None:
        refuse(_check_names(economy))
        if not economy.jumps:
            return None
        parameters, names = economy.parameters, [*economy.parameters, *economy.factors, "t"]
        intensity = [parse(each.intensity, names, f"jumps.{name}.intensity") for name, each in economy.jumps.items()]
        sizes, probabilities = zip(*(_distribution(economy, name) for name in economy.jumps), strict=True)
        jump, probability = np.repeat(np.arange(len(sizes)), list(map(len, sizes))), np.concatenate(probabilities)
        arrives = np.array([bool(each.names - parameters.keys() or each(parameters) != 0) for each in intensity])
        return cls(
            names=tuple(economy.jumps),
            intensity=tuple(intensity),
            jump=jump,
            size=np.concatenate(sizes),
            probability=probability,
            insured=np.array([each.insured for each in economy.jumps.values()])[jump],
            possible=arrives[jump] & (probability > 0),
            believed=np.array([_believed(economy, name) for name in economy.jumps])[jump],
        )

    @property
    def uninsured_risks(self) -> Mask:
        """(E,): the events that may move output, and against which the stocks are the only hedge."""
        return self.possible & ~self.insured & (self.size != 0)

    def summed(self, by_event: Array) -> Array:
        """From (..., E) to (..., jump)."""
        return by_event @ np.eye(len(self.names))[self.jump]

    def mean(self, by_event: Array) -> Array:
        """The same, with each size weighted by its probability."""
        return self.summed(by_event * self.probability)


def _check_names(economy: Economy) -> Iterator[InputError]:
    count = sum(len(_listed(jump.output)) for jump in economy.jumps.values())
    if count > MAX_EVENTS:
        yield InputError(f"there are {count} sizes in all, and the limit is {MAX_EVENTS}", "jumps", "Merge some.")
    if economy.jumps and "jump" in economy.factors:
        yield InputError("this is the name of a part of the result", "factors.jump", "Rename the factor.")
    for name, agent in economy.agents.items():
        for jump in [each for each in agent.intensities if each not in economy.jumps]:
            fix = suggest(jump, economy.jumps) if economy.jumps else f"Add a table [jumps.{jump}]."
            yield InputError(f"unknown jump {jump!r}", f"agents.{name}.intensities.{jump}", fix)


def _listed(series: Series) -> list[float | str]:
    return series if isinstance(series, list) else [series]


def _distribution(economy: Economy, name: str) -> tuple[Array, Array]:
    """The sizes of a jump, and their probabilities."""
    stated, key = economy.jumps[name], f"jumps.{name}"
    size = np.array([number(each, economy.parameters, f"{key}.output") for each in _listed(stated.output)])
    chance = np.array([number(each, economy.parameters, f"{key}.probability") for each in _listed(stated.probability)])
    fraction = "Give the change as a fraction: -0.25 is a fall by a quarter."
    if not size.size:
        raise InputError("the list is empty", f"{key}.output", fraction)
    if size.min() <= -1:
        raise InputError(f"{size.min():g} is a fall by 100% or more, which leaves no output", f"{key}.output", fraction)
    if size.max() > MAX_SIZE:
        raise InputError(f"{size.max():g} is above the limit of {MAX_SIZE:g}", f"{key}.output", fraction)
    if len(chance) != len(size):
        cause = f"the number of probabilities is {len(chance)}, and that of sizes {len(size)}"
        raise InputError(cause, f"{key}.probability", "Give a list with one for each size.")
    if chance.min() < 0:
        raise InputError(f"{chance.min():g} is negative", f"{key}.probability", "Give numbers from 0 to 1.")
    if abs(chance.sum() - 1) > _ROUNDING:
        fix = "They are the chances of each size once the jump has come. Its rate is the intensity."
        raise InputError(f"the probabilities add up to {chance.sum():.10g}, not 1", f"{key}.probability", fix)
    return size, chance


def _believed(economy: Economy, jump: str) -> list[float]:
    found = []
    for name, agent in economy.agents.items():
        key = f"agents.{name}.intensities.{jump}"
        if (multiple := number(agent.intensities.get(jump, 1.0), economy.parameters, key)) <= 0:
            fix = "Give a positive multiple of the rate: one who rules a jump out would bet everything against it."
            raise InputError(f"{multiple:g} is not positive", key, fix)
        found.append(multiple)
    return found
