"""A result on grids, with its error at the probes."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

from ctsolver.arrays import Array
from ctsolver.continuous.fields import Solved
from ctsolver.continuous.probes import Probes
from ctsolver.diffusion.claims import largest_payment
from ctsolver.diffusion.definition import NO_VIOLATION, Violation

_ROUNDING = 1e-11
_MOST_RAISED = 30.0


@dataclass(frozen=True)
class Result:
    solved: Solved
    probes: Probes
    errors: Array  # (P,) of wealth and prices at the probes, relative to their size
    region: str
    wider: dict[str, tuple[float, float]] = field(default_factory=dict)  # ranges whose ends matter, as they should be
    misses_limits: bool = False
    least_error: float = 0.0
    violation: Violation = NO_VIOLATION  # the worst that the tests of an equilibrium have found
    is_tested: bool = False

    @classmethod
    def of(cls, solved: Solved, probes: Probes, region: str) -> Self:
        values = [probes.wealth_and_prices(each) for each in solved.approximations]
        return cls(solved, probes, probes.errors(solved, values), region)

    def judged_by(self, solved: Solved) -> Self:
        """With another estimate."""
        return replace(self, solved=solved, errors=self.of(solved, self.probes, self.region).errors)

    def tested(self) -> Self:
        """Against the definition of an equilibrium. A violation is a lower bound on the error.

        Where it shows the estimate to be too low, every error is raised by twice that proportion. An estimate that is
        far too low belongs to another root, and no multiple of it would do.
        """
        if self.is_tested:
            return self
        found, estimate = max(self.probes.violations(self.solved, self.region)), self.worst(self.errors)
        if not estimate < found.size <= _MOST_RAISED * estimate:
            return replace(self, violation=max(self.violation, found), is_tested=True)
        factor = 2 * found.size / estimate
        comparisons = tuple(each._replace(weight=factor * each.weight) for each in self.solved.comparisons)
        solved = replace(self.solved, comparisons=comparisons)
        return replace(self, solved=solved, errors=factor * self.errors, is_tested=True)

    @cached_property
    def error(self) -> float:
        """Of wealth and prices in the region."""
        return max(self.worst(self.errors) + _ROUNDING, self.least_error, self.violation.size)

    @cached_property
    def claim_errors(self) -> dict[str, Array]:
        """(P,) of each claim at the probes."""
        return self.probes.claim_errors(self.solved)

    @property
    def error_with_claims(self) -> float:
        return max([self.error, *map(self.worst, self.claim_errors.values())])

    def unsettled_claims(self) -> list[str]:
        """Those whose error exceeds their value wherever the economy goes, and somewhere their largest payment."""
        probes, found = self.probes, []
        for claim in probes.markets.model.claims:
            if claim.name in self.claim_errors and not self.worst(self.claim_errors[claim.name]) < 1:
                sizes, errors = probes.claim_sizes_and_errors(self.solved, claim.name)
                worthless = not (errors < sizes)[probes.region("reached")].any()
                if worthless and not self.worst(errors) < (largest_payment(probes.markets.model, claim) or 1.0):
                    found.append(claim.name)
        return found

    def without(self, claims: Collection[str]) -> Self:
        return replace(self, solved=self.solved.map(lambda each: each.without(claims))) if claims else self

    def worst(self, errors: Array) -> float:
        return float(errors[self.probes.region(self.region)].max(initial=0.0))
