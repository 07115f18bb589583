"""Fit, walk, and fit again with more terms on the states that were visited, until the error is small enough."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ctsolver.errors import SolveError
from ctsolver.generations import places
from ctsolver.generations.iteration import Cloud, Fitted, iterate
from ctsolver.generations.period import PRECISION, Fit
from ctsolver.generations.setting import Setting
from ctsolver.generations.survey import NOISE, Start, Survey, disagreement, periods_walked, survey, thinned
from ctsolver.options import Progress

MAX_TERMS = 1200

_LOG = logging.getLogger(__name__)
_GROWTH = 2.2
_POINTS_PER_TERM = 4
_MOST_DEGREE = 24
_MOST_NUMBERS = 6e7
_MOST_STAGES = 7
_MOST_REPEATS = 2
_STALLED = 0.6
# A price with a larger relative error than this may be off by any factor.
_WORTHLESS = 1.0
_KINK_NOISE, _MOST_NOISE = 2e-3, 0.03

Target = tuple[int, places.Condition]
"""A state, and the condition that picks the weights in it."""


@dataclass(frozen=True, eq=False)
class Approximation:
    fits: list[Fit]
    starts: list[Start]
    survey: Survey
    error: float
    rounds: int
    coarser: list[Fit]  # the fits with fewer terms, if there were any

    @property
    def terms(self) -> int:
        return len(self.fits[0].values)


def most_terms(setting: Setting) -> int:
    """The largest basis, so that the clouds' inverse Jacobians and design matrices stay within about 500 MB."""
    s, branches = setting, max(map(len, setting.children))
    unknowns = s.goods + s.types
    unknowns += branches * s.limited.size if s.model.arrow_securities else (branches + s.assets) * s.savers + s.assets
    terms = min(MAX_TERMS, math.comb(_MOST_DEGREE + s.savers - 1, _MOST_DEGREE))
    while terms > s.savers and s.states * points_for(terms) * (unknowns**2 + terms) > _MOST_NUMBERS:
        terms -= 1
    return terms


def refine(
    setting: Setting, clouds: list[Cloud], targets: list[Target], tolerance: float, most: int, progress: Progress
) -> Approximation:
    """The best approximation of at most `most` terms on the paths that start at the targets."""
    search = _Search(setting, clouds, targets, tolerance, most, progress)
    terms, errors = min(setting.savers, most), []
    while search.settle(terms):
        errors.append(search.best.error if search.best else math.inf)
        if search.done or terms == most or (len(errors) > 2 and errors[-1] > _STALLED * errors[-3]):
            break
        terms = _more_terms(setting, terms, most)
    fix = "Try less risk, lower risk aversion, or holdings nearer the long run."
    if search.best is None:
        raise SolveError(search.fault, fix=fix)
    if search.best.error > _WORTHLESS:
        raise SolveError(f"prices do not converge: the relative error is about {search.best.error:.0e}", fix=fix)
    return search.best


class _Search:
    """What one fit hands to the next, and the best so far."""

    def __init__(
        self,
        setting: Setting,
        clouds: list[Cloud],
        targets: list[Target],
        tolerance: float,
        most: int,
        progress: Progress,
    ) -> None:
        self.setting, self.clouds, self.targets = setting, clouds, targets
        self.tolerance, self.most, self.progress = tolerance, most, progress
        self.starts = [Start(state, clouds[state].weights.mean(axis=0)) for state, _ in targets]
        self.random, self.rounds, self.fault = np.random.default_rng(0), 0, ""
        self.residuals: list[float] = []
        self.duration = 0.0
        self.coarser: list[Fit] | None = None
        self.best: Approximation | None = None

    @property
    def done(self) -> bool:
        return self.best is not None and max(self.best.error, self.best.survey.maxerr) <= self.tolerance

    def settle(self, terms: int) -> bool:
        """Fit with this many terms, and again while the paths move off the clouds. False if no fit can be found."""
        s, pulse = self.setting, _pulse(self.progress, terms, self.best, self.tolerance)
        for repeat in range(_MOST_STAGES):
            goal = max(1e-3 * min(self.tolerance, 1e-4) / max(s.model.lifespan, self.duration), 1e-11)
            try:
                sample = [thinned(cloud, points_for(terms), self.random, pulse) for cloud in self.clouds]
                fitted = iterate(s, sample, terms, goal, pulse)
            except SolveError as failure:
                self.fault = self.fault or failure.cause
                return False
            self.rounds += fitted.rounds
            walked, located = self._walk(fitted.fits, terms, pulse)
            if not located:
                self.fault = "no weights were found that fit the holdings or shares"
            elif walked.failed:
                self.fault = "the budgets and Euler equations have no root at some states that the economy reaches"
            elif self.coarser is not None or terms == self.most:
                self._judge(fitted, walked, pulse)
            _LOG.debug("%d terms: %s, %s, located: %s", terms, fitted[1:], walked[2:], located)
            moved = walked.gap > 6 * fitted.misfit and walked.residual > 0.2 * self.tolerance
            if self.done or (located and (repeat >= _MOST_REPEATS or not (moved or walked.failed))):
                break
        self.coarser = fitted.fits
        return located or self.best is not None

    def _walk(self, fits: list[Fit], terms: int, pulse: Callable[[], None]) -> tuple[Survey, bool]:
        s, before = self.setting, self.starts
        self.starts, located = locate_all(s, fits, self.targets, before, pulse)
        # While the starts still move or the fit is rough, the next paths may differ much from these.
        move = max(float(np.abs(new.weights - old.weights).max()) for new, old in zip(self.starts, before, strict=True))
        noise = max(NOISE, 0.1 * move, 0.3 * self.residuals[-1] if self.residuals else 0)
        # Slow gains betray kinks. Their misfit would spoil the slopes across a cloud that is not much wider.
        if len(self.residuals) > 1 and self.residuals[-1] > 0.02 * self.residuals[-2]:
            noise = max(noise, min(10 * self.residuals[-1], _KINK_NOISE))
        points = 2 * points_for(_more_terms(s, terms, self.most)) * s.states
        paths = max(points // periods_walked(s), 32 * s.states, 8 * len(before))
        walked = survey(s, fits, self.starts, paths, self.random, pulse, min(noise, _MOST_NOISE))
        self.clouds, self.duration = walked.clouds, walked.duration
        self.residuals.append(walked.residual)
        return walked, located

    def _judge(self, fitted: Fitted, walked: Survey, pulse: Callable[[], None]) -> None:
        # Gaps of one sign add up over a life. The change from coarser fits shows that, if there are any.
        ages = self.setting.model.lifespan
        error = (2 if self.coarser else 2 * ages) * walked.residual
        # What iterations leave in a price adds up over the asset's duration, which small dividends make very long.
        error += 10 * max(ages, walked.duration) * max(fitted.change, PRECISION)
        if self.coarser is not None:
            tested = [thinned(cloud, min(200, len(cloud.weights)), self.random, pulse) for cloud in walked.visited]
            error = max(error, disagreement(self.setting, fitted.fits, self.coarser, tested, pulse))
        if self.best is None or error < self.best.error:
            self.best = Approximation(fitted.fits, self.starts, walked, error, self.rounds, self.coarser or [])


def locate_all(
    setting: Setting, fits: list[Fit], targets: list[Target], guesses: list[Start], pulse: Callable[[], None]
) -> tuple[list[Start], bool]:
    """Where each target lies, and whether all were found."""
    pairs = zip(targets, guesses, strict=True)
    located = [places.locate(setting, fits, state, rule, guess.weights, pulse) for (state, rule), guess in pairs]
    starts = [Start(state, weights) for (state, _), (weights, _) in zip(targets, located, strict=True)]
    return starts, all(found for _, found in located)


def points_for(terms: int) -> int:
    return _POINTS_PER_TERM * terms + 40


def _more_terms(s: Setting, terms: int, most: int) -> int:
    return min(terms + 4 if s.savers == 2 else math.ceil(_GROWTH * terms) + s.savers, most)


def _pulse(progress: Progress, terms: int, best: Approximation | None, tolerance: float) -> Callable[[], None]:
    done = math.log(min(best.error, 1) + 1e-16) / math.log(tolerance) if best else 0.0
    return lambda: progress(f"{terms} terms", min(max(done, 0.0), 0.99))
