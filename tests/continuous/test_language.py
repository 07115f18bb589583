"""Models drawn from the whole language, degenerate ones above all, end in a result or in a clear refusal.

Their agents are alike, so that where nobody earns an income and all trade, the stock has a price in closed form.
"""

import os

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import boxcox1p, ndtr

import ctsolver

DRAWS = int(os.environ.get("CTSOLVER_DRAWS", "50"))
FACTORS = {
    "gaussian": {"range": [0, 1], "initial": 0.5, "drift": "0.5 * (0.5 - h)", "volatility": {"other": 0.08}},
    "bounded": {"range": [0, 1], "initial": 0.4, "drift": "0.5 - h", "volatility": {"output": "0.2 * sqrt(h - h^2)"}},
    "riskless": {"range": [0, 1], "initial": 0.9, "drift": "0.2 * (0.5 - h)"},
    "constant": {"range": [0, 1], "initial": 0.0},
}


def draw(seed):
    """The keys of a model, the options of its solve, and the price of all output if that is known."""
    generator = np.random.default_rng([12, seed])

    def pick(*choices):
        return choices[generator.integers(len(choices))]

    count, factor, horizon = pick(1, 1, 2, 2, 3), pick(None, None, *FACTORS), pick(0.5, 12, 12, "infinite")
    factor, finite = factor if count < 3 else None, horizon != "infinite"
    gamma, sigma, fall, lump = pick(0.7, 1, 3), pick(0, 0.04, 0.04), pick(0, 0, 0.1) * finite, pick(0, 0, 2) * finite
    elasticity, income = pick(None, None, None, 1, 0.6), pick(0, 0, 0, 0.3)
    assets = {"stock": {"dividend": 1 - income, "supply": 1}}
    extras = [{}, {}, {"dividend": 0.5}, *[{"dividend": "max(0, min(1, 100 * min(t - 0.2, 0.3 - t)))"}] * finite]
    if extra := pick(*extras, *[{"dividend": "exp(-((h - 0.45) / 0.03)^2)"}, {"dividend": "h"}] * bool(factor)):
        assets["extra"] = extra
    alike = {"risk_aversion": gamma, "impatience": 0.04, "income": income / count, "holdings": {"stock": 1 / count}}
    agents = {name: alike | {"intertemporal_elasticity": elasticity} for name in "abc"[:count]}
    agents["a"] |= pick({}, {}, {}, {}, {"minimum": {"stock": 0}}, {"maximum_weight": {"stock": 2}})
    if excluded := count > 1 and pick(False, False, False, True):
        agents["a"]["trades"] = pick([], ["stock"])
    drift = f"0.02 - {fall} * exp(-((t - 0.25) / 0.01)^2) / (0.01 * sqrt(pi))" if fall else 0.02
    crash = pick(None, None, None, 0.0, -0.1)
    keys = {
        "horizon": horizon,
        "terminal_weight": lump,
        "shocks": ["output", "other"] if sigma or factor in ("gaussian", "bounded") else pick([], ["output"]),
        "output": {"drift": drift, "volatility": {"output": sigma} if sigma else {}},
        "factors": {"h": FACTORS[factor]} if factor else {},
        "riskless_asset": pick(True, True, True, False),
        "complete_markets": pick(False, False, False, False, True),
        "claims": pick({}, {}, {}, {"bond": {"maturity": 0.4, "payoff": 1}}),
        "jumps": {} if crash is None else {"crash": {"intensity": 0.05, "output": crash, "insured": pick(True, False)}},
        "assets": assets,
        "agents": agents,
    }
    method = pick("shadow", "shadow", "shadow", "two-planner", "tree", "bsde")
    options = {"method": method, "tolerance": 3e-2 if method == "tree" else 3e-3, "welfare": pick(False, False, True)}
    e = 1 - 1 / (elasticity or 1 / gamma)

    growth = 0.02 - gamma * sigma**2 / 2 + 0.05 * boxcox1p(crash or 0.0, 1 - gamma)

    def strip(t):
        return np.exp(-0.04 * t + e * (growth * t - fall * ndtr((t - 0.25) / 0.01 * 2**0.5)))

    price = quad(strip, 0, 0.4, points=[0.25])[0] + quad(strip, 0.4, horizon if finite else np.inf)[0]
    return keys, options, None if excluded else (1 - income) * (price + (lump * strip(horizon) if finite else 0))


@pytest.mark.parametrize("seed", range(DRAWS))
def test_a_valid_model_is_solved_or_refused(seed):
    keys, options, price = draw(seed)
    try:
        solution = ctsolver.solve(ctsolver.Economy(**keys), **options)
    except ctsolver.InputError as error:
        assert error.key and error.fix
        return
    except ctsolver.SolveError as error:
        assert error.fix and (price is None or options["method"] in ("tree", "bsde")), error
        return
    point = {"share": dict.fromkeys(list(keys["agents"])[1:], 1 / len(keys["agents"]))}
    values = solution.at(**point)
    assert np.isfinite(solution.to_xarray()["price"]).all()
    if price is not None:
        assert abs(values.price["stock"] - price) <= 3 * values.error.price["stock"] + 1e-8 * price
        assert solution.status == "converged" or options["method"] in ("tree", "bsde")
    if solution.equilibria:
        assert np.isfinite(ctsolver.simulate(solution, paths=4, steps=2, horizon=0.5).paths.price).all()
