"""Claims that are valued but not traded, as checked numbers and formulas."""

import math
from typing import NamedTuple

from ctsolver.economy import entries
from ctsolver.economy.formula import Formula, number, parse
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError

MAX_CLAIMS = 200
MAX_MATURITY = 10_000


class Claim(NamedTuple):
    """It pays the flow each year, and the payoff at maturity, both times output to the power."""

    name: str
    maturity: float
    payoff: Formula
    flow: Formula
    output_power: float
    consumer: int | None = None
    """The agent, if any, whose share of consumption multiplies the payoff."""
    discounted: bool = True
    """If not, its "value" is the expected payment under the true probabilities."""

    @property
    def has_flow(self) -> bool:
        return bool(self.flow.names or self.flow({}) != 0)

    @property
    def payments(self) -> tuple[str, str, float, int | None, bool]:
        """Equal for claims that differ in nothing but name and maturity."""
        return self.payoff.text, self.flow.text, self.output_power, self.consumer, self.discounted


def claims_of(economy: Economy, horizon: float) -> tuple[Claim, ...]:
    if len(economy.claims) > MAX_CLAIMS:
        raise InputError(f"there are {len(economy.claims)}, and the limit is {MAX_CLAIMS}", "claims", "Value fewer.")
    return tuple(_claim(economy, name, horizon) for name in economy.claims)


def _claim(economy: Economy, name: str, horizon: float) -> Claim:
    stated, key, parameters = economy.claims[name], f"claims.{name}", economy.parameters
    endless = entries.is_endless(stated.maturity) and stated.maturity not in parameters
    maturity = math.inf if endless else number(stated.maturity, parameters, f"{key}.maturity")
    if not endless and not 0 < maturity <= MAX_MATURITY:
        fix = f'Give a positive number of years up to {MAX_MATURITY}, or "infinite".'
        raise InputError(f"{maturity:g} is out of range", f"{key}.maturity", fix)
    if maturity > horizon > 0:
        raise InputError("it lies beyond the horizon", f"{key}.maturity", f"Give at most {horizon:g} years.")
    if endless and stated.payoff != 0:
        raise InputError("a claim that never matures has no payoff", f"{key}.payoff", "Give a flow.")
    if stated.payoff == 0 and stated.flow == 0:
        raise InputError("the claim never pays", key, "Give it a payoff or a flow.")
    names = [*parameters, *economy.factors, "t"]
    payoff, flow = parse(stated.payoff, names, f"{key}.payoff"), parse(stated.flow, names, f"{key}.flow")
    return Claim(name, maturity, payoff, flow, number(stated.output_power, parameters, f"{key}.output_power"))
