"""A quasi-Newton search that is resumed many times, as a profile needs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gsmfit.base.arrays import Floats

_LEFT = 3e-4  # of a log-likelihood, which a search may leave
_MOST_STEPS, _MOST_CUTS = 40, 8
_OUT_OF_REACH = 20.0  # times the last gain and the next

Sloped = Callable[[Floats], tuple[float, Floats]]


class Ascent:
    """BFGS, which keeps its point and its curvature from one function to the next.

    `sizes` are about the standard errors. SciPy's would spend more on each step than a small
    model's function does, and cannot stop at a level.
    """

    def __init__(self, start: Floats, sizes: Floats) -> None:
        self.point, self._inverse = start, np.diag(sizes**2)

    def highest(self, function: Sloped, level: float | None = None) -> float:
        """Return the maximum. With a `level`, it is only as exact as it takes to tell the side."""
        (value, slope), gained = function(self.point), np.inf
        for _ in range(_MOST_STEPS):
            step = self._inverse @ slope
            if not (left := float(step @ slope) / 2) > _LEFT:
                break
            if level is not None and not 0 < _OUT_OF_REACH * (left + gained) > level - value > 0:
                break
            if (ahead := self._uphill(function, value, slope, step)) is None:
                break
            step, gained = ahead[0], ahead[1] - value
            self._update(step, slope - ahead[2])
            self.point, value, slope = self.point + step, *ahead[1:]
        return value

    def _uphill(
        self, function: Sloped, value: float, slope: Floats, step: Floats
    ) -> tuple[Floats, float, Floats] | None:
        step = step / max(np.max(np.abs(step) / (1 + np.abs(self.point))) / 1.5, 1.0)
        for _ in range(_MOST_CUTS):
            (there, ahead), promised = function(self.point + step), float(step @ slope)
            if there > value + 1e-4 * promised:
                return step, there, ahead
            step = step * np.fmax(promised / (2 * (promised + value - there)), 0.1)
        return None

    def _update(self, step: Floats, change: Floats) -> None:
        if (bend := float(step @ change)) <= 0:  # the function is convex there, so go faster
            self._inverse = 2 * self._inverse
            return
        carry = np.eye(len(step)) - step[:, None] * change / bend
        self._inverse = carry @ self._inverse @ carry.T + step[:, None] * step / bend
