"""Moments of simulated paths, with standard errors.

Each moment is a function of averages over paths and dates. Dates within a path are correlated, but paths are
independent, so the standard error comes from the jackknife over paths. Continuous-time moments are per year, and
discrete-time ones per period.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ctsolver.arrays import Array
from ctsolver.economy.formula import number
from ctsolver.economy.limits import KEYS as LIMITS
from ctsolver.economy.types import Economy
from ctsolver.solution.columns import column_keys
from ctsolver.solution.fields import Paths

# Returns that vary by less than this are riskless but for rounding, and have no Sharpe ratio.
_RISKLESS = 1e-7


@dataclass(frozen=True)
class Estimate:
    value: float
    standard_error: float


def moments(paths: Paths, economy: Economy, unique_holdings: bool = True) -> dict[str, Estimate]:
    """The moments by name, such as "interest_rate" or "sharpe_ratio.stock". Those that do not exist are left out.

    Ratios come first. Mean prices come last, since they grow with the horizon if output does.
    """
    if len(paths.t) < 2:
        return {}
    step = float(paths.t[1] - paths.t[0])
    stocks = {name: paths.assets.index(name) for name, asset in economy.assets.items() if asset.kind != "bond"}
    found: dict[str, Estimate | None] = {}
    with np.errstate(divide="ignore", invalid="ignore"):
        for name, j in stocks.items():
            found |= {f"{key}.{name}": value for key, value in _stock_moments(paths, j, economy, step).items()}
        if (rate := _rate(paths, economy)) is not None:
            found |= {"interest_rate": _mean(rate), "interest_rate_volatility": _deviation(rate)}
        log_consumption = np.log(paths.consumption)
        growth = log_consumption[:, 1:] - _a_date_earlier(log_consumption, economy, np.nan)
        total = paths.wealth.sum(axis=2)
        supplied = any(number(asset.supply, economy.parameters, "supply") for asset in economy.assets.values())
        for i, name in enumerate(paths.agents):
            found[f"share.{name}"] = _mean(paths.share[:, :, i])
            found[f"wealth_share.{name}"] = _mean(
                np.where(supplied & (total > 0), paths.wealth[..., i] / total, np.nan)
            )
            found[f"consumption_volatility.{name}"] = _deviation(growth[:, :, i] / np.sqrt(step))
        found |= _times_at_limit(paths, economy)
        # Holdings that diffuse have no finite turnover: it would only measure the interval between records.
        if unique_holdings and economy.time == "discrete" and len(paths.agents) > 1:
            found |= {f"turnover.{name}": _turnover(paths, j, economy) for name, j in stocks.items()}
        for name, j in stocks.items():
            found[f"price.{name}"] = _mean(np.where(paths.price[:, :, j] > 0, paths.price[:, :, j], np.nan))
    return {name: estimate for name, estimate in found.items() if estimate is not None}


def _times_at_limit(paths: Paths, economy: Economy) -> dict[str, Estimate | None]:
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


def _stock_moments(paths: Paths, j: int, economy: Economy, step: float) -> dict[str, Estimate | None]:
    price, dividend, continuous = paths.price[:, :, j], paths.dividend[:, :, j], economy.time == "continuous"
    paid = step * (dividend[:, :-1] + dividend[:, 1:]) / 2 if continuous else dividend[:, 1:]
    returns = np.where(price[:, :-1] > 0, (price[:, 1:] + paid) / price[:, :-1] - 1, np.nan)
    found = {"price_dividend": _mean(np.where((price > 0) & (dividend > 0), price / dividend, np.nan))}
    if (rate := _rate(paths, economy)) is not None:
        excess = returns - (np.expm1(rate * step) if continuous else rate)
        spread = _deviation(excess)
        found["equity_premium"] = _mean(excess / step)
        if spread is not None and spread.value > _RISKLESS:
            found["sharpe_ratio"] = _jackknife(excess, lambda mean, deviation: mean / deviation / np.sqrt(step))
    return found | {"expected_return": _mean(returns / step), "volatility": _deviation(returns / np.sqrt(step))}


def _turnover(paths: Paths, j: int, economy: Economy) -> Estimate | None:
    holding = paths.holding[:, :, :, j]
    traded = np.abs(holding[:, 1:] - _a_date_earlier(holding, economy, 0.0)).sum(axis=2) / 2
    # The portfolio is wound up at the end, which is no trade between the agents.
    return _mean(np.where(paths.price[:, 1:, j] > 0, traded, np.nan))


def _mean(sample: Array) -> Estimate | None:
    return _jackknife(sample, lambda mean, deviation: mean)


def _deviation(sample: Array) -> Estimate | None:
    return _jackknife(sample, lambda mean, deviation: deviation)


def _jackknife(sample: Array, statistic: Callable[[Array, Array], Array]) -> Estimate | None:
    """A statistic of the mean and the standard deviation of a (path, date) sample, where NaN marks a gap."""
    present = np.isfinite(sample)
    if present.any(axis=1).sum() < 2:
        return None
    centre = sample[present].mean()
    centred = np.where(present, sample - centre, 0.0)
    by_path = np.stack([present.sum(axis=1), centred.sum(axis=1), (centred**2).sum(axis=1)], axis=1)
    count, first, second = (by_path.sum(axis=0) - np.vstack([np.zeros(3), by_path])).T
    values = statistic(centre + first / count, np.sqrt(np.maximum(second / count - (first / count) ** 2, 0)))
    if not np.isfinite(values).all():
        return None
    return Estimate(float(values[0]), float(np.sqrt((len(sample) - 1) * values[1:].var())))
