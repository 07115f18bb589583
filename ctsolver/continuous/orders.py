"""The order of an economy's slowest error. Faster ones may hide it on the first meshes, so no more is assumed."""

from collections.abc import Iterator

from ctsolver.continuous.faces import bubble_faces
from ctsolver.continuous.limit_faces import limit_faces
from ctsolver.diffusion.markets import Markets


def slowest_order(markets: Markets, regular: float = 0.0) -> float:
    """`regular` is the order that meshes have shown, with errors of one shape."""
    return min(_orders(markets, regular))


def _orders(markets: Markets, regular: float) -> Iterator[float]:
    # Differences are of order 4, and their damping is of order 3 where a drift dominates.
    yield 3.5
    # A volatility that vanishes like a root puts the distance to the power 3/2 into values. On even cells that leaves
    # the order 1/2 plus Feller's ratio, and crowded ones double it.
    yield from (1 + 2 * markets.model.ends.feller).tolist()
    # A limit makes a kink where it starts to bind.
    if markets.by_holdings or markets.limits:
        yield 2.0
    # So does a ridge or a natural debt limit, until meshes resolve it.
    if markets.uninsured:
        yield min(max(regular, 2.0), 3.0)
    if markets.by_holdings:
        return
    bubbles = bubble_faces(markets)
    limited = [i for face, _ in limit_faces(markets) for i in face.vanishing]
    # Next to an absorbing face a price varies as the distance to the power of its holders' risk aversion. Crowded
    # nodes raise that order, and most at the face of a bubble.
    gain = 1.5 if markets.recursive.size else 4.0
    yield from (min(2.5, gain * power) for _, power in bubbles)
    yield from (1.5 * float(markets.gamma[i]) for i in limited if not markets.model.factors)
    # With a factor on that face, the place of rest is found to first order at best.
    if (bubbles or limited) and markets.model.factors:
        yield 1.0
