"""The cash flow whose strips a term structure or an elasticity is about, as users name it."""

from typing import NamedTuple, cast

from ctsolver.economy.types import Economy, Number
from ctsolver.errors import InputError, suggest


class CashFlow(NamedTuple):
    """It pays the formula, times output to the power, and times the share of the `consumer` if there is one."""

    title: str
    formula: Number = 1.0
    output_power: Number = 1.0
    consumer: str | None = None


def cash_flow_of(economy: Economy, name: str, with_consumption: bool) -> CashFlow:
    flows = {"output": CashFlow("output")}
    for stock, asset in economy.assets.items():
        flows[f"dividend.{stock}"] = CashFlow(f"the dividend of {stock}", cast("Number", asset.dividend))
    for claim, stated in economy.claims.items():
        paid = stated.payoff if stated.flow == 0 else stated.flow
        flows[f"claim.{claim}"] = CashFlow(f"what {claim} pays", paid, stated.output_power)
    for agent in economy.agents if with_consumption else ():
        flows[f"consumption.{agent}"] = CashFlow(f"the consumption of {agent}", consumer=agent)
    if not isinstance(name, str) or name not in flows:
        raise InputError(f"{name!r} is not a cash flow that applies here", "cash_flow", suggest(str(name), flows))
    return flows[name]
