"""Newton's method for large systems: a Jacobian that is kept while it serves, with Anderson's acceleration."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ctsolver.arrays import Array
from ctsolver.numerics.anderson import Anderson
from ctsolver.numerics.jit import kernel

Correction = Callable[[Array, bool], Array]
"""The inverse Jacobian times the residual at a point. If told to, it renews the Jacobian there first."""

_SHORTEST = 0.1
# What is left should also be only this part of the first correction. That is of the size of the discretisation's error,
# so it falls with the mesh. An error that only met the accuracy would be alike on all meshes, and none would show it.
_PART_OF_FIRST = 0.01
# The curvature is taken to be so many times what was seen, and no Jacobian to be better than the second number.
_CAUTION, _INEXACT = 2.0, 1e-4


class Patience(NamedTuple):
    """A Jacobian that leaves something out gains less from renewal than an exact one, and deserves more of this."""

    most_iterations: int
    iterations: int  # that a Jacobian is given to serve
    rate: float  # corrections that shrink by less then call for a new one
    setback: float  # the factor by which a correction may exceed the least so far
    depth: int  # of the acceleration
    quadratic: bool = False  # whether the Jacobian is exact
    stall: int = 0  # if positive, the iterations without progress after which the closest point may be enough


@dataclass
class Newton:
    """Solves a sequence of similar systems, and remembers how well the last Jacobian served."""

    patience: Patience
    renew: bool = True
    rate: float = 0.5
    curvature: float = math.inf  # a new and exact Jacobian leaves up to this times the square of its correction

    def __post_init__(self) -> None:
        self._mixer = Anderson(self.patience.depth)

    def solve(
        self, correction: Correction, x: Array, sizes: Array, accuracy: float, enough: float = 0.0
    ) -> Array | None:
        """A root, from the guess x, to within `accuracy` of the sizes. None if the iteration fails.

        If the iterations run out or stall, a correction that is no larger than `enough` counts as success.
        """
        patience, renew, self.renew = self.patience, self.renew, True
        mixer, seen = self._mixer, list[float]()
        mixer.forget()
        best, step, part, fresh, root = x, x, 1.0, False, None
        closest, least, last_count = None, enough, math.inf
        for count in range(1, patience.most_iterations + 1):
            change = correction(x, renew)
            size = norm((relative := change / sizes).reshape(len(change), -1))
            if patience.stall and size < least:
                # The correction is applied, or a guess that came back unchanged would pass for a new result.
                closest, least, last_count = x - change, size, count + patience.stall
            if root is None and count >= last_count:
                return closest
            if renew:
                mixer.forget()
                seen, fresh, self.rate = [], True, min(self.rate, patience.rate)
            if not size < patience.setback * min(seen, default=math.inf):
                if root is not None:
                    return root
                # A step that led further away is halved if its Jacobian was new, and else taken with a new one.
                if fresh and (not seen or part < _SHORTEST):
                    return closest
                part = part / 2 if fresh else 1.0
                x, renew = best - part * step if fresh else best, not fresh
                mixer.forget()
                continue
            if seen:
                self.rate = min(max(size / seen[-1], (size / seen[0]) ** (1 / len(seen))), 0.95)
            if len(seen) == 1 and fresh and patience.quadratic:
                known = self.curvature / 2 if math.isfinite(self.curvature) else 0.0
                self.curvature = max(_CAUTION * size / seen[0] ** 2, known, 1.0)
            rate = max(self.rate, patience.rate / 10)
            rate = min(rate, self.curvature * size + _INEXACT) if renew else rate
            if size * rate <= accuracy * (1 - rate):
                self.renew, root = count > 1 + patience.iterations, x - change
                if size * rate <= _PART_OF_FIRST * (seen[0] if seen else size) or count > 2:
                    return root
            if size < min(seen, default=math.inf):
                best, step, fresh = x, change, renew
            seen.append(size)
            renew = part < 1 or (self.rate > patience.rate and len(seen) > patience.iterations)
            x, part = x if renew else mixer.next(x - change, relative), 1.0
        if patience.stall:
            return closest if root is None else root
        return x if size <= enough else root


@kernel
def norm(relative: Array) -> float:
    """Of an array (F, N): the root mean square, with some weight on the largest entry. It is NaN if any entry is."""
    squares = largest = 0.0
    for k in range(len(relative)):
        for p in range(relative.shape[1]):
            squares += relative[k, p] * relative[k, p]
            largest = max(largest, abs(relative[k, p]))
    return math.sqrt(squares / max(relative.size, 1)) + 0.03 * largest
