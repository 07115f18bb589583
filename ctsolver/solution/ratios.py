"""The quantities that follow from others by arithmetic, whatever the method, with bounds on their errors."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from ctsolver.arrays import Array
from ctsolver.economy.discrete import DiscreteModel
from ctsolver.economy.formula import number, parse
from ctsolver.economy.generations import GenerationsModel
from ctsolver.economy.types import Economy, Number

# A volatility, or a dividend beside its price, that is smaller than this is 0 but for rounding.
_NIL = 1e-7


class Uncertain(NamedTuple):
    """Numbers with their absolute errors. NaN marks one that does not exist."""

    value: Array
    error: Array


class Ratios:
    """Arrays run over any number of axes of points, and then over the agents or the assets."""

    NEEDED = ("wealth", "price", "expected_return", "volatility", "interest_rate", "goods_price")

    def __init__(self, economy: Economy) -> None:
        self._economy, assets = economy, economy.assets
        self._supplied = any(number(asset.supply, economy.parameters, "supply") for asset in assets.values())
        self._bonds = [j for j, asset in enumerate(assets.values()) if asset.kind == "bond"]
        if economy.time == "continuous":
            names = {*economy.parameters, *economy.factors, "t"}
            self._formulas = [parse(cast("Number", asset.dividend), names, "dividend") for asset in assets.values()]
        else:
            model = (GenerationsModel if economy.kind == "generations" else DiscreteModel).of(economy)
            self._states = {name: index for index, name in enumerate(model.events.states)}
            self._by_state = np.atleast_3d(model.dividend) * model.events.scale  # (state, asset, good)

    def derive(self, given: Mapping[str, Uncertain], place: Mapping[str, Any]) -> dict[str, Uncertain]:
        """What can be derived from the `NEEDED` quantities. `place` has t, and the state or each factor."""
        with np.errstate(all="ignore"):
            return {key: each for key, each in self._derive(given, place) if np.isfinite(each.value).any()}

    def _derive(self, given: Mapping[str, Uncertain], place: Mapping[str, Any]) -> Iterator[tuple[str, Uncertain]]:
        if "price" not in given or not given["price"].value.size:
            return
        wealth, price, rate = given["wealth"], given["price"], given.get("interest_rate")
        if self._supplied:
            total = Uncertain(*(part.sum(axis=-1, keepdims=True) for part in wealth))
            yield "wealth_share", _quotient(wealth, total, total.value > 0)
        dividend = self._dividend(given, place)
        paid = (price.value > 0) & (dividend.value > _NIL * price.value)
        yield "price_dividend", _quotient(price, dividend, paid)
        if rate is None and self._bonds:
            bond = Uncertain(*(part[..., self._bonds[0]] for part in price))
            gross = _quotient(Uncertain(np.ones(()), np.zeros(())), bond, bond.value > 0)
            rate = Uncertain(gross.value - 1, gross.error)
            yield "interest_rate", rate
        if rate is not None and "expected_return" in given:
            mean, volatility = given["expected_return"], given["volatility"]
            risky = price.value > 0
            risky[..., self._bonds] = False
            excess = np.where(risky, mean.value - rate.value[..., None], np.nan)
            premium = Uncertain(excess, np.where(risky, mean.error + rate.error[..., None], np.nan))
            yield "risk_premium", premium
            yield "sharpe_ratio", _quotient(premium, volatility, risky & (volatility.value > _NIL))

    def _dividend(self, given: Mapping[str, Uncertain], place: Mapping[str, Any]) -> Uncertain:
        """In the shape of the prices. Arrow securities, which come after the assets, have none."""
        value, error = np.zeros_like(given["price"].value), np.zeros_like(given["price"].value)
        if self._economy.time == "continuous":
            for j, formula in enumerate(self._formulas):
                value[..., j] = formula({**self._economy.parameters, **place})
            return Uncertain(value, error)
        goods = self._by_state[self._indices(place["state"])]
        assets = goods.shape[-2]
        value[..., :assets] = goods[..., 0]
        if "goods_price" in given:
            for total, price in zip((value, error), given["goods_price"], strict=True):
                total[..., :assets] += (goods[..., 1:] * price[..., None, :]).sum(axis=-1)
        return Uncertain(value, error)

    def _indices(self, states: str | Sequence[str]) -> Any:
        return np.vectorize(self._states.__getitem__, otypes=[int])(states)


def _quotient(top: Uncertain, bottom: Uncertain, exists: Any) -> Uncertain:
    value = np.where(exists, top.value / bottom.value, np.nan)
    least = np.abs(bottom.value) * least_part(np.abs(bottom.value), bottom.error)
    return Uncertain(value, (top.error + np.abs(value) * bottom.error) / least)


def least_part(size: Array, error: Array) -> Array:
    """Of its size, that a divisor keeps within its error. If it may vanish, the quotient's error leaves no digit."""
    return np.maximum(1 - error / size, _NIL)
