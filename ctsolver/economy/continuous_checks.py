"""What a continuous-time economy must satisfy, and what deserves a warning."""

import math
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ctsolver.arrays import Array
from ctsolver.economy.formula import NAME, Formula
from ctsolver.economy.jump_checks import check_jumps
from ctsolver.economy.limits import KEYS as LIMITS
from ctsolver.economy.ranges import often_passed
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError, refuse, suggest

if TYPE_CHECKING:
    from ctsolver.economy.continuous import ContinuousModel, Primitives

MAX_DIMENSIONS = 16
MAX_STOCKS = MAX_SHOCKS = 32
MAX_HORIZON = 10_000

# An end of a factor's range counts as remote beyond so many standard deviations.
_REMOTE = 3.5
_ROUNDING = 1e-8
# Along each variable, by their number. More variables are sampled at random.
_SAMPLES, _RANDOM_SAMPLES = (401, 41, 15, 9), 8000
# A factor's name is a key of a point, and a dimension or column beside the quantities of a result. The list must not
# grow, or model files would stop opening: in a table, any later name gives way to a factor's. See `naming`.
_RESERVED = {
    *("t", "state", "factors", "agent", "asset", "shock", "path", "share", "consumption", "wealth", "price"),
    *("volatility", "expected_return", "fundamental_value", "bubble", "interest_rate", "holding", "risk_price"),
    *("expected_utility", "certainty_equivalent", "incompleteness_cost", "planner_value", "state_price"),
    *("unspanned_risk_price", "envelope_gap", "goods_price"),
}


def check_structure(economy: Economy) -> None:
    """Check the keys, names and sizes, before any formula is read."""
    refuse(_check_keys(economy), _check_sizes(economy), _check_names(economy))


def _check_keys(economy: Economy) -> Iterator[InputError]:
    if economy.horizon is None:
        yield InputError("this key is missing", "horizon", 'Give a number of years, or "infinite".')
    for name, agent in economy.agents.items():
        for key in ("risk_aversion", "impatience"):
            if getattr(agent, key) is None:
                fix = "Give a number, or a formula in the parameters."
                yield InputError("this key is missing", f"agents.{name}.{key}", fix)
    for name, asset in economy.assets.items():
        if asset.kind != "stock":
            fix = "Remove it: in continuous time the riskless asset is present unless riskless_asset = false."
            yield InputError("a one-period bond exists only in discrete time", f"assets.{name}.kind", fix)


def _check_names(economy: Economy) -> Iterator[InputError]:
    if repeated := [shock for shock in economy.shocks if economy.shocks.count(shock) > 1]:
        yield InputError(f"{repeated[0]!r} is listed twice", "shocks", "Give each shock its own name.")
    if "t" in economy.parameters:
        yield InputError("t is the date", "parameters.t", "Rename the parameter.")
    for name in economy.factors:
        if not NAME.fullmatch(name):
            yield InputError("formulas cannot use this name", f"factors.{name}", "Use letters, digits and _ only.")
        if name in _RESERVED or name in economy.parameters or re.fullmatch(r"share_\d+", name):
            owner = "a parameter" if name in economy.parameters else "a part of the result"
            yield InputError(f"this is the name of {owner}", f"factors.{name}", "Rename the factor.")
    for name, agent in economy.agents.items():
        for key in ("holdings", "trades", *LIMITS):
            if unknown := [asset for asset in getattr(agent, key) or () if asset not in economy.assets]:
                fix = f"{suggest(unknown[0], economy.assets)} The riskless asset has no name: all may trade it."
                yield InputError(f"unknown asset {unknown[0]!r}", f"agents.{name}.{key}", fix)
    loadings = {"output.volatility": economy.output.volatility if economy.output else {}}
    loadings |= {f"factors.{name}.volatility": factor.volatility for name, factor in economy.factors.items()}
    loadings |= {f"agents.{name}.beliefs": agent.beliefs for name, agent in economy.agents.items()}
    for key, row in loadings.items():
        for shock in [shock for shock in row if shock not in economy.shocks]:
            unlisted = f'List it at the top of the file: shocks = ["{shock}"].'
            fix = suggest(shock, economy.shocks) if economy.shocks else unlisted
            yield InputError(f"unknown shock {shock!r}", f"{key}.{shock}", fix)


def check_model(model: "ContinuousModel") -> None:
    """Check the numbers, and the formulas over the whole of their range."""
    domain = [*_check_horizon(model), *_check_ranges(model)]
    formulas = [] if domain else list(_check_finite(model, *_samples(model)))
    flows = () if domain or formulas else _check_flows(model, *_samples(model))
    combinations = () if domain or formulas else _check_combinations(model)
    events = () if domain or formulas else check_jumps(model, *_samples(model))
    refuse(domain, _check_preferences(model), _check_markets(model), combinations, formulas, flows, events)
    if model.limits is not None:
        from ctsolver.economy.limit_checks import check_limits

        refuse(check_limits(model, model.limits, model.primitives(*_samples(model))))


def negative_dividends(model: "ContinuousModel") -> Iterator[str]:
    t, h = _samples(model)
    for name, dividend in zip(model.stocks, model.primitives(t, h).dividend.T, strict=True):
        if dividend.min() < -_ROUNDING * np.abs(dividend).max():
            varying = ["t"] * model.depends_on_time + list(model.factors) if np.ptp(dividend) else []
            where = _place(varying, model.arguments(t, h), int(dividend.argmin()))
            yield (
                f"The dividend of {name} is negative: {dividend.min():.4g}{where}. "
                "Its holders must pay it, and where its price passes through zero its return has no meaning."
            )


def doubts(model: "ContinuousModel") -> Iterator[str]:
    for i, j in np.argwhere((model.holdings != 0) & ~model.trades):
        yield f"{model.agents[i]} holds {model.stocks[j]} but cannot trade it, so the holding is sold at date 0."
    t, h = _samples(model)
    drift, passed = model.primitives(t, h).factor_drift, often_passed(model, _REMOTE)
    for index, name in enumerate(model.factors):
        for end, outward in zip(model.factor_range[index], (-1, 1), strict=True):
            if np.any(outward * drift[h[:, index] == end, index] > 1e-6 * np.abs(drift[:, index]).max()):
                yield f"The drift of {name} points out of its range at {end:g}. Check that a wider range agrees."
            elif (name, end) in passed:
                yield f"{name} often passes {end:g}. Try a wider range."


def not_finite(model: "ContinuousModel", formula: Formula, values: dict[str, Any], point: int) -> InputError:
    where = _place([name for name in ("t", *model.factors) if name in formula.names], values, point)
    fix = "Check its divisions, roots and logarithms" + (", or narrow the range." if where else ".")
    return InputError(f"{formula.text!r} is not finite{where}", formula.key, fix)


def _place(names: list[str], values: dict[str, Any], point: int) -> str:
    parts = [f"{name} = {values[name][point] if np.ndim(values[name]) else values[name]:.6g}" for name in names]
    return f" at {', '.join(parts)}" if parts else ""


def _check_sizes(economy: Economy) -> Iterator[InputError]:
    agents, factors = len(economy.agents), len(economy.factors)
    if not agents:
        yield InputError("the economy has no agent", "agents", "Add a table such as [agents.first].")
    if agents - 1 + factors > MAX_DIMENSIONS:
        cause = f"{agents} agents and {factors} factors make {agents - 1 + factors} state dimensions"
        yield InputError(f"{cause}, and the limit is {MAX_DIMENSIONS}", "agents", "Merge agents or drop a factor.")
    for key, count, limit in (("assets", len(economy.assets), MAX_STOCKS), ("shocks", len(economy.shocks), MAX_SHOCKS)):
        if count > limit:
            yield InputError(f"there are {count}, and the limit is {limit}", key, "Merge some of them.")


def _check_horizon(model: "ContinuousModel") -> Iterator[InputError]:
    if model.terminal_weight < 0:
        yield InputError("it cannot be negative", "terminal_weight", "Give the years' worth of the final lump.")
    if math.isfinite(model.horizon):
        if not 0 < model.horizon <= MAX_HORIZON:
            fix = f'Give a positive number of years up to {MAX_HORIZON}, or "infinite".'
            yield InputError(f"{model.horizon:g} is out of range", "horizon", fix)
    elif model.terminal_weight:
        yield InputError("an infinite horizon has no final lump", "terminal_weight", "Remove it.")
    elif timed := [formula for formula in model.formulas() if "t" in formula.names]:
        yield InputError("with an infinite horizon nothing may depend on t", timed[0].key, "Give a finite horizon.")


def _check_preferences(model: "ContinuousModel") -> Iterator[InputError]:
    for name, risk_aversion in zip(model.agents, model.risk_aversion, strict=True):
        if risk_aversion <= 0:
            key = f"agents.{name}.risk_aversion"
            yield InputError(f"{risk_aversion:g} is not positive", key, "Give a positive number; 1 is log utility.")
    for i, name in enumerate(model.agents):
        if model.risk_aversion[i] <= 0:
            continue
        if (elasticity := model.elasticity[i]) <= 0:
            fix = "Give a positive number, or leave it out for power utility."
            yield InputError(f"{elasticity:g} is not positive", f"agents.{name}.intertemporal_elasticity", fix)
        elif model.recursive[i] and math.isinf(model.horizon) and model.impatience[i] + model.death_rate <= 0:
            cause = "recursive utility over an infinite horizon does not exist without positive impatience"
            yield InputError(cause, f"agents.{name}.impatience", "Raise it, or give a finite horizon.")


def _check_combinations(model: "ContinuousModel") -> Iterator[InputError]:
    if model.complete_markets and not model.trades.all():
        name = model.agents[int(np.argmin(model.trades.all(axis=1)))]
        cause = "in complete markets everyone trades every risk"
        yield InputError(cause, f"agents.{name}.trades", "Remove it, or remove complete_markets.")
    if model.complete_markets and not model.riskless_asset:
        cause = "complete markets include the riskless asset"
        yield InputError(cause, "riskless_asset", "Remove it, or remove complete_markets.")
    if not model.riskless_asset and (model.claims or model.recursive.any()) and model.has_income:
        from ctsolver.economy.debt_limits import debt_limits

        if debt_limits(model) is not None:
            key = "claims" if model.claims else "agents.*.intertemporal_elasticity"
            cause = "with risky incomes and one asset alone, debt limits bind, and that scheme does not take this"
            yield InputError(cause, key, "Remove it, or add the riskless asset.")
    if model.demography is None:
        return
    if model.has_income:
        cause = "cohorts add up to a type only if all their earnings can be traded, and an income cannot"
        yield InputError(cause, "agents.*.income", "State earnings as demography.wages.")
    for name, traders in zip(model.stocks, model.trades.sum(axis=0), strict=True):
        if traders < min(2, len(model.agents)):
            cause = "with births and deaths, a stock that one type alone trades is not solved for"
            yield InputError(cause, f"assets.{name}", "Let another type trade it.")


def _check_ranges(model: "ContinuousModel") -> Iterator[InputError]:
    for name, (low, high), initial in zip(model.factors, model.factor_range, model.factor_initial, strict=True):
        if not high - low > _ROUNDING * max(abs(low), abs(high)):
            yield InputError(f"[{low:g}, {high:g}] is empty", f"factors.{name}.range", "Put the lower end first.")
        elif not low <= initial <= high:
            cause = f"{initial:g} is outside the range [{low:g}, {high:g}]"
            yield InputError(cause, f"factors.{name}.initial", "Move it inside, or widen the range.")


def _check_markets(model: "ContinuousModel") -> Iterator[InputError]:
    for j, name in enumerate(model.stocks):
        supply, held = model.supply[j], model.holdings[:, j]
        if supply < 0:
            yield InputError("it cannot be negative", f"assets.{name}.supply", "Use 0 for a claim that agents issue.")
        elif abs(held.sum() - supply) > _ROUNDING * max(supply, np.abs(held).max()):
            cause = f"the agents' holdings add up to {held.sum():.10g}, but the supply is {supply:.10g}"
            yield InputError(cause, f"assets.{name}.supply", "Change the holdings or the supply, so that they agree.")
        if not model.trades[:, j].any():
            yield InputError("no agent trades it", f"assets.{name}", "Add it to some agent's trades.")
    if abs(model.cash.sum()) > _ROUNDING * np.abs(model.cash).max():
        cause = f"the agents' cash adds up to {model.cash.sum():.10g}, not 0"
        yield InputError(cause, f"agents.{model.agents[-1]}.cash", "Give the borrowers negative cash.")
    if not model.riskless_asset and not model.trades.all(axis=0).any():
        fix = "Let every agent trade one of the stocks, or set riskless_asset = true."
        yield InputError("the agents have no asset in common", "riskless_asset", fix)


def _samples(model: "ContinuousModel") -> tuple[Array, Array]:
    """Dates (P,) and factor values (P, k) that cover the whole domain, its ends included."""
    ranges = list(model.domain.values())
    if not ranges:
        return np.zeros(1), np.zeros((1, 0))
    if len(ranges) <= len(_SAMPLES):
        count, sharp = _SAMPLES[len(ranges) - 1], (np.unique(each.places) for each in model.features.values())
        lines = zip(ranges, sharp, strict=True)
        mesh = np.meshgrid(*(np.append(np.linspace(*ends, count), at[:: len(at) // count + 1]) for ends, at in lines))
        points = np.stack([axis.ravel() for axis in mesh], axis=1)
    else:
        low, high = np.transpose(ranges)
        parts = np.clip(np.random.default_rng(0).uniform(-0.25, 1.25, (_RANDOM_SAMPLES, len(ranges))), 0, 1)
        points = low * (1 - parts) + high * parts
    return (points[:, 0], points[:, 1:]) if model.depends_on_time else (np.zeros(len(points)), points)


def _check_finite(model: "ContinuousModel", t: Array, h: Array) -> Iterator[InputError]:
    closed, interior = model.arguments(t, h), model.arguments(t, model.inside(h))
    for formula in model.formulas():
        # At an end, NaN is a limit such as 0 * log(0), or rounding under a root. Infinity is a pole.
        if (bad := np.flatnonzero(np.isinf(formula(closed)) | ~np.isfinite(formula(interior)))).size:
            yield not_finite(model, formula, closed, bad[0])
        elif formula.has_pole(interior):
            cause = f"{formula.text!r} is not finite on its range, where a divisor or a logarithm's argument meets zero"
            yield InputError(cause, formula.key, "Change the formula, or narrow the range.")


def _check_flows(model: "ContinuousModel", t: Array, h: Array) -> Iterator[InputError]:
    flows = model.primitives(t, h)
    total = flows.income.sum(axis=1) + flows.dividend @ model.supply + flows.wages
    worst = int(np.argmax(np.abs(total - 1)))
    if abs(total[worst] - 1) > _ROUNDING:
        varying = ["t"] * model.depends_on_time + list(model.factors) if np.ptp(total) > _ROUNDING else []
        where = _place(varying, model.arguments(t, h), worst)
        cause = (
            f"{'wages' if model.demography else 'incomes'} and dividends add up to {total[worst]:.10g}{where}, not 1"
        )
        fix = "They are fractions of output: make all incomes, plus each dividend times its supply, add up to 1."
        yield InputError(cause, "agents.*.income, assets.*.dividend", fix)
    if flows.wages.min() < 0:
        yield InputError("they cannot be negative", "demography.wages", "Give the part of output that wages take.")
    elif flows.wages.any() and not _wages_are_spanned(model, flows):
        cause = "cohorts add up to a type only if all their earnings can be traded, and the assets do not span these"
        yield InputError(cause, "demography.wages", "Set complete_markets = true, or add a stock for each shock.")
    for name, dividend in zip(model.stocks, flows.dividend.T, strict=True):
        if not dividend.any():
            yield InputError("the stock never pays", f"assets.{name}.dividend", "Give it a dividend, or remove it.")


def _wages_are_spanned(model: "ContinuousModel", given: "Primitives") -> bool:
    """Whether all trade the riskless asset, and a different stock for each direction in which the shocks matter."""
    if model.complete_markets or len(model.agents) == 1:
        return True
    loadings = np.concatenate([given.volatility[:, None], given.factor_volatility, given.beliefs], axis=1)
    risks = np.linalg.matrix_rank(loadings.reshape(-1, len(model.shocks))) if model.shocks else 0
    stocks = np.linalg.matrix_rank(given.dividend) if model.stocks else 0
    return bool(model.riskless_asset and model.trades.all() and stocks >= risks)
