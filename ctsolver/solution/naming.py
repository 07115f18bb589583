"""Between arrays and the users' names."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ctsolver.arrays import Array
from ctsolver.errors import InputError
from ctsolver.solution.fields import Table
from ctsolver.solution.values import QUANTITIES

FACTOR = "factor."
"""Opens the name of a factor's dimension in the table of a method, so that it is the name of nothing else."""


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


def state_dimensions(agents: Sequence[str], factors: Sequence[str]) -> tuple[str, ...]:
    """The first dimensions of a continuous economy's table."""
    return *(f"share_{axis}" for axis in range(1, len(agents))), *(FACTOR + name for name in factors)


def with_plain_factors(table: Table) -> Table:
    """A table for the user, in which a factor has its own name. What else has that name gains a trailing underscore."""
    names = {name: name.removeprefix(FACTOR) for name in table if name.startswith(FACTOR)}
    factors = set(names.values())
    for name in factors & table.keys():
        other = f"{name}_"
        while other in factors:
            other += "_"
        names |= {name: other, f"error.{name}": f"error.{other}"}
    return {
        names.get(name, name): (tuple(names.get(each, each) for each in dimensions), array)
        for name, (dimensions, array) in table.items()
    }
