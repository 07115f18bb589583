"""Births and deaths. Everyone dies at the rate delta, and the part nu_i of the newborn is of type i, an agent.

With annuities the newborn own only their earnings. Each term of the profile of earnings has a field H_k, the human
wealth of the living, which decays at the rate delta + d_k. The newborn bring N = sum_k (delta + d_k) H_k.
Without annuities they share what the dead leave, N = delta times all wealth.

A type's wealth f_i includes its human wealth, and pays the flow omega_i - nu_i N. Its consumption grows faster than a
survivor's by nu_i N / f_i - delta.
"""

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.markets import Markets
from ctsolver.economy.demography import Demography
from ctsolver.numerics.terms import Terms


class Births:
    def __init__(self, markets: Markets, demography: Demography) -> None:
        self._death_rate, self._shares = demography.death_rate, markets.shares
        self._wealth = markets.spending_weights[:, : markets.active].copy()
        self._growth = np.zeros((markets.active, 1))
        if demography.annuities:
            self._growth[markets.rows("human wealth"), 0] = -(demography.death_rate + demography.decay)
            brought = -self._growth[:, 0]
        else:
            self._growth[: markets.shares] = demography.death_rate
            brought = demography.death_rate * self._wealth.sum(axis=0)
        self._newborn = np.outer(demography.births[markets.order], brought)
        self.impatience = 0.0 if demography.annuities else demography.death_rate
        """What the risk of death adds to impatience in the Euler equation. An annuity's return makes up for it."""

    def inflow(self, values: Array) -> Array:
        """(m, P) from the fields' values."""
        return self._newborn @ values / (self._wealth @ values) - self._death_rate

    def add_terms(self, values: Array, terms: Terms) -> None:
        terms.growth[:] += self._growth
        terms.flow[: self._shares] -= self._newborn[: self._shares] @ values
