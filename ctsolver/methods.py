"""`solve`: choose a method for an economy, check the options, and run it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from importlib import import_module
from typing import Literal

from ctsolver import compiling
from ctsolver.economy.checks import check
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError, SolveError, not_an_equilibrium, suggest
from ctsolver.interruption import interruptible
from ctsolver.options import DEFAULT_TOLERANCE, Options, Progress
from ctsolver.solution.points import checked_points
from ctsolver.solution.result import Solution
from ctsolver.solution.values import Point, Values

# By kind of economy, the default first. Each module has `solve(economy, options) -> Solution`.
METHODS = {
    "continuous": {
        "shadow": "continuous.solve",
        "two-planner": "continuous.solve",
        "tree": "tree_method",
        "bsde": "regression.solve",
    },
    "finite": {"tree": "discrete.tree", "global": "discrete.whole_tree.solve"},
    "stationary": {"time-iteration": "discrete.stationary"},
    "generations": {"generations": "generations.solve"},
}


@interruptible
def solve(
    economy: Economy,
    *,
    method: str | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    grid: Sequence[int] | None = None,
    steps: int | None = None,
    scheme: Literal["euler", "bdf2"] | None = None,
    region: Literal["all", "reached"] | None = None,
    points: Iterable[Point | str] = (),
    welfare: bool = False,
    keep: Literal["all", "initial"] = "all",
    guess: Solution | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Find the equilibrium of an economy.

    Args:
        method: by default, the first that applies to the economy.
        tolerance: the error wanted in wealth and prices, relative to their size.
        grid: points along each share, then each factor. By default the solver chooses.
        steps: time steps of a continuous economy. By default the solver chooses.
        scheme: the time scheme of a continuous economy. By default it is of order 4, or "bdf2" if `steps` is given.
        region: the states of a continuous economy that the tolerance covers. On grids the default is "all".
            The method bsde takes only "reached".
        points: states that count as reached, besides those that the economy goes to.
        welfare: also find expected utility, certainty equivalents and the cost of incompleteness.
        keep: "initial" keeps date 0 alone, so that memory does not grow with the horizon.
        guess: the solution of a nearby economy, as a warm start.
        progress: called often, with the name of a stage and the part of it that is done. The stage is
            "compiling" when a kernel is not yet in the cache.

    Raises:
        InputError: the options do not fit the economy.
        SolveError: there is no trustworthy result.
    """
    check_economy(economy)
    doubts = check(economy)
    choices = {"scheme": scheme, "region": region, "welfare": welfare, "keep": keep, "guess": guess}
    options = Options.of(method, tolerance, grid, steps, progress, **choices)
    options = replace(checked_options(economy, options), points=tuple(checked_points(points, economy)))
    with compiling.reported_to(options.progress):
        solution = import_module(f"ctsolver.{METHODS[economy.kind][options.method]}").solve(economy, options)
    return _vetted(solution, doubts)


def checked_options(economy: Economy, options: Options) -> Options:
    """The options with the default method filled in. Raises InputError if they do not fit the economy."""
    methods = METHODS[economy.kind]
    method = options.method or next(iter(methods))
    if method not in methods:
        raise InputError(f"{method!r} does not solve this kind of economy", "method", suggest(str(method), methods))
    options.check()
    if economy.kind == "continuous":
        from ctsolver.capabilities import check_method, default_method
        from ctsolver.economy.continuous import ContinuousModel

        model = ContinuousModel.of(economy)
        check_method(model, method := options.method or default_method(model))
    if method == "bsde":
        _check_regression(options)
    elif options.region == "reached" and methods[method] != "continuous.solve":
        raise InputError(f"the method {method} does not find which states are reached", "region", "Leave it out.")
    if options.guess is not None and not isinstance(options.guess, Solution):
        raise InputError("this is not a Solution", "guess", "Pass the result of an earlier solve.")
    if options.grid and methods[method] == "continuous.solve":
        axes = [f"share of {agent}" for agent in economy.agents][:-1] + list(economy.factors)
        if len(options.grid) != len(axes):
            fix = f"Give one for each of: {', '.join(axes)}." if axes else "Leave it out."
            raise InputError(f"{len(options.grid)} sizes for {len(axes)} state dimensions", "grid", fix)
    return replace(options, method=method)


def able_methods(economy: Economy) -> list[str]:
    """The methods that can take a sound economy, the default first. If none can, raises the default's InputError."""
    able, refusals = [], []
    for method in METHODS[economy.kind]:
        try:
            able.append(checked_options(economy, Options(method)).method)
        except InputError as refusal:
            refusals.append(refusal)
    if not able:
        raise refusals[0]
    return able


def _check_regression(options: Options) -> None:
    for key, given, reason in (
        ("grid", options.grid, "has no grid"),
        ("steps", options.steps, "chooses its steps with each basis"),
        ("scheme", options.scheme, "has one time scheme, of order 4"),
        ("region", options.region == "all", "solves only where the economy goes"),
    ):
        if given:
            raise InputError(f"the method bsde {reason}", key, "Leave it out.")


def check_economy(economy: Economy) -> None:
    if not isinstance(economy, Economy):
        raise InputError(f"{type(economy).__name__} is not an Economy", "economy", "Read a file with ctsolver.load.")


def _vetted(solution: Solution, doubts: tuple[str, ...]) -> Solution:
    """Whatever the method, a result has finite numbers of the right signs, their ratios and errors, and warnings."""
    if not math.isfinite(solution.error_estimate):
        raise SolveError("the error cannot be estimated", fix="Try a finer grid, more steps or another method.")
    for values in solution.equilibria:
        if key := values.not_finite():
            raise SolveError(f"{key} is not finite", "date 0", "Try a finer grid, more steps or another method.")
    warnings = [*doubts, *solution.warnings]
    if (count := len(solution.equilibria)) > 1:
        warnings.append(f"The budgets at date 0 have {count} roots: `initial` is the first, and `equilibria` has all.")
    solution = replace(solution, error_estimate=float(solution.error_estimate), warnings=tuple(dict.fromkeys(warnings)))
    solution = replace(solution, equilibria=solution._reader.equilibria(solution.equilibria))
    for values in solution.equilibria:
        _check_prices(solution.economy, values)
    return solution


def _check_prices(economy: Economy, values: Values) -> None:
    """An asset whose payments are never negative has no negative price. The equations have roots at which it does."""
    errors = values.error.price if values.error else {}
    negative = [asset for asset, price in values.price.items() if price < -errors.get(asset, 0.0)]
    if negative and economy.kind == "continuous":
        from ctsolver.diffusion.markets import sample_primitives
        from ctsolver.economy.continuous import ContinuousModel

        # Only continuous time allows negative dividends.
        model = ContinuousModel.of(economy)
        paying = sample_primitives(model).dividend.min(axis=0) >= 0
        negative = [asset for asset in negative if paying[model.stocks.index(asset)]]
    if negative:
        raise not_an_equilibrium(f"the price of {negative[0]} is negative", "date 0")
