"""Which method of continuous time takes which feature of an economy. docs/methods.md shows these rows."""

from collections.abc import Callable
from typing import NamedTuple

from ctsolver.economy.continuous import ContinuousModel
from ctsolver.errors import InputError

MOST_GRID_STATES = 3
MOST_TREE_AGENTS = 3


class Feature(NamedTuple):
    title: str
    key: str
    methods: tuple[str, ...]
    reason: str  # why the other methods cannot take it
    used: Callable[[ContinuousModel], object]


def _trades_some_stocks(model: ContinuousModel) -> bool:
    if len(model.stocks) < 2 or model.trades.all():
        return False
    from ctsolver.diffusion.markets import Markets

    return Markets(model).partial


FEATURES = (
    Feature(
        f"more than {MOST_GRID_STATES} states",
        "agents",
        ("bsde",),
        "grids have too many points",
        lambda model: model.dimensions > MOST_GRID_STATES,
    ),
    Feature(
        f"more than {MOST_TREE_AGENTS} agents",
        "agents",
        ("shadow", "two-planner", "bsde"),
        "its grid has at most two shares",
        lambda model: len(model.agents) > MOST_TREE_AGENTS,
    ),
    Feature(
        "several factors",
        "factors",
        ("shadow", "two-planner", "bsde"),
        "its nodes recombine along one factor",
        lambda model: len(model.factors) > 1,
    ),
    Feature(
        "an agent who trades some of the shared stocks but not all",
        "agents.*.trades",
        ("shadow", "tree", "bsde"),
        "its planners need one span for all who trade",
        _trades_some_stocks,
    ),
    Feature(
        "recursive utility",
        "agents.*.intertemporal_elasticity",
        ("shadow", "bsde"),
        "its equations are those of power utility",
        lambda model: model.recursive.any(),
    ),
    Feature(
        "births and deaths",
        "demography",
        ("shadow", "bsde"),
        "its agents live to the horizon",
        lambda model: model.demography,
    ),
    Feature(
        "complete markets",
        "complete_markets",
        ("shadow", "two-planner", "bsde"),
        "it trades the stated assets alone",
        lambda model: model.complete_markets,
    ),
    Feature(
        "claims",
        "claims",
        ("shadow", "two-planner", "bsde"),
        "it values traded assets alone",
        lambda model: model.claims,
    ),
    Feature(
        "jumps",
        "jumps",
        ("shadow", "bsde"),
        "its equations are those of Brownian shocks",
        lambda model: model.jumps,
    ),
    Feature(
        "limits on portfolios",
        "agents",
        ("shadow", "bsde"),
        "its agents hold whatever they wish",
        lambda model: model.limits,
    ),
)


def default_method(model: ContinuousModel) -> str:
    return "shadow" if model.dimensions <= MOST_GRID_STATES else "bsde"


def check_method(model: ContinuousModel, method: str) -> None:
    """Raise InputError if the economy has a feature that the method cannot take."""
    used = [feature for feature in FEATURES if feature.used(model)]
    for feature in used:
        if method not in feature.methods:
            able = [each for each in feature.methods if all(each in other.methods for other in used)]
            fix = f"Use the method {' or '.join(able)}." if able else "No method takes this economy: simplify it."
            raise InputError(f"the method {method} cannot take {feature.title}: {feature.reason}", feature.key, fix)
