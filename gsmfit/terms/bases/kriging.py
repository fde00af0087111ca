"""Gaussian processes of a fixed range (Kammann and Wand 2003)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import FormulaError
from gsmfit.terms.bases.base import BasisRequest
from gsmfit.terms.bases.kernel import KernelBasis

# Matérn's correlations of order 1.5, 2.5 and 3.5 are these polynomials times exp(−r).
_MATERN = {3: (1, 1), 4: (1, 1, 1 / 3), 5: (1, 1, 0.4, 1 / 15)}


@dataclass(frozen=True, eq=False)
class GaussianProcess(KernelBasis, bs=("gp",), saved_as="Gaussian process"):
    """The settings are the kind of correlation, its range, and the power of an exponential one."""

    is_orthogonal = False

    @classmethod
    def build(cls, request: BasisRequest) -> KernelBasis:
        given = list(request.m or (3,))
        kind, reach, power = given + [3, 0, 1][len(given) :]
        if abs(kind) not in range(1, 6) or not 0 < power <= 2:
            raise FormulaError(
                f"{request.label}: m=c(kind, range, power) needs a kind from 1 to 5, negative for "
                "no linear trend, and a power above 0 and up to 2."
            )
        k = request.dimension + 1 + (10, 30, 100)[min(request.dimension, 3) - 1]
        return cls.truncated(request, 1 + (kind > 0), (abs(kind), reach, power), k)

    @cached_property
    def _range(self) -> float:
        """By default the largest distance between two knots."""
        from scipy.spatial.distance import pdist

        return self.settings[1] / self.unit if self.settings[1] > 0 else pdist(self.knots).max()

    def kernel(self, distance: Floats) -> Floats:
        kind, r = int(self.settings[0]), distance / self._range
        if kind == 1:
            return np.where(r < 1, 1 - 1.5 * r + 0.5 * r**3, 0.0)
        if kind == 2:
            return np.exp(-(r ** self.settings[2]))
        return np.polynomial.polynomial.polyval(r, _MATERN[kind]) * np.exp(-r)
