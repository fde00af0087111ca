"""The quadrature in time: Gauss and Legendre's rule on panels that all subjects share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from gsmfit.base.arrays import Bools, Floats, Ints

_PANELS = 7  # as many as a default smooth has between its knots
_NEAR = 1e-3  # of a panel's width
_AT_POLE, _MOST_AT_POLE = 12, 96


class TimeNodes(NamedTuple):
    """The nodes of some spans of time, panel by panel."""

    span: Ints
    panel: Ints
    time: Floats
    weight: Floats


@cache
def _legendre(count: int) -> tuple[Floats, Floats]:
    return special.roots_sh_legendre(count)


@cache
def _laguerre(count: int) -> tuple[Floats, Floats]:
    depths, shares = special.roots_laguerre(count)
    return np.exp(-depths), shares


def _stratified(count: int, shifts: Floats) -> tuple[Floats, Floats]:
    return (np.arange(count) + shifts) / count, np.full(count, 1 / count)


@dataclass(frozen=True, eq=False)
class TimeRule:
    """Each panel between two `breaks` has `count` nodes, and the outer ones have no outer end.

    A hazard such as tᵏ may have a pole at zero. The nodes are then placed in log t, and the first
    panel has `at_pole` of them, by Laguerre's rule for a span that begins at zero.
    """

    breaks: Floats
    count: int
    at_pole: int = 0

    @classmethod
    def first(cls, origin: float, earliest: float, end: float, has_pole: bool) -> TimeRule:
        """Follow the knots of `s(time)`, or of `s(log(time))`, which begin at the earliest exit."""
        if not has_pole:
            return cls(np.unique([origin, *np.linspace(earliest, end, _PANELS + 1)[1:]]), 3)
        later = np.geomspace(earliest, end, _PANELS + 1)[3:]
        return cls(np.unique(np.append(origin, later)), 4, _AT_POLE)

    @property
    def origin(self) -> float:
        return float(self.breaks[0])

    @property
    def end(self) -> float:
        return float(self.breaks[-1])

    def with_breaks(self, times: Floats) -> TimeRule:
        return replace(self, breaks=np.unique(np.append(self.breaks, times[times > self.origin])))

    def through(self, knots: Floats) -> TimeRule:
        """Break at a spline's knots, since a spike between the nodes would have no bound."""
        gaps = np.diff(self.breaks)
        knots = knots[
            (knots > self.origin + _NEAR * gaps[0] * (not self.at_pole))
            & (knots < self.end - _NEAR * gaps[-1])
        ]
        distances = np.abs(self.breaks[1:-1, None] - knots).min(axis=1, initial=np.inf)
        kept = np.pad(distances > np.minimum(gaps[1:], gaps[:-1]) / 4, 1, constant_values=True)
        return replace(self, breaks=self.breaks[kept]).with_breaks(knots)

    def halved(self, panels: Bools) -> TimeRule:
        """Return the rule with twice the nodes in some panels."""
        low, high = self.breaks[:-1], self.breaks[1:]
        if not self.at_pole:
            return self.with_breaks(((low + high) / 2)[panels])
        at_pole = min(self.at_pole * (1 + bool(panels[0])), _MOST_AT_POLE)
        return replace(self, at_pole=at_pole).with_breaks(np.sqrt(low * high)[1:][panels[1:]])

    def _in_panel(
        self, low: Floats, high: Floats, is_first: bool, shifts: Floats | None
    ) -> tuple[Floats, Floats]:
        count = self.at_pole if is_first and self.at_pole else self.count
        places, shares = _legendre(count) if shifts is None else _stratified(count, shifts)
        if not self.at_pole:
            return low + (high - low) * places, (high - low) * shares
        with np.errstate(all="ignore"):
            width = np.log(high / low)
            times = low * np.exp(width * places)
            weights = times * width * shares
        if not is_first:
            return times, weights
        places, shares = _laguerre(count) if shifts is None else (places**4, 4 * places**3 * shares)
        return np.where(low > 0, times, high * places), np.where(low > 0, weights, high * shares)

    def nodes(self, low: Floats, high: Floats, shifts: Floats | None = None) -> TimeNodes:
        """With `shifts` between 0 and 1, each span has even nodes at places of its own."""
        edges, found = np.concatenate([[-np.inf], self.breaks[1:-1], [np.inf]]), []
        for j in range(len(edges) - 1):
            first, last = np.maximum(low, edges[j]), np.minimum(high, edges[j + 1])
            spans = np.flatnonzero(last > first)
            own = None if shifts is None else shifts[spans, None]
            times, weights = self._in_panel(first[spans, None], last[spans, None], j == 0, own)
            spans = spans.repeat(times.shape[1])
            found.append((spans, np.full(len(spans), j), times.ravel(), weights.ravel()))
        return TimeNodes(*map(np.concatenate, zip(*found, strict=True)))
