"""Births and deaths, as checked numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ctsolver.arrays import Array
from ctsolver.economy.formula import number
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError, refuse

MAX_TERMS = 4
_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Demography:
    """Earnings at the age a are in proportion to  sum_k weight_k exp(-decay_k a). Without wages there are no terms."""

    death_rate: float
    annuities: bool
    births: Array  # (m,) each agent's part of the newborn
    decay: Array  # (term,)
    wage_parts: Array  # (term,) each term's part of all wages

    @classmethod
    def of(cls, economy: Economy) -> Self | None:
        parameters, stated = economy.parameters, economy.demography
        given = {f"agents.{name}.births": agent.births for name, agent in economy.agents.items()}
        if stated is None:
            fix = "Add a [demography] table with a death_rate, or remove it."
            refuse(InputError("nobody is born", key, fix) for key, part in given.items() if part is not None)
            return None
        if any(part is not None for part in given.values()):
            fix = "Give every agent's part of the newborn, or nobody's for equal parts."
            refuse(InputError("this key is missing", key, fix) for key, part in given.items() if part is None)
        births = [1 / len(given) if part is None else number(part, parameters, key) for key, part in given.items()]
        death_rate = number(stated.death_rate, parameters, "demography.death_rate")
        terms = [(term.weight, term.decay) for term in stated.earnings] or [(1.0, 0.0)]
        weight, decay = np.array([[number(x, parameters, "demography.earnings") for x in term] for term in terms]).T
        refuse(_check_rates(economy, death_rate, np.array(births)), _check_earnings(economy, death_rate, weight, decay))
        parts, count = weight / (death_rate + decay), len(terms) if stated.wages != 0 else 0
        return cls(death_rate, stated.annuities, np.array(births), decay[:count], (parts / parts.sum())[:count])


def _check_rates(economy: Economy, death_rate: float, births: Array) -> Iterator[InputError]:
    if death_rate <= 0:
        fix = "Give a rate per year, such as 0.02, or remove the [demography] table."
        yield InputError(f"{death_rate:g} is not positive", "demography.death_rate", fix)
    for name, part in zip(economy.agents, births, strict=True):
        if part < 0:
            yield InputError("it cannot be negative", f"agents.{name}.births", "Give their part of the newborn.")
    if abs(births.sum() - 1) > _ROUNDING:
        yield InputError(f"the parts add up to {births.sum():.10g}, not 1", "agents.*.births", "Change one of them.")


def _check_earnings(economy: Economy, death_rate: float, weight: Array, decay: Array) -> Iterator[InputError]:
    stated, key = economy.demography, "demography.earnings"
    assert stated is not None
    if stated.wages == 0:
        if stated.earnings:
            yield InputError("there are no wages to earn", key, "Set demography.wages, or remove it.")
        if stated.annuities:
            cause = "with annuities the newborn own only their wages, and there are none"
            yield InputError(cause, "demography.wages", "Give wages, or set annuities = false so that they inherit.")
    elif not stated.annuities:
        cause = "without annuities nobody can borrow against their wages, so cohorts do not add up to a type"
        yield InputError(cause, "demography.wages", "Set annuities = true, or remove the wages.")
    if len(weight) > MAX_TERMS:
        yield InputError(f"there are {len(weight)} terms, and the limit is {MAX_TERMS}", key, "Fit fewer.")
    elif death_rate > 0 and (decay <= -death_rate).any():
        yield InputError("earnings grow with age faster than people die", key, "Keep each decay above -death_rate.")
    elif death_rate > 0 and (weight / (death_rate + decay)).sum() <= 0:
        yield InputError("the population's earnings are not positive", key, "Check the signs of the weights.")
