"""The relative spread of each row, for a family that has no parameter for it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.data.frame import SPREAD, Frame
from gsmfit.terms.structure import Structure


@dataclass(frozen=True, eq=False)
class Spread:
    """Its logarithm is a predictor with the coefficients `coef`, less an `origin`.

    It stays within the `limits` that the training rows reached, and multiplies some `settings`.
    """

    structure: Structure
    coef: Floats
    origin: float
    limits: tuple[float, float]
    settings: tuple[str, ...]

    def of(self, frame: Frame) -> Floats:
        raw = self.structure.transform.expand(self.coef)
        logs = self.structure.design(frame, None, ()).multiply(raw)[0] - self.origin
        return np.exp(np.clip(logs, *self.limits))

    def columns(self, frame: Frame) -> dict[str, Floats]:
        return dict.fromkeys((SPREAD + name for name in self.settings), self.of(frame))
