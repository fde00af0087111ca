"""The function b of a log-density w·(yη − b(η)) + c(y), as a canonical link gives."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.compiled import compiled

# The series of exp r for |r| < ½·log 2, and of log(1 + x)/s in s² for s = x/(2 + x) and x < 1.
_EXP = np.array([1 / math.factorial(k) for k in range(13, -1, -1)])
_LOG = 2 / np.arange(33, 0, -2)
_LN2, _FARTHEST = math.log(2), 700.0


class Cumulants(Protocol):
    """Made from η, of any shape."""

    def __init__(self, eta: Floats) -> None: ...

    def derivative(self, order: int) -> Floats:
        """Return b, or one of its first three derivatives. The caller must not change it."""


class PoissonCumulants:
    def __init__(self, eta: Floats) -> None:
        self._mean = np.exp(eta)

    def derivative(self, order: int) -> Floats:
        return self._mean


@compiled
def _logistic(eta: Floats, b: Floats, mean: Floats, variance: Floats) -> None:
    """Work from the odds of the less likely outcome, which cannot overflow.

    The series vectorize, and so take a quarter of the time of the library's exp and log.
    """
    powers_of_two = b.view(np.int64)
    for i in range(len(eta)):
        halvings = np.int32(min(_FARTHEST, abs(eta[i])) * (1 / _LN2) + 0.5)
        powers_of_two[i] = np.int64(1023 - halvings) << 52
    for i in range(len(eta)):
        size, total = min(_FARTHEST, abs(eta[i])), 0.0
        rest = np.int32(size * (1 / _LN2) + 0.5) * _LN2 - size
        for j in range(len(_EXP)):
            total = total * rest + _EXP[j]
        b[i] *= total
    for i in range(len(eta)):
        odds, likelier = b[i], 1 / (1 + b[i])
        mean[i], variance[i] = likelier * (1.0 if eta[i] > 0 else odds), odds * likelier * likelier
    for i in range(len(eta)):
        s, total = b[i] / (2 + b[i]), 0.0
        for j in range(len(_LOG)):
            total = total * (s * s) + _LOG[j]
        b[i] = s * total + (0.0 if eta[i] < 0 else eta[i])


class BernoulliCumulants:
    """b = log(1 + exp η)."""

    def __init__(self, eta: Floats) -> None:
        self._first = np.empty((3, *eta.shape))
        _logistic(eta.flatten(), *self._first.reshape(3, -1))

    def derivative(self, order: int) -> Floats:
        return self._first[order] if order < 3 else self._first[2] * (1 - 2 * self._first[1])
