"""What a method finds, whether on a grid or in a basis: the fields and the claims, as functions of the state."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeVar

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
    """A field for each agent, with the years counted to maturity. A claim of infinite value is absent."""
