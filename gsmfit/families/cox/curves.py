"""A Cox model's survival: of each row, averaged over rows, or integrated over time.

Each answer's variance has a part from the coefficients, and one from the baseline's own jumps.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gsmfit.base.arrays import Floats, Ints, Sparse
from gsmfit.base.bands import STATISTICS
from gsmfit.base.errors import DataError
from gsmfit.base.threads import split
from gsmfit.data.frame import Frame
from gsmfit.families.cox.hazard import Baseline
from gsmfit.families.cox.risk_sets import ROUNDING
from gsmfit.families.views import FitView, RowsView

_HELD = 2_000_000  # values of curves at a time


def _slots_at(found: Baseline, stratum: int, times: Floats) -> Ints:
    first, stop = found.ends[stratum : stratum + 2]
    slack = ROUNDING * np.minimum(np.abs(times), np.ptp(found.times[np.isfinite(found.times)]))
    return first + np.searchsorted(found.times[first:stop], times + slack, "right") - 1


def _strata(fit: FitView, frame: Frame) -> Ints:
    if fit.strata is None:
        return np.zeros(len(frame), int)
    codes = fit.observe(frame, response=False).columns["strata"]
    if (codes < 0).any():
        raise DataError(
            f"Row {frame.index[int(np.argmin(codes))]!r} is in a stratum that the fit did not see. "
            f"Use one of {fit.strata[:10]}."
        )
    return codes


def _curves(
    fit: FitView, found: Baseline, frame: Frame, slots: Ints, columns: Floats, multiplier: float
) -> Floats:
    """Return (row, time, statistic) in one stratum. `columns` are those of V for the gradient."""
    base, gradient = found.value[slots], found.gradient[:, slots]
    rows = fit.at(frame)
    shared = rows.design.to_sparse(0) @ fit.transform.expand(columns) @ gradient
    own = found.variance[slots] + np.sum(gradient * (columns[: len(gradient)] @ gradient), 0)
    variance = own + base**2 * rows.covariance[0, 0][:, None] + 2 * base * shared
    with np.errstate(all="ignore"):
        total = base * np.exp(rows.eta[0])[:, None]
        total = np.where(base > 0, total, 0.0)  # even at a risk that has overflowed
        relative = np.nan_to_num(np.sqrt(np.maximum(variance, 0)) / base)
        ends = [np.exp(-total * np.exp(sign * multiplier * relative)) for sign in (1, -1)]
    return np.stack([np.exp(-total), np.exp(-total) * total * relative, *ends], axis=2)


class _Block(NamedTuple):
    """Some rows of one stratum at some slots, with the slopes of their curves in the baseline."""

    places: Ints
    rows: RowsView
    matrix: Sparse
    curves: Floats
    slopes: Floats


@dataclass(frozen=True)
class CoxCurves:
    fit: FitView
    baseline: Baseline

    @property
    def event_times(self) -> Floats:
        return self.baseline.times[np.isfinite(self.baseline.times)]

    def survival(self, frame: Frame, times: Floats, multiplier: float) -> Floats:
        fit, base = self.fit, self.baseline
        columns = fit.covariance_columns(len(base.gradient))
        strata, out = _strata(fit, frame), np.empty((len(frame), len(times), len(STATISTICS)))
        for stratum in np.unique(strata):
            own, slots = strata == stratum, _slots_at(base, stratum, times)
            out[own] = _curves(fit, base, frame.take(own), slots, columns, multiplier)
        return out

    def _blocks(self, frame: Frame, stratum: int, slots: Ints) -> Iterator[_Block]:
        chosen, base = np.flatnonzero(_strata(self.fit, frame) == stratum), self.baseline
        count = min(len(chosen), 1 + len(chosen) * len(slots) // _HELD)
        for some in split(len(chosen), count) if count else ():
            rows = self.fit.at(frame.take(chosen[some]))
            risks = np.exp(np.minimum(rows.eta[0], 700))[:, None]
            curves, matrix = np.exp(-risks * base.value[slots]), rows.design.to_sparse(0)
            matrix = matrix @ self.fit.transform.to_sparse()
            yield _Block(chosen[some], rows, matrix, curves, -risks * curves)

    def _variances(self, maps: Floats, by_baseline: Floats) -> Floats:
        maps[: len(by_baseline)] += by_baseline
        return self.fit.variances(maps)

    def mean_survival(
        self, pieces: Iterable[tuple[Frame, Floats]], times: Floats
    ) -> tuple[Floats, Floats]:
        base, pieces = self.baseline, list(pieces)
        centre, own = np.zeros((2, len(times)))
        maps = np.zeros((self.fit.transform.layout.size, len(times)))
        by_baseline = np.zeros((len(base.gradient), len(times)))
        for stratum in range(len(base.ends) - 1):
            slots, pull = _slots_at(base, stratum, times), np.zeros(len(times))
            for frame, shares in pieces:
                for block in self._blocks(frame, stratum, slots):
                    centre += shares[block.places] @ block.curves
                    weighted = shares[block.places, None] * block.slopes
                    pull += weighted.sum(axis=0)
                    maps += block.matrix.T @ weighted * base.value[slots]
            by_baseline += base.gradient[:, slots] * pull
            own += pull**2 * base.variance[slots]
        return centre, np.sqrt(own + self._variances(maps, by_baseline))

    def restricted_means(
        self, frame: Frame, shares: Sparse, horizon: float
    ) -> tuple[Floats, Floats]:
        base, count, shares = self.baseline, shares.shape[0], sparse.csc_array(shares)
        centre, own = np.zeros((2, count))
        maps = np.zeros((self.fit.transform.layout.size, count))
        by_baseline = np.zeros((len(base.gradient), count))
        for stratum in np.unique(_strata(self.fit, frame)):
            [last] = _slots_at(base, stratum, np.array([horizon]))
            slots = np.arange(int(base.ends[stratum]), last + 1)
            widths = np.diff(np.append(np.clip(base.times[slots], 0, horizon), horizon))
            pulls = np.zeros((count, len(slots)))
            for block in self._blocks(frame, stratum, slots):
                some, slopes = shares[:, block.places], block.slopes * widths
                centre += some @ (block.curves @ widths)
                pulls += some @ slopes
                by_risk = slopes @ base.value[slots]
                maps += (some.multiply(by_risk) @ block.matrix).toarray().T
                if count == len(frame):  # where a new level is uncertain in itself
                    own += some @ (by_risk**2 * block.rows.unseen[0, 0])
            by_baseline += base.gradient[:, slots] @ pulls.T
            later = np.cumsum(pulls[:, ::-1], axis=1)[:, ::-1]
            own += later**2 @ np.diff(base.variance[slots], prepend=0.0)
        return centre, np.sqrt(own + self._variances(maps, by_baseline))
