"""The tests of an equilibrium that a continuous solve runs before it says `converged`, once more at other states.

They tell whether a solution that an earlier release saved is a wrong root.
"""

from typing import Any

import numpy as np

from ctsolver.arrays import Array
from ctsolver.continuous.fields import ContinuousFields
from ctsolver.continuous.settled import range_comparisons, unsettled
from ctsolver.diffusion.definition import NO_VIOLATION, Violation, positive_values
from ctsolver.diffusion.fields import DiffusionFields
from ctsolver.solution.measure import relative


def negative_value(fields: DiffusionFields[Any], x: Array) -> Violation:
    """The most negative of the values that cannot be, at the states x (P, D) on date 0 and in each equilibrium."""
    markets = fields.markets
    states = markets.reordered(np.vstack([fields.roots, x]))
    values = fields.estimate.best.fields.jets(markets.model.horizon, states)[:, :, 0].T
    sizes = np.abs(np.vstack([markets.wealth_weights, markets.price_weights]) @ values).max(axis=0)
    found = [
        Violation(float(relative(-weights @ values, sizes).max()), f"{name} is negative")
        for name, weights in zip(*positive_values(markets), strict=True)
    ]
    return max([NO_VIOLATION, *found])


def change_on_wider_ranges(fields: DiffusionFields[Any], x: Array) -> Violation | None:
    """None if the solution has no approximation on wider ranges."""
    if not isinstance(fields, ContinuousFields) or not range_comparisons(fields.estimate):
        return None
    states, starts = (fields.markets.reordered(each) for each in (x, fields.roots))
    return unsettled(fields.point, fields.estimate, states, starts, negligible=0.0)
