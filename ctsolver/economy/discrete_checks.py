"""What a discrete-time economy must satisfy, and what deserves a warning."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ctsolver.economy.types import Agent, Economy
from ctsolver.errors import InputError, caught, refuse, suggest

if TYPE_CHECKING:
    from ctsolver.economy.discrete import DiscreteModel

MAX_AGENTS = 100
MAX_ASSETS = 32

_ROUNDING = 1e-8


def check_structure(economy: Economy) -> None:
    """Check the keys, names and sizes, before any formula is read."""
    for key, count, limit in (("agents", len(economy.agents), MAX_AGENTS), ("assets", len(economy.assets), MAX_ASSETS)):
        if not 0 < count <= limit:
            raise InputError(f"there are {count}", key, f"Give from 1 to {limit} tables [{key}.NAME].")
    assets = list(economy.assets)
    refuse(*(_check_agent_keys(agent, f"agents.{name}", assets) for name, agent in economy.agents.items()))


def check_model(model: "DiscreteModel") -> None:
    assets = [caught(check, model, j) for j in range(len(model.assets)) for check in (_check_asset, _check_market)]
    rules = (_check_preferences, _check_portfolio_rules)
    agents = [caught(check, model, i) for i in range(len(model.agents)) for check in rules]
    refuse(*assets, *agents, _check_totals(model))


def _check_totals(model: "DiscreteModel") -> Iterator[InputError]:
    if abs(model.cash.sum()) > _ROUNDING * np.abs(model.cash).max():
        cause = f"the agents' cash adds up to {model.cash.sum():.10g}, not 0"
        yield InputError(cause, f"agents.{model.agents[-1]}.cash", "Give the borrowers negative cash.")
    if model.output.min() <= 0:
        cause = f"there is nothing to consume in {model.events.states[int(model.output.argmin())]!r}"
        yield InputError(cause, "agents.*.income", "Make incomes, plus dividends times supply, positive everywhere.")


def doubts(model: "DiscreteModel") -> Iterator[str]:
    for i, j in np.argwhere((model.holdings != 0) & ~model.trades & (model.buys == 0)):
        yield f"{model.agents[i]} holds {model.assets[j]} but cannot trade it, so the holding is sold at date 0."


def _check_agent_keys(agent: Agent, key: str, assets: list[str]) -> Iterator[InputError]:
    if agent.discount_factor is None:
        yield InputError("this key is missing", f"{key}.discount_factor", "Give a number such as 0.96.")
    if agent.risk_aversion is not None and agent.utility is not None:
        yield InputError("the agent also has a risk_aversion", f"{key}.utility", "Keep one of the two.")
    for table in ("holdings", "trades", "minimum", "buys"):
        if unknown := [asset for asset in getattr(agent, table) or () if asset not in assets]:
            yield InputError(f"unknown asset {unknown[0]!r}", f"{key}.{table}", suggest(unknown[0], assets))


def _check_asset(model: "DiscreteModel", j: int) -> None:
    key, dividend = f"assets.{model.assets[j]}", model.dividend[:, j]
    if model.is_bond[j]:
        if dividend.any() or model.supply[j]:
            cause = "a bond pays one unit next period, and is in zero supply"
            raise InputError(cause, key, "Remove its dividend and supply, or make it a stock.")
        if owners := [name for name, held in zip(model.agents, model.holdings[:, j], strict=True) if held]:
            fix = "State what the agent is owed at date 0 as cash."
            raise InputError("no bond is brought into date 0", f"agents.{owners[0]}.holdings.{model.assets[j]}", fix)
    elif dividend.min() < 0:
        fix = "Add a constant to every dividend, and let agents trade a claim on that constant."
        raise InputError(f"{dividend.min():g} is negative", f"{key}.dividend", fix)
    elif not dividend.any():
        raise InputError("the stock never pays", f"{key}.dividend", 'Give it a dividend, or set kind = "bond".')
    elif model.supply[j] < 0:
        raise InputError("it cannot be negative", f"{key}.supply", "Use 0 for a claim that agents issue.")


def _check_market(model: "DiscreteModel", j: int) -> None:
    name, supply, held, traders = model.assets[j], model.supply[j], model.holdings[:, j], model.trades[:, j]
    if abs(held.sum() - supply) > _ROUNDING * max(supply, np.abs(held).max()):
        cause = f"the agents' holdings add up to {held.sum():.10g}, but the supply is {supply:.10g}"
        raise InputError(cause, f"assets.{name}.supply", "Change the holdings or the supply, so that they agree.")
    if not traders.any():
        raise InputError("no agent trades it", f"assets.{name}", "Add it to some agent's trades.")
    if (least := model.minimum[traders, j].sum()) > supply * (1 + 1e-14):
        cause = f"the minimum holdings add up to {least:.10g}, above the supply of {supply:.10g}"
        raise InputError(cause, f"agents.*.minimum.{name}", "Lower them; a limit on debt is negative.")


def _check_preferences(model: "DiscreteModel", i: int) -> None:
    key = f"agents.{model.agents[i]}"
    if model.discount_factor[i] <= 0:
        raise InputError("it is not positive", f"{key}.discount_factor", "Give a number such as 0.96.")
    if not model.satiation[i]:
        return
    if np.any(model.events.growth != 1):
        raise InputError("quadratic utility does not scale with growth", f"{key}.utility", "Remove chain.growth.")
    if model.satiation[i] <= (most := model.output.max() * model.events.scale):
        cause = f"the agent is sated at a consumption of {model.satiation[i]:g}, and output reaches {most:g}"
        raise InputError(cause, f"{key}.utility", "Make linear / (2 quadratic) larger than output.")


def _check_portfolio_rules(model: "DiscreteModel", i: int) -> None:
    key = f"agents.{model.agents[i]}"
    if len(model.agents) > 1 and not (model.trades[i] & (model.trades.sum(axis=0) > 1)).any():
        fix = "Give the agent an asset in common with another."
        raise InputError("the agent has nobody to trade with", f"{key}.trades", fix)
    for j, asset in enumerate(model.assets):
        if np.isfinite(model.minimum[i, j]) and not model.trades[i, j]:
            raise InputError("the agent does not trade it", f"{key}.minimum.{asset}", "Remove the limit.")
        if not model.buys[i, j]:
            continue
        if model.trades[i, j] or model.is_bond[j] or model.events.horizon is None:
            cause = "a fixed purchase needs a finite horizon, and a stock that the agent does not trade"
            raise InputError(cause, f"{key}.buys.{asset}", "Remove the purchase, or take the stock out of trades.")
        if not 0 < model.buys[i, j] < 1:
            raise InputError("it is a part of output", f"{key}.buys.{asset}", "Give a number between 0 and 1.")
