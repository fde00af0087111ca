"""The risk sets of a Cox model, arranged by one sort so that every sum over them costs O(n)."""

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.compiled import compiled
from gsmfit.base.errors import DataError

ROUNDING = 1.5e-8  # of a time; the same as in R's coxph


@compiled
def _running_sums(values: Floats, ends: Ints, backward: bool) -> None:
    """Accumulate in place within each stratum, so that one's size costs another no precision."""
    for stratum in range(len(ends) - 1):
        first, stop = ends[stratum], ends[stratum + 1]
        for step in range(1, stop - first):
            if backward:
                values[stop - 1 - step] += values[stop - step]
            else:
                values[first + step] += values[first + step - 1]


def _with_ties(times: Floats) -> Floats:
    """Give times that differ only by rounding the least of their values."""
    distinct, places = np.unique(times, return_inverse=True)
    sizes = np.minimum(np.abs(distinct[1:]), np.ptp(distinct))
    sizes = np.maximum(sizes, np.median(sizes) if len(sizes) else 0.0)
    opens = np.append(True, np.diff(distinct) > ROUNDING * sizes + 4e-16 * np.abs(distinct[1:]))
    return distinct[opens][np.cumsum(opens) - 1][places].reshape(times.shape)


class RiskSets:
    """Slots are the event times of each stratum in order, after one empty slot that opens it.

    A row is at risk in the slots after `entry` up to `exit`. Each death has its own denominator,
    from which Efron's method removes a `fraction` of the deaths tied with it.
    """

    def __init__(self, y: Floats, weights: Floats, strata: Ints | None, efron: bool) -> None:
        strata = np.zeros(len(y), np.int64) if strata is None else strata.astype(np.int64)
        self.weights = np.array(weights, float)
        self.log_weights = np.log(self.weights)
        y = np.column_stack([_with_ties(y[:, :-1]), y[:, -1]])
        if y.shape[1] == 3 and np.any((y[:, 0] == y[:, 1]) & (y[:, 2] > 0)):
            raise DataError(
                "In Surv(), an event's start and stop differ only by rounding. Remove such rows, "
                "or give them a length."
            )
        self.deaths = np.flatnonzero(y[:, -1])
        event_times = np.unique(y[self.deaths, -2])
        span = len(event_times) + 1

        def keys(times: Floats) -> Ints:
            return strata * span + np.searchsorted(event_times, times, "right")

        exits, openings = keys(y[:, -2]), np.arange(strata.max() + 2) * span
        slots = np.unique(np.concatenate([exits[self.deaths], openings[:-1]]))
        self.ends = np.searchsorted(slots, openings)
        self.times = np.append(-np.inf, event_times)[slots % span]
        self.exit = np.searchsorted(slots, exits, "right") - 1
        self.entry = np.searchsorted(slots, keys(y[:, 0]), "right") - 1 if y.shape[1] == 3 else None
        self.deaths = self.deaths[np.argsort(self.exit[self.deaths], kind="stable")]
        self.slot = self.exit[self.deaths]
        tied = self.by_slot(np.ones(len(self.deaths)))[self.slot]
        self.death_weights = self.by_slot(self.weights[self.deaths])[self.slot] / tied
        rank = np.arange(len(self.slot)) - np.searchsorted(self.slot, self.slot)
        self.fraction = rank / tied if efron and rank.any() else None

    def by_slot(self, per_death: Floats) -> Floats:
        return np.bincount(self.slot, per_death, len(self.times))

    def cumulative(self, per_death: Floats) -> Floats:
        """Return the sum up to each slot within its stratum."""
        sums = self.by_slot(per_death)
        _running_sums(sums, self.ends, False)
        return sums

    def denominators(self, values: Floats) -> Floats:
        """Return, for each death, the sum of a value over its risk set."""
        sums = np.bincount(self.exit, values, len(self.times))
        if self.entry is not None:
            sums -= np.bincount(self.entry, values, len(self.times))
        _running_sums(sums, self.ends, True)
        if self.fraction is None:
            return sums[self.slot]
        return sums[self.slot] - self.fraction * self.by_slot(values[self.deaths])[self.slot]

    def exposure(self, per_death: Floats) -> Floats:
        """Return, for each row, the sum of a value over the deaths whose risk sets hold it."""
        sums = self.cumulative(per_death)
        out = sums[self.exit] if self.entry is None else sums[self.exit] - sums[self.entry]
        if self.fraction is not None:
            out[self.deaths] -= self.by_slot(self.fraction * per_death)[self.slot]
        return out
