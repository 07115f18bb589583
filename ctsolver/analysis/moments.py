"""Moments of simulated paths, with the errors of sampling.

Each moment is a function of averages over paths and dates. Dates within a path are correlated, but paths are
independent, so the error comes from the jackknife over groups of paths. Only each group's sums are kept.
Continuous-time moments are per year, and discrete-time ones per period.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ctsolver.arrays import Array
from ctsolver.economy.formula import number
from ctsolver.economy.limits import KEYS as LIMITS
from ctsolver.economy.types import Economy
from ctsolver.solution.columns import column_keys
from ctsolver.solution.fields import Paths

_GROUPS = 4096
# Returns that vary by less than this are riskless but for rounding, and have no Sharpe ratio.
_RISKLESS = 1e-7
# A relative error of the solution refers to a moment's size, but at least to these, or else to 1. Rates are per year.
_LEAST_SCALE = {"price": 0.0, "price_dividend": 0.0}
_RATES = ("equity_premium", "expected_return", "volatility", "interest_rate", "interest_rate_volatility")
_LEAST_RATE = 0.1
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Estimate:
    """`standard_error` is that of sampling, plus every other error of the value."""

    value: float
    standard_error: float

    def __iter__(self) -> Iterator[float]:
        return iter((self.value, self.standard_error))


class Sample(NamedTuple):
    """Observations (path, date), in which NaN marks a gap, and a function of their mean and standard deviation."""

    observations: Array
    statistic: Callable[[Array, Array], Array]


class Tally:
    """The sums that give the moments of so many paths, which come in pieces."""

    def __init__(self, paths: int) -> None:
        self._groups = min(paths, _GROUPS)
        self._statistics: dict[str, Callable[[Array, Array], Array]] = {}
        self._centres: dict[str, float] = {}
        self._sums: dict[str, Array] = {}

    def add(self, found: Mapping[str, Sample], first: int) -> None:
        """Of some paths, the first of which has this number."""
        for name, (observations, statistic) in found.items():
            present = np.isfinite(observations)
            self._statistics[name], sums = statistic, self._sums.setdefault(name, np.zeros((3, self._groups)))
            if not present.any():
                continue
            if name not in self._centres:
                self._centres[name] = float(observations[present].mean())
            centred = np.where(present, observations - self._centres[name], 0.0)
            group = (first + np.arange(len(centred))) % self._groups
            with np.errstate(over="ignore"):
                for total, powers in zip(sums, (present, centred, centred**2), strict=True):
                    total += np.bincount(group, powers.sum(axis=1), self._groups)

    def estimates(self) -> dict[str, Estimate]:
        """By name, such as "interest_rate" or "sharpe_ratio.stock". Those that do not exist are left out."""
        found = {}
        for name, sums in self._sums.items():
            if np.count_nonzero(sums[0]) < 2:
                continue
            with np.errstate(all="ignore"):
                count, first, second = sums.sum(axis=1, keepdims=True) - np.hstack([np.zeros((3, 1)), sums])
                deviation = np.sqrt(np.maximum(second / count - (first / count) ** 2, 0))
                values = self._statistics[name](self._centres[name] + first / count, deviation)
                error = np.sqrt((self._groups - 1) * values[1:].var())
            if np.isfinite(values[0] + error):
                found[name] = Estimate(float(values[0]), float(error))
        return found


def widened(estimates: Mapping[str, Estimate], errors: Array) -> dict[str, Estimate]:
    """With these further errors, one for each."""
    pairs = zip(estimates.items(), errors.tolist(), strict=True)
    return {name: Estimate(each.value, each.standard_error + error) for (name, each), error in pairs}


def unmeasured_errors(estimates: Mapping[str, Estimate], relative: float, continuous: bool) -> Array:
    """Those that rounding and a `relative` error of wealth and prices leave in the moments."""
    errors: dict[str, float] = {}
    for name, (value, _) in estimates.items():
        kind, _, stock = name.partition(".")
        least = _LEAST_RATE if continuous and kind in _RATES else _LEAST_SCALE.get(kind, 1.0)
        errors[name] = (relative + _ROUNDING) * max(abs(value), least)
        if kind == "sharpe_ratio" and (volatility := estimates.get(f"volatility.{stock}")) and volatility.value:
            errors[name] += errors.get(f"equity_premium.{stock}", 0.0) / volatility.value
    return np.array(list(errors.values()))


def samples(paths: Paths, economy: Economy, unique_holdings: bool = True) -> dict[str, Sample]:
    """By the name of each moment. Paths that begin after date 0 go on from others, which had their first date.

    Ratios come first. Mean prices come last, since they grow with the horizon if output does.
    """
    if len(paths.t) < 2:
        return {}
    step, new = float(paths.t[1] - paths.t[0]), slice(int(paths.t[0] > 0), None)
    stocks = {name: paths.assets.index(name) for name, asset in economy.assets.items() if asset.kind != "bond"}
    found: dict[str, Sample] = {}
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = _rate(paths, economy)
        for name, j in stocks.items():
            price, dividend = paths.price[:, new, j], paths.dividend[:, new, j]
            found[f"price_dividend.{name}"] = _mean(np.where((price > 0) & (dividend > 0), price / dividend, np.nan))
            found |= {f"{key}.{name}": each for key, each in _returns(paths, j, rate, economy, step).items()}
        if rate is not None:
            found |= {"interest_rate": _mean(rate), "interest_rate_volatility": _deviation(rate)}
        log_consumption = np.log(paths.consumption)
        growth = log_consumption[:, 1:] - _a_date_earlier(log_consumption, economy, np.nan)
        total = paths.wealth[:, new].sum(axis=2)
        supplied = any(number(asset.supply, economy.parameters, "supply") for asset in economy.assets.values())
        for i, name in enumerate(paths.agents):
            wealth_share = np.where(supplied & (total > 0), paths.wealth[:, new, i] / total, np.nan)
            found[f"share.{name}"], found[f"wealth_share.{name}"] = _mean(paths.share[:, new, i]), _mean(wealth_share)
            found[f"consumption_volatility.{name}"] = _deviation(growth[:, :, i] / np.sqrt(step))
        found |= _times_at_limit(paths, economy)
        # Holdings that diffuse have no finite turnover: it would only measure the interval between records.
        if unique_holdings and economy.time == "discrete" and len(paths.agents) > 1:
            found |= {f"turnover.{name}": _turnover(paths, j, economy) for name, j in stocks.items()}
        for name, j in stocks.items():
            found[f"price.{name}"] = _mean(np.where(paths.price[:, new, j] > 0, paths.price[:, new, j], np.nan))
    return found


def _times_at_limit(paths: Paths, economy: Economy) -> dict[str, Sample]:
    """The part of the time for which each agent's limits on a stock bind, by the trapezoidal rule."""
    if paths.at_limit is None:
        return {}
    binding = (np.abs(paths.at_limit[:, 1:]) + np.abs(paths.at_limit[:, :-1])) / 2
    keys = column_keys("time_at_limit", paths.agents, paths.assets)
    return {
        keys[i * len(paths.assets) + j]: _mean(binding[:, :, i, j])
        for i, agent in enumerate(economy.agents.values())
        for j, stock in enumerate(paths.assets)
        if any(stock in getattr(agent, key) for key in LIMITS)
    }


def _rate(paths: Paths, economy: Economy) -> Array | None:
    """The riskless rate at each date but the last. In discrete time it is the bond's net return."""
    if economy.time == "continuous":
        return None if paths.interest_rate is None else paths.interest_rate[:, :-1]
    bonds = [paths.assets.index(name) for name, asset in economy.assets.items() if asset.kind == "bond"]
    return 1 / paths.price[:, :-1, bonds[0]] - 1 if bonds else None


def _a_date_earlier(series: Array, economy: Economy, unborn: float) -> Array:
    """The same persons' values in a (path, date, agent) series. Generations move up one age at each date."""
    earlier = series[:, :-1]
    if economy.kind != "generations":
        return earlier
    types = len(economy.agents)
    return np.concatenate([np.full_like(earlier[:, :, :types], unborn), earlier[:, :, :-types]], axis=2)


def _returns(paths: Paths, j: int, rate: Array | None, economy: Economy, step: float) -> dict[str, Sample]:
    price, dividend, continuous = paths.price[:, :, j], paths.dividend[:, :, j], economy.time == "continuous"
    paid = step * (dividend[:, :-1] + dividend[:, 1:]) / 2 if continuous else dividend[:, 1:]
    returns = np.where(price[:, :-1] > 0, (price[:, 1:] + paid) / price[:, :-1] - 1, np.nan)

    def sharpe_ratio(mean: Array, deviation: Array) -> Array:
        return np.where(deviation > _RISKLESS, mean / deviation / np.sqrt(step), np.nan)

    found = {}
    if rate is not None:
        excess = returns - (np.expm1(rate * step) if continuous else rate)
        found = {"equity_premium": _mean(excess / step), "sharpe_ratio": Sample(excess, sharpe_ratio)}
    return found | {"expected_return": _mean(returns / step), "volatility": _deviation(returns / np.sqrt(step))}


def _turnover(paths: Paths, j: int, economy: Economy) -> Sample:
    holding = paths.holding[:, :, :, j]
    traded = np.abs(holding[:, 1:] - _a_date_earlier(holding, economy, 0.0)).sum(axis=2) / 2
    # The portfolio is wound up at the end, which is no trade between the agents.
    return _mean(np.where(paths.price[:, 1:, j] > 0, traded, np.nan))


def _mean(observations: Array) -> Sample:
    return Sample(observations, lambda mean, deviation: mean)


def _deviation(observations: Array) -> Sample:
    return Sample(observations, lambda mean, deviation: deviation)
