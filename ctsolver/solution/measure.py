"""What the error of a continuous solution measures, whatever the method."""

import numpy as np

from ctsolver.arrays import Array, Mask

MARGIN = 0.05
"""The estimate covers shares and factors that lie this part of their range from either end."""
_LEAST_SIZE, _AMPLE_SIZE = 0.1, 10.0


def relative(difference: Array, size: Array) -> Array:
    """Differences (point) over the largest of wealth and prices there, in years of output.

    Wealth passes through zero, so the sizes have a floor. Prices can span many powers of ten, so the floor has a cap.
    """
    return difference / floored(size, slice(None))


def floored(size: Array, covered: Mask | slice) -> Array:
    """The sizes of `relative`, with the floor taken from the covered points."""
    return np.maximum(size, min(_LEAST_SIZE * size[covered].max(initial=0.0), _AMPLE_SIZE)) + 1e-300
