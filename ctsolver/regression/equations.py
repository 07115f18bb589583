"""The equations at a block of states: of the active fields, then of the passive ones and the claims."""

import math
from collections.abc import Sequence
from typing import Protocol
from weakref import WeakKeyDictionary

import numpy as np

from ctsolver.arrays import Array, Mask
from ctsolver.diffusion.claims import (
    claim_revaluation,
    claim_terms,
    final_values,
    in_logarithms,
    positive_claims,
    with_revaluation_of_logarithms,
)
from ctsolver.diffusion.definition import positive_values
from ctsolver.diffusion.exogenous import Exogenous
from ctsolver.diffusion.jump_shares import Memory
from ctsolver.diffusion.jumps import Revaluation
from ctsolver.diffusion.point import Equilibrium, PointFunction
from ctsolver.economy.claims import Claim
from ctsolver.numerics.terms import Terms
from ctsolver.regression.block import Block, TermsOf
from ctsolver.regression.polynomials import Polynomials


class Equations(Protocol):
    is_value: Mask
    """(F,): whether a field is measured against the size of the values. The others are logarithms."""
    positive: Array
    """(K, F): the combinations of the fields that cannot be negative."""

    def start(self, block: Block, remaining: float) -> Array:
        """(F, P): the fields on the last date, for 0, and else a guess at them a short time before it."""

    def terms(self, block: Block, remaining: float) -> TermsOf: ...


class Givens:
    """What is given at the states of each block, date by date."""

    def __init__(self, point: PointFunction) -> None:
        self.point, self.markets = point, point.markets
        self._kept: WeakKeyDictionary[Block, Exogenous] = WeakKeyDictionary()
        self._memories: WeakKeyDictionary[Block, Memory] = WeakKeyDictionary()

    def at(self, block: Block, remaining: float) -> Exogenous:
        model = self.markets.model
        date = model.horizon - remaining if model.depends_on_time else 0.0
        if block not in self._kept or self._kept[block].t != date:
            self._kept[block] = Exogenous.at(self.markets, date, block.x)
        return self._kept[block]

    def memory(self, block: Block) -> Memory:
        return self._memories.setdefault(block, Memory(len(block.x)))

    def equilibrium(self, block: Block, fields: Polynomials, remaining: float) -> tuple[Exogenous, Equilibrium]:
        """Where the active fields are the first of these, which are in the block's basis."""
        given, active = self.at(block, remaining), self.markets.active
        coefficients = fields.level.at_date(remaining)[:active] * self.markets.units(remaining)[:active, None]
        jets, elsewhere = block.jets(coefficients), block.elsewhere(coefficients)
        return given, self.point.equilibrium(given, jets, elsewhere, self.memory(block))


class FieldEquations:
    """Of the active fields. If those are known, of the passive ones."""

    def __init__(self, givens: Givens, active: Polynomials | None = None) -> None:
        self._givens, self._active, markets = givens, active, givens.markets
        self.rows = slice(markets.active) if active is None else slice(markets.active, None)
        self.is_value, self.positive = markets.is_value[self.rows], positive_values(markets).among(self.rows)

    def start(self, block: Block, remaining: float) -> Array:
        return self.lump(block, remaining, self._givens.markets.model.terminal_weight + remaining)

    def lump(self, block: Block, remaining: float, years: float) -> Array:
        return self._givens.point.lump(self._givens.at(block, remaining), years)[self.rows]

    def terms(self, block: Block, remaining: float) -> TermsOf:
        givens, point = self._givens, self._givens.point
        if self._active is None:
            given, memory = givens.at(block, remaining), givens.memory(block)
            return lambda jets, elsewhere: point.terms(given, jets, remaining, elsewhere, memory)
        remaining = remaining if math.isfinite(givens.markets.model.horizon) else math.inf
        given, found = givens.equilibrium(block, self._active, remaining)
        return _linear(point.passive_terms(given, found, remaining), point.passive_revaluation(given, found))


class ClaimEquations:
    """Of each agent's value of some claims, which mature when the economy has `left` years to go."""

    def __init__(self, givens: Givens, active: Polynomials, claims: Sequence[Claim], left: float) -> None:
        self._givens, self._active, self._claims, self._left = givens, active, claims, left
        self.is_value = np.ones(len(claims) * (givens.markets.shares + 1), dtype=bool)
        self.positive = positive_claims(givens.markets.model, claims)
        self._kept: dict[Block, tuple[Terms, Revaluation | None]] = {}

    def start(self, block: Block, remaining: float) -> Array:
        return final_values(self._givens.at(block, self._left), self._claims, remaining)

    def terms(self, block: Block, remaining: float) -> TermsOf:
        return _linear(*self._parts(block, remaining))

    def _parts(self, block: Block, remaining: float) -> tuple[Terms, Revaluation | None]:
        if math.isfinite(self._left) or block not in self._kept:
            given, found = self._givens.equilibrium(block, self._active, self._left + remaining)
            self._kept[block] = claim_terms(given, found, self._claims), claim_revaluation(given, found, self._claims)
        return self._kept[block]


class LogarithmEquations(ClaimEquations):
    """Of the logarithms of those values, for claims that make one positive payment."""

    def __init__(self, givens: Givens, active: Polynomials, claims: Sequence[Claim], left: float) -> None:
        super().__init__(givens, active, claims, left)
        self.is_value = ~self.is_value

    def start(self, block: Block, remaining: float) -> Array:
        return np.log(super().start(block, 0.0))

    def terms(self, block: Block, remaining: float) -> TermsOf:
        terms, revaluation = self._parts(block, remaining)
        return lambda jets, elsewhere: with_revaluation_of_logarithms(
            in_logarithms(terms, jets), revaluation, jets, elsewhere
        )


def _linear(terms: Terms, revaluation: Revaluation | None) -> TermsOf:
    return lambda jets, elsewhere: revaluation.added_to(terms, jets, elsewhere) if revaluation else terms
