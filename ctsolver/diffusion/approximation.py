"""What a method finds, whether on a grid or in a basis: the fields and the claims, as functions of the state."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Generic, Protocol, Self, TypeVar

from ctsolver.arrays import Array


class Functions(Protocol):
    def jets(self, remaining: float, x: Array) -> Array:
        """(P, field, 1 + D): values and gradients with so many years to go, at states x (P, D) of the markets."""


F = TypeVar("F", bound=Functions, covariant=True)


@dataclass(frozen=True)
class Approximation(Generic[F]):
    fields: F
    """Those of `Markets.fields`, over `Markets.units`."""
    claims: Mapping[str, F] = field(default_factory=dict)
    """A field for each agent, with the years counted to maturity. A claim without a value is absent."""
    infinite: frozenset[str] = frozenset()
    """The absent claims that were found to be infinite. Saved solutions do not keep this."""

    def without(self, claims: Collection[str]) -> Self:
        return replace(self, claims={name: each for name, each in self.claims.items() if name not in claims})

    def map(self, change: Callable[[F], F]) -> Self:
        claims = {name: change(each) for name, each in self.claims.items()}
        return replace(self, fields=change(self.fields), claims=claims)
