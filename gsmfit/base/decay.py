"""A correlation that decays with the gap in time, as a function of one free number θ."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.base.compiled import compiled

_NEAR_WHOLE = 0.15  # of a step, by which months and days of changing clocks differ from it
_EXACT_FROM = 0.1  # a correlation, below which such gaps go over into whole steps


def _usual_step(gaps: Floats) -> float:
    """Return the usual length of the shortest gaps, or their mean if they vary as months do."""
    shortest = gaps[gaps < 1.5 * gaps.min()]
    median = np.median(shortest)
    is_usual = np.mean(np.abs(shortest - median) < 1e-6 * median) > 0.75
    return float(f"{median if is_usual else shortest.mean():.9g}")


@dataclass(frozen=True)
class Decay:
    """The correlation over a step of `unit` is tanh(θ/2) if it is `signed`, and else expit(θ)."""

    unit: float = 1.0
    signed: bool = True

    @classmethod
    def suited_to(cls, gaps: Floats) -> Decay:
        """A negative correlation means something only where the gaps are whole steps."""
        gaps = gaps[np.isfinite(gaps)]
        if not len(gaps):
            return cls()
        steps = gaps / (step := _usual_step(gaps))
        if np.abs(steps - np.rint(steps)).max() <= _NEAR_WHOLE and np.median(np.rint(steps)) <= 2:
            return cls(step)
        return cls(float(np.median(gaps)), False)

    def per_step(self, theta: ArrayLike) -> Floats:
        return np.tanh(np.divide(theta, 2)) if self.signed else special.expit(theta)

    def per_unit(self, theta: ArrayLike) -> Floats:
        """Return the correlation over one unit of time, with the sign that it has over a step."""
        base = self.per_step(theta)
        return np.sign(base) * np.abs(base) ** (1 / self.unit)

    def theta_of(self, rho: ArrayLike) -> Floats:
        """Undo `per_unit`."""
        base = np.sign(rho) * np.abs(rho) ** self.unit
        return 2 * np.arctanh(base) if self.signed else special.logit(base)

    def over(self, gaps: ArrayLike, theta: ArrayLike) -> Floats:
        """Return the correlation over any gaps, as to a new time. An infinite one gives zero."""
        base, steps = self.per_step(theta), np.divide(gaps, self.unit)
        size = np.abs(base) ** steps
        if np.all(base >= 0):
            return size
        turns = np.nan_to_num(steps, posinf=0.0) * (base < 0)
        return size * np.cos(np.pi * turns)  # between whole steps, the real part

    def between_rows(self, gaps: Floats, theta: float) -> tuple[Floats, Floats]:
        """Return the correlation over the gaps of a series, and its derivative in θ.

        A negative one needs whole steps, so gaps that are only near them are rounded. The change
        is made gradually, which keeps the likelihood smooth at zero.
        """
        base, linked = float(self.per_step(theta)), np.isfinite(gaps)
        steps = np.where(linked, gaps / self.unit, 1.0)
        if not self.signed:
            carried = base**steps * linked
            return carried, steps * carried * (1 - base)
        whole, share = np.maximum(np.rint(steps), 1), np.clip(base / _EXACT_FROM, 0, 1)
        power = whole + (steps - whole) * share**2 * (3 - 2 * share)
        carried = base**power * linked
        by_base = power * base ** (power - 1) * linked
        if 0 < share < 1:
            by_base += (
                carried * np.log(base) * (steps - whole) * 6 * share * (1 - share) / _EXACT_FROM
            )
        return carried, by_base * (1 - base**2) / 2


@compiled
def autoregressed(carried: Floats, noise: Floats) -> Floats:
    """Return x with xᵢ = carriedᵢ·xᵢ₋₁ + noiseᵢ."""
    out = noise.copy()
    for i in range(1, len(out)):
        out[i] += carried[i] * out[i - 1]
    return out
