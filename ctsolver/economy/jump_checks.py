"""Jumps with which an economy has no equilibrium at some shares, or one that no method solves for."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ctsolver.arrays import Array
from ctsolver.economy.jumps import Jumps
from ctsolver.errors import InputError

if TYPE_CHECKING:
    from ctsolver.economy.continuous import ContinuousModel, Primitives

MAX_INTENSITY = 100.0
_ROUNDING = 1e-8


def check_jumps(model: "ContinuousModel", t: Array, h: Array) -> Iterator[InputError]:
    """With samples of the dates (P,) and the factors (P, k)."""
    if (jumps := model.jumps) is None:
        return
    from ctsolver.economy.debt_limits import debt_limits

    yield from _check_intensities(jumps, model.arguments(t, model.inside(h)))
    if debt_limits(model) is not None:
        cause = "with risky incomes and one asset alone, debt limits bind, and that scheme does not take jumps"
        yield InputError(cause, "jumps", "Remove them, or add the riskless asset.")
    elif len(model.agents) > 1 and jumps.uninsured_risks.any():
        key = f"jumps.{jumps.names[jumps.jump[jumps.uninsured_risks.argmax()]]}.insured"
        for cause, other in _without_insurance(model, model.primitives(t, h)):
            yield InputError(cause, key, f"Set insured = true, or {other}.")


def _check_intensities(jumps: Jumps, values: dict[str, Any]) -> Iterator[InputError]:
    for formula in jumps.intensity:
        rates = np.atleast_1d(formula(values))
        if rates.min() < -_ROUNDING * np.abs(rates).max():
            fix = "Give a rate per year" + (" on the whole range, as with max(0, ...)." if np.ptp(rates) else ".")
            yield InputError(f"a rate cannot be negative, and this reaches {rates.min():.6g}", formula.key, fix)
        elif rates.max() > MAX_INTENSITY:
            cause = f"it reaches {rates.max():.6g} a year, and the limit is {MAX_INTENSITY:g}"
            yield InputError(cause, formula.key, "State so frequent a risk as a Brownian shock.")


def _without_insurance(model: "ContinuousModel", sampled: "Primitives") -> Iterator[tuple[str, str]]:
    """Each fault, and a remedy other than insurance. An agent who owes no bonds can always survive a jump."""
    if not model.trades.all(axis=0).any():
        cause = "with no stock that all agents trade, some can only lend, and a jump may leave a debtor unable to pay"
        yield cause, "let every agent trade one stock"
    elif model.demography is not None and sampled.wages.any():
        cause = "cohorts add up to a type only if all their earnings can be traded, and this jump in wages cannot"
        yield cause, "remove the wages"
    elif model.limits is not None:
        if model.trades.shape != (2, 1) or sampled.income.any():
            cause = "limits on portfolios meet an uninsured jump only for two agents and one stock, without incomes"
            yield cause, "remove the limits"
        elif model.limits.capped(model.supply).any():
            cause = "a cap leaves the stock to an agent who must borrow to hold it, and whom a jump may then ruin"
            yield cause, "raise the cap to the supply, or to a weight of 1"
    elif not model.complete_markets and _earnings_are_risky(model, sampled):
        cause = (
            "an agent near the limit of their debt survives this jump only if they owe it in stock. With risky incomes "
            "that limit then binds, which is not solved for"
        )
        yield cause, "make the incomes fixed parts of output"


def _earnings_are_risky(model: "ContinuousModel", sampled: "Primitives") -> bool:
    """Whether factors diffuse, and someone earns a flow that no fixed portfolio of the stocks that all trade pays."""
    alone = model.trades & (model.trades.sum(axis=0) == 1)
    earnings = sampled.income + sampled.dividend * model.supply @ alone.T
    dividends = sampled.dividend[:, model.trades.all(axis=0)]
    rest = earnings - dividends @ np.linalg.lstsq(dividends, earnings)[0]
    return bool(sampled.factor_volatility.any() and np.abs(rest).max() > _ROUNDING)
