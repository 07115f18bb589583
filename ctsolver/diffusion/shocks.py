"""The random numbers of some paths, which are the same whatever the time step and whatever the paths do.

Brownian motion is drawn over periods of at most a month. Each halving of the step fills in the midpoints, from a stream
of its own. An event happens when its rate, summed over time, passes the next point of a Poisson process of rate 1.
"""

from collections.abc import Iterator, Sequence
from math import log, sqrt

import numpy as np
from numpy.typing import NDArray

from ctsolver.arrays import Array, Indices
from ctsolver.numerics.jit import kernel, leaf_kernel


class Shocks:
    """Those of the first `kept` of so many `paths`, for so many Brownian `motions` and kinds of `events`."""

    def __init__(self, seed: Sequence[int], paths: int, kept: int, motions: int, events: int, halvings: int) -> None:
        for_jumps, *self._streams = np.random.default_rng(seed).spawn(halvings + 2)
        self._shape, self._kept = (paths, motions), kept
        self._counters = for_jumps.integers(0, 2**64, (paths, events), dtype=np.uint64)[:kept]
        self._waits = for_jumps.standard_exponential((paths, events))[:kept]

    def brownian(self, years: float) -> Iterator[Array]:
        """The moves (kept, d) in each step of the next period, which has this length."""
        return self._halved(sqrt(years) * self._normal(0), years, 1)

    def jumps(self, expected: Array) -> Indices:
        """(kept, E): how often each event happens in the next step, given the mean of that."""
        return _arrivals(np.ascontiguousarray(expected), self._waits, self._counters)

    def _halved(self, move: Array, years: float, stream: int) -> Iterator[Array]:
        if stream == len(self._streams):
            yield move
            return
        first = (move + sqrt(years) * self._normal(stream)) / 2
        yield from self._halved(first, years / 2, stream + 1)
        yield from self._halved(move - first, years / 2, stream + 1)

    def _normal(self, stream: int) -> Array:
        return self._streams[stream].standard_normal(self._shape)[: self._kept]


@kernel
def _arrivals(expected: Array, waits: Array, counters: NDArray[np.uint64]) -> Indices:
    """Each path and event has its own counter, so that an extra jump on one path changes no other."""
    counts = np.zeros(expected.shape, dtype=np.int64)
    for path in range(expected.shape[0]):
        for event in range(expected.shape[1]):
            waits[path, event] -= expected[path, event]
            while waits[path, event] < 0:
                counts[path, event] += 1
                counters[path, event] += np.uint64(0x9E3779B97F4A7C15)
                waits[path, event] -= log(_uniform(counters[path, event]))
    return counts


@leaf_kernel
def _uniform(counter: np.uint64) -> float:
    """In (0, 1], by the generator SplitMix64."""
    bits = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) + 1) / 2.0**53
