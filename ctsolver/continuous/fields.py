"""A continuous economy that was solved on grids of the shares and the factors, and how it is saved."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ctsolver.arrays import Array
from ctsolver.continuous import budgets
from ctsolver.diffusion.approximation import Approximation
from ctsolver.diffusion.fields import DiffusionFields
from ctsolver.diffusion.markets import Markets
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.economy.types import Economy
from ctsolver.numerics.estimate import Comparison, Estimate
from ctsolver.pde.level import Level
from ctsolver.solution.fields import Table

Solved = Estimate[Approximation[Level]]


class ContinuousFields(DiffusionFields[Level]):
    kind: ClassVar[str] = "continuous"

    def __init__(self, markets: Markets, estimate: Solved) -> None:
        super().__init__(markets, estimate)
        self.level = estimate.best.fields
        # Iterations stall in the layers that uninsured risk makes, and leave noise that spreads.
        self.pointwise = estimate.at_a_point(regular=markets.by_holdings or not markets.uninsured)
        # A grid may reach beyond the range of a factor.
        ranges = [(0.0, 1.0)] * markets.shares + self.model.factor_range.tolist()
        inside = (
            axis[(low <= axis) & (axis <= high)] for axis, (low, high) in zip(self.level.axes, ranges, strict=True)
        )
        axes = list(inside)
        if markets.order.tolist() == [1, 0]:
            axes[0] = 1 - axes[0][::-1]
        self.axes = self.table_axes = tuple(axes)

    @property
    def keeps_all_dates(self) -> bool:
        return len(self.level.remaining) > 1

    def find_roots(self) -> Array:
        return self.markets.reordered(budgets.roots(self.markets, self.level), self.markets.user_order)

    def infeasibility(self) -> str:
        return budgets.infeasibility(self.markets, self.level)

    def store(self) -> Table:
        """The result has the names that it had in format 1. Other approximations, and claims, have a prefix."""
        markets = self.markets
        settings = np.array(
            [markets.welfare, markets.planners, self.level.steps, markets.limited_first], dtype=np.int64
        )
        table: Table = {"settings": (("setting",), settings)}
        table["comparisons"] = ("comparison", "weight_and_pair"), np.reshape(self.estimate.comparisons, (-1, 3))
        for number, approximation in enumerate(self.estimate.approximations):
            prefix, level = f"other_{number}_" if number else "", approximation.fields
            nodes = [f"{prefix}node_{axis}" for axis in range(len(level.axes))]
            table |= {name: ((name,), axis) for name, axis in zip(nodes, level.axes, strict=True)}
            parts = {prefix: level}
            for index, claim in enumerate(self.model.claims):
                if claim.name in approximation.claims:
                    parts[f"{prefix}claim_{index}_"] = approximation.claims[claim.name]
            for name, part in parts.items():
                table[f"{name}remaining"] = (f"{name}remaining",), part.remaining
                key = f"{name}log_claims" if part.logarithms else f"{name}claims"
                table[key] = (f"{name}claim", f"{name}remaining", *nodes), part.values
        return table

    @classmethod
    def restore(cls, economy: Economy, arrays: dict[str, NDArray[Any]]) -> Self:
        return cls(*restored(economy, arrays))

    def _spacing(self, x: Array) -> Array:
        spacing = np.empty(x.shape)
        for axis, nodes in enumerate(self.level.axes):
            spacing[:, axis] = 1.5 * np.interp(x[:, axis], nodes[1:], nodes[1:] - nodes[:-1])
        return spacing


def restored(economy: Economy, arrays: Mapping[str, NDArray[Any]]) -> tuple[Markets, Solved]:
    """From the arrays of `ContinuousFields.store`."""
    model = ContinuousModel.of(economy)
    # Before format 3 limited agents always came first.
    welfare, planners, steps, limited_first = [*arrays["settings"].tolist(), True][:4]

    def level(prefix: str, name: str) -> Level:
        axes = tuple(np.array(arrays[f"{prefix}node_{axis}"]) for axis in range(model.dimensions))
        logarithms = f"{name}log_claims" in arrays
        values = np.array(arrays[f"{name}log_claims" if logarithms else f"{name}claims"])
        return Level(np.array(arrays[f"{name}remaining"]), axes, values, steps, logarithms)

    def approximation(prefix: str) -> Approximation[Level]:
        names = {claim.name: f"{prefix}claim_{index}_" for index, claim in enumerate(model.claims)}
        claims = {claim: level(prefix, name) for claim, name in names.items() if f"{name}remaining" in arrays}
        return Approximation(level(prefix, prefix), claims)

    comparisons = tuple(Comparison(float(weight), int(i), int(j)) for weight, i, j in arrays.get("comparisons", ()))
    others = range(1, 1 + max((max(each.first, each.second) for each in comparisons), default=0))
    approximations = approximation(""), *(approximation(f"other_{number}_") for number in others)
    markets = Markets(model, bool(welfare), bool(planners), limited_first=bool(limited_first))
    return markets, Estimate(approximations, comparisons)
