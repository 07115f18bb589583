"""What each event does to the equilibrium at some points, and the quantities that users see of it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ctsolver.arrays import Array
from ctsolver.diffusion.exogenous import Exogenous
from ctsolver.diffusion.jumps import JumpEffects
from ctsolver.diffusion.markets import Markets
from ctsolver.numerics.batched import points_first
from ctsolver.solution.shares import shares_of


class LocalJumps(NamedTuple):
    """At P points and for E events, with agents in the user's order. Changes are per unit of the earlier output."""

    rate: Array  # (P, E) the true one
    priced: Array  # (P, m, E)
    state: Array  # (P, E, D) after the event
    market_state: Array  # (P, E, D) the same in the order of the markets
    share: Array  # (P, m, E) after the event
    wealth_change: Array  # (P, m, E)
    price_change: Array  # (P, n, E)

    def insurance(self, markets: Markets, holding: Array) -> Array:
        """(P, m, E): what each agent's contracts pay, which is the change in wealth that their stocks do not bring."""
        return (self.wealth_change - holding @ self.price_change) * (markets.insured & (self.rate[:, None] > 0))

    def premium(self, returns: Array) -> Array:
        """(P, m, k): the expected return less that at each agent's priced intensities, of returns (P, m, k, E)."""
        return ((self.rate[:, None] - self.priced)[:, :, None] * returns).sum(axis=3)


def local_jumps(
    given: Exogenous, found: JumpEffects, fields: Array, read: Callable[[Array], Array], years: float
) -> tuple[LocalJumps, Array]:
    """From the stored fields (P, F), in units of so many years, and their reader. Adds their changes (P, F, E)."""
    markets, user, points, events = given.markets, given.markets.user_order, len(fields), len(found.u)
    states = np.concatenate([points_first(found.u), np.repeat(given.factors[:, None], events, axis=1)], axis=2)
    flat = states.reshape(points * events, states.shape[2])
    after = read(flat)[:, :, 0].reshape(points, events, fields.shape[1]).swapaxes(1, 2)
    changes = found.output * after - fields[:, :, None]
    jumps = LocalJumps(
        rate=given.rates.T,
        priced=found.priced[:, user].T,
        state=markets.reordered(flat, user).reshape(states.shape),
        market_state=states,
        share=shares_of(flat[:, : markets.shares])[:, user].reshape(points, events, len(user)).swapaxes(1, 2),
        wealth_change=years * markets.wealth_weights[user] @ changes,
        price_change=years * markets.price_weights @ changes,
    )
    return jumps, changes


def hedged_risks(markets: Markets, rates: Array, fields: Array, exposures: Array, changes: Array) -> Array:
    """(P, F, risk): the fields' exposures to the shocks and the events that stocks hedge, relative to any numeraire."""
    jumps = markets.model.jumps
    if jumps is None or not (uninsured := jumps.uninsured_risks & ~markets.insured).any():
        return exposures
    if (row := markets.numeraire_row) >= 0:
        changes = changes - fields[:, :, None] * (changes[:, row] / fields[:, row, None])[:, None]
    changes = (changes * (rates > 0)[:, None])[:, :, uninsured]
    return changes if markets.complete else np.concatenate([exposures, changes], axis=2)
