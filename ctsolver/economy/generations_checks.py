"""What an economy of overlapping generations must satisfy, and what deserves a warning."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ctsolver.arrays import Array
from ctsolver.economy.events import Events
from ctsolver.economy.types import Agent, Economy
from ctsolver.errors import InputError, caught, refuse, suggest

if TYPE_CHECKING:
    from ctsolver.economy.generations import GenerationsModel

MAX_SAVERS = 80
"""The limit on (lifespan - 1) * types: the number of welfare weights in the state."""
MAX_UNKNOWNS = 160
"""The limit on the unknown weights and holdings at one point, where markets are incomplete or debt is limited."""
MAX_STATES = 16
MAX_ASSETS = 16
MAX_GOODS = 32

_ROUNDING, _PRINTED_ROUNDING = 1e-8, 2e-3


def check_structure(economy: Economy) -> None:
    """Check the keys and names, before any formula is read."""
    assert economy.generations is not None
    if economy.time != "discrete":
        raise InputError("generations live in discrete time", "time", 'Set time = "discrete".')
    if economy.horizon not in (None, "infinite"):
        raise InputError("generations follow each other for ever", "horizon", "Remove this key.")
    if economy.chain is None:
        raise InputError("this table is missing", "chain", "Give a [chain]; without risk, one with a single state.")
    if "age" in economy.parameters:
        raise InputError("in formulas this name is the age of a cohort", "parameters.age", "Rename the parameter.")
    if not economy.agents:
        raise InputError("there are none", "agents", "Give a table [agents.NAME] for each type.")
    if not 0 < len(economy.assets) <= MAX_ASSETS:
        fix = f"Give from 1 to {MAX_ASSETS} tables [assets.NAME], one of them a tree."
        raise InputError(f"there are {len(economy.assets)}", "assets", fix)
    assets, arrow = list(economy.assets), economy.generations.arrow_securities
    types = [_check_agent_keys(agent, f"agents.{name}", assets, arrow) for name, agent in economy.agents.items()]
    refuse(*types, caught(_check_goods, economy))


def whole_lifespan(value: float) -> int:
    if not 2 <= value <= MAX_SAVERS + 1 or abs(value - round(value)) > _ROUNDING:
        fix = f"Give a whole number of periods from 2 to {MAX_SAVERS + 1}."
        raise InputError(f"{value:g} cannot be a lifespan", "generations.lifespan", fix)
    return round(value)


def check_size(economy: Economy, lifespan: int, events: Events) -> None:
    assert economy.generations is not None
    if len(events.states) > MAX_STATES:
        raise InputError(f"there are {len(events.states)}, and the limit is {MAX_STATES}", "chain.states", "Use fewer.")
    if (savers := (lifespan - 1) * len(economy.agents)) > MAX_SAVERS:
        cause = f"(lifespan - 1) * types is {savers}, and the limit is {MAX_SAVERS}"
        raise InputError(cause, "generations.lifespan", "Use longer periods, or fewer types.")
    branches = events.child.shape[1]
    if economy.generations.arrow_securities:
        limited = sum(agent.pledgeable is not None for agent in economy.agents.values())
        unknowns, formula = (lifespan - 1) * limited * branches, "limited types * next states"
    else:
        unknowns, formula = savers * (branches + len(economy.assets)), "types * (next states + assets)"
    if unknowns > MAX_UNKNOWNS:
        cause = f"(lifespan - 1) * {formula} is {unknowns}, and the limit is {MAX_UNKNOWNS}"
        raise InputError(cause, "generations.lifespan", "Use longer periods, fewer types or fewer states.")


def check_belief(row: Array, truth: Array, key: str) -> None:
    if row.min() < 0 or abs(row.sum() - 1) > _PRINTED_ROUNDING:
        raise InputError("these are not probabilities", key, "Give numbers from 0 to 1 that add up to 1.")
    if np.any((row > 0) != (truth > 0)):
        fix = "Put zeros exactly where chain.transition has them."
        raise InputError("the type disagrees with the chain on what is possible", key, fix)


def check_model(model: "GenerationsModel") -> None:
    refuse(*(caught(_check_asset, model, j) for j in range(len(model.assets))))
    if not model.supply.any():
        fix = "Give a stock a positive supply: without a tree, prices are not determinate."
        raise InputError("no asset is in positive supply", "assets", fix)
    if len(set(model.securities)) < len(model.securities):
        raise InputError("an asset has the name of an Arrow security", "assets", "Rename it.")
    if model.output.min() <= 0:
        state, good = np.argwhere(model.output <= 0)[0]
        cause = f"there is {f'no {model.goods[good - 1]}' if good else 'nothing'} to consume"
        fix = "Make incomes, plus dividends times supply, positive everywhere."
        raise InputError(f"{cause} in {model.events.states[state]!r}", "agents.*.income", fix)
    refuse(*(caught(_check_type, model, h) for h in range(len(model.types))), caught(_check_start, model))


def doubts(model: "GenerationsModel") -> Iterator[str]:
    branches = (model.events.child >= 0).sum(axis=1)
    if not model.arrow_securities and len(model.assets) > branches.min():
        yield (
            f"After {model.events.states[int(branches.argmin())]!r} there are more assets than next states, "
            "so, unless limits bind, holdings are not unique there."
        )


def _check_agent_keys(agent: Agent, key: str, assets: list[str], arrow_securities: bool) -> Iterator[InputError]:
    for name, fix in (("risk_aversion", "Give a number; 1 is log utility."), ("discount_factor", "Give a number.")):
        if getattr(agent, name) is None:
            yield InputError("this key is missing", f"{key}.{name}", fix)
    for table in ("holdings", "holdings_by_age", "trades", "minimum"):
        if unknown := [asset for asset in getattr(agent, table) or () if asset not in assets]:
            yield InputError(f"unknown asset {unknown[0]!r}", f"{key}.{table}", suggest(unknown[0], assets))
    if arrow_securities and (agent.minimum or agent.trades is not None):
        fix = "Limit debt with pledgeable, or set arrow_securities = false."
        name = "minimum" if agent.minimum else "trades"
        yield InputError("Arrow securities undo any rule on one asset", f"{key}.{name}", fix)
    if agent.trades == []:
        yield InputError("the type trades nothing", f"{key}.trades", "Name at least one asset.")
    if idle := [asset for asset in agent.minimum if agent.trades is not None and asset not in agent.trades]:
        yield InputError("the type does not trade it", f"{key}.minimum.{idle[0]}", "Remove the limit.")


def _check_goods(economy: Economy) -> None:
    goods = sorted({good for agent in economy.agents.values() for good in agent.goods})
    if len(goods) >= MAX_GOODS:
        raise InputError(f"there are {len(goods) + 1}, and the limit is {MAX_GOODS}", "agents.*.goods", "Use fewer.")
    for good in goods:
        if not 0 < len(good) <= 100 or not good.isprintable():
            raise InputError(f"{good[:100]!r} cannot be a name", "agents.*.goods", "Use 1 to 100 printable characters.")
    for name, asset in economy.assets.items():
        if unknown := [good for good in asset.goods if good not in goods]:
            fix = suggest(unknown[0], goods) if goods else "Name it first in a table [agents.TYPE.goods.NAME]."
            raise InputError(f"unknown good {unknown[0]!r}", f"assets.{name}.goods", fix)


def _check_asset(model: "GenerationsModel", j: int) -> None:
    name, dividend, supply = model.assets[j], model.dividend[:, j], model.supply[j]
    if model.is_bond[j]:
        if dividend.any() or supply:
            cause = "a bond pays one unit next period, and is in zero supply"
            raise InputError(cause, f"assets.{name}", "Remove its dividend and supply, or make it a stock.")
        if model.holdings[:, j].any():
            fix = "State what a type is owed at date 0 as cash."
            raise InputError("no bond is brought into date 0", f"agents.*.holdings.{name}", fix)
    elif dividend.min() < 0:
        raise InputError(f"{dividend.min():g} is negative", f"assets.{name}.dividend", "Give numbers from 0 up.")
    elif not dividend.any():
        fix = 'Give it a dividend, or set kind = "bond".'
        raise InputError("the stock never pays", f"assets.{name}.dividend", fix)
    elif (barren := _never_paying(model, j)) is not None:
        cause = f"the stock never pays again after {barren!r}, so its price would be 0 or a bubble"
        raise InputError(cause, f"assets.{name}.dividend", "Give it a small dividend there.")
    elif supply < 0:
        raise InputError("it cannot be negative", f"assets.{name}.supply", "Use 0 for a claim that agents issue.")
    if not model.trades[:, j].any():
        raise InputError("no type trades it", f"assets.{name}", "Add it to some type's trades.")
    least = model.minimum[model.trades[:, j], j]
    if least.max() > 0:
        raise InputError(f"{least.max():g} is positive", f"agents.*.minimum.{name}", "Give 0, or a negative number.")
    if least.sum() >= supply:
        fix = "Let some type sell it short, or remove the asset."
        raise InputError("nobody may issue the asset, so its price is not determinate", f"assets.{name}", fix)


def _never_paying(model: "GenerationsModel", j: int) -> str | None:
    """A state after which the stock has no chance of a dividend."""
    possible, pays = model.transition > 0, model.dividend[:, j].any(axis=1)
    later = possible @ pays
    for _ in model.events.states:
        later |= possible @ later
    return None if later.all() else model.events.states[int(later.argmin())]


def _check_type(model: "GenerationsModel", h: int) -> None:
    key, own = f"agents.{model.types[h]}", slice(h, None, len(model.types))
    if model.discount_factor[own].min() <= 0:
        raise InputError("it is not positive", f"{key}.discount_factor", "Give a number such as 0.9.")
    if model.pledgeable[own].min() < 0 or model.pledgeable[own].max() > 1:
        raise InputError("it is a part of income", f"{key}.pledgeable", "Give a number from 0 to 1.")
    earns = model.income[:, own].sum(axis=2) > 0
    may_borrow = model.pledgeable[own] > 0 if model.limited[h] else np.ones(model.lifespan - 1, dtype=bool)
    if not earns[:, 0].all() and not (earns[:, 1:] & may_borrow).any():
        cause = f"one born in {model.events.states[int(earns[:, 0].argmin())]!r} has nothing to live on"
        raise InputError(cause, f"{key}.income", "Give the newborn an income, or later income to borrow against.")


def _check_start(model: "GenerationsModel") -> None:
    if abs(model.cash.sum()) > _ROUNDING * np.abs(model.cash).max():
        cause = f"the types' cash adds up to {model.cash.sum():.10g}, not 0"
        raise InputError(cause, f"agents.{model.types[-1]}.cash", "Give the borrowers negative cash.")
    if model.starts_settled:
        if model.cash.any():
            raise InputError("there is cash, but nobody owns the tree", "agents.*.holdings", "Give the holdings too.")
        if not model.transition[model.events.initial, model.events.initial]:
            cause = "the initial state never repeats, so the economy cannot start settled in it"
            raise InputError(cause, "agents.*.holdings", "Say who owns the tree at date 0.")
        return
    for name, supply, held in zip(model.assets, model.supply, model.holdings.T, strict=True):
        if abs(held.sum() - supply) > _ROUNDING * max(supply, np.abs(held).max()):
            cause = f"the holdings add up to {held.sum():.10g}, but the supply is {supply:.10g}"
            raise InputError(cause, f"assets.{name}.supply", "Change the holdings or the supply, so that they agree.")
    types = len(model.types)
    for i, name in enumerate(model.cohorts[types:]):
        if model.holdings[i].max() <= 0 and model.cash[i] <= 0 and not model.income[:, types + i :: types].any():
            fix = "Give the cohort a part of the tree, or leave all holdings out."
            raise InputError(f"{name} has nothing to live on", f"agents.{model.types[i % types]}.holdings", fix)
