"""The forms of R's `Surv`, as intervals that hold the event, and Kaplan and Meier's estimate."""

from __future__ import annotations

import numpy as np

from gsmfit.base.arrays import Floats

LEFT, INTERVAL = "Surv left", "Surv interval2"  # beside "Surv" itself
# The response at a node in time: its weight; the cause of an event at it, from 1; whether it lies
# within an interval that holds the event; and whether it is its subject's first.
EXPOSURE, CAUSE, INSIDE, FIRST = range(4)


def surv_intervals(y: Floats, form: str) -> Floats:
    """Return (lower, upper, entry), with infinity for an open end and for no late entry."""
    entry = y[:, 0] if y.shape[1] == 3 else np.full(len(y), -np.inf)
    if form == INTERVAL:
        return np.column_stack([np.where(np.isnan(y), [-np.inf, np.inf], y), entry])
    time, is_seen = y[:, -2], y[:, -1] > 0
    if form == LEFT:
        return np.column_stack([np.where(is_seen, time, -np.inf), time, entry])
    return np.column_stack([time, np.where(is_seen, time, np.inf), entry])


def kaplan_meier(y: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the times of events, after minus infinity, and the survival just after each.

    `y` has any start, then the stop and the status.
    """
    times, places = np.unique(y[y[:, -1] > 0, -2], return_inverse=True)

    def from_then_on(ends: Floats) -> Floats:
        sums = np.bincount(times.searchsorted(ends, "right"), weights, len(times) + 1)
        return np.cumsum(sums[::-1])[-2::-1]

    at_risk = from_then_on(y[:, -2]) - (from_then_on(y[:, 0]) if y.shape[1] == 3 else 0)
    deaths = np.bincount(places, weights[y[:, -1] > 0], len(times))
    return np.append(-np.inf, times), np.cumprod(np.append(1.0, 1 - deaths / at_risk))
