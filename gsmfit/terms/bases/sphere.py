"""Splines on the sphere, of latitude and longitude in degrees (Wahba 1981; Wendelberger 1981)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError, FormulaError
from gsmfit.terms.bases.base import BasisRequest
from gsmfit.terms.bases.duchon import power_kernel
from gsmfit.terms.bases.kernel import KernelBasis


def _pseudo_spline(chord: Floats, order: int) -> Floats:
    """Return Wahba's kernel, from ∫(1 − h)ᵐ / √(1 − 2hz + h²) dh with z the angle's cosine."""
    z, moments = 1 - chord**2 / 2, [np.log1p(2 / np.maximum(chord, 1e-12))]
    moments.append(chord - 1 + z * moments[0])
    for n in range(2, order + 1):
        moments.append((chord + (2 * n - 1) * z * moments[-1] - (n - 1) * moments[-2]) / n)
    integral = sum((-1) ** n * math.comb(order, n) * own for n, own in enumerate(moments))
    return np.asarray(integral - 1 / (order + 1))


@dataclass(frozen=True, eq=False)
class SphericalSpline(KernelBasis, bs=("sos",), saved_as="spline on the sphere"):
    """The setting is mgcv's m. The constant is unpenalized, and for m = −1 planes are too."""

    embedding = 3

    @property
    def has_edges(self) -> bool:
        return False

    @classmethod
    def build(cls, request: BasisRequest) -> KernelBasis:
        m, latitude = request.m or (0,), request.covariates[0][0]
        if request.dimension != 2 or len(m) > 1 or m[0] not in range(-2, 5):
            raise FormulaError(
                f'{request.label}: write s(latitude, longitude, bs="sos"), with a whole m from -2 '
                "to 4."
            )
        if max(-latitude.low, latitude.high) > 90:
            raise DataError(
                f"{request.label}: {latitude.name!r} goes beyond 90 degrees. Put the latitude "
                "first."
            )
        return cls.truncated(request, 2 if m[0] == -1 else 1, m, 50)

    def placed(self, x: Floats) -> Floats:
        north, east = np.radians(x.T)
        return np.column_stack(
            [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
        )

    def kernel(self, distance: Floats) -> Floats:
        m = int(self.settings[0])
        if m < 0:
            return power_kernel(distance, 3 + m)
        if m > 0:
            return _pseudo_spline(distance, m)
        return special.spence(np.minimum(distance**2 / 4, 1)) + 1 - np.pi**2 / 6
