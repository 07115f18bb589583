"""Between arrays and the users' names."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ctsolver.arrays import Array
from ctsolver.errors import InputError
from ctsolver.solution.values import QUANTITIES


def named(array: Array, labels: Sequence[Sequence[str]]) -> Any:
    """Nested dictionaries, with the labels of one axis at each depth."""
    if not labels:
        return float(array)
    return {label: named(row, labels[1:]) for label, row in zip(labels[0], array, strict=True)}


def by_names(arrays: Mapping[str, Array], labels: Mapping[str, Sequence[str]]) -> dict[str, Any]:
    """The quantities at one point as arguments of `Values`, given the labels of each dimension."""
    return {key: named(arrays[key], [labels[name] for name in QUANTITIES[key].dimensions]) for key in arrays}


def all_shares(given: Mapping[str, float], agents: Sequence[str]) -> Array:
    """Every agent's share, from those of all but one."""
    if len(given) < len(agents) - 1:
        raise InputError("too few shares are given", "share", f"Give those of all but one of: {', '.join(agents)}.")
    shares = np.array([given.get(agent, 1 - sum(given.values())) for agent in agents], dtype=float)
    if shares.min() <= 0 or abs(shares.sum() - 1) > 1e-9:
        raise InputError("the shares must be positive and add up to 1", "share", "Give all shares but one.")
    return shares / shares.sum()
