"""Where an economy goes: the default range of a plot, and the long-run density along its axis."""

from typing import Any

import numpy as np

from ctsolver.analysis.long_run import long_run_series
from ctsolver.arrays import Array
from ctsolver.continuous.fields import ContinuousFields
from ctsolver.continuous.reached import reached_states
from ctsolver.economy.formula import number
from ctsolver.errors import InputError, SolveError
from ctsolver.solution.result import Solution
from ctsolver.solution.shares import shares_of

Range = tuple[float, float]

_PATHS, _STATIONARY_LENGTH = 100, 60
_TAILS = 0.005
# Parts of a coordinate's whole range: the least that is drawn, and how near to an end a range goes unasked.
_NARROWEST, _EDGE, _EDGE_WITHOUT_PATHS = 0.1, 0.01, 0.05
_PADDING = 0.1
_BINS = 100


class Visited:
    """A sample of the shares and the factors along paths. It is empty if the solution gives no paths."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        try:
            self._sample = _sample(solution)
        except (InputError, SolveError):
            self._sample = {}

    def range(self, key: str) -> Range:
        """Of "share.AGENT" or "factors.NAME": nearly all of the sample and every initial equilibrium, with margins."""
        (low, high), (kind, _, name) = self._whole(key), key.partition(".")
        width = high - low
        if key not in self._sample:
            return low + _EDGE_WITHOUT_PATHS * width, high - _EDGE_WITHOUT_PATHS * width
        initial = [getattr(values, kind)[name] for values in self._solution.equilibria]
        held = np.append(np.nanquantile(self._sample[key], [_TAILS, 1 - _TAILS]), initial)
        margin = max(_PADDING * np.ptp(held), (_NARROWEST * width - np.ptp(held)) / 2)
        first, last = max(held.min() - margin, low + _EDGE * width), min(held.max() + margin, high - _EDGE * width)
        return float(min(first, *initial)), float(max(last, *initial))

    def typical_ends(self, key: str) -> Range:
        """A low and a high value of a factor, in round numbers."""
        low, high = self.range(key)
        digits = 1 - int(np.floor(np.log10(high - low)))
        return round(low + (high - low) / 6, digits), round(high - (high - low) / 6, digits)

    def _whole(self, key: str) -> Range:
        economy, (kind, _, name) = self._solution.economy, key.partition(".")
        if kind == "share":
            return 0.0, 1.0
        low, high = (number(end, economy.parameters, name) for end in economy.factors[name].range)
        return low, high


class Density:
    """The long-run distribution of any quantity. Raises InputError if the economy has none."""

    def __init__(self, solution: Solution) -> None:
        self._weights, self._series = long_run_series(solution, "density")

    def range(self, key: str) -> Range:
        values, cumulative = self._distribution(key)
        low, high = np.interp([_TAILS, 1 - _TAILS], cumulative, values).tolist()
        return low, high

    def over(self, key: str, ends: Range) -> tuple[Array, Array]:
        """Places between the ends, and the density at each."""
        values, cumulative = self._distribution(key)
        # A bin that is narrower than a cell would show the grid.
        cell = np.diff(cumulative) @ np.diff(values)
        edges = np.linspace(*ends, int(np.clip((ends[1] - ends[0]) / (cell + 1e-300), 8, _BINS)) + 1)
        return (edges[1:] + edges[:-1]) / 2, np.diff(np.interp(edges, values, cumulative)) / np.diff(edges)

    def _distribution(self, key: str) -> tuple[Array, Array]:
        if key not in self._series:
            raise InputError(f"{key} does not exist in every state", "density", "Leave it out, or use another axis.")
        values, place = np.unique(self._series[key].round(12), return_inverse=True)
        mass = np.bincount(place, self._weights)
        return values, np.cumsum(mass) - mass / 2


def _sample(solution: Solution) -> dict[str, Array]:
    economy, fields = solution.economy, solution._fields
    if not solution.equilibria:
        return {}
    factors: dict[str, Any]
    if isinstance(fields, ContinuousFields):
        x, count = reached_states(fields, ()), fields.markets.shares
        shares, factors = shares_of(x[:, :count]), dict(zip(economy.factors, x[:, count:].T, strict=True))
    else:
        paths = fields.simulate(_PATHS, 0, _STATIONARY_LENGTH if economy.horizon == "infinite" else None, None)
        shares, factors = paths.share.reshape(-1, len(paths.agents)), paths.exogenous
    sample = {f"share.{agent}": column for agent, column in zip(economy.agents, shares.T, strict=True)}
    return sample | {f"factors.{name}": factors[name].ravel() for name in economy.factors}
