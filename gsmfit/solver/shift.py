"""How far averaging would move a fit at the mode, to first order."""

from __future__ import annotations

import numpy as np

from gsmfit.base.arrays import Bools
from gsmfit.likelihood.sites import UNBOUNDED
from gsmfit.solver.iterate import Iterate

_MATERIAL, _MATERIAL_LATER = 0.5, 1.0  # standard errors: in the first predictor, and in the others
# With one predictor, an overall level moves by about ½·edf/√information standard errors. With
# more, a few rows can decide, so only a far larger sample is safe.
_SAFE_RATIO, _SAFE_RATIO_OF_SEVERAL = 0.5, 0.05


def _is_plentiful(state: Iterate) -> bool:
    likelihood = state.objective.likelihood
    information, limit = float(likelihood.nobs), _SAFE_RATIO
    if likelihood.information is not None:
        count = len(likelihood.information)
        information = float(np.min(likelihood.information * likelihood.scales[:count] ** 2))
        limit = _SAFE_RATIO if count == 1 else _SAFE_RATIO_OF_SEVERAL
    return state.edf**2 < limit**2 * information


def relative_shift(state: Iterate, is_later: Bools) -> float:
    """Return the largest move of an unpenalized coefficient or a log λ, where 1 is material.

    `is_later` marks the coefficients of the predictors after the first.
    """
    if _is_plentiful(state):
        return 0.0
    model, origin, penalty = state.model, state.model.origin, state.model.penalty
    factor = origin.factor
    likelihood, errors = state.objective.likelihood, np.sqrt(factor.variances())
    if not likelihood.independent and errors.max() > UNBOUNDED:  # differences so wide mean nothing
        return 0.0
    shift = factor.solve(likelihood.gradient_bend(state.point, factor))
    limits = np.where(is_later, _MATERIAL_LATER, _MATERIAL)
    moves = np.abs(shift) / errors / limits
    # The denominator of the update becomes βᵀSʳ(β + 2δ).
    pulls = shift @ penalty.pulls(state.sp, state.point.x[: model.size])
    curvature = np.maximum(origin.curvature().diagonal()[: model.n_free], 0.5)
    limits = np.where(penalty.diagonals[is_later].any(axis=0), _MATERIAL_LATER, _MATERIAL)
    in_sp = np.abs(pulls / limits)[penalty.free] / np.sqrt(curvature)
    return float(np.append(moves[~penalty.penalized], in_sp).max(initial=0.0))
