"""What the machinery asks of a system of equations. Fields are arrays (F, N), and their jets (F, 1 + D, N)."""

from typing import NamedTuple, Protocol

import numpy as np

from ctsolver.arrays import Array, Indices
from ctsolver.numerics.terms import Terms
from ctsolver.pde.grid import Grid

# A value that vanishes somewhere may be negative there by the error of the mesh: this part of its own largest size.
_NEGATIVE_PART, _ROUNDING = 1e-3, 1e-12


class Conditions(NamedTuple):
    """Boundary conditions. At each of C nodes,  weights . jets = target  replaces the equation of one field."""

    fields: Indices  # (C,)
    nodes: Indices  # (C,)
    weights: Array  # (C, F, 1 + D)
    target: Array  # (C,)


class Problem(Protocol):
    grid: Grid
    linear: bool
    """Whether the terms at a node are free of the jets there. A condition then involves its own field alone."""
    local: bool
    """Whether the terms at a node depend on the jets at that node alone."""

    @property
    def work(self) -> float:
        """That of its own iterations at the nodes so far, in the units of `Stepper.work`."""

    def start(self, remaining: float) -> Array:
        """The fields on the last date, for 0, and else a guess at them a short time before it."""

    def prepare(self, remaining: float, jets: Array) -> Conditions | None:
        """Begin a step to the date with so many years to go, from a prediction of the fields there."""

    def terms(self, values: Array, jets: Array) -> Terms:
        """At jets (F, 1 + D, copies N) that are the jets of `values`, or several small changes of them."""

    def sizes(self, values: Array) -> Array:
        """(F, N): the size against which a change in each field is measured."""

    def admissible(self, values: Array) -> bool:
        """Whether fields may lie on the way to the steady state. Its equations may have roots that do not."""


class Stepper(Protocol):
    """What a march asks of a discretised problem."""

    @property
    def work(self) -> float:
        """The effort so far. The unit is about a microsecond, whatever the clock says."""

    def start(self, remaining: float) -> Array:
        """As in `Problem`."""

    def sizes(self, values: Array) -> Array:
        """As in `Problem`."""

    def admissible(self, values: Array) -> bool:
        """As in `Problem`."""

    def first_step(self) -> float:
        """The longest step from the last date that is likely to succeed."""

    def step(self, remaining: float, guess: Array, weight: float, history: Array, accuracy: float) -> Array | None:
        """The fields whose derivative in the time to go is  weight v - history. None if they cannot be found."""


def none_negative(values: Array) -> bool:
    """Whether each of some values (K, N) keeps its positive sign, but for the errors of the mesh and of rounding."""
    largest = np.abs(values).max(axis=1, initial=0.0)
    allowed = _NEGATIVE_PART * largest + _ROUNDING * largest.max(initial=0.0)
    return bool((values.min(axis=1, initial=0.0) >= -allowed).all())
