"""Limits on portfolios that are refused, each with its reason."""

import pytest

import ctsolver
from ctsolver.economy.continuous import ContinuousModel
from tests.continuous.economies import agent, one_tree, with_wages


def limits(**keys):
    return {key: {"stock": value} for key, value in keys.items()}


def plain(first, second=None, **more):
    return one_tree({"a": agent(2, **first), "b": agent(4, **second or {})}, **more)


def waged(first, **more):
    statement = with_wages(**more)
    statement["agents"]["first"] |= first
    return ctsolver.Economy(**statement)


TWINS = {"stock": {"dividend": 1, "supply": 1}, "copy": {"dividend": 2, "supply": 0}}
REFUSED = {
    "unknown asset": plain({"maximum": {"stok": 1}}),
    "does not trade it": plain(limits(maximum=2) | {"trades": []}),
    "nobody else trades": plain(limits(maximum=2), {"trades": []}),
    "above the maximum": plain(limits(minimum_weight=1, maximum_weight=0.5)),
    "above the supply": plain(limits(minimum=0.6), limits(minimum=0.6)),
    "below the supply": plain(limits(maximum=0.6), limits(maximum_weight=0)),
    "every weight below 1": plain(limits(maximum_weight=0.9), limits(maximum_weight=0.5)),
    "nobody sets the price": plain(limits(maximum=1), limits(minimum=0)),
    "on all traders at once": plain(limits(maximum_weight=1), limits(maximum_weight=1)),
    "other contracts": plain(limits(minimum=0), complete_markets=True),
    "in proportion to their wealth": plain(limits(minimum=-1), demography={"death_rate": 0.02, "annuities": False}),
    "free boundary": waged(limits(maximum_weight=2)),
    "redundant": plain(limits(minimum=0), assets=TWINS),
    "would have to bear this risk": plain(limits(minimum=0.1)),
    "would have to sell short": plain(limits(minimum_weight=1.1)),
    "some trader may hold the whole supply": plain(limits(maximum=0.8), limits(maximum=0.8)),
    "the only limit that is solved for": waged(limits(maximum=2), riskless_asset=False),
    "starts below": waged(limits(minimum=0.6), riskless_asset=False),
    "factors that diffuse": waged(limits(minimum=0), riskless_asset=False, nu=0),
}


@pytest.mark.parametrize("reason", REFUSED)
def test_refused(reason):
    with pytest.raises(ctsolver.InputError, match=reason):
        ContinuousModel.of(REFUSED[reason])


def test_discrete_time_takes_only_a_minimum():
    statement = ctsolver.example("tree_heaton_lucas").to_dict()
    statement["agents"]["first"]["maximum"] = {"stock": 1}
    with pytest.raises(ctsolver.InputError, match="only in continuous time"):
        ctsolver.solve(ctsolver.Economy(**statement))
