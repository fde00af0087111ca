"""How an averaged fit follows its hyperparameters, with the sites moving too.

Each hyperparameter is moved a little, and the posterior settles again. The changes in the
gradient and in β give the curvature of the bound and the Jacobian.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.solver.averaging import Averaged, Normal, precisions
from gsmfit.solver.iterate import Iterate
from gsmfit.solver.safeguards.mixing import Mixer
from gsmfit.solver.taylor import Trial
from gsmfit.solver.update import SPENT

_STEP, _LONGEST_STEP = 0.2, 0.04  # in standard errors, and in log λ or natural units
_ACCURACY = 0.02  # of the step, or of the sites' first move if that is larger
_MOST_PASSES = 15


class Sensitivity(NamedTuple):
    """In the Taylor model's hyperparameters: the bound's negative Hessian, and ∂β/∂ each."""

    curvature: Floats
    jacobian: Floats


def _settled(
    models: Averaged, mixer: Mixer, start: Trial | None, size: float
) -> tuple[Floats, Floats] | None:
    """Return the gradient and x at fixed hyperparameters, after a step of `size` errors."""
    if start is None:
        return None
    normal, found = Normal.proposed(start), (start.gradient, start.x)
    del start  # Here and below, a large factor would be held through the next pass.
    none, first = np.zeros(len(normal.sp), bool), 0.0
    mixer.restart()  # the map is the same near every step
    for _ in range(_MOST_PASSES):
        if (state := models.at(normal)) is None:
            break
        ahead, weights = Normal.proposed(state.model.origin), precisions(state, none)
        found = state.model.origin.gradient, ahead.x
        del state
        residual = ahead.summary(none) - normal.summary(none)
        left = float(np.linalg.norm(residual * weights))
        first = first or left
        if left < _ACCURACY * max(first, size / 4):
            break
        mixed = mixer.mixed(ahead.parts(none), residual, weights)
        normal = ahead if mixed is None else ahead.moved_to(mixed, none)
    return found


def sensitivity(models: Averaged, state: Iterate) -> Sensitivity:
    model, origin = state.model, state.model.origin
    curvature, size = origin.curvature(), model.size
    jacobian, fixed_sites = np.zeros((size, len(curvature))), curvature.copy()
    units = model.hyper_units
    errors = np.maximum(np.abs(curvature.diagonal()), 1e-300) ** -0.5
    moving = np.concatenate(
        [origin.numerators[model.penalty.free] > SPENT, [True] * model.n_scale, ~model.newton.flat]
    ).astype(bool)
    mixer = Mixer()
    for j in np.flatnonzero(moving):
        step = min(_STEP * errors[j], _LONGEST_STEP * units[j])
        hyper = origin.hyper + step * (np.arange(len(units)) == j)
        if found := _settled(models, mixer, model.at(hyper), step / errors[j]):
            curvature[j] = (origin.gradient - found[0]) / step
            jacobian[:, j] = (found[1] - origin.x)[:size] / step
    return Sensitivity(
        np.where(np.outer(moving, moving), (curvature + curvature.T) / 2, fixed_sites), jacobian
    )
