"""What a system of backward equations tells a solver: its coefficients at some points."""

from typing import NamedTuple

from ctsolver.arrays import Array


class Terms(NamedTuple):
    """With tau years to go and a the volatility of the state, field k solves

        v_tau = (1/2) a a' : grad grad v + drift_k . grad v + growth_k v + flow_k

    Every term may depend on the values and gradients of all fields.
    """

    volatility: Array  # (D, d, P)
    drift: Array  # (F, D, P)
    growth: Array  # (F, P)
    flow: Array  # (F, P)
