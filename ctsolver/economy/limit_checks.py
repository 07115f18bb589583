"""Limits on portfolios that leave no equilibrium, or more than one, and those that are not solved for."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ctsolver.arrays import Array, Mask
from ctsolver.economy.debt_limits import debt_limits
from ctsolver.economy.limits import KEYS, Limits
from ctsolver.errors import InputError

if TYPE_CHECKING:
    from ctsolver.economy.continuous import ContinuousModel, Primitives

_ROUNDING = 1e-12
_MOST_SUMS = 100_000


def check_limits(model: "ContinuousModel", limits: Limits, sampled: "Primitives") -> list[InputError]:
    """The faults of the first kind that has any. `sampled` covers the whole domain of the formulas."""
    last = _check_borrowing_limits if model.one_asset else _check_faces
    kinds = _check_statement, _check_clearing, _check_combinations, last
    return next(filter(None, (list(check(model, limits, sampled)) for check in kinds)), [])


def _keys(model: "ContinuousModel", limits: Limits, chosen: Mask | bool = True) -> list[str]:
    """Of the stated limits among those chosen, by a mask that broadcasts to (4, m, n)."""
    return [f"agents.{model.agents[i]}.{KEYS[k]}.{model.stocks[j]}" for k, i, j in np.argwhere(limits.stated & chosen)]


def _among(*keys: str) -> Mask:
    return np.isin(KEYS, keys)[:, None, None]


def _check_statement(model: "ContinuousModel", limits: Limits, sampled: "Primitives") -> Iterator[InputError]:
    for key in _keys(model, limits, ~model.trades):
        yield InputError("the agent does not trade it", key, "Remove the limit.")
    for key in _keys(model, limits, model.trades & (model.trades.sum(axis=0) < 2)):
        yield InputError("nobody else trades this stock, so the agent holds all of it", key, "Remove the limit.")
    for table, key in ((limits.units, "minimum"), (limits.weights, "minimum_weight")):
        for where in _keys(model, limits, _among(key) & (table[0] > table[1])):
            yield InputError("the minimum is above the maximum", where, "Lower it, or raise the maximum.")


def _check_clearing(model: "ContinuousModel", limits: Limits, sampled: "Primitives") -> Iterator[InputError]:
    # A weight of zero is a holding of zero.
    units = np.where(limits.weights == 0, 0.0, np.nan)
    units = np.array([np.fmax(limits.units[0], units[0]), np.fmin(limits.units[1], units[1])])
    for j, name in enumerate(model.stocks):
        (least, most), supply = units[:, model.trades[:, j], j], model.supply[j]
        low, high = limits.weights[:, model.trades[:, j], j]
        whole = len(model.stocks) == 1 and model.trades.all() and supply > 0
        if least.sum() > supply + _ROUNDING:
            cause = f"the minimum holdings add up to {least.sum():.10g}, above the supply of {supply:.10g}"
            yield InputError(cause, f"agents.*.minimum.{name}", "Lower them; a limit on short sales is 0 or negative.")
        elif most.sum() < supply - _ROUNDING:
            cause = f"the maximum holdings add up to {most.sum():.10g}, below the supply of {supply:.10g}"
            yield InputError(cause, f"agents.*.maximum.{name}", "Raise them, or leave one agent without a maximum.")
        elif whole and (high.max() < 1 or low.min() > 1):
            key, side = ("maximum_weight", "below") if high.max() < 1 else ("minimum_weight", "above")
            cause = f"the stock is all of wealth, so its market cannot clear with every weight {side} 1"
            yield InputError(cause, f"agents.*.{key}.{name}", "Leave one agent without this limit.")
        elif _can_add_up(least, most, supply) or (whole and ((low == 1) | (high == 1)).all()):
            cause = "these limits can bind on all traders at once, and then nobody sets the price"
            yield InputError(cause, f"assets.{name}", "Remove one of them: the others imply it.")


def _can_add_up(least: Array, most: Array, supply: float) -> bool:
    """Whether one limit of each trader makes up the supply."""
    sums = np.zeros(1)
    for pair in np.transpose([least, most]):
        sums = np.unique(sums[:_MOST_SUMS, None] + pair[np.isfinite(pair)])
    return bool((np.abs(sums - supply) <= _ROUNDING).any())


def _check_combinations(model: "ContinuousModel", limits: Limits, sampled: "Primitives") -> Iterator[InputError]:
    first, shared = _keys(model, limits)[0], model.trades.sum(axis=0) >= 2
    if model.complete_markets:
        cause = "in complete markets other contracts undo any limit on a stock"
        yield InputError(cause, first, "Remove it, or remove complete_markets.")
    if model.demography is not None and sampled.wages.any():
        cause = "cohorts with wages add up to a type only if no limit keeps them from trading those wages"
        yield InputError(cause, first, "Remove the limits, or demography.wages.")
    elif model.demography is not None:
        for key in _keys(model, limits, _among("minimum", "maximum") & np.tile(limits.units != 0, (2, 1, 1))):
            cause = "cohorts add up to a type only if their limits are in proportion to their wealth"
            yield InputError(cause, key, "Give 0, or a limit on the weight.")
    for key in _keys(model, limits, _among("minimum_weight", "maximum_weight") & _earns(model, sampled)[:, None]):
        cause = (
            "for an agent with an income, or a stock that nobody else trades, a limit on the weight puts a floor "
            "under wealth. That is a free boundary, which is not solved for"
        )
        yield InputError(cause, key, "Give the limit in units, as minimum or maximum.")
    for key in _keys(model, limits, sampled.dividend.min(axis=0) < 0):
        yield InputError("a limit is solved for only on a stock whose dividend is never negative", key, "Remove it.")
    if model.one_asset:
        return
    risks = np.concatenate([sampled.volatility[:, None], sampled.factor_volatility, sampled.beliefs], axis=1)
    shocks = np.linalg.matrix_rank(risks.reshape(-1, len(model.shocks))) if model.shocks else 0
    if min(np.linalg.matrix_rank(sampled.dividend[:, shared]), shocks + (not model.riskless_asset)) < shared.sum():
        cause = "limits are solved for only if no stock is redundant: each needs a dividend and a risk of its own"
        yield InputError(cause, first, "Remove a stock, or add a shock.")
    if not model.riskless_asset and not (model.trades & ~limits.stated.any(axis=0)).all(axis=0).any():
        cause = "with several stocks and no riskless asset, all agents must trade one stock without limits"
        yield InputError(cause, first, "Free one stock, or add the riskless asset.")


def _earns(model: "ContinuousModel", sampled: "Primitives") -> Mask:
    """(m,): whether an agent has an income, or a stock that nobody else trades."""
    return sampled.income.any(axis=0) | (model.trades & (model.trades.sum(axis=0) < 2)).any(axis=1)


def _check_faces(model: "ContinuousModel", limits: Limits, sampled: "Primitives") -> Iterator[InputError]:
    """Limits that make an agent bear risk as they cease to consume. One kind is solved: a cap on the others."""
    never = np.zeros(model.trades.shape, dtype=bool)
    for key in _keys(model, limits, np.array([limits.units[0] > 0, limits.units[1] < 0, never, never])):
        cause = "the agent would have to bear this risk even with nothing left to consume, which is not solved for"
        yield InputError(cause, key, "Give a limit that allows a holding of 0, or a limit on the weight.")
    whole = len(model.stocks) == 1 and model.supply[0] > 0 and not sampled.income.any()
    for key in _keys(model, limits, _among("minimum_weight") & (limits.weights[0] > (1 if whole else 0))):
        cause = "others would have to sell short even with nothing left to consume, which is not solved for"
        yield InputError(cause, key, f"Give at most {1 if whole else 0}.")
    capped = limits.capped(model.supply)
    if not capped.any():
        return
    key = _keys(model, limits, _among("maximum", "maximum_weight") & capped)[0]
    cause = "others must hold what this cap leaves even as they cease to consume. That is solved for only"
    fix = "Raise it to the supply, or to a weight of 1."
    if (capped | ~model.trades).all(axis=0).any():
        yield InputError(f"{cause} if some trader may hold the whole supply", key, fix)
    elif not model.riskless_asset:
        yield InputError(f"{cause} with the riskless asset", key, fix)
    elif (capped | ~model.trades).any(axis=0).sum() > 1:
        yield InputError(f"{cause} if all may hold the whole supply of every other stock", key, fix)


def _check_borrowing_limits(model: "ContinuousModel", limits: Limits, sampled: "Primitives") -> Iterator[InputError]:
    """With one stock and no riskless asset."""
    for key in _keys(model, limits, ~_among("minimum")):
        cause = "with one stock and no riskless asset, the only limit that is solved for is a minimum"
        yield InputError(cause, key, "Remove it, or add the riskless asset.")
    least = limits.units[0]
    for key in _keys(model, limits, _among("minimum") & (model.holdings < least) & (model.cash <= 0)[:, None]):
        cause = "the agent starts below this minimum, and has no other asset with which to buy the rest"
        yield InputError(cause, key, "Lower it, or raise the initial holding.")
    # Without incomes nobody is ever short.
    if (sampled.income.any() or (least > 0).any()) and debt_limits(model) is None:
        cause = (
            "with one stock and no riskless asset, a minimum is solved for only where incomes vary with factors that "
            "diffuse, the dividend is positive, and nothing depends on t"
        )
        yield InputError(cause, _keys(model, limits)[0], "Remove it, or state the economy in discrete time.")
