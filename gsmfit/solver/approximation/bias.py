"""How far averaging would move a fit at the mode, to first order."""

from __future__ import annotations

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.likelihood.sites import UNBOUNDED
from gsmfit.linalg.dense import unit_vectors
from gsmfit.linalg.interface import Factorization
from gsmfit.solver.state import State

_MATERIAL, _MATERIAL_JOINTLY = 0.5, 0.55  # standard errors: of a log λ, and of the coefficients
_LATER = 2.0  # times as much, in a predictor after the first
_FEW = 4  # coefficients
# With one predictor, an overall level moves by about ½·edf/√information standard errors. With
# more, a few rows can decide, so only a far larger sample is safe.
_SAFE_RATIO, _SAFE_RATIO_OF_SEVERAL = 0.5, 0.05


def _is_plentiful(state: State) -> bool:
    point, information, limit = state.point, float(state.problem.likelihood.nobs), _SAFE_RATIO
    if point.information is not None:
        count = len(point.information)
        information = float(np.min(point.information * point.scales[:count] ** 2))
        limit = _SAFE_RATIO if count == 1 else _SAFE_RATIO_OF_SEVERAL
    return state.edf**2 < limit**2 * information


def _joint_move(shift: Floats, factor: Factorization, indices: Ints) -> float:
    """Return the largest move of any combination of some coefficients, in its standard errors.

    That is the same in any coding. Among many coefficients some combination always moves far, so
    the move is discounted by their number.
    """
    covariance, move = factor.solve(unit_vectors(len(shift), indices))[indices], shift[indices]
    sd = np.sqrt(np.abs(covariance.diagonal()))
    solved = np.linalg.lstsq(covariance / sd / sd[:, None], move / sd, rcond=1e-12)[0]
    return float(np.sqrt(abs(move / sd @ solved)) / max(len(indices) / _FEW, 1) ** 0.25)


def relative_bias(state: State, predictors: Ints) -> float:
    """Return the largest move of the unpenalized coefficients or of a log λ, where 1 is material.

    `predictors` says to which predictor each coefficient belongs.
    """
    if _is_plentiful(state):
        return 0.0
    penalty, origin, likelihood = state.problem.penalty, state.origin, state.problem.likelihood
    factor = origin.factor if state.problem.criterion == "reml" else state.newton.factor
    if not likelihood.independent and factor.variances().max() > UNBOUNDED**2:
        return 0.0  # differences so wide mean nothing
    shift = factor.solve(likelihood.gradient_bend(state.point, factor))
    in_coef = [
        _joint_move(shift, factor, np.flatnonzero(~penalty.penalized & (predictors == k)))
        / (_MATERIAL_JOINTLY * (_LATER if k else 1))
        for k in np.unique(predictors[~penalty.penalized])
    ]
    # The denominator of the update becomes βᵀSʳ(β + 2δ).
    pulls = shift @ penalty.pulls(state.sp, state.point.x[: len(shift)])
    curvature = state.surrogate.curvature(origin).diagonal()[: penalty.free.sum()]
    limits = _MATERIAL * np.where(penalty.diagonals[predictors > 0].any(axis=0), _LATER, 1)
    in_sp = np.abs(pulls / limits)[penalty.free] / np.sqrt(np.maximum(curvature, 0.5))
    return float(np.append(in_coef, in_sp).max(initial=0.0))
