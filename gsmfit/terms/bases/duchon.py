"""Duchon's (1977) splines, which allow a low order of derivative in any dimension."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import FormulaError
from gsmfit.terms.bases.base import BasisRequest
from gsmfit.terms.bases.kernel import KernelBasis


def power_kernel(distance: Floats, power: int) -> Floats:
    """Return ±rᵖ, times log r for an even p, with the sign that makes the penalty positive."""
    values = (-1.0) ** (power // 2 + 1) * distance**power
    return values if power % 2 else values * np.log(distance + 1e-300)


@dataclass(frozen=True, eq=False)
class DuchonSpline(KernelBasis, bs=("ds",), saved_as="Duchon spline"):
    """`m=c(m, s)` weights the m-th derivatives by frequency to the power s. The setting is p."""

    @classmethod
    def build(cls, request: BasisRequest) -> KernelBasis:
        d, given = request.dimension, request.m or (2,)
        order = given[0]
        s = given[1] if given[1:] else max(0, (d + 1) / 2 - order)
        if order not in range(1, 7) or (2 * s) % 1 or abs(s) >= d / 2 or order + s <= d / 2:
            raise FormulaError(
                f"{request.label}: m=c(m, s) needs a whole m from 1, and a multiple of 0.5 as s, "
                f"with |s| below {d / 2:g} and m + s above that."
            )
        return cls.truncated(request, int(order), (2 * (order + s) - d,))

    def kernel(self, distance: Floats) -> Floats:
        # In the data's units, as the logarithm makes the truncation depend on them.
        power = int(self.settings[0])
        return power_kernel(distance * self.unit, power) / self.unit**power
