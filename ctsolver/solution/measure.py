"""What the error of a continuous solution measures, whatever the method."""

import numpy as np

from ctsolver.arrays import Array

MARGIN = 0.05
"""The estimate covers shares and factors that lie this part of their range from either end."""
_LEAST_SIZE, _AMPLE_SIZE = 0.1, 10.0


def relative(difference: Array, size: Array) -> Array:
    """Differences (point) over the largest of wealth and prices there, in years of output.

    Wealth passes through zero, so the sizes have a floor. Prices can span many powers of ten, so the floor has a cap.
    """
    return difference / (np.maximum(size, min(_LEAST_SIZE * size.max(), _AMPLE_SIZE)) + 1e-300)
