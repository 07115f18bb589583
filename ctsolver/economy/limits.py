"""Limits on portfolios in continuous time: the most and the least of each stock, in units or as a weight in wealth."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ctsolver.arrays import Array, Mask
from ctsolver.economy.formula import number
from ctsolver.economy.types import Economy

KEYS = ("minimum", "maximum", "minimum_weight", "maximum_weight")


@dataclass(frozen=True, eq=False)
class Limits:
    """For m agents and n stocks. The first axis has the least and the most, which are infinite without a limit."""

    units: Array  # (2, m, n)
    weights: Array  # (2, m, n) the holding's value over the agent's wealth

    @classmethod
    def of(cls, economy: Economy) -> Self | None:
        """None for an economy that states no limit."""
        table = np.empty((len(KEYS), len(economy.agents), len(economy.assets)))
        table[0::2], table[1::2] = -math.inf, math.inf
        for i, (name, agent) in enumerate(economy.agents.items()):
            for k, key in enumerate(KEYS):
                for stock, limit in getattr(agent, key).items():
                    j = list(economy.assets).index(stock)
                    table[k, i, j] = number(limit, economy.parameters, f"agents.{name}.{key}.{stock}")
        return cls(table[:2], table[2:]) if np.isfinite(table).any() else None

    @property
    def stated(self) -> Mask:
        """(4, m, n): whether each of the `KEYS` is given."""
        return np.isfinite(np.concatenate([self.units, self.weights]))

    def capped(self, supply: Array) -> Mask:
        """(m, n): whether an agent who has all the wealth may be unable to hold the whole supply.

        Others must then hold the rest, and bear its risk, even as they cease to consume.
        """
        return (self.units[1] < supply) | (self.weights[1] < np.where(supply > 0, 1.0, 0.0))
