"""The error of a result, from its distance to other approximations of the same thing.

The rule is linear, so it serves any quantity that can be computed from an approximation, at any point.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np

from ctsolver.arrays import Array

T = TypeVar("T")
U = TypeVar("U")

# What may be assumed of the factor by which the error shrinks. Without evidence, it is the least.
_LEAST_SHRINKAGE, _MOST_SHRINKAGE = 1.2, 3.2
_ORDERS = np.linspace(0.25, 5.5, 22)
# The correlation above which two differences have one shape.
_LIKENESS = 0.9
# At one point each distance counts so many times, and has at least the second part of the last one's weight.
_CAUTION, _LEAST_PART = 2.0, 0.275


class Growth(NamedTuple):
    """The factors by which cells have shrunk from one approximation to the next."""

    least: float  # of any cell
    most: float  # where the error comes from: between that of the roughest cells and that of their whole axis


class Comparison(NamedTuple):
    weight: float
    first: int
    second: int


@dataclass(frozen=True)
class Estimate(Generic[T]):
    """The first approximation is the result. Its error is a weighted sum of distances between pairs of them."""

    approximations: tuple[T, ...]
    comparisons: tuple[Comparison, ...] = ()

    @property
    def best(self) -> T:
        return self.approximations[0]

    def errors(self, values: Sequence[Array]) -> Array:
        """Of the first of these values, which come one from each approximation. Not finite where one of them is not."""
        total = np.zeros(np.shape(values[0]))
        with np.errstate(invalid="ignore", over="ignore"):
            for weight, first, second in self.comparisons:
                total += weight * np.abs(values[first] - values[second])
        return total

    def at_a_point(self, regular: bool) -> Self:
        """The rule for one number. Its distances fall less regularly than the largest, which showed the order.

        Errors of two kinds may also cancel in the last distance. They cannot in the one before as well. Where
        approximations are not `regular`, even three may agree by chance.
        """
        caution = _CAUTION if regular else 2 * _CAUTION
        least = _LEAST_PART * self.comparisons[0].weight if self.comparisons else 0.0
        cautious = (each._replace(weight=caution * max(each.weight, least)) for each in self.comparisons)
        return replace(self, comparisons=tuple(cautious))

    def map(self, change: Callable[[T], U]) -> "Estimate[U]":
        return Estimate(tuple(map(change, self.approximations)), self.comparisons)

    def including(self, weight: float, pair: tuple[T, T]) -> Self:
        """With a further source of error, which the distance between two approximations measures."""
        known = [id(each) for each in self.approximations]
        approximations = (*self.approximations, *(each for each in pair if id(each) not in known))
        first, second = ([id(each) for each in approximations].index(id(each)) for each in pair)
        comparisons = (*self.comparisons, Comparison(weight, first, second))
        return replace(self, approximations=approximations, comparisons=comparisons)

    def through(self, result: T) -> Self:
        """For another result: its distance to this one, plus the error of this one."""
        shifted = (Comparison(weight, first + 1, second + 1) for weight, first, second in self.comparisons)
        comparisons = (Comparison(1.0, 0, 1), *shifted)
        return replace(self, approximations=(result, *self.approximations), comparisons=comparisons)


def richardson(
    latest: Sequence[T], distances: Sequence[float], growths: Sequence[Growth], highest_order: float
) -> Estimate[T]:
    """From two or three approximations, the finest first, with the distance and the growth from the next to each.

    If the error shrinks by the factor c, the errors left add up to the last distance over c - 1. No higher order is
    assumed than was seen, nor than the method has. The distance before counts too, in case the last fell by luck.
    """
    if len(latest) < 3:
        return Estimate(tuple(latest), (Comparison(1 / (_LEAST_SHRINKAGE - 1), 0, 1),))
    seen = _order(distances[1] / (distances[0] + 1e-300), growths)
    shrinkage = math.sqrt(growths[0].least * growths[0].most) ** min(seen, highest_order)
    weight = 1 / (min(max(shrinkage, _LEAST_SHRINKAGE), _MOST_SHRINKAGE) - 1)
    earlier = weight / float(_ratios(np.array(highest_order + 2), growths))
    return Estimate(tuple(latest), (Comparison(weight, 0, 1), Comparison(earlier, 1, 2)))


def regular_order(last: Array, earlier: Array, growths: Sequence[Growth]) -> float:
    """The order that two differences show where the last is largest, if they have one shape there. Otherwise 0."""
    weighted = last * last * last
    own, both, other = np.vdot(weighted, last), np.vdot(weighted, earlier), np.vdot(last * earlier, last * earlier)
    return _order(float(both / own), growths) if both > _LIKENESS * math.sqrt(own * other) and own else 0.0


def _ratios(orders: Array, growths: Sequence[Growth]) -> Array:
    """Of the earlier distance to the last, if the error has these orders."""
    return (growths[1].most ** orders - 1) / (1 - growths[0].most ** -orders)


def _order(ratio: float, growths: Sequence[Growth]) -> float:
    return float(np.interp(ratio, _ratios(_ORDERS, growths), _ORDERS))
