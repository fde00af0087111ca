"""How an averaged fit follows its hyperparameters, with the sites moving too.

Each hyperparameter is moved a little, and the posterior settles again. The changes in the
gradient and in β give the curvature of the bound and the Jacobian. Many λ move the sites in nearly
one way, by the overall width of the posterior, and so a few joint steps serve for them all.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Bools, Floats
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
_ROUGH = 2.0  # a correlation that no noise of settling explains
MOST_ALONE = 8  # λ that each get a step of their own
_LEFT = 0.02  # the share of the curvature that the directions not taken may be off by

# From hyperparameters, and their distance in standard errors, to the gradient and x there.
Settle = Callable[[Floats, float], tuple[Floats, Floats] | None]


class Sensitivity(NamedTuple):
    """In the surrogate's hyperparameters: the bound's negative Hessian, and ∂β/∂ each."""

    curvature: Floats
    jacobian: Floats
    is_rough: bool = False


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


def _jacobian_at_fixed_hessian(state: State) -> Floats:
    surrogate, penalty = state.surrogate, state.problem.penalty
    pulls = penalty.pulls(state.sp, state.point.x[: surrogate.size])[:, penalty.free]
    of_dispersion = np.zeros((surrogate.size, surrogate.hyperparameters.n_dispersion))
    if of_dispersion.size:
        of_dispersion[:, 0] = state.objective.s_lambda @ state.point.x[: surrogate.size]
    return -state.newton.factor.solve(np.hstack([pulls, of_dispersion, state.newton.cross]))


class _Probes:
    """What settling adds to the surrogate's own curvature and Jacobian, along some directions.

    Those are orthonormal in the hyperparameters' `units`, which are about their standard errors.
    """

    def __init__(self, state: State, settled: Settle, length: float) -> None:
        self._state, self._settled, self._length = state, settled, length
        self._curvature = state.surrogate.curvature(state.origin)
        self._jacobian = _jacobian_at_fixed_hessian(state)
        self._errors = np.maximum(np.abs(self._curvature.diagonal()), 1e-300) ** -0.5
        self._units = np.minimum(self._errors, state.surrogate.units)
        self._found: list[tuple[Floats, Floats, Floats]] = []

    def along(self, direction: Floats) -> Floats | None:
        """Take a step, and return what it adds to the curvature, in those units."""
        origin, move = self._state.origin, direction * self._units
        longest = _LONGEST_STEP / np.abs(move / self._state.surrogate.units).max()
        size = float(np.linalg.norm(move / self._errors))
        step = self._length * min(_STEP / size, longest)
        if not (found := self._settled(origin.hyper + step * move, step * size)):
            return None
        bend = ((origin.gradient - found[0]) / step - self._curvature @ move) * self._units
        shift = (found[1] - origin.x)[: len(self._jacobian)] / step - self._jacobian @ move
        self._found.append((direction, bend, shift))
        return bend

    def follow(self, among: Bools) -> None:
        """Probe as Lanczos does, from all of some hyperparameters at once, until little is left."""
        basis = [among / np.sqrt(among.sum())]
        while (bend := self.along(basis[-1])) is not None and len(basis) < among.sum():
            rest = among * bend - np.transpose(basis) @ (basis @ bend)
            if (size := np.linalg.norm(rest)) < (_LEFT if basis[1:] else 1e-8):
                return
            basis.append(rest / size)

    def sensitivity(self, moving: Bools) -> Sensitivity:
        """Leave out the probes if the bound is rough, as it is where a node meets a pole."""
        unsettled = Sensitivity(self._curvature, self._jacobian * moving)
        if not self._found:
            return unsettled
        directions, bends, shifts = (np.transpose(own) for own in zip(*self._found, strict=True))
        half = (bends - directions @ (directions.T @ bends) / 2) @ directions.T
        added = (half + half.T) * np.outer(moving / self._units, moving / self._units)
        jacobian = self._jacobian + shifts @ directions.T / self._units
        found = Sensitivity(self._curvature + added, jacobian * moving)
        is_rough = _is_rough(found.curvature, self._units)
        return unsettled._replace(is_rough=True) if is_rough else found


def _is_rough(curvature: Floats, units: Floats) -> bool:
    """At a peak, no element of the curvature exceeds the geometric mean of its two diagonals."""
    sizes = np.sqrt(np.maximum(np.abs(curvature.diagonal()), units**-2.0))
    return not np.all(np.abs(curvature) < _ROUGH * np.outer(sizes, sizes))


def _differenced(state: State, settled: Settle, length: float = 1.0) -> Sensitivity:
    layout, probes = state.surrogate.hyperparameters, _Probes(state, settled, length)
    moving = state.origin.edf > SPENT
    moving[layout.n_logs :] = ~state.newton.flat
    together = moving & (np.arange(layout.size) < layout.n_sp)
    together &= together.sum() > MOST_ALONE
    for direction in np.eye(layout.size)[moving & ~together]:
        probes.along(direction)
    if together.any():
        probes.follow(together)
    return probes.sensitivity(moving)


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
    return Sensitivity(surrogate.curvature(state.origin), _jacobian_at_fixed_hessian(state))
