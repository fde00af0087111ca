"""How an averaged fit follows its hyperparameters, with the sites moving too.

Each hyperparameter is moved a little, and the posterior settles again. The changes in the
gradient and in β give the curvature of the bound and the Jacobian.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.solver.anderson import Mixer
from gsmfit.solver.approximation.averaged import Averaged, Averaging
from gsmfit.solver.approximation.interface import Method
from gsmfit.solver.approximation.mode import Mode
from gsmfit.solver.approximation.normal import Normal, summary_weights
from gsmfit.solver.efs import SPENT
from gsmfit.solver.state import State
from gsmfit.solver.surrogate import Surrogate

_STEP, _LONGEST_STEP = 0.2, 0.04  # in standard errors, and in log λ or natural units
_AT_MODE = 0.1  # of that step, where no sites have to settle and so there is less noise
_ACCURACY = 0.02  # of the step, or of the sites' first move if that is larger
_MOST_PASSES = 15

# From hyperparameters, and their distance in standard errors, to the gradient and x there.
Settle = Callable[[Floats, float], tuple[Floats, Floats] | None]


class Sensitivity(NamedTuple):
    """In the surrogate's hyperparameters: the bound's negative Hessian, and ∂β/∂ each."""

    curvature: Floats
    jacobian: Floats


def _settled(
    averaged: Averaged, mixer: Mixer, surrogate: Surrogate, hyper: Floats, size: float
) -> tuple[Floats, Floats] | None:
    """Return the gradient and x at fixed hyperparameters, after a step of `size` errors."""
    if (start := surrogate.at(hyper)) is None:
        return None
    normal, found = Normal.at(surrogate, start), (start.gradient, start.x)
    del start  # Here and below, a large factor would be held through the next pass.
    none, first = np.zeros(len(normal.sp), bool), 0.0
    mixer.restart()  # the map is the same near every step
    for _ in range(_MOST_PASSES):
        if (state := averaged.at(normal)) is None:
            break
        ahead, weights = Normal.at(state.surrogate, state.origin), summary_weights(state, none)
        found = state.origin.gradient, ahead.x
        del state
        residual = ahead.summary(none) - normal.summary(none)
        left = float(np.linalg.norm(residual * weights))
        first = first or left
        if left < _ACCURACY * max(first, size / 4):
            break
        mixed = mixer.mixed(ahead.parts(none), residual, weights)
        normal = ahead if mixed is None else ahead.moved_to(mixed, none)
    return found


def _differenced(state: State, settled: Settle, length: float = 1.0) -> Sensitivity:
    surrogate, origin = state.surrogate, state.origin
    curvature, size, units = surrogate.curvature(origin), surrogate.size, surrogate.units
    jacobian, of_surrogate = np.zeros((size, len(curvature))), curvature.copy()
    errors = np.maximum(np.abs(curvature.diagonal()), 1e-300) ** -0.5
    moving = origin.edf > SPENT
    moving[surrogate.hyperparameters.n_logs :] = ~state.newton.flat
    for j in np.flatnonzero(moving):
        step = length * min(_STEP * errors[j], _LONGEST_STEP * units[j])
        hyper = origin.hyper + step * (np.arange(len(units)) == j)
        if found := settled(hyper, step / errors[j]):
            curvature[j] = (origin.gradient - found[0]) / step
            jacobian[:, j] = (found[1] - origin.x)[:size] / step
    return Sensitivity(
        np.where(np.outer(moving, moving), (curvature + curvature.T) / 2, of_surrogate), jacobian
    )


def sensitivity(method: Averaging, state: State) -> Sensitivity:
    averaged = Averaged(state.problem, method, state.point.scales)
    return _differenced(state, partial(_settled, averaged, Mixer(), state.surrogate))


def sensitivity_at_mode(method: Method, state: State) -> Sensitivity:
    """Return the same for a fit at the mode, where H moves too if that matters."""
    problem, surrogate, mode = state.problem, state.surrogate, method(state.problem)
    assert isinstance(mode, Mode)

    def settled(hyper: Floats, size: float) -> tuple[Floats, Floats] | None:
        if (start := surrogate.at(hyper)) is None:
            return None
        point = problem.likelihood.evaluate(start.x, state.point.scales)
        ahead = mode.at(point, start.sp).origin if point.is_finite else None
        return ahead and (ahead.gradient, ahead.x)

    # The determinant that could keep a constant from collapsing has a curvature that counts, too.
    if problem.likelihood.can_collapse(problem.penalty.penalized.sum(), problem.n_flat):
        return _differenced(state, settled, _AT_MODE)
    pulls = problem.penalty.pulls(state.sp, state.point.x[: surrogate.size])[
        :, problem.penalty.free
    ]
    jacobian = -state.newton.factor.solve(np.hstack([pulls, state.newton.cross]))
    return Sensitivity(surrogate.curvature(state.origin), jacobian)
