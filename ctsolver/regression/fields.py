"""A continuous economy that was solved by regression, and how it is saved."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ctsolver.arrays import Array, Mask
from ctsolver.diffusion.approximation import Approximation
from ctsolver.diffusion.fields import DiffusionFields, envelope
from ctsolver.diffusion.markets import Markets
from ctsolver.diffusion.quantities import Quantities, labels
from ctsolver.economy.continuous import ContinuousModel
from ctsolver.economy.types import Economy
from ctsolver.errors import SolveError
from ctsolver.numerics.estimate import Comparison, Estimate
from ctsolver.numerics.interpolate import states_on
from ctsolver.pde.level import Level
from ctsolver.regression.basis import Basis
from ctsolver.regression.blas import single_threaded
from ctsolver.regression.cloud import Cloud
from ctsolver.regression.forward import LEAST_SHARE
from ctsolver.regression.polynomials import Polynomials
from ctsolver.regression.starts import roots_within
from ctsolver.solution.fields import LINES, Paths, Table
from ctsolver.solution.shares import coordinates_of, shares_of
from ctsolver.solution.values import QUANTITIES, Point, Values

Solved = Estimate[Approximation[Polynomials]]

_NODES, _TRIALS = 21, 400
# The error may change its sign over about this part of the cloud's spread.
_SPACING = 0.4


class RegressionFields(DiffusionFields[Polynomials]):
    kind: ClassVar[str] = "regression"

    def __init__(self, markets: Markets, estimate: Solved, cloud: Cloud, reached: Array) -> None:
        """`reached` is a sample of states of the markets. The first lies near a root of the budgets."""
        super().__init__(markets, estimate)
        self.cloud, self.reached = cloud, reached
        shares = [np.array([LEAST_SHARE, 1 - LEAST_SHARE])] * markets.shares
        self.axes, self.table_axes = [*shares, *markets.model.factor_range], ()

    @property
    def keeps_all_dates(self) -> bool:
        return len(self.estimate.best.fields.level.remaining) > 1

    def find_roots(self) -> Array:
        with single_threaded(), np.errstate(all="ignore"):
            found = roots_within(self.markets, self.estimate.best.fields, self.reached[:1], self.cloud)
        return self.markets.reordered(found, self.markets.user_order)

    def infeasibility(self) -> str:
        place = self.markets.describe(self.reached[0])
        return f"No equilibrium at date 0 was found: the search for shares that meet the budgets ended near {place}."

    def approximations(self) -> list[Self]:
        alone = (Estimate((each,)) for each in self.estimate.approximations)
        return [type(self)(self.markets, each, self.cloud, self.reached) for each in alone]

    def covers(self, x: Array) -> Mask:
        return self.cloud.holds(self.markets.reordered(x))

    def reached_states(self) -> Array:
        """In the user's order."""
        return self.markets.reordered(self.reached, self.markets.user_order)

    def strayed(self, paths: Paths) -> float:
        """The part of the states of some paths that is not covered."""
        shares = paths.share.reshape(-1, self.markets.shares + 1)
        x = np.column_stack([coordinates_of(shares), *(each.ravel() for each in paths.exogenous.values())])
        return 1 - float(self.covers(x).mean())

    def evaluate(self, points: Sequence[Point]) -> list[Values]:
        x = np.array([self.state(point) for point in points])
        if not (inside := self.covers(x)).all():
            place = self.markets.describe(self.markets.reordered(x)[inside.argmin()])
            fix = "Give the point when solving (--at, or `points`), so that it counts as reached."
            raise SolveError("the economy does not go near this point, so it was not solved there", place, fix)
        return super().evaluate(points)

    def tabulate(self, t: float | None = None) -> Table:
        """Lines through the initial point, one along each share and factor, as far as the cloud goes.

        On given nodes it is a grid, with no numbers beyond the cloud.
        """
        if self.table_axes:
            return super().tabulate(t)
        along, x = self._lines()
        table: Table = {name: ((name,), np.array(names, dtype=str)) for name, names in labels(self.model).items()}
        table[LINES[0]] = LINES[:1], np.array(along, dtype=str)
        if factors := self.model.factors:
            table["factor"] = ("factor",), np.array(factors, dtype=str)
            table["factor_value"] = (*LINES, "factor"), x[:, self.markets.shares :].reshape(len(along), _NODES, -1)
        return table | self._table(self._quantities(self.estimate.best, t or 0.0, x))

    def tabulate_errors(self, t: float | None = None) -> Table:
        if self.table_axes:
            return super().tabulate_errors(t)
        x = self._lines()[1]
        values = [self._quantities(each, t or 0.0, x) for each in self.estimate.approximations]
        found = self._compared(t or 0.0, values)
        return {key: (names, envelope(array, [1])) for key, (names, array) in self._table(found).items()}

    def store(self) -> Table:
        """Approximations other than the result, and claims, have a prefix."""
        settings = self.markets.welfare, self.estimate.best.fields.level.steps, self.markets.limited_first
        table: Table = {"settings": (("setting",), np.array(settings, dtype=np.int64))}
        table["comparisons"] = ("comparison", "weight_and_pair"), np.reshape(self.estimate.comparisons, (-1, 3))
        table["cloud"] = ("cloud_state", "variable"), self.cloud.states
        table["reached"] = ("reached_state", "variable"), self.reached
        for number, approximation in enumerate(self.estimate.approximations):
            prefix, basis = _prefix(number), approximation.fields.basis
            table[f"{prefix}standard"] = ("centre_and_scale", "variable"), np.array([basis.centre, basis.scale])
            table[f"{prefix}degrees"] = (f"{prefix}term", "variable"), basis.degrees
            parts = {prefix: approximation.fields}
            for index, claim in enumerate(self.model.claims):
                if claim.name in approximation.claims:
                    parts[f"{prefix}claim_{index}_"] = approximation.claims[claim.name]
            for name, part in parts.items():
                table[f"{name}remaining"] = (f"{name}remaining",), part.level.remaining
                key = f"{name}log_coefficients" if part.level.logarithms else f"{name}coefficients"
                table[key] = (f"{name}field", f"{name}remaining", f"{prefix}term"), part.level.values
        return table

    @classmethod
    def restore(cls, economy: Economy, arrays: dict[str, NDArray[Any]]) -> Self:
        model = ContinuousModel.of(economy)
        # Before format 3 limited agents always came first.
        welfare, steps, limited_first = [*arrays["settings"].tolist(), True][:3]
        markets, shares = Markets(model, bool(welfare), limited_first=bool(limited_first)), len(model.agents) - 1

        def approximation(prefix: str) -> Approximation[Polynomials]:
            centre, scale = arrays[f"{prefix}standard"]
            basis = Basis(shares, centre, scale, arrays[f"{prefix}degrees"])

            def polynomials(name: str) -> Polynomials:
                axes, logarithms = (np.arange(float(len(basis.degrees))),), f"{name}log_coefficients" in arrays
                values = arrays[f"{name}log_coefficients" if logarithms else f"{name}coefficients"]
                return Polynomials(basis, Level(arrays[f"{name}remaining"], axes, values, steps, logarithms))

            names = {claim.name: f"{prefix}claim_{index}_" for index, claim in enumerate(model.claims)}
            claims = {claim: polynomials(name) for claim, name in names.items() if f"{name}remaining" in arrays}
            return Approximation(polynomials(prefix), claims)

        comparisons = tuple(Comparison(float(weight), int(i), int(j)) for weight, i, j in arrays["comparisons"])
        count = 1 + max(max(each.first, each.second) for each in comparisons)
        estimate = Estimate(tuple(approximation(_prefix(number)) for number in range(count)), comparisons)
        return cls(markets, estimate, Cloud(arrays["cloud"], shares), arrays["reached"])

    def _spacing(self, x: Array) -> Array:
        return np.broadcast_to(_SPACING * self.cloud.states.std(axis=0), x.shape)

    def _table(self, found: Quantities) -> Table:
        if self.table_axes:
            beyond = ~self.covers(states_on(self.table_axes))
            hidden = {key: np.where(beyond, np.nan, array.T).T for key, array in found.items() if key != "share"}
            return super()._table(found | hidden)
        return {
            key: ((*LINES, *QUANTITIES[key].dimensions), array.reshape(len(array) // _NODES, _NODES, *array.shape[1:]))
            for key, array in found.items()
        }

    def _lines(self) -> tuple[list[str], Array]:
        """Their names, and the states (line and node, D) of the markets. Other shares keep their proportions."""
        markets, model = self.markets, self.model
        centre = self.roots[:1] if len(self.roots) else self.reached_states()[:1]
        omega, factors, agents = shares_of(centre[:, : markets.shares]), centre[:, markets.shares :], markets.shares + 1
        low, high = self.cloud.box
        low, high = (np.concatenate([np.exp(end[markets.user_order]), end[agents:]]) for end in (low, high))
        least, most = np.vstack([np.tile([1e-6, 1 - 1e-6], (agents, 1)), model.factor_range]).T

        def line(axis: int, places: Array) -> Array:
            both = np.tile(np.hstack([omega, factors]), (len(places), 1))
            if axis < agents:
                both[:, :agents] *= (1 - places[:, None]) / (1 - omega[0, axis])
            both[:, axis] = places
            return markets.reordered(np.hstack([coordinates_of(both[:, :agents]), both[:, agents:]]))

        names, lines = [*(f"share.{agent}" for agent in model.agents), *model.factors], {}
        for axis in range(0 if markets.shares else 1, len(names)):
            places = np.linspace(max(low[axis], least[axis]), min(high[axis], most[axis]), _TRIALS)
            inside = np.append(places[self.cloud.holds(line(axis, places))], np.hstack([omega, factors])[0, axis])
            lines[names[axis]] = line(axis, np.linspace(inside.min(), inside.max(), _NODES))
        return list(lines) or ["nothing"], np.vstack(list(lines.values()) or [np.zeros((_NODES, 0))])


def _prefix(number: int) -> str:
    return f"other_{number}_" if number else ""
