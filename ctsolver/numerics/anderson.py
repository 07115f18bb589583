"""Anderson's acceleration of a fixed-point iteration x -> g(x)."""

import numpy as np

from ctsolver.arrays import Array


class Anderson:
    def __init__(self, depth: int) -> None:
        self._depth = depth
        self._images: list[Array] = []
        self._residuals: list[Array] = []
        self._gram = np.zeros((0, 0))

    def next(self, image: Array, residual: Array) -> Array:
        """Given the newest g(x) and a weighted g(x) - x, the mean of the latest images with the least residual."""
        self._images = [image, *self._images][: self._depth]
        self._residuals = [residual.ravel(), *self._residuals][: self._depth]
        count = len(self._images)
        gram = np.empty((count, count))
        gram[1:, 1:] = self._gram[: count - 1, : count - 1]
        gram[0] = gram[:, 0] = [self._residuals[0] @ each for each in self._residuals]
        self._gram = gram
        if count == 1:
            return image
        scale = 1 / np.sqrt(gram.diagonal() + np.finfo(float).tiny)
        weights = scale * np.linalg.solve(gram * np.outer(scale, scale) + 1e-10 * np.eye(count), scale)
        return np.asarray(
            sum(weight * each for weight, each in zip(weights / weights.sum(), self._images, strict=True))
        )
