"""Solve a draw, and judge the result against its reference."""

import traceback
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from typing import Any

import ctsolver
from benchmarks.edges.draws import INITIAL, Case

RIGHT, WRONG, INACCURATE = "right", "WRONG", "inaccurate"
WRONGLY_REFUSED, WRONGLY_INFINITE = "WRONGLY REFUSED", "WRONGLY CALLED INFINITE"
RIGHTLY_REFUSED, CRASHED = "rightly refused", "CRASHED"
VERDICTS = (RIGHT, RIGHTLY_REFUSED, INACCURATE, WRONGLY_REFUSED, WRONGLY_INFINITE, WRONG, CRASHED)
FAULTS = (WRONGLY_REFUSED, WRONGLY_INFINITE, WRONG, CRASHED)
ALLOWED = 3
"""A number may miss by this many times its stated error, and by the error of the reference."""


def solve(case: Case) -> ctsolver.Solution:
    guess = None
    if case.guess is not None:
        # A guess that cannot be had is no fault of the economy under test.
        with suppress(ctsolver.SolveError):
            guess = ctsolver.solve(ctsolver.Economy(**case.guess), **case.options)
    return ctsolver.solve(ctsolver.Economy(**case.statement), guess=guess, **case.options)


def entry(values: dict[str, Any], key: str) -> float | None:
    """The number under a dotted key, if there is one."""
    return reduce(lambda table, name: (table or {}).get(name), key.split("."), values)


def _readings(case: Case, solution: ctsolver.Solution) -> Iterator[tuple[str, dict[str, Any]]]:
    """The equilibrium of each draw is unique, so every one that is reported must be it."""
    for values in solution.equilibria or [solution.initial]:
        yield INITIAL, values.to_dict()
    points = [where for where in case.expected if where != INITIAL]
    for where, values in zip(points, solution.evaluate(points), strict=True):
        yield where, values.to_dict()


def _compare(case: Case, solution: ctsolver.Solution) -> dict[str, Any]:
    misses, missing = [(0.0, "")], []
    for where, values in _readings(case, solution):
        for key, (truth, doubt) in case.expected[where].items():
            value, error = entry(values, key), entry(values["error"], key)
            if value is not None:
                beyond = abs(value - truth) - doubt
                misses.append(
                    (beyond / (error + 1e-300), f"{key} at {where}: {value:.8g} ± {error:.2g} for {truth:.8g}")
                )
            elif not key.startswith("certainty_equivalent"):  # The manual leaves that out where it is not resolved.
                missing.append(key)
    ratio, worst = max(misses)
    found = {"numbers": len(misses) - 1, "ratio": ratio, "detail": worst}
    valued = next(iter(solution.initial.claim_value.values()), {})
    if ratio > ALLOWED:
        return found | {"verdict": WRONG}
    if solution.status == "converged" and (claims := set(case.infinite_claims) & set(valued)):
        return found | {"verdict": WRONG, "detail": f"a value for the infinite claim {min(claims)}"}
    if missing:
        return found | {
            "verdict": WRONGLY_REFUSED,
            "detail": f"{missing[0]} is left out. {' '.join(solution.warnings)}",
        }
    return found | {"verdict": RIGHT if solution.status == "converged" else INACCURATE}


def judge(case: Case) -> dict[str, Any]:
    """The "verdict", and a "detail": the number that is furthest off, or the cause of a refusal.

    A raw warning from NumPy in the solve counts as a crash.
    """
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            solution = solve(case)
        found = {"status": solution.status, "estimate": solution.error_estimate}
        if case.exists:
            return found | _compare(case, solution)
        is_flagged = solution.status == "inaccurate" and solution.warnings
        return found | {"verdict": INACCURATE if is_flagged else WRONG, "detail": "a result, but none exists"}
    except (ctsolver.SolveError, ctsolver.InputError) as error:
        denies = "infinite" in error.cause or "does not exist" in error.cause
        verdict = WRONGLY_INFINITE if denies else WRONGLY_REFUSED
        return {"verdict": verdict if case.exists else RIGHTLY_REFUSED, "detail": str(error)}
    except Exception:
        return {"verdict": CRASHED, "detail": traceback.format_exc(limit=-2)}
