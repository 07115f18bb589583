"""Fresh paths of an approximation: where they go, and what they show of its error.

The error of a field solves the field's own equation, with the residual as its flow. So it is the mean, under the
measure that prices the field, of the residual discounted and added up along a path. That sum is also by how much the
BSDE misses its final value. Its mean size bounds the error, and sees what no polynomial of the basis can.

Polynomials take no condition at a face or at a debt limit. The chance that a path meets one bounds what that costs.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import logit, ndtr

from ctsolver.arrays import Array, Indices
from ctsolver.continuous.limit_faces import limit_faces
from ctsolver.diffusion.exogenous import Exogenous
from ctsolver.diffusion.jump_paths import ShareJumps
from ctsolver.diffusion.markets import Markets
from ctsolver.diffusion.point import Equilibrium
from ctsolver.economy.debt_limits import loosest_limits
from ctsolver.numerics.batched import points_first
from ctsolver.options import Progress
from ctsolver.regression.block import Block
from ctsolver.regression.cloud import logits, scattered
from ctsolver.regression.equations import Givens
from ctsolver.regression.forward import Forward
from ctsolver.regression.polynomials import Polynomials
from ctsolver.regression.residual import residual

Pricers = tuple[int, ...]

# Paths start so far around a start, as a multiple of the spread of the reached states.
_SHARE_SPREAD, _FACTOR_SPREAD = 1.25, 0.3
# In the logarithms of ratios of shares: the least spread, the most for each degree of the basis, and the most of all.
_LEAST_SPREAD, _SPREAD_PER_DEGREE, _MOST_SPREAD = 0.15, 0.08, 0.3
# Where shares keep their risk at the faces, a front may lie just beyond the reached states. It moves the fields within
# them, and polynomials see it only if the cloud covers it. So the shares then spread so many times further.
_WIDENING = 2.0
_PATHS_PER_GROUP = 96
# The few paths that stray furthest count as the one at this quantile does.
_CAPPED = 0.99
# A path has met a face or a limit when it has this part of its first distance left.
_MET = 0.1
# Of every eight paths, so many start at the very starts, and so many more around them, under the true measure.
# Of those under the pricing measure, so many start where the economy goes later.
_EXACT, _AROUND, _LATER = 2, 2, 2


class FreshPaths(NamedTuple):
    visited: Array  # (S, D) from around the starts, under the true and the pricing measure
    reached: Array  # (date, path, D) from the starts themselves, under the true measure
    miss: Array  # (F,) the mean size of each stored field's summed residual, with the sign that it tends to have
    meeting: dict[Pricers, Array]  # (date,) the chance that these agents have met a face or a limit, as they price it


class Simulator:
    def __init__(self, givens: Givens, forward: Forward, progress: Progress) -> None:
        self._givens, self._forward, self._progress, markets = givens, forward, progress, givens.markets
        self._markets, self._everyone = markets, tuple(range(markets.shares + 1))
        limits = None if markets.complete else loosest_limits(markets.model)
        self.debt_limits = markets.debt_limits if limits is None else limits[markets.order]
        self.pricers = [
            field.pricers if is_value else self._everyone
            for field, is_value in zip(markets.fields, markets.is_value, strict=True)
        ]
        """Of each field."""
        self.left_alone = [(face.vanishing, markets.row("price", stock)) for face, stock in limit_faces(markets)]
        """The agents to whom the limits of the others may leave a stock, with the row of its price."""
        alone = [(i,) for i in self._everyone] if markets.model.claims or self.debt_limits is not None else []
        self._groups = list(
            dict.fromkeys([self._everyone, *self.pricers, *alone, *(group for group, _ in self.left_alone)])
        )
        self._members = np.array([[i in group for i in self._everyone] for group in self._groups], dtype=float)

    def run(self, fields: Polynomials, starts: Array, earlier: Array, count: int, generator: Generator) -> FreshPaths:
        """So many paths from the `starts` and from `earlier` reached states, and more for other groups of pricers."""
        forward, markets = self._forward, self._markets
        x, measure, exact = self._first_states(starts, earlier, count, fields.basis.degree, generator)
        summed, discount = np.zeros((len(markets.fields), len(x))), np.ones((len(markets.fields), len(x)))
        visited, rooms = [], []
        for step, t in enumerate(forward.dates.tolist()):
            self._progress("paths", step / forward.steps)
            block, remaining = Block(fields.basis, x), markets.model.horizon - t
            left, growth = residual(self._givens, fields, block, remaining)
            given, found = self._givens.equilibrium(block, fields, remaining)
            half = np.exp(np.minimum(growth * forward.dt / 2, 1.0))
            visited.append(x)
            rooms.append(self._rooms(given, fields.level.at_date(remaining) @ block.terms, measure))
            discount *= rooms[-1] > _MET * rooms[0]
            summed += np.where(discount == 0, 0.0, discount * half * left * forward.dt)
            discount = np.where(discount == 0, 0.0, discount * half**2)
            x = self._moved(x, given, found, measure, generator)
        paths = np.array([*visited, x])
        pooled = paths[:, measure <= 0].reshape(len(paths) * count, x.shape[1])
        miss = self._miss(summed / markets.units(markets.model.horizon)[:, None], measure, fields)
        return FreshPaths(pooled, paths[:, :exact], miss, self._meeting(np.array(rooms), measure))

    def _first_states(
        self, starts: Array, earlier: Array, count: int, degree: int, generator: Generator
    ) -> tuple[Array, Indices, int]:
        """The states, the group whose measure each follows or -1 for the true one, and how many are the starts."""
        model, exact = self._markets.model, count * _EXACT // 8
        true = exact + count * _AROUND // 8
        measure = np.concatenate(
            [np.full(true, -1), np.zeros(count - true, dtype=np.int64)]
            + [np.full(_PATHS_PER_GROUP, group) for group in range(1, len(self._groups))]
        )
        x = starts[np.arange(len(measure)) % len(starts)]
        later = (measure >= 0) & (generator.random(len(x)) < _LATER / (8 - _EXACT - _AROUND))
        x[later] = earlier[generator.integers(len(earlier), size=later.sum())]
        share_spread = min(
            _SHARE_SPREAD * _ratio_spread(self._markets, earlier), _SPREAD_PER_DEGREE * degree, _MOST_SPREAD
        )
        share_spread = max(share_spread * (_WIDENING if _keep_risk_at_faces(self._markets) else 1.0), _LEAST_SPREAD)
        factor_spread = _FACTOR_SPREAD * factor_spreads(self._markets, earlier)
        x[exact:count] = scattered(model, x[exact:count], share_spread, factor_spread, generator)
        return x, measure, exact

    def _moved(self, x: Array, given: Exogenous, found: Equilibrium, measure: Indices, generator: Generator) -> Array:
        """One step on. A group's prices of risk and priced intensities are its members' means, by risk tolerance."""
        weights = self._members[measure].T * given.omega / self._markets.gamma[:, None]
        weights /= weights.sum(axis=0)
        tilt = given.sigma - (weights[:, None] * found.kappa).sum(axis=0)
        drift = found.drift + (measure >= 0) * (found.volatility * tilt).sum(axis=1)
        motion = x, drift.T, points_first(found.volatility)
        if not (jumps := found.jumps):
            return self._forward.step(*motion, generator)
        rates = np.where(measure >= 0, jumps.output[:, None] * (weights * jumps.priced).sum(axis=1), given.rates)
        moves = points_first(logit(jumps.u) - logit(given.u))
        return self._forward.step_with_jumps(*motion, ShareJumps(rates.T, moves), generator)

    def _rooms(self, given: Exogenous, values: Array, measure: Indices) -> Array:
        """(P,): the share of the group that each path follows or, if that is less, its room above its debt limit."""
        markets, members = self._markets, self._members[np.maximum(measure, 0)].T
        if self.debt_limits is None:
            return (members * given.omega).sum(axis=0) if _keep_risk_at_faces(markets) else np.ones(len(measure))
        holdings = markets.wealth_weights @ values / (markets.price_weights @ values)
        room = (holdings + self.debt_limits[:, None]) / (markets.model.supply[0] + self.debt_limits.sum())
        return (members * np.minimum(given.omega, np.nan_to_num(room))).sum(axis=0) ** (measure > 0)

    def _miss(self, summed: Array, measure: Indices, fields: Polynomials) -> Array:
        """No path counts for more than the largest field."""
        most = np.abs(fields.level.values[:, -1, 0]).max(initial=0.0)
        summed, sizes = np.clip(np.nan_to_num(summed, nan=most), -most, most), np.zeros(len(summed))
        for row, pricers in enumerate(self.pricers):
            own = np.abs(summed[row, measure == self._groups.index(pricers)])
            sizes[row] = np.minimum(own, np.quantile(own, _CAPPED)).mean()
        if not sizes.size:
            return sizes
        signs = np.sign(summed[:, measure == 0])
        return np.where(signs @ signs[sizes.argmax()] < 0, -sizes, sizes)

    def _meeting(self, rooms: Array, measure: Indices) -> dict[Pricers, Array]:
        """A chance too small for the paths to show is that of a normal distribution of the least room."""
        least, found = np.minimum.accumulate(rooms / np.maximum(rooms[0], 1e-300), axis=0), {}
        for number, group in enumerate(self._groups[1:], 1):
            own = least[:, measure == number]
            normal = ndtr((_MET - own.mean(axis=1)) / (own.std(axis=1) + 1e-300))
            found[group] = np.maximum((own <= _MET).mean(axis=1), normal)
        return found


def factor_spreads(markets: Markets, states: Array) -> Array:
    """(k,): the standard deviations. A factor that stands still gets a little."""
    return states[:, markets.shares :].std(axis=0) + 3e-3 * np.ptp(markets.model.factor_range, axis=1)


def _ratio_spread(markets: Markets, states: Array) -> float:
    """The standard deviation of the logarithm of a typical ratio of two shares."""
    logs = logits(states, markets.shares, every=True)[:, : markets.shares + 1]
    return float(np.sqrt(2 * (logs - logs.mean(axis=1, keepdims=True)).var(axis=0).sum() / max(markets.shares, 1)))


def _keep_risk_at_faces(markets: Markets) -> bool:
    """Without wages or a stock that they must hold, agents' risk vanishes with their share, which then cannot."""
    return not markets.complete and bool(markets.model.has_income or not markets.uncapped.all())
