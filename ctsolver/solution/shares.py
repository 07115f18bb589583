"""Stick-breaking coordinates of m shares: u_l is agent l's part of what agents l, l + 1, ... consume together."""

import numpy as np

from ctsolver.arrays import Array


def shares_of(u: Array) -> Array:
    """From (point, m - 1) to (point, m)."""
    ones = np.ones((len(u), 1))
    return np.hstack([u, ones]) * np.hstack([ones, np.cumprod(1 - u, axis=1)])


def coordinates_of(shares: Array) -> Array:
    """The inverse of `shares_of`."""
    return (shares / np.cumsum(shares[:, ::-1], axis=1)[:, ::-1])[:, :-1]
