"""The function b of a log-density w·(yη − b(η)) + c(y), as a canonical link gives."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from gsmfit.base.arrays import Floats


class Cumulants(Protocol):
    """Made from η, of any shape."""

    def __init__(self, eta: Floats) -> None: ...

    def derivative(self, order: int) -> Floats:
        """Return b, or one of its first three derivatives."""


class PoissonCumulants:
    def __init__(self, eta: Floats) -> None:
        self._mean = np.exp(eta)

    def derivative(self, order: int) -> Floats:
        return self._mean


class BernoulliCumulants:
    """b = log(1 + exp η), from the odds of the less likely outcome, which cannot overflow."""

    def __init__(self, eta: Floats) -> None:
        self._eta, self._odds = eta, np.copysign(eta, -1.0)
        np.exp(self._odds, out=self._odds)
        self._likelier: Floats | None = None

    def derivative(self, order: int) -> Floats:
        if order == 0:  # to 1e-16, which is all that a sum of them keeps; log1p is far slower
            out = 1 + self._odds
            return np.add(np.log(out, out=out), np.maximum(self._eta, 0.0), out=out)
        if self._likelier is None:
            self._likelier = 1 / (1 + self._odds)
        likelier = self._likelier
        if order == 1:
            return np.maximum(self._odds, self._eta > 0) * likelier
        variance = self._odds * likelier * likelier
        return variance if order == 2 else np.copysign(variance * (2 * likelier - 1), -self._eta)
