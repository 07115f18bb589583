"""Simulated paths. Every period's equations are solved, and its outcome gives the next period's weights."""

from collections.abc import Iterator

import numpy as np

from ctsolver.arrays import Array, Indices
from ctsolver.errors import InputError
from ctsolver.generations.levels import levels
from ctsolver.generations.period import Fit, Outcome, Period
from ctsolver.generations.setting import Setting
from ctsolver.generations.survey import Start, draw
from ctsolver.solution.fields import Paths
from ctsolver.solution.span import STATIONARY_PERIODS, check_size

_BATCH = 1000
_MOST_NUMBERS = 200_000_000


def walk(
    setting: Setting, fits: list[Fit], start: Start, states: Indices
) -> Iterator[tuple[int, Indices, Period, Outcome]]:
    """Follow histories of states (paths, dates). Yields a date, and some paths that share a state, with the outcome."""
    weights = np.tile(start.weights, (len(states), 1))
    for t in range(states.shape[1]):
        for state in np.unique(states[:, t]):
            period, here = Period(setting, state, fits), np.flatnonzero(states[:, t] == state)
            for rows in np.array_split(here, 1 + len(here) // _BATCH):
                outcome = period.equilibrium(weights[rows])
                yield t, rows, period, outcome
                if t + 1 < states.shape[1]:
                    branch = np.searchsorted(period.children, states[rows, t + 1])
                    weights[rows] = outcome.following[np.arange(len(rows)), branch]


def draw_states(setting: Setting, paths: int, periods: int, seed: int) -> tuple[Indices, Array]:
    """Histories of the state and of the scale, (paths, periods + 1)."""
    events, random = setting.model.events, np.random.default_rng(seed)
    states = np.full((paths, periods + 1), events.initial)
    for t in range(periods):
        states[:, t + 1] = draw(setting.transition[states[:, t]], random)
    logs = np.cumsum(np.log(events.growth)[states], axis=1)
    logs -= logs[:, :1]
    if np.abs(logs).max() > 600:
        raise InputError("output grows or shrinks beyond the range of numbers", "horizon", "Simulate fewer periods.")
    return states, events.scale * np.exp(logs)


def simulate(setting: Setting, fits: list[Fit], start: Start, paths: int, seed: int, horizon: float | None) -> Paths:
    s, model = setting, setting.model
    periods = _periods(s, paths, horizon)
    states, scale = draw_states(s, paths, periods, seed)
    series: dict[str, Array] = {}
    for t, rows, period, outcome in walk(s, fits, start, states):
        found = levels(period, outcome, scale[rows, t])
        paid = outcome.goods_price @ model.dividend[period.state].T * scale[rows, t, None] + model.is_bond
        arrows = np.tile(np.arange(len(model.securities) - s.assets) == period.state, (len(rows), 1))
        found["dividend"] = np.hstack([paid, arrows])
        for key in found.keys() - {"expected_return", "volatility"}:
            if key not in series:
                series[key] = np.empty((*states.shape, *found[key].shape[1:]))
            series[key][rows, t] = found[key]
    goods = {f"goods_price.{name}": series["goods_price"][:, :, i] for i, name in enumerate(model.goods)}
    return Paths(
        agents=model.cohorts,
        assets=model.securities,
        t=np.arange(periods + 1.0),
        output=series["consumption"].sum(axis=2),
        share=series["share"],
        consumption=series["consumption"],
        wealth=series["wealth"],
        price=series["price"],
        dividend=series["dividend"],
        holding=series["holding"],
        interest_rate=series.get("interest_rate"),
        exogenous={"state": np.array(model.events.states)[states], **goods},
    )


def _periods(setting: Setting, paths: int, horizon: float | None) -> int:
    if horizon is not None and (horizon < 1 or horizon != round(horizon)):
        raise InputError(f"{horizon:g} is not a number of periods", "horizon", "Give a whole number, at least 1.")
    periods = STATIONARY_PERIODS if horizon is None else round(horizon)
    check_size(paths, periods)
    numbers = paths * periods * len(setting.model.cohorts) * (3 + len(setting.model.securities))
    if numbers > _MOST_NUMBERS:
        cause = f"the cohorts' histories would have {numbers:,} numbers, and the limit is {_MOST_NUMBERS:,}"
        raise InputError(cause, "paths", "Take fewer paths or a shorter horizon, and repeat with other seeds.")
    return periods
