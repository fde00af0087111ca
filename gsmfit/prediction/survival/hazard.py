"""Survival, incidence and restricted means from a log hazard.

Time is cut into short panels, and all three follow from each cause's cumulative hazard in those.
So the incidences and the survival add up to one, whatever the error of the quadrature.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from gsmfit.base.arrays import Floats, Ints
from gsmfit.data.frame import Frame
from gsmfit.likelihood.follow_up.rule import TimeNodes, TimeRule
from gsmfit.likelihood.follow_up.running import at_times
from gsmfit.prediction.predictors import Choice, Predictors, roots_of
from gsmfit.prediction.survival.linearized import Curves, Linear, used_columns

_PANELS, _NEAR_A_POLE = 64, 16


class _Dual(NamedTuple):
    """Values by panel, on their last axis, with their slopes in one more."""

    value: Floats
    slopes: Floats

    def times(self, other: _Dual) -> _Dual:
        slopes = self.slopes * other.value[..., None] + self.value[..., None] * other.slopes
        return _Dual(self.value * other.value, slopes)

    def through(self, value: Floats, slope: Floats) -> _Dual:
        return _Dual(value, self.slopes * slope[..., None])

    def accumulated(self) -> _Dual:
        """Return the sums up to each break, of which the first is zero."""
        before = [(0, 0)] * (self.value.ndim - 1) + [(1, 0)]
        value, slopes = np.pad(self.value, before), np.pad(self.slopes, [*before, (0, 0)])
        return _Dual(value.cumsum(axis=-1), slopes.cumsum(axis=-2))

    def at(self, places: Ints | slice) -> _Dual:
        return _Dual(self.value[..., places], self.slopes[..., places, :])


def _share_at_risk(hazard: _Dual) -> _Dual:
    """Return the mean survival in a panel, as a share of that at its start."""
    x, share = hazard.value, special.exprel(-hazard.value)
    return hazard.through(share, np.where(x < 1e-5, -0.5, (np.exp(-x) - share) / x))


class HazardCurves(Curves):
    @cached_property
    def _rule(self) -> TimeRule:
        follow_up = self.fit.composition.observer.follow_up
        assert follow_up is not None
        rule, times = follow_up.rule, self.times
        end = max(times.max(), np.nextafter(rule.origin, np.inf))
        needs_shares = self.quantity == "restricted mean" or len(self.fit.linked.predicted) > 1
        if rule.count > 1 and (needs_shares or end > rule.end):
            early = end * np.geomspace(1e-5, 0.1, _NEAR_A_POLE * bool(rule.at_pole))
            times = np.concatenate([times, np.linspace(rule.origin, end, _PANELS + 1), early])
        rule = rule.with_breaks(np.append(times, end))
        return replace(rule, breaks=rule.breaks[rule.breaks <= end])

    @cached_property
    def _nodes(self) -> TimeNodes:
        return self._rule.nodes(*self._rule.breaks[[0, -1], None])

    @property
    def width(self) -> int:
        return len(self._rule.breaks) * len(self.fit.linked.predicted)

    def _increments(self, frame: Frame) -> tuple[_Dual, Ints]:
        """Return each panel's cumulative hazard as (row, cause, panel), and the columns used."""
        fit, nodes, size, count = self.fit, self._nodes, len(frame), len(self._rule.breaks) - 1
        owners, causes = np.arange(size).repeat(len(nodes.time)), range(len(fit.linked.predicted))
        long = at_times(
            frame.take(owners), fit.composition.observer.times, np.tile(nodes.time, size)
        )
        rows = Predictors(fit, long, Choice.of(fit, causes))
        places = owners * count + np.tile(nodes.panel, size), np.arange(len(owners))
        counts = np.minimum(np.exp(rows.eta), 1e300) * np.tile(nodes.weight, size)
        sums = [sparse.csr_array((own, places), (size * count, len(owners))) for own in counts]
        matrices = [sums[k] @ rows.design.to_sparse(k) for k in causes]
        columns, roots = used_columns(matrices), np.zeros((len(owners), len(causes), len(causes)))
        roots = roots_of(rows.unseen) if rows.unseen.any() else roots
        slopes = [
            np.hstack([matrices[k][:, columns].toarray(), sums[k] @ roots[:, k]]) for k in causes
        ]
        value = np.reshape([own.sum(axis=1) for own in sums], (len(causes), size, count))
        by_column = np.reshape(slopes, (*value.shape, -1))
        return _Dual(value.swapaxes(0, 1), by_column.swapaxes(0, 1)), columns

    def _at_breaks(self, causes: _Dual) -> _Dual:
        hazard = _Dual(*(part.sum(axis=1, keepdims=True) for part in causes))
        cumulative = hazard.accumulated()
        survival = cumulative.through(alive := np.exp(-cumulative.value), -alive)
        if self.quantity == "survival":
            return survival
        at_risk = survival.at(slice(-1)).times(_share_at_risk(hazard))
        if self.quantity == "incidence":
            return at_risk.times(causes).accumulated()
        widths = np.diff(self._rule.breaks)
        return at_risk.through(at_risk.value * widths, widths).accumulated()

    def linear(self, frame: Frame) -> Linear:
        increments, columns = self._increments(frame)
        value, slopes = self._at_breaks(increments).at(self._rule.breaks.searchsorted(self.times))
        if self.quantity == "restricted mean":  # in which all survive until the first entry
            value = value + np.minimum(self._rule.origin, self.times)
        slopes = np.nan_to_num(slopes).reshape(len(frame), value[0].size, -1)
        return Linear(value.reshape(len(frame), -1), slopes, columns)
