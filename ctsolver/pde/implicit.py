"""One implicit step: the coefficients and the fields together, by Newton's method.

The terms at a node depend on the jets there, so their derivatives come from a few changed copies of the jets. That
*full* Jacobian converges in two or three iterations from a good guess. The *frozen* one leaves out how the terms
depend on the fields. It needs more iterations, each of them cheaper, and finds its way through layers and across
ridges where the full one fails or ends on a false root. Without layers, each stands in where the other fails.
"""

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ctsolver.arrays import Array
from ctsolver.numerics.jit import kernel
from ctsolver.numerics.newton import Newton, Patience
from ctsolver.numerics.stencil_factors import BandedFactors
from ctsolver.numerics.terms import Terms
from ctsolver.pde.differences import damping_rates, differentiate, right_side, step_residual
from ctsolver.pde.jacobian import Jacobian, Linearisation
from ctsolver.pde.problem import Conditions, Problem

_CHANGE = 2e-8
_INSTANT, _PART_OF_CELL = 1e-9, 0.5
# Up to so many points, all copies go through the problem's terms in one call.
_MOST_BATCHED, _SMALL_GRID = 3000, 200
# A step whose weight differs by more than this factor from the Jacobian's takes a new one.
_SIMILAR = 1.4
# On the way to a steady state, layers have formed once steps are so many years long.
_LONG_STEP = 5.0
# An iteration without the terms that join distant nodes stops just within its accuracy, and not far inside it.
_NON_LOCAL_ACCURACY = 0.01
# In the units of `Stepper.work`: a call for the terms, and each entry of its jets.
_CALL_WORK, _ENTRY_WORK = 150, 0.035
_EXACT = Patience(most_iterations=14, iterations=1, rate=0.25, setback=1.0, depth=6, quadratic=True)
_ROUGH = Patience(most_iterations=40, iterations=7, rate=0.7, setback=2.0, depth=8)
_FROZEN = Patience(most_iterations=8, iterations=2, rate=1.0, setback=10.0, depth=8)
# With a faithful Jacobian, so many iterations without progress are a stall.
_STALL = 4


class _Choice(NamedTuple):
    frozen: bool
    banded: bool


class ImplicitStepper:
    """`steady` says that the steps lead to a steady state, and so become very long.

    Where a grid does not resolve a layer or a ridge, the iteration may stall at a few nodes. A step then counts if it
    reaches the `least_accuracy`, which shrinks from mesh to mesh. What it leaves is then an error like the mesh's.
    """

    def __init__(self, problem: Problem, steady: bool = False, least_accuracy: float = 0.0) -> None:
        self.problem, self.grid, self.start, self.sizes = problem, problem.grid, problem.start, problem.sizes
        self.admissible = problem.admissible
        self._steady, self._least_accuracy = steady, least_accuracy
        self._iterations: dict[_Choice, _Iteration] = {}

    @property
    def work(self) -> float:
        return self.problem.work + sum(each.work for each in self._iterations.values())

    def first_step(self) -> float:
        """Layers at the ends grow from nothing, and an iteration finds them only while they fit in a cell."""
        problem, grid = self.problem, self.grid
        if problem.linear or not grid.layered:
            return math.inf
        values = problem.start(_INSTANT)
        jets = differentiate(grid.weights, grid.strides, values)[0]
        problem.prepare(_INSTANT, jets)
        rates = (problem.terms(values, jets).volatility ** 2).sum(axis=1) * grid.density**2
        return _PART_OF_CELL / (float(np.nanmax(rates[: grid.layered], initial=0.0)) + 1e-300)

    def step(self, remaining: float, guess: Array, weight: float, history: Array, accuracy: float) -> Array | None:
        problem, grid = self.problem, self.grid
        if not guess.size:
            return guess
        guess, history = np.ascontiguousarray(guess), np.ascontiguousarray(history)
        predicted = differentiate(grid.weights, grid.strides, guess)
        step = _Step(guess, predicted, weight, history, problem.prepare(remaining, predicted[0]), problem.sizes(guess))
        layered = grid.layered and (not self._steady or weight > 1 / _LONG_STEP)
        enough = max(self._least_accuracy, accuracy) if grid.layered else 0.0
        accuracy *= 1.0 if problem.local else _NON_LOCAL_ACCURACY
        for choice in self._choices(bool(layered)):
            if choice not in self._iterations:
                self._iterations[choice] = _Iteration(problem, len(guess), *choice)
            iteration = self._iterations[choice]
            # In a long step, the correction of a cruder Jacobian may be far smaller than the error.
            may_stall = layered or iteration.faithful
            if (found := iteration.solve(step, accuracy, enough if may_stall else 0.0)) is not None:
                return found
        return None

    def _choices(self, layered: bool) -> tuple[_Choice, ...]:
        """The Jacobian of each try. Steps towards a steady state are so long that banded factors pay."""
        frozen, full, one_axis = _Choice(True, self._steady), _Choice(False, self._steady), len(self.grid.shape) < 2
        if self.problem.linear:
            # Incomplete factors can break down next to a debt limit, where the state's volatility is huge.
            return (frozen,) if self._steady or one_axis else (frozen, _Choice(True, True))
        if layered:
            return (frozen,)
        return (full, frozen) if self._steady or one_axis else (frozen, full)


class _Step(NamedTuple):
    guess: Array
    predicted: tuple[Array, Array]  # its jets and curvatures
    weight: float
    history: Array
    conditions: Conditions | None
    sizes: Array


class _Iteration:
    """Newton's method with one kind of Jacobian, which is kept from step to step while it serves."""

    def __init__(self, problem: Problem, fields: int, frozen: bool, banded: bool) -> None:
        self._problem, self._grid, self._frozen = problem, problem.grid, frozen
        self._jacobian = Jacobian(problem.grid, fields, not frozen, banded)
        self._exact = self._jacobian.exact and problem.local and (problem.linear or not frozen)
        self.faithful = not frozen and isinstance(self._jacobian.factors, BandedFactors)
        """Whether its Jacobian has all terms, and joins distant nodes."""
        patience = _EXACT if self._exact else _FROZEN if frozen and not problem.linear else _ROUGH
        self._newton = Newton(patience._replace(stall=_STALL) if self.faithful else patience)
        self._weight, self._conditioned, self._damping, self._work = 0.0, 0, np.zeros(0), 0.0

    @property
    def work(self) -> float:
        return self._work + self._jacobian.factors.work

    def solve(self, step: _Step, accuracy: float, enough: float) -> Array | None:
        newton, linear = self._newton, self._problem.linear
        conditioned = len(step.conditions.nodes) if step.conditions else 0
        newton.renew |= conditioned != self._conditioned or not 1 / _SIMILAR <= self._weight / step.weight <= _SIMILAR
        # On a small grid the calls cost more than the arithmetic, and a new Jacobian saves one.
        newton.renew |= self._exact and self._grid.size <= _SMALL_GRID
        self._conditioned = conditioned
        if linear and self._exact and newton.renew:
            change, newton.renew = self._correction(step, step.guess, True), False
            return step.guess - change if np.isfinite(change).all() else None
        return newton.solve(partial(self._correction, step), step.guess, step.sizes, accuracy, enough)

    def _correction(self, step: _Step, values: Array, renew: bool) -> Array:
        grid, conditions = self._grid, step.conditions
        jets, curvatures = step.predicted if values is step.guess else differentiate(grid.weights, grid.strides, values)
        if renew:
            rate, slopes, volatility = self._linearise(values, jets, curvatures, step.sizes)
            self._weight, self._damping = step.weight, damping_rates(grid.density, volatility, slopes)
            system = Linearisation(step.weight, volatility, self._damping, slopes, np.ones(values.shape))
            self._jacobian.factor(_with_conditions(system, conditions))
        else:
            rate = self._rate(values, jets, curvatures)[0]
        residual = step_residual(step.weight, values, step.history, rate, self._damping, curvatures)
        if conditions:
            met = np.einsum("cfj,fjc->c", conditions.weights, jets[:, :, conditions.nodes])
            residual[conditions.fields, conditions.nodes] = met - conditions.target
        return self._jacobian.factors.solve(residual)

    def _rate(self, values: Array, jets: Array, curvatures: Array) -> tuple[Array, Terms]:
        """The derivative of the fields in the time to go, before damping, and the terms behind it."""
        terms = self._problem.terms(values, jets)
        self._work += _CALL_WORK + _ENTRY_WORK * jets.size
        return right_side(*terms, jets, curvatures), terms

    def _linearise(self, values: Array, jets: Array, curvatures: Array, sizes: Array) -> tuple[Array, Array, Array]:
        """That derivative, its slopes in the jets, and the volatility."""
        if self._frozen:
            rate, terms = self._rate(values, jets, curvatures)
            return rate, np.concatenate([terms.growth[:, None], terms.drift], axis=1)[:, None], terms.volatility
        count, nodes = jets.shape[0] * jets.shape[1], jets.shape[2]
        changes = _CHANGE * (np.abs(jets) + sizes[:, None] / self._lengths)
        together = 1 + count if (1 + count) * nodes <= _MOST_BATCHED else 1
        copies = (_changed_copies(jets, changes, first, together) for first in range(-1, count, together))
        rate, terms = self._rate(values, next(copies), curvatures)
        if together == 1:
            rate = np.hstack([rate, *(self._rate(values, each, curvatures)[0] for each in copies)])
        return *_slopes(rate, changes), np.ascontiguousarray(terms.volatility[:, :, :nodes])

    @cached_property
    def _lengths(self) -> Array:
        """(1 + D, 1): the length that each entry of a jet is a value over."""
        return np.array([1.0, *(axis[-1] - axis[0] for axis in self._grid.axes)])[:, None]


@kernel
def _changed_copies(jets: Array, changes: Array, first: int, count: int) -> Array:
    """(F, 1 + D, count N). Each copy changes one entry of the jets, counted from `first`. Entry -1 is none."""
    fields, entries, nodes = jets.shape
    copies = np.empty((fields, entries, count * nodes))
    for k in range(fields):
        for e in range(entries):
            for copy in range(count):
                part = 1.0 if k * entries + e == first + copy else 0.0
                for p in range(nodes):
                    copies[k, e, copy * nodes + p] = jets[k, e, p] + part * changes[k, e, p]
    return copies


@kernel
def _slopes(rates: Array, changes: Array) -> tuple[Array, Array]:
    """From the rates at all those copies: the rate (F, N), and its slopes (F, F, 1 + D, N)."""
    fields, entries, nodes = changes.shape
    rate, slopes = np.empty((fields, nodes)), np.empty((fields, fields, entries, nodes))
    for k in range(fields):
        for p in range(nodes):
            rate[k, p] = rates[k, p]
        for j in range(fields):
            for e in range(entries):
                changed = rates[k, (1 + j * entries + e) * nodes :]
                for p in range(nodes):
                    slopes[k, j, e, p] = (changed[p] - rates[k, p]) / changes[j, e, p]
    return rate, slopes


def _with_conditions(system: Linearisation, conditions: Conditions | None) -> Linearisation:
    if conditions:
        fields, nodes, weights, _ = conditions
        own = weights if system.slopes.shape[1] > 1 else weights[np.arange(len(fields)), fields, None]
        system.slopes[fields, :, :, nodes], system.free[fields, nodes] = -own, 0.0
    return system
