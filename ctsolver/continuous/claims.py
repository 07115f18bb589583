"""The values of claims, once the equilibrium is known.

A claim that makes one positive payment is a *strip*, and is marched in logarithms. Other claims are marched as they
are, or to their steady state. Each is a sum of strips, so a strip of its power of output shows whether it exists.
"""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous.meshes import time_axis
from ctsolver.continuous.problems import ClaimsProblem, Nodes, active_fields
from ctsolver.continuous.strips import LARGEST_LOGARITHM, Absorbed, Exploded, LogarithmsProblem, WatchedStepper, spread
from ctsolver.diffusion.claims import is_strip, pays_at, unit_strip
from ctsolver.diffusion.markets import Markets
from ctsolver.economy.claims import Claim
from ctsolver.economy.ranges import passable_ends
from ctsolver.pde.effort import Effort
from ctsolver.pde.implicit import ImplicitStepper
from ctsolver.pde.level import Level
from ctsolver.pde.march import Stalled
from ctsolver.pde.mesh import Axis
from ctsolver.pde.problem import Stepper
from ctsolver.pde.refinement import Mesh
from ctsolver.pde.steady import Unbounded

# The strips of a perpetuity are followed for so many years.
_REMOTE_MATURITY = 2000.0
# On the first mesh a step changes the logarithm of a value by about the first number, and that of a strip's spread
# per year of maturity by the second. Such steps are planned up to a number.
_CHANGE_OF_VALUE, _CHANGE_OF_SPREAD, _MOST_STEPS = 0.15, 0.02, 300
# A flow is measured against so many years of it, since its value starts from nothing.
_YEARS_OF_FLOW = 10.0


class Discretisation(Protocol):
    """How a method represents functions of the state: by N numbers each, along the `axes`."""

    markets: Markets
    axes: tuple[Array, ...]
    states: Array  # (P, D)

    def stepper(self, claims: Sequence[Claim], left: float, logarithms: bool) -> Stepper:
        """Of some claims that mature when the economy has so many years left."""

    def at_states(self, numbers: Array) -> Array:
        """From (..., N) to the values (..., P) at the states."""


class ValuedClaims(NamedTuple):
    """A claim that is in neither could not be valued."""

    levels: dict[str, Level]
    infinite: frozenset[str]


class Claims:
    """The claims that a series of approximations values.

    The first two in a row that agree decide whether a claim exists. On finer ones, errors may explode like a claim.
    """

    def __init__(self, claims: Sequence[Claim]) -> None:
        self._claims = list(claims)
        self._finite = self._infinite = frozenset[str]()
        self._last = ValuedClaims({}, frozenset())

    def leave_out(self, names: Collection[str]) -> None:
        self._claims = [each for each in self._claims if each.name not in names]

    def value(self, method: Discretisation, mesh: Mesh, effort: Effort) -> ValuedClaims:
        model, claims = method.markets.model, self._claims
        # Where no factor can leave its range, no strip is infinite.
        unbounded = bool(claims and model.factors and passable_ends(model).any())
        valuer = _Valuer(method, mesh, effort, self._finite if unbounded else {each.name for each in claims})
        for claim in claims:
            if math.isinf(claim.maturity):
                valuer.value_perpetuity(claim)
        dated = [each for each in claims if math.isfinite(each.maturity)]
        # With an infinite horizon nothing depends on the date, so one march passes all maturities.
        for together in _grouped(dated, lambda claim: claim.maturity if math.isfinite(model.horizon) else None):
            valuer.value_dated(together)
        levels = {each.name: valuer.levels[each.name] for each in claims if each.name in valuer.levels}
        self._finite |= levels.keys() & self._last.levels.keys()
        self._infinite |= valuer.infinite & self._last.infinite
        self.leave_out(self._infinite)
        self._last = ValuedClaims(levels, self._infinite | valuer.infinite)
        return self._last


class OnGrid:
    """The `Discretisation` at some nodes, in the equilibrium that has these fields."""

    def __init__(self, nodes: Nodes, fields: Level) -> None:
        self.markets, self.axes, self.states = nodes.markets, fields.axes, nodes.grid.nodes
        self._nodes, self._active = nodes, active_fields(nodes.markets, fields)

    def stepper(self, claims: Sequence[Claim], left: float, logarithms: bool) -> Stepper:
        problem = (LogarithmsProblem if logarithms else ClaimsProblem)(self._nodes, self._active, claims, left)
        return ImplicitStepper(problem, steady=math.isinf(claims[0].maturity))

    def at_states(self, numbers: Array) -> Array:
        return numbers


@dataclass
class _Valuer:
    method: Discretisation
    mesh: Mesh
    effort: Effort
    finite: Collection[str]  # the claims whose strips are known not to explode
    levels: dict[str, Level] = field(default_factory=dict)
    infinite: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self._model = self.method.markets.model
        self._factors = self.method.states[:, self.method.markets.shares :]
        self._strips: dict[object, Level | Exception] = {}

    def value_perpetuity(self, claim: Claim) -> None:
        strip = self._strip_behind(claim)
        if claim.name in self.infinite:
            return
        try:
            stepper = self.method.stepper([claim], math.inf, logarithms=False)
            remaining, values, steps = self.effort.steady_state(stepper, self.mesh, None)
        except (Stalled, Unbounded) as failure:
            # Strips that fade everywhere add up to a finite value, however large, and strips that grow do not.
            changes = np.diff(self.method.at_states(strip.values[:, -2:]), axis=1) if strip else np.zeros(1)
            if (changes > 0).all() or (isinstance(failure, Unbounded) and not (changes < 0).all()):
                self.infinite.add(claim.name)
            return
        self.levels[claim.name] = Level.of(self.method.axes, remaining, values, steps)

    def value_dated(self, claims: Sequence[Claim]) -> None:
        """Of claims that one march can take."""
        strips = [each for each in claims if is_strip(self._model, each)]
        others = [each for each in claims if each not in strips]
        for claim in others:
            self._strip_behind(claim)
        others += self._value_apart(strips, logarithms=True)
        self._value_apart([each for each in others if each.name not in self.infinite], logarithms=False)

    def _value_apart(self, claims: Sequence[Claim], logarithms: bool) -> list[Claim]:
        """Value those claims that can be, whatever the others do. Returns the others."""
        try:
            self._value(claims, logarithms)
        except Absorbed:
            return list(claims)
        except (Exploded, Stalled) as failure:
            if len(kinds := _by_payments(claims)) > 1:
                return [claim for kind in kinds for claim in self._value_apart(kind, logarithms)]
            last = min(failure.remaining, max(each.maturity for each in claims))
            later = [each for each in claims if each.maturity >= last]
            if isinstance(failure, Exploded):
                self.infinite |= {each.name for each in later if each.name not in self.finite}
            return later + self._value_apart([each for each in claims if each not in later], logarithms)
        return []

    def _strip_behind(self, claim: Claim) -> Level | None:
        """The logarithms of a strip with the claim's power of output. Its explosion makes the claim infinite."""
        if claim.name in self.finite:
            return None
        strip = unit_strip(claim, claim.maturity if math.isfinite(claim.maturity) else _REMOTE_MATURITY)
        if (key := (strip.maturity, strip.payments)) not in self._strips:
            self._strips[key] = self._rough_march(strip)
        found = self._strips[key]
        if isinstance(found, Exploded) and pays_at(self._model, claim, self._factors[found.state]):
            self.infinite.add(claim.name)
        return found if isinstance(found, Level) else None

    def _rough_march(self, strip: Claim) -> Level | Exception:
        try:
            return self._march([strip], time_axis(self._model, strip.maturity, strip.maturity), logarithms=True)
        except (Absorbed, Exploded, Stalled) as failure:
            return failure

    def _value(self, claims: Sequence[Claim], logarithms: bool) -> None:
        """By one march, and by another with more steps if that shows the values to change quickly."""
        if not claims:
            return
        maturities, fineness = [claim.maturity for claim in claims], self.mesh.fineness
        time = time_axis(self._model, max(maturities), min(maturities))
        found = self._march(claims, time.refined(fineness**1.5), logarithms)
        parts = self._parts_for_spread(found, time) if logarithms else self._parts_for_size(claims, found, time)
        if parts.max() > 2:
            parts = np.maximum(parts * min(_MOST_STEPS / parts.sum(), 1.0), 1.0)
            # Values take far more steps than logarithms, and these shrink only as fast as the cells.
            finer = fineness**1.5 if logarithms else fineness
            found = self._march(claims, time.refined(parts).refined(finer), logarithms)
        largest = LARGEST_LOGARITHM if logarithms else math.exp(LARGEST_LOGARITHM)
        for claim, level in self._each(claims, found):
            if self.method.at_states(level.values).max() <= largest:
                shaped = Level.of(self.method.axes, level.remaining, level.values, level.steps)
                self.levels[claim.name] = replace(shaped, logarithms=logarithms)

    def _parts_for_spread(self, found: Level, time: Axis) -> Array:
        """Into how many parts to divide each step, the more where a spread grows faster than the maturity.

        An error is in proportion to the spread, and the first steps are of a lower order than the others.
        """
        years = np.maximum(time.edges, time.edges[1])
        spreads = np.array([spread(self.method.at_states(found.at_date(each))) for each in years])
        changes = np.diff(np.log(spreads / years[:, None]), axis=0).max(axis=1)
        return np.asarray(np.maximum(changes / _CHANGE_OF_SPREAD, 1.0) * spreads.max() ** (1 / 3))

    def _parts_for_size(self, claims: Sequence[Claim], found: Level, time: Axis) -> Array:
        """The same where values grow or fall. The median leaves out the first steps, and any that were too long."""
        stepper = self._stepper(claims, logarithms=False)
        flows = np.abs(self.method.at_states(stepper.start(_YEARS_OF_FLOW) - stepper.start(0.0))).max(axis=1)
        sizes = [np.abs(self.method.at_states(found.at_date(each))).max(axis=1) + flows for each in time.edges]
        rates = np.abs(np.diff(np.log(sizes), axis=0)) / np.diff(time.edges)[:, None]
        return np.diff(time.edges) * np.median(np.nan_to_num(rates, posinf=0.0), axis=0).max() / _CHANGE_OF_VALUE

    def _stepper(self, claims: Sequence[Claim], logarithms: bool) -> Stepper:
        kinds = [kind[0] for kind in _by_payments(claims)]
        stepper = self.method.stepper(kinds, self._model.horizon - claims[0].maturity, logarithms)
        return WatchedStepper(stepper, self.method.at_states, self._factors) if logarithms else stepper

    def _march(self, claims: Sequence[Claim], time: Axis, logarithms: bool) -> Level:
        """Its values are (kind of payments and agent, date, N)."""
        remaining, values, steps = self.effort.march(self._stepper(claims, logarithms), self.mesh, time.edges[1:])
        return Level(remaining, (), values, steps)

    def _each(self, claims: Sequence[Claim], found: Level) -> Iterator[tuple[Claim, Level]]:
        """Each claim with its part of a march. With an infinite horizon, that is its maturity alone."""
        kinds = _by_payments(claims)
        for kind, values in zip(kinds, np.split(found.values, len(kinds)), strict=True):
            level = replace(found, values=values)
            for claim in kind:
                if math.isfinite(self._model.horizon):
                    yield claim, level
                else:
                    yield claim, replace(level, remaining=np.zeros(1), values=level.at_date(claim.maturity)[:, None])


def _by_payments(claims: Sequence[Claim]) -> list[list[Claim]]:
    return _grouped(claims, lambda claim: claim.payments)


def _grouped(claims: Sequence[Claim], key: Callable[[Claim], object]) -> list[list[Claim]]:
    groups: dict[object, list[Claim]] = {}
    for claim in claims:
        groups.setdefault(key(claim), []).append(claim)
    return list(groups.values())
