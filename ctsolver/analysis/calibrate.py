"""`calibrate`: the parameters, within bounds, at which an economy has given values or moments.

A trust-region search minimises the sum of squared misses, each relative to its target. Each solve starts from the
one before, and each simulation uses the same random numbers, so that the misses are smooth in the parameters.
A solve that misses its tolerance counts as one that failed: its misses may be those of its error.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ctsolver.analysis.sweep_rows import numbers
from ctsolver.arrays import Array
from ctsolver.economy.entries import finite_number
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError, SolveError, suggest
from ctsolver.interruption import interruptible
from ctsolver.methods import check_economy, checked_options, solve
from ctsolver.options import DEFAULT_TOLERANCE, Options, Progress, silent
from ctsolver.solution.points import checked_points
from ctsolver.solution.result import Solution
from ctsolver.solution.values import Point, no_equilibrium

_MOMENT, _LONG_RUN = "moment.", "long_run."
_MAX_TRIALS = 40
# The search aims at the tolerance, but the solver's error jumps when its grid changes, so this multiple is a match.
_MATCH = 10
# Below this ratio of singular values, some combination of the parameters has next to no effect on the targets.
_UNIDENTIFIED = 1e-3
# If the first solve is inaccurate, the search starts at one of these parts of the way between the bounds.
_OTHER_STARTS = (0.5, 0.15, 0.85)
# A search that ends within this part of the bounds from a trial that failed was stopped by it. So many end it.
_BLOCKED, _MOST_BLOCKING = 0.01, 5


@dataclass(frozen=True)
class Target:
    """What was `wanted`, and the `value` reached. A moment has the `standard_error` of its simulation."""

    wanted: float
    value: float
    standard_error: float | None = None

    @property
    def miss(self) -> float:
        return (self.value - self.wanted) / (abs(self.wanted) or 1.0)


@dataclass(frozen=True, eq=False)
class Calibration:
    """The best parameters found, and the `solution` there.

    `status` is "matched" if every target is met; "closest" if there are more targets than parameters and this
    is their least-squares fit; and otherwise "missed". It is "missed" too if no solve met the tolerance.
    """

    status: Literal["matched", "closest", "missed"]
    parameters: dict[str, float]
    targets: dict[str, Target]
    solves: int
    solution: Solution = field(repr=False)
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        return {
            "status": self.status,
            "parameters": self.parameters,
            "targets": {key: dict(vars(target)) for key, target in self.targets.items()},
            "solves": self.solves,
            "error_estimate": self.solution.error_estimate,
            "warnings": list(self.warnings),
        }


@interruptible
def calibrate(
    economy: Economy,
    bounds: Mapping[str, tuple[float, float]],
    targets: Mapping[str, float],
    *,
    at: Iterable[Point | str] = (),
    paths: int = 1000,
    seed: int = 0,
    horizon: float | None = None,
    method: str | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    grid: Sequence[int] | None = None,
    steps: int | None = None,
    region: Literal["all", "reached"] | None = None,
    welfare: bool = False,
    progress: Progress | None = None,
) -> Calibration:
    """Choose parameters to meet targets. The search is local, and starts from the values in the economy.

    Args:
        bounds: the lowest and highest value of each parameter that may change.
        targets: the wanted values, by key: "price.stock" in the initial equilibrium, "point1.price.stock" at the
            first point of `at`, "long_run.interest_rate" for a long-run mean, or "moment.sharpe_ratio.stock" in a
            simulation.
        paths, seed, horizon: as in `simulate`, for targets that are moments.

    The other arguments are those of `solve`.

    Raises:
        InputError: a bound or a target is wrong.
        SolveError: the economy cannot be solved at the start.
    """
    check_economy(economy)
    limits, wanted, points = _checked_bounds(economy, bounds), _checked_targets(targets), checked_points(at, economy)
    checked_options(economy, Options.of(method, tolerance, grid, steps, progress, region=region))
    options: dict[str, Any] = {"method": method, "tolerance": tolerance, "grid": grid, "steps": steps}
    options |= {"region": region, "points": points}
    simulated = any(key.startswith(_MOMENT) for key in wanted)

    def measure(parameters: dict[str, float], guess: Solution | None, report: Progress) -> _Trial:
        changed = economy.with_parameters(parameters)
        solution = solve(changed, guess=guess, welfare=welfare, progress=report, **options)
        values = numbers(solution.to_dict(points))
        found: dict[str, tuple[float, float | None]] = {key: (value, None) for key, value in values.items()}
        if simulated:
            from ctsolver.analysis.simulate import simulate

            moments = simulate(solution, paths=paths, seed=seed, horizon=horizon, progress=report).moments
            found |= {_MOMENT + key: (moment.value, moment.standard_error) for key, moment in moments.items()}
        if any(key.startswith(_LONG_RUN) for key in wanted):
            from ctsolver.analysis.simulate import long_run_of

            settled = long_run_of(solution) if solution.equilibria else None
            found |= {_LONG_RUN + key: (each.mean, None) for key, each in (settled.moments if settled else {}).items()}
        if absent := [key for key in wanted if key not in found]:
            raise _unknown_target(absent[0], found, solution)
        return _Trial(parameters, {key: Target(value, *found[key]) for key, value in wanted.items()}, solution)

    search = _Search(measure, limits, tolerance, progress or silent)
    settled = search.run([economy.parameters[name] for name in limits])
    best = search.best
    status: Literal["matched", "closest", "missed"] = "missed"
    if best.accurate and np.abs(best.misses).max() <= _MATCH * tolerance:
        status = "matched"
    elif settled and len(wanted) > len(limits):
        status = "closest"
    warnings = (*search.doubts(status), *best.solution.warnings)
    return Calibration(status, best.parameters, best.targets, search.solves, best.solution, warnings)


@dataclass(frozen=True)
class _Trial:
    parameters: dict[str, float]
    targets: dict[str, Target]
    solution: Solution

    @property
    def accurate(self) -> bool:
        return self.solution.status == "converged"

    @property
    def misses(self) -> Array:
        return np.array([target.miss for target in self.targets.values()])


class _Search:
    """The search in z, which runs from 1 to 2 between each parameter's bounds."""

    best: _Trial

    def __init__(
        self,
        measure: Callable[[dict[str, float], Solution | None, Progress], _Trial],
        limits: dict[str, tuple[float, float]],
        tolerance: float,
        progress: Progress,
    ) -> None:
        self._measure, self._names, self._tolerance, self._progress = measure, list(limits), tolerance, progress
        self._low, self._high = np.array(list(limits.values())).T
        self._known: dict[bytes, Array] = {}
        self._slopes = np.empty(0)
        self._failed: list[Array] = []
        self._failure, self._inaccurate = "", 0
        self.solves = 0

    def run(self, start: list[float]) -> bool:
        """Search, and say whether it came to rest by itself: not at the limit on trials, or beside one that failed."""
        from scipy.optimize import least_squares

        part = (np.array(start) - self._low) / (self._high - self._low)
        z = 1 + np.where((part >= 0) & (part <= 1), np.clip(part, 1e-3, 1 - 1e-3), 0.5)
        self.best = self._trial(z, None)
        self._record(z, self.best)
        for other in _OTHER_STARTS:
            if not self.best.accurate:
                self._misses(z := np.full(len(z), 1 + other))
        if not self.best.accurate:
            return False
        self._jacobian(z)
        if not self._slopes.any():
            return False
        small = max(self._tolerance / 100, 1e-14)
        limits: dict[str, Any] = {"xtol": small, "ftol": small, "gtol": None, "max_nfev": _MAX_TRIALS}
        try:
            with np.errstate(divide="ignore", invalid="ignore"):
                found = least_squares(self._objective, z, self._jacobian, bounds=(1, 2), **limits)
        except _Ended:
            return False
        return found.status > 0 and not self._failures_near(found.x)

    def doubts(self, status: str) -> list[str]:
        if not self.best.accurate:
            cause = "The targets count as missed: every solve was inaccurate or failed, so there was no search."
            return [f"{cause} Loosen the tolerance, narrow the region, or leave the grid and steps to the solver."]
        doubts = []
        if status == "missed":
            key, worst = max(self.best.targets.items(), key=lambda item: abs(item[1].miss))
            cause = f"The targets are not met: {key} is {worst.value:.6g}, not {worst.wanted:.6g}."
            doubts.append(f"{cause} Widen the bounds, start elsewhere, or free another parameter.")
        if status != "matched":
            for (name, value), low, high in zip(self.best.parameters.items(), self._low, self._high, strict=True):
                if min(value - low, high - value) < 1e-3 * (high - low):
                    doubts.append(f"{name} is at a bound.")
            if self._failure:
                doubts.append(f"Some trials could not be solved: {self._failure}")
            if self._inaccurate:
                doubts.append(f"{self._inaccurate} of {self.solves} solves were inaccurate, and were not used.")
        sizes = np.linalg.svd(self._slopes, compute_uv=False)
        if len(sizes) < len(self._names) or sizes[-1] <= max(_UNIDENTIFIED * sizes[0], _MATCH * self._tolerance):
            doubts.append("The targets do not pin down every parameter: other values would do about as well.")
        return doubts

    def _trial(self, z: Array, guess: Solution | None) -> _Trial:
        self.solves += 1
        values = np.clip(self._low + (z - 1) * (self._high - self._low), self._low, self._high)
        stage = f"solve {self.solves}" + (f", off by {np.abs(self.best.misses).max():.1e}" if guess else "")
        parameters = dict(zip(self._names, values.tolist(), strict=True))
        return self._measure(parameters, guess, lambda _, fraction: self._progress(stage, fraction))

    def _misses(self, z: Array) -> Array:
        """NaN where there is no accurate solution, which makes the search take a shorter step."""
        if z.tobytes() not in self._known:
            try:
                self._record(z, self._trial(z, self.best.solution if self.best.accurate else None))
            except (InputError, SolveError) as error:
                self._failure = str(error)
                self._record(z, None)
        return self._known[z.tobytes()]

    def _record(self, z: Array, trial: _Trial | None) -> None:
        if trial is None or not trial.accurate:
            self._inaccurate += trial is not None
            self._failed.append(z.copy())
            self._known[z.tobytes()] = np.full(len(self.best.targets), np.nan)
            return
        self._known[z.tobytes()] = trial.misses
        if not self.best.accurate or np.linalg.norm(trial.misses) < np.linalg.norm(self.best.misses):
            self.best = trial

    def _objective(self, z: Array) -> Array:
        misses = self._misses(z)
        if np.abs(self.best.misses).max() <= self._tolerance / _MATCH or self._failures_near(z) >= _MOST_BLOCKING:
            raise _Ended
        return misses

    def _failures_near(self, z: Array) -> int:
        return sum(np.abs(z - each).max() <= _BLOCKED for each in self._failed)

    def _jacobian(self, z: Array) -> Array:
        """One-sided differences, over steps that are long beside the solver's error."""
        size = np.clip(np.abs(self._low / (self._high - self._low) + z - 1), 0.01, 1)
        columns = []
        for step in np.diag(min(math.sqrt(self._tolerance), 0.1) * size):
            moves = (move for move in (step, -step) if np.all((z + move >= 1) & (z + move <= 2)))
            slopes = ((self._misses(z + move) - self._misses(z)) / move.sum() for move in moves)
            columns.append(next((slope for slope in slopes if np.isfinite(slope).all()), 0 * self._misses(z)))
        self._slopes = np.stack(columns, axis=1)
        return self._slopes


class _Ended(Exception):
    """The search has met its targets, or cannot get past trials that fail."""


def _checked_bounds(economy: Economy, bounds: Mapping[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
    if not isinstance(bounds, Mapping) or not bounds:
        raise InputError("no parameter may change", "bounds", "Name one, with its lowest and highest value.")
    economy.with_parameters(dict.fromkeys(bounds, 0.0))
    limits = {}
    for name, pair in bounds.items():
        try:
            low, high = map(finite_number, pair)
        except (ValueError, TypeError):
            low = high = math.nan
        if not 0 < high - low < math.inf:
            raise InputError(f"{pair!r} is not a range", f"bounds.{name}", "Give two finite numbers, the lower first.")
        limits[name] = low, high
    return limits


def _checked_targets(targets: Mapping[str, float]) -> dict[str, float]:
    if not isinstance(targets, Mapping) or not targets:
        raise InputError("there is no target", "targets", "Give one, such as a value for interest_rate.")
    wanted = {}
    for key, value in targets.items():
        try:
            wanted[str(key)] = finite_number(value)
        except InputError as error:
            raise InputError(error.cause, f"targets.{key}", "Give a finite number.") from None
    return wanted


def _unknown_target(key: str, found: Iterable[str], solution: Solution) -> Exception:
    if not solution.equilibria and not key.startswith("point"):
        return no_equilibrium(solution.warnings)
    if key.startswith(_LONG_RUN) and not any(each.startswith(_LONG_RUN) for each in found):
        return InputError("the economy has no long-run density", f"targets.{key}", f"Aim at a {_MOMENT!r} instead.")
    fix = f"{suggest(key, found)} A moment starts with {_MOMENT!r}, and welfare needs the welfare option."
    return InputError("the result has no such value", f"targets.{key}", fix)
