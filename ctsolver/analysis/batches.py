"""The paths of a simulation in batches, so that its moments need little memory. A batch is the same each time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, cast

import numpy as np

from ctsolver.solution.fields import Paths
from ctsolver.solution.result import Solution
from ctsolver.solution.span import STATIONARY_PERIODS, check_size

# A batch of a discrete economy has at most so many paths, and about so many numbers.
_MOST_DRAWN, _MOST_NUMBERS = 16_384, 10_000_000


class Extent(NamedTuple):
    paths: int
    dates: int
    horizon: float


@dataclass(frozen=True)
class DiscreteBatches:
    solution: Solution
    paths: int
    seed: int
    horizon: float | None

    def __iter__(self) -> Iterator[Paths]:
        solved, initial = self.solution._fields, self.solution.initial
        last = None if self.solution.economy.kind == "generations" else cast("Any", solved).model.events.horizon
        periods = self.horizon or (STATIONARY_PERIODS if last is None else last)
        # A horizon beyond the last date has a better error, which the first batch raises.
        check_size(self.paths, min(periods, last or periods))
        numbers = (periods + 1) * (len(initial.share) + 2) * (len(initial.price) + 3)
        most = int(np.clip(_MOST_NUMBERS // numbers, 1, _MOST_DRAWN))
        for index, (_, count) in enumerate(split(self.paths, most)):
            yield solved.simulate(count, self.seed + 2**64 * index, self.horizon, None)


def joined(batches: Sequence[Paths]) -> Paths:
    """The paths of all these batches."""
    first, *others = batches
    if not others:
        return first
    names = [each.name for each in fields(Paths) if np.ndim(getattr(first, each.name)) > 1]
    arrays: dict[str, Any] = {name: np.concatenate([getattr(each, name) for each in batches]) for name in names}
    exogenous = {name: np.concatenate([each.exogenous[name] for each in batches]) for name in first.exogenous}
    return replace(first, exogenous=exogenous, **arrays)


def split(paths: int, most: int) -> Iterator[tuple[int, int]]:
    """The first path and the size of each of the fewest batches, which are about equal."""
    batches = -(-paths // most)
    for index in range(batches):
        first = paths * index // batches
        yield first, paths * (index + 1) // batches - first
