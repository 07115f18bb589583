"""`verify`: is this answer right? Other methods solve the same economy, and simulated paths test its conditions."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np

from ctsolver.analysis.simulate import check_sample
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError, SolveError
from ctsolver.interruption import interruptible
from ctsolver.methods import METHODS, solve
from ctsolver.options import DEFAULT_TOLERANCE, Options, Progress, check_count, silent
from ctsolver.solution.result import Solution
from ctsolver.solution.shares import shares_of
from ctsolver.solution.values import Point, Values, flatten

if TYPE_CHECKING:
    from ctsolver.diffusion.dynamics import Diffusion
    from ctsolver.diffusion.fields import DiffusionFields
    from ctsolver.generations.fields import GenerationsFields

MOST_PATHS = 10_000

WIDEST_PASS = 0.01
"""No gap above this passes, however large the error estimates are."""

# Two methods may differ by this multiple of the sum of their estimates.
_ALLOWANCE = 3.0
# A method that is rougher than this confirms nothing.
_TOO_ROUGH = 0.03
# These are witnesses at no tighter a tolerance, which could take minutes.
_WITNESS_TOLERANCE = {"tree": 3e-3, "bsde": 1e-3}
# A test along paths allows this multiple of the estimate, and at least the noise of the test itself.
_PATH_ALLOWANCE, _DIFFUSION_NOISE, _ROUNDING = 10.0, 2e-4, 1e-8
_POINTS, _STATES = 8, 200
# The continuous schemes, which have most of their code in common.
_RELATED = {"shadow", "two-planner"}
_RELATED_NOTE = "Shares the march, the boundaries and the estimate, so it tests only the equations at a point."
_DISCRETISATION_NOTE = "Shares the equations at a point, so it tests the discretisation where the economy goes."
_INDEPENDENT_NOTE = "Independent: it shares only the reading of the model."
_BUDGET_NOTE = "Tests wealth and holdings along paths."
_IDENTITY_NOTE = "Tests wealth against what recursive utility implies, which has an equation of its own."
_POSITIVE_NOTE = "Tests that no claim to positive flows has a negative value, as at a wrong root."
_RANGE_NOTE = "Tests that utilities, the rate and the prices of risk stay as they are on wider ranges of the factors."
_DRIFT_NOTE = "Tests prices and rates along paths, but not the size of a bubble."


@dataclass(frozen=True)
class Check:
    """One test. It passes if `gap` is within `limit`, and `note` says what it can catch, or why it was skipped.

    It is inconclusive if the gap is too wide to pass, but the error estimates are large enough to explain it.
    """

    name: str
    outcome: Literal["pass", "fail", "inconclusive", "skipped"]
    gap: float | None = None
    limit: float | None = None
    note: str = ""


@dataclass(frozen=True)
class Verification:
    """`passed` means that no check failed or was inconclusive, and that an independent one passed."""

    passed: bool
    method: str
    checks: tuple[Check, ...]

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        return {"passed": self.passed, "method": self.method, "checks": [asdict(check) for check in self.checks]}


@interruptible
def verify(
    subject: Economy | Solution,
    *,
    method: str | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    region: Literal["all", "reached"] | None = None,
    paths: int = 200,
    seed: int = 0,
    progress: Progress | None = None,
) -> Verification:
    """Test a solution, or solve an economy and test that.

    Args:
        method: how to solve an economy. A solution has its own.
        tolerance: that of every solve.
        region: the states that the solve of an economy covers, and so the checks. A solution has its own.
        paths: how many simulated histories.

    Raises:
        InputError: an argument is out of range.
        SolveError: the economy cannot be solved.
    """
    check_count(paths, "paths", 1, MOST_PATHS)
    check_sample(paths, seed)
    progress = progress or silent
    Options("", tolerance, progress=progress).check()
    if not isinstance(subject, Solution):
        subject = solve(subject, method=method, tolerance=tolerance, region=region, progress=progress)
    elif method not in (None, subject.method):
        raise InputError(f"this solution is by the {subject.method} method", "method", "Leave it out.")
    elif region not in (None, subject.diagnostics.get("region", "all")):
        raise InputError("this solution was solved for another region", "region", "Leave it out.")
    checks = [_own_estimate(subject)]
    for other in METHODS[subject.economy.kind]:
        if other != subject.method:
            checks.append(_against(subject, other, tolerance, seed, progress))
    try:
        checks += _along_paths(subject, paths, seed, progress)
    except InputError as error:
        checks.append(Check("paths", "skipped", note=str(error)))
    except SolveError as error:
        checks.append(Check("paths", "fail" if subject.equilibria else "skipped", note=str(error)))
    confirmed = any(check.outcome == "pass" and _RELATED_NOTE not in check.note for check in checks[1:])
    # These can show a solution to be wrong, but cannot confirm it.
    checks += _against_definition(subject, seed)
    doubted = any(check.outcome in ("fail", "inconclusive") for check in checks)
    return Verification(confirmed and not doubted, subject.method, tuple(checks))


def _judge(name: str, gap: float, explained: float, note: str = "") -> Check:
    """`explained` is the widest gap that the error estimates account for."""
    limit = min(explained, WIDEST_PASS)
    if not np.isfinite(gap):
        return Check(name, "fail", None, limit, "The gap is not finite.")
    if limit < gap <= explained:
        return Check(name, "inconclusive", float(gap), limit, "The error estimates are too large to judge this gap.")
    return Check(name, "pass" if gap <= limit else "fail", float(gap), limit, note)


def _own_estimate(solution: Solution) -> Check:
    name, estimate = "error estimate", solution.error_estimate
    if solution.status != "converged":
        return Check(name, "fail", estimate, note="The method did not reach its tolerance.")
    if estimate > WIDEST_PASS:
        return Check(name, "inconclusive", estimate, WIDEST_PASS, "Solve with a tighter tolerance.")
    return Check(name, "pass", estimate, note="The method's own: it cannot see a wrong equation.")


def _against(solution: Solution, method: str, tolerance: float, seed: int, progress: Progress) -> Check:
    """Compare wealth and prices at date 0: in each equilibrium, and at other shares."""
    name, economy = f"against {method}", solution.economy
    if economy.kind == "continuous":
        tolerance = max(tolerance, _WITNESS_TOLERANCE.get(method, 0.0))
    related = {solution.method, method} <= _RELATED
    region: dict[str, Any] = {"region": solution.diagnostics.get("region")} if related else {}
    try:
        other = solve(economy, method=method, tolerance=tolerance, keep="initial", progress=progress, **region)
    except (InputError, SolveError) as error:
        return Check(name, "skipped", note=f"{error.cause[:1].upper()}{error.cause[1:]}.")
    if other.method == solution.method:
        return Check(name, "skipped", note=f"Only the {solution.method} method solves this economy.")
    if other.error_estimate > _TOO_ROUGH:
        return Check(name, "skipped", note=f"That method's own error is about {other.error_estimate:.0e}.")
    if bool(solution.equilibria) != bool(other.equilibria):
        return Check(name, "fail", note="Only one of the two finds an equilibrium at date 0.")
    pairs: list[tuple[Values, Values]] = []
    regression = next((each for each in (solution, other) if each.method == "bsde"), None)
    for point in _points(regression or solution, seed):
        progress(name, len(pairs) / _POINTS)
        try:
            pairs.append((solution.evaluate([point])[0], other.evaluate([point])[0]))
        except SolveError:
            continue
    few, many = sorted((solution.equilibria, other.equilibria), key=len)
    pairs += [(one, min(many, key=lambda each: _difference(one, each))) for one in few]
    if not pairs:
        return Check(name, "skipped", note="There is no point at which both have a solution.")
    sizes = np.array([np.abs(_numbers(first)).max() for first, _ in pairs])
    gaps = np.array([_difference(*pair) for pair in pairs]) / np.maximum(sizes, max(0.1 * sizes.max(), _ROUNDING))
    note = "" if len(few) == len(many) else f"One finds {len(few)} of the other's {len(many)} equilibria."
    scope = _RELATED_NOTE if related else _INDEPENDENT_NOTE
    if regression is not None and "tree" not in (solution.method, method):
        scope = _DISCRETISATION_NOTE
    note = f"{scope} {note}".strip()
    explained = _ALLOWANCE * (solution.error_estimate + other.error_estimate) + _ROUNDING
    claims = (each for pair in pairs for each in _claim_gaps(*pair, explained))
    return _judge(name, *max([(gaps.max(), explained), *claims], key=lambda each: each[0] / each[1]), note)


def _claim_gaps(first: Values, second: Values, explained: float) -> Iterator[tuple[float, float]]:
    """For each value of a claim that both have: their relative gap, and how much of it their errors explain."""
    ours, theirs = (dict(flatten(each.claim_value)) for each in (first, second))
    errors = [dict(flatten(each.error.claim_value)) for each in (first, second) if each.error]
    for key in ours.keys() & theirs.keys():
        size = max(abs(ours[key]), abs(theirs[key]), _ROUNDING)
        yield abs(ours[key] - theirs[key]) / size, explained + _ALLOWANCE * sum(each[key] for each in errors) / size


def _points(solution: Solution, seed: int) -> list[Point]:
    economy = solution.economy
    generator, agents = np.random.default_rng(seed), list(economy.agents)
    shares = 0.3 / len(agents) + 0.7 * generator.dirichlet(np.ones(len(agents)), _POINTS)
    factors: list[dict[str, float]] = [{}] * _POINTS
    if economy.kind == "continuous":
        from ctsolver.analysis.verify_diffusion import covered_states

        u, places = np.split(covered_states(solution, _POINTS, generator), [len(agents) - 1], axis=1)
        factors = [dict(zip(economy.factors, row, strict=True)) for row in places.tolist()]
        shares = shares_of(u) if solution.diagnostics.get("region") == "reached" else shares
    rows = zip(shares.tolist(), factors, strict=True)
    return [Point(share=dict(zip(agents[:-1], row, strict=False)), factors=place) for row, place in rows]


def _numbers(values: Values) -> list[float]:
    return [*values.wealth.values(), *values.price.values()]


def _difference(first: Values, second: Values) -> float:
    return float(np.abs(np.subtract(_numbers(first), _numbers(second))).max())


def _against_definition(solution: Solution, seed: int) -> Iterator[Check]:
    if solution.economy.kind != "continuous":
        from ctsolver.analysis.verify_periods import definition_gaps

        yield from (_judge(*each) for each in definition_gaps(solution, seed))
        return
    if solution.method == "tree":
        return
    from ctsolver.analysis.verify_definition import change_on_wider_ranges, negative_value
    from ctsolver.analysis.verify_diffusion import covered_states

    fields = cast("DiffusionFields[Any]", solution._fields)
    x = covered_states(solution, _STATES, np.random.default_rng(seed))
    size, cause, _ = negative_value(fields, x)
    note = f"{cause[0].upper()}{cause[1:]}." if size else _POSITIVE_NOTE
    yield _judge("positive values", size, _ALLOWANCE * solution.error_estimate + _ROUNDING, note)
    if change := change_on_wider_ranges(fields, x):
        yield _judge("wider ranges", change.size, WIDEST_PASS, _RANGE_NOTE)


def _along_paths(solution: Solution, paths: int, seed: int, progress: Progress) -> Iterator[Check]:
    limit, kind = _PATH_ALLOWANCE * solution.error_estimate + _ROUNDING, solution.economy.kind
    if kind == "continuous":
        from ctsolver.analysis import verify_diffusion
        from ctsolver.analysis.verify_utility import identity_gap
        from ctsolver.diffusion.definition import wealth_follows_utility
        from ctsolver.diffusion.fields import DiffusionFields
        from ctsolver.economy.continuous import ContinuousModel

        fields, model = cast("Diffusion", solution._fields), ContinuousModel.of(solution.economy)
        generator = np.random.default_rng(seed)
        start = verify_diffusion.covered_states(solution, paths, generator)
        if isinstance(fields, DiffusionFields) and solution.diagnostics.get("region") == "reached":
            start = fields.path_states(start)
        budget, drift = verify_diffusion.path_gaps(fields, model, start, generator, progress)
        yield _judge("self-financing", budget, limit + _DIFFUSION_NOISE, _BUDGET_NOTE)
        yield _judge("no drift in gains", drift, limit + _DIFFUSION_NOISE, _DRIFT_NOTE)
        if model.recursive.any() and not wealth_follows_utility(model):
            yield Check("wealth and utility", "skipped", note="An income, or a limit in units, breaks their identity.")
        elif model.recursive.any():
            # The solution's estimate leaves out the error of utility.
            of_utility = _ALLOWANCE * float(solution.diagnostics.get("valuation_error", 0.0))
            yield _judge("wealth and utility", identity_gap(fields, model, start), limit + of_utility, _IDENTITY_NOTE)
        if model.limits is not None:
            from ctsolver.analysis.verify_limits import limit_gaps

            beyond, baseless = limit_gaps(fields, model, model.limits, start, generator, progress)
            yield _judge("within limits", beyond, limit, "Tests holdings against the stated limits.")
            yield _judge("signs of shadow prices", baseless, limit, "Tests that each belongs to a limit that binds.")
    elif kind == "generations":
        from ctsolver.generations.audit import audit

        progress("paths", 0.0)
        found = audit(cast("GenerationsFields", solution._fields), paths, seed)
        yield _judge("self-financing", max(found["budget"], found["clearing"], found["limit"]), limit, _BUDGET_NOTE)
        yield _judge("no drift in gains", found["euler"], limit, _DRIFT_NOTE)
    else:
        from ctsolver.analysis import verify_periods

        gaps = verify_periods.path_gaps(solution, paths, seed, progress)
        yield _judge("self-financing", gaps.budget, limit, _BUDGET_NOTE)
        if gaps.euler is None:
            yield Check("no drift in gains", "skipped", note="No visited node has children that holdings identify.")
        else:
            yield _judge("no drift in gains", gaps.euler, limit, f"Tests the Euler equations at {gaps.nodes} nodes.")
