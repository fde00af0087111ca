"""Splines whose null space is lightly penalized too, so that a term can shrink to zero."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.terms.bases.base import Shape
from gsmfit.terms.bases.cubic import CubicSpline
from gsmfit.terms.bases.thinplate import ThinPlateSpline

_SHARE = 0.1  # of the least positive eigenvalue of the penalty


def _shrunk(shape: Shape, directions: Floats, shares: Floats) -> Shape:
    """Penalize the null space along some orthonormal directions."""
    least = np.linalg.eigvalsh(shape.penalty)[shape.null.shape[1]]
    penalty = shape.penalty + least * (directions * shares) @ directions.T
    return Shape(shape.to_raw, penalty, shape.null[:, :0], constant=shape.null[:, 0])


@dataclass(frozen=True, eq=False)
class ShrunkThinPlate(ThinPlateSpline, bs=("ts",), saved_as="thin plate spline with shrinkage"):
    def shape(self) -> Shape:
        plain = super().shape()
        return _shrunk(plain, plain.null, np.array(_SHARE))


@dataclass(frozen=True, eq=False)
class ShrunkCubic(CubicSpline, bs=("cs",), saved_as="cubic spline with shrinkage"):
    def shape(self) -> Shape:
        plain = super().shape()
        return _shrunk(plain, np.linalg.qr(plain.null[:, ::-1])[0], _SHARE ** np.arange(1, 3))
