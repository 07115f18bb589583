"""What recursive utility, births and deaths add to the tests of a continuous equilibrium.

With z = ln(U / c), e = 1 - 1 / psi and the weight A of all future dates, a survivor's log marginal utility is

    -gamma ln c + (1 / psi - gamma) z + integral of (1 / psi - gamma)(exp(-e z) - 1) / (e A) - rho

Without income, wealth over consumption is A exp(e z). The solver finds the two sides from different equations.
"""

from typing import Any, NamedTuple, cast

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.dynamics import Diffusion
from ctsolver.diffusion.fields import DiffusionFields
from ctsolver.diffusion.local import Local
from ctsolver.diffusion.power import annuity, box_cox
from ctsolver.economy.continuous import ContinuousModel, Primitives


class BirthTerms(NamedTuple):
    """Per year, (P, m)."""

    receipts: Array  # a type's wages and inheritance, less what its dead leave to others, per unit of output
    trend: Array  # of log marginal utility: a survivor's, less what the type's consumption suggests


def log_utility_ratio(fields: Diffusion, local: Local) -> Array:
    """z (P, m), or 0 for an agent who has no field of it."""
    solved, z = cast("DiffusionFields[Any]", fields), np.zeros(local.share.shape)
    if recursive := solved.point.recursive:
        order = solved.markets.order
        levels = recursive.log_level(local.share[:, order].T, local.fields[:, recursive.rows].T).T
        z[:, order[recursive.agents]] = levels - np.log(local.share[:, order[recursive.agents]])
    return z


def felicity(model: ContinuousModel, t: float, z: Array) -> Array:
    """(exp(-e z) - 1) / (e A), by point and agent."""
    columns = [box_cox(-each, 1 - 1 / psi) for each, psi in zip(z.T, model.elasticity, strict=True)]
    return np.transpose(columns) / _annuities(model, t)


def birth_terms(fields: Diffusion, model: ContinuousModel, local: Local, given: Primitives) -> BirthTerms:
    demography = model.demography
    assert demography is not None
    delta, births, human = demography.death_rate, demography.births, _human_wealth(fields, local)
    if demography.annuities:
        # The survivors of each type get what its dead leave.
        brought, receipts = human @ (delta + demography.decay), np.outer(given.wages, births)
    else:
        brought = delta * local.wealth.sum(axis=1)
        receipts = np.outer(brought, births) - delta * local.wealth
    inflow = np.outer(brought, births) / _total_wealth(fields, model, local) - delta
    return BirthTerms(receipts, model.risk_aversion * inflow - delta * (not demography.annuities))


def identity_gap(fields: Diffusion, model: ContinuousModel, x: Array) -> float:
    """The largest miss of the identity at these states on date 0, relative to the size of wealth there."""
    local = fields.local(0.0, x)
    wealth, z = _total_wealth(fields, model, local), log_utility_ratio(fields, local)
    implied = local.share * _annuities(model, 0.0) * np.exp((1 - 1 / model.elasticity) * z)
    return float((np.abs(wealth - implied)[:, model.recursive] / np.abs(wealth).max(axis=1, keepdims=True)).max())


def _annuities(model: ContinuousModel, t: float) -> Array:
    impatience = model.impatience + model.death_rate
    return np.array([annuity(rho, model.horizon - t, model.terminal_weight) for rho in impatience])


def _human_wealth(fields: Diffusion, local: Local) -> Array:
    """(P, term of earnings)"""
    return local.fields[:, cast("DiffusionFields[Any]", fields).markets.rows("human wealth")]


def _total_wealth(fields: Diffusion, model: ContinuousModel, local: Local) -> Array:
    if model.demography is None:
        return local.wealth
    return local.wealth + np.outer(_human_wealth(fields, local).sum(axis=1), model.demography.births)
