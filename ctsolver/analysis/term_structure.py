"""`term_structure`: bonds and strips over a list of maturities.

They are added to the economy as claims, and it is solved again. So every method that values claims gives them, and
refines until they meet the tolerance.
"""

from collections.abc import Iterable
from itertools import product
from typing import Any, Literal

import numpy as np

from ctsolver.analysis.cash_flows import cash_flow_of
from ctsolver.analysis.curves import Curve, Curves, checked_point, checked_years, describe, without_gaps
from ctsolver.economy.checks import check
from ctsolver.economy.claims import MAX_MATURITY
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError
from ctsolver.interruption import interruptible
from ctsolver.methods import check_economy, solve
from ctsolver.options import DEFAULT_TOLERANCE, Progress
from ctsolver.solution.result import Solution
from ctsolver.solution.values import Point

# A part of the tolerance. Below it, two marches often agree at one maturity by chance.
_LEAST_ERROR = 1e-3
_TITLES = {
    ("bond", "yield"): "yield of a bond",
    ("bond", "premium"): "risk premium of a bond",
    ("strip", "yield"): "yield of a strip",
    ("strip", "premium"): "risk premium of a strip",
}


@interruptible
def term_structure(
    subject: Economy | Solution,
    maturities: Iterable[float],
    *,
    at: Point | str | None = None,
    cash_flow: str = "output",
    method: str | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    region: Literal["all", "reached"] | None = None,
    progress: Progress | None = None,
) -> Curves:
    """The yields and risk premia of zero-coupon bonds, and of the strips of a cash flow, as each agent values them.

    The keys are "bond_yield.AGENT", "bond_premium.AGENT", "strip_yield.AGENT" and "strip_premium.AGENT".
    A maturity at which a value is infinite is left out of `years`, with a warning.

    Args:
        subject: a continuous economy. A solution lends its method and region, and serves as a warm start.
        maturities: years from the date of the point.
        at: the point, by default the initial one.
        cash_flow: "output", "dividend.STOCK" or "claim.NAME".

    The other arguments are those of `solve`.
    """
    options: dict[str, Any] = {"method": method, "tolerance": tolerance, "region": region, "progress": progress}
    if isinstance(subject, Solution):
        options |= {"method": method or subject.method, "region": region or subject.diagnostics.get("region")}
        economy, options["guess"] = subject.economy, subject
    else:
        check_economy(economy := subject)
    if economy.kind != "continuous":
        raise InputError("term structures are found only in continuous time", "time", "Add the bonds as assets.")
    horizon, point = ContinuousModel.of(economy).horizon, checked_point(at, economy)
    start = (point.t or 0.0) if np.isfinite(horizon) else 0.0
    years = checked_years(maturities, "maturities", min(horizon - start, MAX_MATURITY))
    flow = cash_flow_of(economy, cash_flow, with_consumption=False)
    payments: dict[str, dict[str, Any]] = {
        "bond": {"payoff": 1.0},
        "strip": {"payoff": flow.formula, "output_power": flow.output_power},
    }
    names = {kind: [f"{kind}_{repr(each).removesuffix('.0')}" for each in years.tolist()] for kind in payments}
    claims = {
        name: {"maturity": min(start + maturity, horizon), **payment}
        for kind, payment in payments.items()
        for name, maturity in zip(names[kind], years.tolist(), strict=True)
    }
    extended = Economy(**economy.to_dict() | {"claims": claims})
    solution = solve(extended, points=[point], keep="all" if start else "initial", **options)
    (values,) = solution.evaluate([point])
    assert values.error is not None

    # What is doubtful in the model is judged as the user wrote it.
    doubts = set(check(extended))
    warnings = [*check(economy), *(each for each in solution.warnings if each not in doubts)]
    curves = {}
    for ((kind, quantity), title), agent in product(_TITLES.items(), economy.agents):
        found, errors = (getattr(each, f"claim_{quantity}").get(agent, {}) for each in (values, values.error))
        value, error = (np.array([each.get(name, np.nan) for name in names[kind]]) for each in (found, errors))
        curves[f"{kind}_{quantity}.{agent}"] = Curve(title, agent, value, error + _LEAST_ERROR * tolerance)
    note = f"bonds, and strips of {flow.title}, at {describe(point)}"
    result = Curves(economy.name, note, "maturity", years, curves, tuple(dict.fromkeys(warnings)), solution.status)
    return without_gaps(result, "the claim's value is infinite, or it pays or is worth nothing here")
