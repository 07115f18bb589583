"""From what a method's fields give to what a user gets: every quantity with its ratios and its error."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ctsolver.economy.types import Economy
from ctsolver.errors import SolveError
from ctsolver.solution.fields import LINES, Fields, Table
from ctsolver.solution.naming import FACTOR, with_plain_factors
from ctsolver.solution.ratios import Ratios, Uncertain
from ctsolver.solution.uncertainty import point_errors, quantities_in, table_errors
from ctsolver.solution.values import QUANTITIES, Point, Values, by_leaf
from ctsolver.solution.wealth_shares import at_wealth_shares

# These are exact where the shares are the coordinates of a point.
_COORDINATES = ("share", "consumption")


class Reader:
    def __init__(self, economy: Economy, fields: Fields, estimate: float) -> None:
        self._fields, self._estimate, self._ratios = fields, estimate, Ratios(economy)
        self._agents, self._shares_are_states = list(economy.agents), economy.kind != "generations"

    def evaluate(self, points: Sequence[Point]) -> list[Values]:
        """Raises SolveError if a number is not finite."""
        direct = iter(self._evaluate([point for point in points if not point.wealth_share]))
        results = [
            at_wealth_shares(point, self._agents, self._evaluate) if point.wealth_share else next(direct)
            for point in points
        ]
        for number, values in enumerate(results, 1):
            if key := values.not_finite():
                raise SolveError(f"{key} is not finite", f"point {number}", "Choose a point further from the edge.")
        return results

    def equilibria(self, found: Sequence[Values]) -> tuple[Values, ...]:
        """The equilibria at date 0, completed. A method may have given them their errors."""
        points = [Point(share=values.share) if index else Point() for index, values in enumerate(found)]
        pairs = zip(found, points, strict=True)
        return tuple(self.completed(each, each.error or self._fields.errors([point])[0]) for each, point in pairs)

    def completed(self, values: Values, known: Values) -> Values:
        """The values with their ratios and errors. An error that is not `known` follows from the estimate."""

        def choose(rough: float, own: float | None) -> float:
            return rough if own is None or not math.isfinite(own) else own

        found = values.quantities()
        errors = by_leaf(choose, point_errors(values, self._estimate).quantities(), known.quantities())
        given = {key: Uncertain(_array(found[key]), _array(errors[key])) for key in Ratios.NEEDED if key in found}
        labels = {"agent": list(values.wealth), "asset": list(values.price)}
        for key, ratio in self._ratios.derive(given, {"t": values.t, "state": values.state, **values.factors}).items():
            if key not in found:
                names = [labels[dimension] for dimension in QUANTITIES[key].dimensions]
                found[key], errors[key] = (_existing(part, ratio.value, *names) for part in ratio)
        return replace(values, **found, error=Values(**errors))

    def table(self, t: float | None = None) -> Table:
        """`completed_table` under the names that a user sees."""
        return with_plain_factors(self.completed_table(t))

    def completed_table(self, t: float | None = None) -> Table:
        """The fields' table with the ratios, and with the errors under names such as `error.price`."""
        table = self._fields.tabulate(t)
        if not (found := quantities_in(table)):
            return table
        errors = table_errors(table, self._estimate) | self._fields.tabulate_errors(t)
        for key in _COORDINATES if self._shares_are_states else ():
            errors[key] = found[key][0], 0 * found[key][1]
        axes = found["wealth"][0][:-1]
        coordinates = [table[axis][1] if axis in table else np.zeros(1) for axis in axes]
        names = [axis.removeprefix(FACTOR) for axis in axes]
        place = {"t": t or 0.0, **dict(zip(names, np.meshgrid(*coordinates, indexing="ij", sparse=True), strict=True))}
        if axes == LINES and "factor" in table:
            place |= dict(zip(table["factor"][1].tolist(), np.moveaxis(table["factor_value"][1], -1, 0), strict=True))
        given = {key: Uncertain(found[key][1], errors[key][1]) for key in Ratios.NEEDED if key in found}
        for key, (value, error) in self._ratios.derive(given, place).items():
            if key not in table:
                dimensions = (*axes, *QUANTITIES[key].dimensions)
                table[key], errors[key] = (dimensions, value), (dimensions, error)
        return table | {f"error.{key}": entry for key, entry in errors.items()}

    def _evaluate(self, points: Sequence[Point]) -> list[Values]:
        if not points:
            return []
        results = []
        for point, values, errors in zip(
            points, self._fields.evaluate(points), self._fields.errors(points), strict=True
        ):
            if point.share and self._shares_are_states:
                exact: dict[str, Any] = {key: dict.fromkeys(values.share, 0.0) for key in _COORDINATES}
                errors = replace(errors, **exact)
            results.append(self.completed(values, errors))
        return results


def _array(entry: Any) -> Any:
    return np.array(list(entry.values()) if isinstance(entry, dict) else entry)


def _existing(array: Any, values: Any, names: Sequence[str] | None = None) -> Any:
    """An array by name, without the places at which `values` has no number."""
    if names is None:
        return float(array)
    return {name: x for name, x, value in zip(names, array.tolist(), values, strict=True) if math.isfinite(value)}
