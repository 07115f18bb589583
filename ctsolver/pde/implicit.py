"""One implicit step: the coefficients and the fields together, by Newton's method.

The terms at a node depend on the jets there, so their derivatives come from a few changed copies of the jets.
"""

import math

import numpy as np

from ctsolver.arrays import Array
from ctsolver.numerics.newton import Newton, Patience
from ctsolver.numerics.terms import Terms
from ctsolver.pde.differences import damping_rates, differentiate, right_side, step_residual
from ctsolver.pde.jacobian import Jacobian, Linearisation
from ctsolver.pde.problem import Conditions, Problem

_CHANGE = 2e-8
_INSTANT, _PART_OF_CELL = 1e-9, 0.5
# Up to so many points, all copies go through the problem's terms in one call.
_MOST_BATCHED = 3000
# A step whose weight differs by more than this factor from the Jacobian's takes a new one.
_SIMILAR = 1.4
# In the units of `Stepper.work`: a call for the terms, and each entry of its jets.
_CALL_WORK, _ENTRY_WORK = 150, 0.035
_EXACT = Patience(most_iterations=14, iterations=1, rate=0.25, setback=1.0, depth=6)
_ROUGH = Patience(most_iterations=50, iterations=7, rate=0.7, setback=2.0, depth=8)


class ImplicitStepper:
    def __init__(self, problem: Problem, steady: bool = False) -> None:
        self.problem, self.grid, self.start, self.sizes = problem, problem.grid, problem.start, problem.sizes
        self._jacobian = Jacobian(self.grid, len(problem.start(0.0)), not problem.linear, steady)
        self.newton = Newton(_EXACT if self._jacobian.exact and problem.local else _ROUGH)
        self._lengths = np.array([1.0, *(axis[-1] - axis[0] for axis in self.grid.axes)])[:, None]
        self._damping = np.zeros(0)
        self._weight, self._conditioned, self._work = 0.0, 0, 0.0

    @property
    def work(self) -> float:
        return self._work + self._jacobian.work

    def first_step(self) -> float:
        """Layers at the ends grow from nothing, and Newton's method finds them only while they fit in a cell."""
        problem, grid = self.problem, self.grid
        if problem.linear or not (values := problem.start(_INSTANT)).size or not grid.axes:
            return math.inf
        jets = differentiate(grid.weights, grid.strides, values)[0]
        problem.prepare(_INSTANT, jets)
        rates = (problem.terms(values, jets).volatility ** 2).sum(axis=1) * grid.density**2
        return _PART_OF_CELL / (float(np.nanmax(rates[: problem.layered], initial=0.0)) + 1e-300)

    def step(self, remaining: float, guess: Array, weight: float, history: Array, accuracy: float) -> Array | None:
        problem, grid, jacobian = self.problem, self.grid, self._jacobian
        if not guess.size:
            return guess
        guess, history = np.ascontiguousarray(guess), np.ascontiguousarray(history)
        predicted = differentiate(grid.weights, grid.strides, guess)
        conditions, sizes = problem.prepare(remaining, predicted[0]), problem.sizes(guess)
        conditioned = len(conditions.nodes) if conditions else 0
        if conditioned != self._conditioned or not self._weight / _SIMILAR <= weight <= self._weight * _SIMILAR:
            self.newton.renew = True

        def correction(values: Array, renew: bool) -> Array:
            jets, curvatures = predicted if values is guess else differentiate(grid.weights, grid.strides, values)
            if renew:
                rate, slopes, volatility = self._linearise(values, jets, curvatures, sizes)
                self._damping = damping_rates(grid.density, volatility, slopes)
                system = Linearisation(weight, volatility, self._damping, slopes, np.ones(values.shape))
                jacobian.factor(_with_conditions(system, conditions))
                self._weight, self._conditioned = weight, conditioned
            else:
                rate = self._rate(values, jets, curvatures)[0]
            residual = step_residual(weight, values, history, rate, self._damping, curvatures)
            if conditions:
                met = np.einsum("cfj,fjc->c", conditions.weights, jets[:, :, conditions.nodes])
                residual[conditions.fields, conditions.nodes] = met - conditions.target
            return jacobian.solve(residual)

        if (
            problem.linear
            and problem.local
            and jacobian.exact
            and (self.newton.renew or grid.size <= _MOST_BATCHED // 10)
        ):
            change, self.newton.renew = correction(guess, True), False
            found = guess - change if np.isfinite(change).all() else None
        else:
            found = self.newton.solve(correction, guess, sizes, accuracy)
        return found if found is not None and problem.admissible(found) else None

    def _rate(self, values: Array, jets: Array, curvatures: Array) -> tuple[Array, Terms]:
        """The derivative of the fields in the time to go, before damping, and the terms behind it."""
        terms = self.problem.terms(values, jets)
        self._work += _CALL_WORK + _ENTRY_WORK * jets.size
        return right_side(*terms, jets, curvatures), terms

    def _linearise(self, values: Array, jets: Array, curvatures: Array, sizes: Array) -> tuple[Array, Array, Array]:
        """That derivative, its slopes in the jets, and the volatility."""
        (fields, entries, nodes), count = jets.shape, jets.shape[0] * jets.shape[1]
        if self.problem.linear:
            rate, terms = self._rate(values, jets, curvatures)
            return rate, np.concatenate([terms.growth[:, None], terms.drift], axis=1)[:, None], terms.volatility
        changes = (_CHANGE * (np.abs(jets) + sizes[:, None] / self._lengths)).reshape(count, nodes)
        if (1 + count) * nodes <= _MOST_BATCHED:
            copies, each = np.repeat(jets.reshape(count, 1, nodes), 1 + count, axis=1), np.arange(count)
            copies[each, 1 + each] += changes
            rates, terms = self._rate(values, copies.reshape(fields, entries, -1), curvatures)
            rates = rates.reshape(fields, 1 + count, nodes)
        else:
            rates, copy = np.empty((fields, 1 + count, nodes)), jets.copy()
            rates[:, 0], terms = self._rate(values, jets, curvatures)
            for entry, row in enumerate(copy.reshape(count, nodes)):
                row += changes[entry]
                rates[:, 1 + entry] = self._rate(values, copy, curvatures)[0]
                row[:] = jets[divmod(entry, entries)]
        slopes = ((rates[:, 1:] - rates[:, :1]) / changes).reshape(fields, fields, entries, nodes)
        return rates[:, 0].copy(), slopes, np.ascontiguousarray(terms.volatility[:, :, :nodes])


def _with_conditions(system: Linearisation, conditions: Conditions | None) -> Linearisation:
    if conditions:
        fields, nodes, weights, _ = conditions
        own = weights if system.slopes.shape[1] > 1 else weights[np.arange(len(fields)), fields, None]
        system.slopes[fields, :, :, nodes], system.free[fields, nodes] = -own, 0.0
    return system
