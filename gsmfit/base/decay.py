"""A correlation that decays with the gap in time, as a function of one free number θ."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.base.compiled import compiled


@dataclass(frozen=True)
class Decay:
    """The correlation over a gap of `unit` is tanh(θ/2) if it is `signed`, and else expit(θ)."""

    unit: float = 1.0
    signed: bool = True

    @classmethod
    def suited_to(cls, gaps: Floats) -> Decay:
        """A negative correlation means something only for whole steps."""
        gaps = gaps[np.isfinite(gaps)]
        if not len(gaps) or (
            gaps.min() == 1 and np.array_equal(gaps, np.rint(gaps)) and np.median(gaps) <= 2
        ):
            return cls()
        return cls(float(np.median(gaps)), False)

    def _base(self, theta: ArrayLike) -> Floats:
        return np.tanh(np.divide(theta, 2)) if self.signed else special.expit(theta)

    def over(self, gaps: ArrayLike, theta: ArrayLike) -> Floats:
        """Return the correlation over some gaps. An infinite one gives zero."""
        base, steps = self._base(theta), np.divide(gaps, self.unit)
        size = np.abs(base) ** steps
        if np.all(base >= 0):
            return size
        turns = np.nan_to_num(steps, posinf=0.0) * (base < 0)
        return size * np.cos(np.pi * turns)  # between whole steps, the real part

    def slope(self, gaps: Floats, theta: float) -> Floats:
        """Return the derivative of `over` in θ."""
        base, steps = self._base(theta), np.nan_to_num(gaps / self.unit, posinf=0.0)
        if self.signed:
            return steps * self.over(gaps - 1, theta) * (1 - base**2) / 2
        return steps * self.over(gaps, theta) * (1 - base)

    def theta_of(self, rho: ArrayLike) -> Floats:
        """Undo `over` for a gap of one."""
        return 2 * np.arctanh(rho) if self.signed else special.logit(np.power(rho, self.unit))


@compiled
def autoregressed(carried: Floats, noise: Floats) -> Floats:
    """Return x with xᵢ = carriedᵢ·xᵢ₋₁ + noiseᵢ."""
    out = noise.copy()
    for i in range(1, len(out)):
        out[i] += carried[i] * out[i - 1]
    return out
