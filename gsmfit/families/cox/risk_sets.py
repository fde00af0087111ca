"""The risk sets of a Cox model, arranged by one sort so that every sum over them costs O(n)."""

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.compiled import compiled
from gsmfit.base.errors import DataError

ROUNDING = 1.5e-8  # of a time; the same as in R's coxph


@compiled
def _running_sums(values: Floats, ends: Ints, backward: bool) -> None:
    """Accumulate rows within each stratum, so that one's size costs another no precision."""
    for stratum in range(len(ends) - 1):
        first, stop = ends[stratum], ends[stratum + 1]
        for step in range(1, stop - first):
            own, last = (
                (stop - 1 - step, stop - step) if backward else (first + step, first + step - 1)
            )
            for c in range(values.shape[1]):
                values[own, c] += values[last, c]


@compiled
def _add_rows(out: Floats, to: Ints, weights: Floats, values: Floats, source: Ints) -> None:
    for i in range(len(to)):
        target, own, weight = np.uint64(to[i]), np.uint64(source[i]), weights[i]
        for c in range(np.uint64(values.shape[1])):
            out[target, c] += weight * values[own, c]


def with_ties(times: Floats) -> Floats:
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
        self._rows = np.arange(len(y))
        self.log_weights = np.log(self.weights)
        y = np.column_stack([with_ties(y[:, :-1]), y[:, -1]])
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
        _running_sums(sums[:, None], self.ends, False)
        return sums

    def _summed(self, slots: Ints, weights: Floats, values: Floats, source: Ints) -> Floats:
        sums = np.zeros((len(self.times), values.shape[1]))
        _add_rows(sums, slots, weights, values, source)
        return sums

    def denominators(self, values: Floats) -> Floats:
        """Return, for each death, the weighted sum of each column over its risk set."""
        sums = self._summed(self.exit, self.weights, values, self._rows)
        if self.entry is not None:
            _add_rows(sums, self.entry, -self.weights, values, self._rows)
        _running_sums(sums, self.ends, True)
        out = sums.take(self.slot, axis=0)
        if self.fraction is not None:
            tied = self._summed(self.slot, self.weights[self.deaths], values, self.deaths)
            _add_rows(out, self._rows[: len(out)], -self.fraction, tied, self.slot)
        return out

    def add_exposure(self, out: Floats, factors: Floats, per_death: Floats) -> None:
        """Add to each row its weight times Σ factor·value over the risk sets that hold it."""
        deaths = self._rows[: len(per_death)]
        sums = self._summed(self.slot, factors, per_death, deaths)
        _running_sums(sums, self.ends, False)
        _add_rows(out, self._rows, self.weights, sums, self.exit)
        if self.entry is not None:
            _add_rows(out, self._rows, -self.weights, sums, self.entry)
        if self.fraction is not None:
            tied = self._summed(self.slot, self.fraction * factors, per_death, deaths)
            _add_rows(out, self.deaths, -self.weights[self.deaths], tied, self.slot)
