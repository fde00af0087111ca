"""Splines whose null space is lightly penalized too, so that a term can shrink to zero."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.terms.bases.base import BasisSpec
from gsmfit.terms.bases.cubic import CubicSpline
from gsmfit.terms.bases.thinplate import ThinPlateSpline

_SHARE = 0.1  # of the least positive eigenvalue of the penalty


def _shrunk(spec: BasisSpec, directions: Floats, shares: Floats) -> BasisSpec:
    """Penalize the null space along some orthonormal directions."""
    least = np.linalg.eigvalsh(spec.penalty)[spec.null.shape[1]]
    penalty = spec.penalty + least * (directions * shares) @ directions.T
    return BasisSpec(spec.to_raw, penalty, spec.null[:, :0], constant=spec.null[:, 0])


@dataclass(frozen=True, eq=False)
class ShrunkThinPlate(ThinPlateSpline, bs=("ts",), saved_as="thin plate spline with shrinkage"):
    def spec(self) -> BasisSpec:
        plain = super().spec()
        return _shrunk(plain, plain.null, np.array(_SHARE))


@dataclass(frozen=True, eq=False)
class ShrunkCubic(CubicSpline, bs=("cs",), saved_as="cubic spline with shrinkage"):
    def spec(self) -> BasisSpec:
        plain = super().spec()
        return _shrunk(plain, np.linalg.qr(plain.null[:, ::-1])[0], _SHARE ** np.arange(1, 3))
