"""Small continuous economies, and what is known of them in closed form."""

import numpy as np
from scipy.optimize import brentq

import ctsolver
from benchmarks.families.markets import statement

MU, SIGMA = 0.018, 0.04
METHODS = ["shadow", "two-planner"]
ROOT = "sqrt((h - 0.1) * (0.9 - h))"


def agent(gamma, rho=0.03, **more):
    return {"risk_aversion": gamma, "impatience": rho, **more}


def one_tree(agents, horizon=15, **more):
    """One stock pays all output. Its traders start with equal parts."""
    holders = [name for name, each in agents.items() if each.get("trades") != []]
    for name in holders:
        agents[name].setdefault("holdings", {"stock": 1 / len(holders)})
    basics = {
        "shocks": ["output"],
        "output": {"drift": MU, "volatility": {"output": SIGMA}},
        "assets": {"stock": {"dividend": 1, "supply": 1}},
    }
    return ctsolver.Economy(horizon=horizon, agents=agents, **basics | more)


def with_wages(gammas=(2, 3), nu=0.08, payout=0.4, horizon=5, rho=0.04, **more):
    """The statement of an economy in which a factor splits the wages of two agents."""
    incomes = {"first": f"(1 - {payout}) * h", "second": f"(1 - {payout}) * (1 - h)"}
    held = {"holdings": {"stock": 0.5}} if payout else {}
    factor = {
        "range": [0.1, 0.9],
        "initial": 0.5,
        "drift": "0.3 * (0.5 - h)",
        "volatility": {"wages": f"{nu} * {ROOT}"},
    }
    return {
        "horizon": horizon,
        "shocks": ["output", "wages"],
        "output": {"drift": MU, "volatility": {"output": SIGMA}},
        "factors": {"h": factor},
        "assets": {"stock": {"dividend": payout, "supply": 1}} if payout else {},
        "agents": {name: agent(g, rho, income=incomes[name], **held) for name, g in zip(incomes, gammas, strict=True)},
        **more,
    }


def annuity(rate, years):
    return -np.expm1(-rate * years) / rate


def complete_markets(gammas, rhos, shares, horizon, beliefs=None, sigma=SIGMA, nodes=24):
    """Each agent's wealth and expected utility, by quadrature over the date and the shock."""
    gammas, rhos, shares = (np.array(x, dtype=float) for x in (gammas, rhos, shares))
    beliefs = np.zeros(len(gammas)) if beliefs is None else np.array(beliefs)
    dates, date_weights = np.polynomial.legendre.leggauss(24)
    shocks, shock_weights = np.polynomial.hermite_e.hermegauss(nodes)
    wealth = utility = 0.0
    for t, dt in zip((dates + 1) * horizon / 2, date_weights * horizon / 2, strict=True):
        for w, mass in zip(shocks * np.sqrt(t), shock_weights / np.sqrt(2 * np.pi), strict=True):
            output = np.exp((MU - sigma**2 / 2) * t + sigma * w)
            weights = np.exp(beliefs * w - beliefs**2 * t / 2 - rhos * t)

            def demand(log_price, weights=weights):
                return shares * (weights / np.exp(log_price)) ** (1 / gammas)

            log_price = brentq(lambda x, y=output: demand(x).sum() - y, -300, 300, xtol=1e-14)
            c = demand(log_price)
            felicity = [np.log(x) if g == 1 else x ** (1 - g) / (1 - g) for x, g in zip(c, gammas, strict=True)]
            wealth += dt * mass * np.exp(log_price) * c
            utility += dt * mass * weights * felicity
    return wealth, utility


def levels(values):
    """Wealth and prices, in the order of their names."""
    return np.array([part[name] for part in (values.wealth, values.price) for name in sorted(part)])


def gap(first, second):
    """The difference in wealth and prices, relative to their size."""
    return np.abs(levels(first) - levels(second)).max() / np.abs(levels(second)).max()


def calibrated(market, gammas, rhos, volatility, nu, correlation, horizon, payout, reversion=0.3):
    """An economy of the survey."""
    drawn = statement(market, gammas, rhos, 0.0, volatility, nu, reversion, [0.1, 0.9], correlation, horizon, payout)
    return ctsolver.Economy(**drawn)
