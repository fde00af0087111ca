"""The extended Fellner-Schall update of λ, and the values from which it starts."""

from __future__ import annotations

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.design.penalty import Penalty

NEGLIGIBLE = 1e-9  # degrees of freedom, below which either side of eq. (4) is rounding
SPENT = 0.05  # degrees of freedom, below which a term is on its way to λ = ∞
FLEXIBLE = 0.1  # a starting penalty, as a share of the curvature; a large λ is hard to leave


def efs_step(numerators: Floats, denominators: Floats) -> Floats:
    """Return eq. (4), λ* = λ·(tr(S⁻Sʳ) − tr(VSʳ)) / βᵀSʳβ, as a change in log λ."""
    return np.log(np.maximum(numerators, NEGLIGIBLE) / np.maximum(denominators, NEGLIGIBLE))


def flexible_sp(penalty: Penalty, sizes: Floats) -> Floats:
    """Return smoothing parameters on the flexible side, from the diagonal of the curvature."""
    sp = penalty.fixed.copy()
    for r, reach in penalty.reaches.items():
        logs = np.log(sizes[reach] / penalty.diagonals[:, r][reach])
        sp[r] = FLEXIBLE * np.exp(logs.sum() / len(logs))
    return np.where(penalty.free & penalty.is_correlation, penalty.correlation_starts, sp)
