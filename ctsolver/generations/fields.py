"""The solved functions of the welfare weights, behind the common `Solution`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ctsolver.arrays import Array
from ctsolver.economy.generations import GenerationsModel
from ctsolver.economy.types import Economy
from ctsolver.errors import InputError, SolveError
from ctsolver.generations import histories, points
from ctsolver.generations.basis import Basis
from ctsolver.generations.iteration import Cloud
from ctsolver.generations.levels import levels
from ctsolver.generations.period import Fit, Period, quiet
from ctsolver.generations.refine import Approximation, Target, locate_all, most_terms, points_for, refine
from ctsolver.generations.setting import Setting
from ctsolver.generations.survey import Start, jolt, survey, thinned
from ctsolver.generations.welfare import fit_equivalents, welfare
from ctsolver.options import Progress, silent
from ctsolver.solution.fields import Latest, Paths, Table
from ctsolver.solution.naming import by_names
from ctsolver.solution.uncertainty import point_errors, table_errors
from ctsolver.solution.values import QUANTITIES, Point, Values

_SHOWN = 200
_PATHS_PER_POINT = 8


@dataclass(frozen=True, eq=False)
class GenerationsFields:
    kind: ClassVar[str] = "generations"

    setting: Setting
    fits: list[Fit]
    start: Start
    sample: Array  # (S, P, M), weights that the economy visits
    accuracy: float  # that a point must reach
    equivalents: Array | None  # see welfare.py
    coarser: list[Fit]  # with fewer terms, to measure errors
    estimate: float | None  # files of the first release have none
    _placed: Latest[list[tuple["GenerationsFields", Start]]] = field(default_factory=Latest, init=False)

    @classmethod
    def of(cls, setting: Setting, found: Approximation, accuracy: float, welfare: bool, progress: Progress) -> Self:
        random = np.random.default_rng(0)
        sample = [cloud.weights[random.integers(len(cloud.weights), size=_SHOWN)] for cloud in found.survey.visited]
        equivalents = None
        if welfare:
            clouds = [thinned(cloud, points_for(found.terms), random, quiet) for cloud in found.survey.clouds]
            equivalents = fit_equivalents(setting, found.fits, clouds, lambda: progress("welfare", 0.0))
        start = found.starts[0]
        return cls(setting, found.fits, start, np.array(sample), accuracy, equivalents, found.coarser, found.error)

    def evaluate(self, wanted: Sequence[Point]) -> list[Values]:
        pairs = zip(self._placed.of(wanted, self._locate), wanted, strict=True)
        return [fields._values(start, point.t or 0.0) for (fields, start), point in pairs]

    def errors(self, wanted: Sequence[Point]) -> list[Values]:
        return [fields._errors(start) for fields, start in self._placed.of(wanted, self._locate)]

    def tabulate(self, t: float | None = None) -> Table:
        """There is no grid: dimension `point` runs over a sample of the weights that the economy visits."""
        points.target(self.setting, Point(t))
        model = self.setting.model
        by_state = [self._quantities(state, weights) for state, weights in enumerate(self.sample)]
        table: Table = {key: ((key,), np.array(names)) for key, names in self._names().items() if names}
        table["state"] = ("state",), np.array(model.events.states)
        table["age"] = ("agent",), np.repeat(np.arange(1, model.lifespan + 1), len(model.types))
        table["type"] = ("agent",), np.array(model.types * model.lifespan)
        return table | _joined(by_state)

    def tabulate_errors(self, t: float | None = None) -> Table:
        if self.estimate is None:
            return {}
        table = self.tabulate(t)
        rougher = _joined([self._rougher(state, weights) for state, weights in enumerate(self.sample)])
        return table_errors(table, self.estimate, [table | rougher])

    def simulate(self, paths: int, seed: int, horizon: float | None, steps: int | None) -> Paths:
        if steps is not None:
            raise InputError("overlapping generations move one period at a time", "steps", "Leave it out.")
        return histories.simulate(self.setting, self.fits, self.start, paths, seed, horizon)

    def store(self) -> Table:
        table: Table = {
            "lots": (("lot",), self.setting.lots),
            "start": (("weight",), self.start.weights),
            "sample": (("shock", "visit", "weight"), self.sample),
            "accuracy": ((), np.array(self.accuracy)),
            **_store(self.fits, ""),
            **(_store(self.coarser, "coarser_") if self.coarser else {}),
        }
        if self.estimate is not None:
            table["estimate"] = (), np.array(self.estimate)
        if self.equivalents is not None:
            table["equivalents"] = ("shock", "term", "weight"), self.equivalents
        return table

    @classmethod
    def restore(cls, economy: Economy, arrays: dict[str, NDArray[Any]]) -> Self:
        setting = Setting(GenerationsModel.of(economy), arrays["lots"])
        fits = _restore(setting, arrays, "")
        coarser = _restore(setting, arrays, "coarser_") if "coarser_values" in arrays else []
        start, accuracy = Start(setting.model.events.initial, arrays["start"]), float(arrays["accuracy"])
        estimate = float(arrays["estimate"]) if "estimate" in arrays else None
        return cls(setting, fits, start, arrays["sample"], accuracy, arrays.get("equivalents"), coarser, estimate)

    def _locate(self, wanted: Sequence[Point]) -> list[tuple["GenerationsFields", Start]]:
        """Where the polynomials are not accurate on the paths from a point, the economy is solved again around it."""
        targets = [points.target(self.setting, point) for point in wanted]
        initial = [
            s == self.start.state and not p.share and not p.holding for p, (s, _) in zip(wanted, targets, strict=True)
        ]
        others = iter(self._place([each for each, known in zip(targets, initial, strict=True) if not known]))
        return [(self, self.start) if known else next(others) for known in initial]

    def _place(self, targets: list[Target]) -> list[tuple[Self, Start]]:
        """The weights of each target, with fields that are accurate there."""
        if not targets:
            return []
        s, random = self.setting, np.random.default_rng(0)
        guesses = [Start(state, self.sample[state].mean(axis=0)) for state, _ in targets]
        starts, located = locate_all(s, self.fits, targets, guesses, quiet)
        if located:
            walked = survey(s, self.fits, starts, _PATHS_PER_POINT * (len(starts) + s.states), random, quiet)
            if not walked.failed and 2 * walked.residual <= self.accuracy:
                return [(self, start) for start in starts]
        try:
            return self._solve_around(targets)
        except SolveError:
            if len(targets) == 1:
                raise
        return [each for target in targets for each in self._place([target])]

    def _solve_around(self, targets: list[Target]) -> list[tuple[Self, Start]]:
        clouds = [
            Cloud.under(fit, weights + jolt(weights, 0.02, np.random.default_rng(0)))
            for fit, weights in zip(self.fits, self.sample, strict=True)
        ]
        where, fix = "a point far from the states that the economy visits", "Choose a point nearer the initial one."
        try:
            found = refine(self.setting, clouds, targets, self.accuracy, most_terms(self.setting), silent)
        except SolveError as error:
            raise SolveError(error.cause, where, fix) from None
        if found.error > self.accuracy:
            cause = f"the error would be about {found.error:.1e}, and the solution's is at most {self.accuracy:.1e}"
            raise SolveError(cause, where, "Solve with a tolerance that allows it, or choose a nearer point.")
        fields = self.of(self.setting, found, self.accuracy, self.equivalents is not None, silent)
        return [(fields, start) for start in found.starts]

    def _quantities(self, state: int, weights: Array) -> dict[str, Array]:
        period = Period(self.setting, state, self.fits)
        outcome = period.equilibrium(weights)
        found = levels(period, outcome, np.full(len(weights), self.setting.model.events.scale))
        return found if self.equivalents is None else found | welfare(period, outcome, self.equivalents)

    def _rougher(self, state: int, weights: Array) -> dict[str, Array]:
        """The quantities if the coarser fits describe the next period; NaN where that has no root."""
        period = Period(self.setting, state, self.coarser or self.fits)
        with np.errstate(all="ignore"):
            _, outcome, solved = period.search(weights, quiet)
            found = levels(period, outcome, np.full(len(weights), self.setting.model.events.scale))
        for array in found.values():
            array[~solved] = np.nan
        return found

    def _errors(self, start: Start) -> Values:
        if self.estimate is None:
            return Values()
        values, rougher = self._values(start, 0.0), self._rougher(start.state, start.weights[None])
        other = replace(values, **by_names({key: array[0] for key, array in rougher.items()}, self._names()))
        return point_errors(values, self.estimate, [other])

    def _names(self) -> dict[str, tuple[str, ...]]:
        model = self.setting.model
        return {"agent": model.cohorts, "asset": model.securities, "good": model.goods}

    def _values(self, start: Start, t: float) -> Values:
        found, names = self._quantities(start.state, start.weights[None]), self._names()
        entries = by_names({key: array[0] for key, array in found.items()}, names)
        return Values(t=float(t), state=self.setting.model.events.states[start.state], **entries)


def _joined(by_state: list[dict[str, Array]]) -> Table:
    arrays = {key: np.array([found[key] for found in by_state]) for key in by_state[0]}
    return {key: (("state", "point", *QUANTITIES[key].dimensions), array) for key, array in arrays.items()}


def _store(fits: list[Fit], prefix: str) -> Table:
    term = f"{prefix}term"
    table: Table = {
        "centre": (("shock", "weight"), np.array([fit.basis.centre for fit in fits])),
        "values": (("shock", term, "function"), np.array([fit.values for fit in fits])),
    }
    # With one weight there is no axis, and NetCDF has no empty dimensions.
    if len(fits[0].basis.centre) > 1:
        table["axes"] = ("shock", "weight", f"{prefix}axis"), np.array([fit.basis.axes for fit in fits])
        table["degrees"] = ("shock", term, f"{prefix}axis"), np.array([fit.basis.degrees for fit in fits])
    for state, fit in enumerate(fits):
        table[f"policy_{state}"] = (term, f"unknown_{state}"), fit.policy
    return {prefix + name: entry for name, entry in table.items()}


def _restore(setting: Setting, stored: dict[str, NDArray[Any]], prefix: str) -> list[Fit]:
    arrays = {name.removeprefix(prefix): array for name, array in stored.items() if name.startswith(prefix)}
    empty = np.zeros((setting.states, 1, 0), dtype=np.int64)
    axes, degrees = (arrays["axes"], arrays["degrees"]) if setting.savers > 1 else (empty.astype(float), empty)
    return [
        Fit(Basis(arrays["centre"][s], axes[s], degrees[s]), arrays["values"][s], arrays[f"policy_{s}"])
        for s in range(setting.states)
    ]
