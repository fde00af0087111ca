"""How the forms of a censored response are read.

Each row of y becomes (lower, upper, entry): Y lies in (lower, upper], or is that value if they are
equal, and the row is in the data only because Y exceeds `entry`.
"""

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.families.base import BaseFamily
from gsmfit.families.hooks import Hooks
from gsmfit.families.observations import Observations
from gsmfit.families.surv import surv_intervals


def as_intervals(y: Floats, form: str, inner: Hooks[BaseFamily]) -> Floats:
    if form != "cbind":
        return surv_intervals(y, form)
    lower, upper = np.where(np.isnan(y), [-np.inf, np.inf], y).T
    lower = np.where(
        lower < upper, inner.just_below(Observations(lower)), lower
    )  # Y may be its lower end
    return np.column_stack([lower, upper, np.full(len(y), -np.inf)])


def open_sides(intervals: Floats) -> set[str]:
    """Name each side on which no row has an end."""
    sides = {
        "left": "lower ends",
        "right": "status, which is 1 for an event, or the upper ends",
    }
    return {
        f"Every row is censored on the {side}, so nothing bounds the fit. Check the {cause}."
        for (side, cause), ends in zip(sides.items(), intervals.T, strict=False)
        if np.isinf(ends).all()
    }
