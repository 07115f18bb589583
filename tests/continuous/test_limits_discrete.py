"""Limits against the discrete solver with a short period, which shares no code with continuous time.

Each compares the first share and the price at date 0, as a part of the effect that the limit has on them.
"""

import numpy as np

import ctsolver
from tests.continuous.economies import agent

RHO, HORIZON = 0.04, 3


def in_periods(statement, periods, chain, incomes, bond):
    """The same agents on a chain. Flows are per period, so that prices keep their unit."""
    dt, stock = HORIZON / periods, statement["assets"]["stock"]
    agents = {
        name: {key: each[key] for key in ("risk_aversion", "holdings", "minimum") if key in each}
        | {"discount_factor": np.exp(-each["impatience"] * dt), "income": income * dt}
        for (name, each), income in zip(statement["agents"].items(), incomes, strict=True)
    }
    assets = {"stock": stock | {"dividend": stock["dividend"] * dt}} | ({"bond": {"kind": "bond"}} if bond else {})
    economy = ctsolver.Economy(time="discrete", horizon=periods, chain=chain, assets=assets, agents=agents)
    values = ctsolver.solve(economy, tolerance=1e-3).initial
    return np.array([values.share["first"], values.price["stock"]])


def in_continuous_time(statement):
    """With the limits, and without."""
    free = {name: each | {"minimum": {}} for name, each in statement["agents"].items()}
    for agents in (statement["agents"], free):
        values = ctsolver.solve(ctsolver.Economy(**statement | {"agents": agents}), region="reached").initial
        yield np.array([values.share["first"], values.price["stock"]])


def test_a_ban_on_short_sales():
    """The first agent would sell short, to hedge wages that move with output."""
    sigma, ban = 0.1, {"minimum": {"stock": 0}}
    statement = {
        "horizon": HORIZON,
        "shocks": ["output"],
        "output": {"drift": 0.02, "volatility": {"output": sigma}},
        "assets": {"stock": {"dividend": 0.5, "supply": 1}},
        "agents": {"first": agent(6, RHO, income=0.5, **ban), "second": agent(1.5, RHO, holdings={"stock": 1})},
    }

    def binomial(periods):
        dt = HORIZON / periods
        growth = np.exp((0.02 - sigma**2 / 2) * dt + sigma * np.sqrt(dt) * np.array([-1, 1]))
        chain = {"states": ["down", "up"], "initial": "up", "transition": [[0.5, 0.5]] * 2, "growth": growth}
        return in_periods(statement, periods, chain, (0.5, 0.0), bond=True)

    limited, free = in_continuous_time(statement)
    discrete = 2 * binomial(16) - binomial(8)
    assert (np.abs(limited - discrete) < 0.01 * np.abs(limited - free)).all()


def test_a_borrowing_limit_with_one_asset():
    """The first agent starts poor, is impatient, and expects higher wages."""
    nu, pull, ban = 0.3, 0.1, {"minimum": {"stock": 0}}
    factor = {"range": [0.1, 0.9], "initial": 0.3, "drift": f"{pull} * (0.5 - h)"}
    statement = {
        "horizon": HORIZON,
        "shocks": ["wages"],
        "riskless_asset": False,
        "factors": {"h": factor | {"volatility": {"wages": f"{nu} * sqrt((h - 0.1) * (0.9 - h))"}}},
        "assets": {"stock": {"dividend": 0.2, "supply": 1}},
        "agents": {
            "first": agent(2, 0.25, income="0.8 * h", holdings={"stock": 0.02}, **ban),
            "second": agent(3, RHO, income="0.8 * (1 - h)", holdings={"stock": 0.98}, **ban),
        },
    }

    def trinomial(cells, periods):
        h, step, dt = np.linspace(0.1, 0.9, cells + 1), 0.8 / cells, HORIZON / periods
        drift = pull * (0.5 - h) * dt / step
        moving = np.maximum(nu**2 * (h - 0.1) * (0.9 - h) * dt / step**2, np.abs(drift))
        moves = np.diag(1 - moving) + np.diag((moving + drift)[:-1] / 2, 1) + np.diag((moving - drift)[1:] / 2, -1)
        chain = {"states": [f"s{k}" for k in range(len(h))], "initial": f"s{cells // 4}", "transition": moves.tolist()}
        return in_periods(statement, periods, chain, (0.8 * h, 0.8 * (1 - h)), bond=False)

    limited, free = in_continuous_time(statement)
    discrete = (9 * trinomial(12, 18) - 4 * trinomial(8, 8)) / 5
    assert (np.abs(limited - discrete) < 0.1 * np.abs(limited - free)).all()
