"""The update of λ by eq. (4), iterated on the Taylor model and accelerated by Newton's method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.design.penalty import Penalty
from gsmfit.solver.taylor import TaylorModel, Trial

_MOST_STEPS = 60  # on one Taylor model; the next outer step goes on from there
_LONGEST_STEP = 3.0  # in log λ, about the range over which a term's edf changes by most
_SURPRISE = 4.0  # the factor by which a curvature may miss a step's, and still be carried on
SPENT = 0.05  # degrees of freedom, below which a term is on its way to λ = ∞
_NOISE = 1e-9  # degrees of freedom, below which a numerator or denominator is rounding
_FLEXIBLE = 0.1  # a starting penalty, as a share of the curvature; a large λ is hard to leave
_RANGE = -25.0, 40.0  # of log λ about that start, beyond which it acts as zero or infinity
_COUPLED_RANGE = 16.0  # beyond which a penalty off the diagonal would round the Hessian away


def flexible_sp(penalty: Penalty, sizes: Floats) -> Floats:
    """Return smoothing parameters on the flexible side, from the diagonal of the curvature."""
    sp = penalty.fixed.copy()
    for r, own in penalty.reaches.items():
        logs = np.log(sizes[own] / penalty.diagonals[:, r][own])
        sp[r] = _FLEXIBLE * np.exp(logs.sum() / len(logs))
    return np.where(penalty.free & penalty.is_correlation, penalty.correlation_starts, sp)


def efs_step(trial: Trial) -> Floats:
    """Return eq. (4), λ* = λ·(tr(S⁻Sʳ) − tr(VSʳ)) / βᵀSʳβ, as a change in log λ."""
    free = trial.model.penalty.free
    ratio = np.maximum(trial.model.penalty.gamma * trial.numerators[free], _NOISE) / np.maximum(
        trial.denominators[free], _NOISE
    )
    step, others = np.log(ratio), trial.model.penalty.is_correlation[free]
    if trial.model.penalty.blocks:  # a correlation has no such update, and takes a step uphill
        slopes = 2 * trial.gradient[: len(step)] / np.maximum(trial.numerators[free], 1)
        step[others] = np.clip(slopes[others], -0.45, 0.45)
    return step


@dataclass(frozen=True)
class Bounds:
    """Bounds on the hyperparameters."""

    lower: Floats
    upper: Floats

    @classmethod
    def limits(cls, model: TaylorModel, flexible: Floats) -> Bounds:
        free = model.penalty.free
        centre = np.log(flexible[free])
        low = np.where(model.penalty.is_correlation[free], -_COUPLED_RANGE, _RANGE[0])
        high = np.where(model.penalty.coupled[free], _COUPLED_RANGE, _RANGE[1])
        rest = np.full(len(model.origin.hyper) - len(centre), np.inf)
        return cls(np.append(centre + low, -rest), np.append(centre + high, rest))

    def near(self, hyper: Floats, radius: Floats) -> Bounds:
        return Bounds(
            np.clip(self.lower, hyper - radius, hyper), np.clip(self.upper, hyper, hyper + radius)
        )

    def blocks(self, trial: Trial) -> Bools:
        """Mark the variables that are at a bound and push outward."""
        return np.where(trial.gradient < 0, trial.hyper <= self.lower, trial.hyper >= self.upper)


def errors(trial: Trial, bounds: Bounds) -> Floats:
    """Return each variable's distance from its optimum, roughly in standard errors.

    For λ that is the gap between the update's numerator and denominator, in degrees of freedom.
    The gap also vanishes for any huge λ, so one that wants to fall is judged by their ratio.
    """
    model = trial.model
    spread = np.concatenate(
        [
            np.sqrt(np.maximum(trial.numerators[model.penalty.free], 1)) / 2,
            np.full(model.n_scale, np.sqrt(max(model.half_df, 1)) / 10),
            np.sqrt(model.newton.corner.diagonal()),
        ]
    )
    out = np.abs(trial.gradient) / spread
    falling = np.clip(-efs_step(trial) - 1e-3, 0, 1) * (
        trial.numerators[model.penalty.free] > 10 * _NOISE
    )
    out[: model.n_free] = np.maximum(out[: model.n_free], falling)
    return np.where(bounds.blocks(trial), 0.0, out)


def _newton_step(trial: Trial, curvature: Floats, moving: Bools) -> Floats:
    curvature = curvature[moving][:, moving]
    if not np.isfinite(curvature.sum()):
        return _plain(trial, moving)
    scales = np.sqrt(
        np.maximum(np.abs(curvature.diagonal()), np.abs(trial.gradient[moving]) / 10) + 1e-300
    )
    values, vectors = np.linalg.eigh(curvature / scales / scales[:, None])
    step = np.zeros(len(moving))
    step[moving] = (
        vectors
        @ (trial.gradient[moving] / scales @ vectors / np.maximum(np.abs(values), 1e-4))
        / scales
    )
    return step


def _accelerated(trial: Trial, curvature: Floats, moving: Bools) -> Floats:
    """Return Newton's step, tempered where the criterion is known not to be quadratic."""
    model, step, efs = trial.model, _newton_step(trial, curvature, moving), efs_step(trial)
    own = step[: model.n_free + model.n_scale]
    own[:] = np.where(np.abs(own) > 1, np.sign(own) * (1 + np.log(np.abs(own) + 1e-300)), own)
    rho = step[: model.n_free]
    rho[:] = np.where((np.abs(efs) > 0.5) & (efs * np.sign(efs) > rho * np.sign(efs)), efs, rho)
    # In the tail the criterion decays as 1/λ, where Newton's step is just 1.
    tail = (trial.numerators[model.penalty.free] < SPENT) & (rho * np.sign(efs) > 0.8)
    own[:] = np.clip(own, -_LONGEST_STEP, _LONGEST_STEP)
    rho[tail] = np.where(
        efs[tail] > 0, 2 * _LONGEST_STEP, np.maximum(1.5 * rho[tail], -_LONGEST_STEP)
    )
    return step * moving


def _plain(trial: Trial, moving: Bools) -> Floats:
    """Return the EFS step, which always points uphill, with a like step for the constants."""
    model = trial.model
    curvature = np.append(
        np.full(model.n_scale, max(model.half_df, model.half_deviance)),
        model.newton.corner.diagonal(),
    )
    rest = trial.gradient[model.n_free :] / curvature
    return np.append(np.clip(efs_step(trial), -_LONGEST_STEP, _LONGEST_STEP), rest) * moving


def _take(trial: Trial, step: Floats, bounds: Bounds, halvings: int) -> Trial | None:
    """Halve a step until the criterion does not fall."""
    noise = 1e-12 * (abs(trial.factor.logdet) + trial.model.half_deviance + trial.model.size)
    noise *= 100.0 if trial.model.penalty.blocks else 1.0
    for _ in range(halvings):
        hyper = np.clip(trial.hyper + step, bounds.lower, bounds.upper)
        ahead = trial.model.at(hyper)
        if ahead is not None and ahead.value >= trial.value - noise and ahead.is_valid:
            return ahead
        step = step / 2
    return None


def _carried_on(curvature: Floats, before: Trial, after: Trial) -> Floats | None:
    """Return BFGS's update after a step, unless the step has shown the curvature to be far off."""
    step, change = after.hyper - before.hyper, before.gradient - after.gradient
    image = curvature @ step
    if not 0 < step @ image / _SURPRISE < step @ change < _SURPRISE * step @ image:
        return None
    return (
        curvature
        + np.outer(change, change) / (step @ change)
        - np.outer(image, image) / (step @ image)
    )


def _with_best_dispersion(trial: Trial, bounds: Bounds) -> Trial:
    """Solve for the dispersion at the same fλ, which spares Newton's method its wildest steps."""
    model, penalty = trial.model, trial.model.penalty
    if not (model.n_scale and np.all(penalty.free | penalty.is_correlation)):
        return trial
    ahead = trial.rescaled()
    is_inside = np.all((bounds.lower <= ahead.hyper) & (ahead.hyper <= bounds.upper))
    return ahead if is_inside and ahead.value > trial.value else trial


def maximize(
    trial: Trial,
    bounds: Bounds,
    tolerance: float,
    enough: Callable[[Trial], bool] = lambda trial: False,
) -> Trial:
    """Iterate the update on the Taylor model, until it is within a tolerance of the peak."""
    count, is_dear, carried = trial.model.n_free, trial.model.is_differenced, None
    trial = _with_best_dispersion(trial, bounds) if is_dear else trial
    for _ in range(_MOST_STEPS):
        error = errors(trial, bounds)
        if not np.any(error > tolerance) or enough(trial):
            break
        moving = ~bounds.blocks(trial)
        # A term that has no freedom left needs no larger λ.
        moving[:count] &= (error[:count] > tolerance) | (
            trial.numerators[trial.model.penalty.free] > 1e-3
        )
        curvature = trial.curvature() if carried is None else carried
        ahead = _take(trial, _accelerated(trial, curvature, moving), bounds, 3)
        ahead = ahead or _take(trial, _plain(trial, moving), bounds, 6)
        if ahead is None:
            break
        trial, carried = ahead, _carried_on(curvature, trial, ahead) if is_dear else None
    return trial


def damped(trial: Trial, bounds: Bounds, damping: float) -> Trial:
    """Take one Newton step, with `damping` times the curvature of eq. (4) added.

    With an indefinite H the Taylor model rises without end toward a singular H + S_λ, and the way
    to such a peak may start downhill. This step starts uphill, and varies smoothly with the model.
    """
    model, moving = trial.model, ~bounds.blocks(trial)
    freedom = (np.abs(trial.numerators) + np.abs(trial.denominators))[model.penalty.free] / 4
    # What the model neglects is of second order in the edf, so a spent λ needs little damping.
    freedom *= np.clip(2 * freedom / SPENT, 0.01, 1)
    plain = np.concatenate(
        [freedom, [model.half_df] * model.n_scale, model.newton.schur.diagonal()]
    )
    scales = np.sqrt(np.maximum(plain[moving], _NOISE))
    curvature = np.nan_to_num(trial.curvature()[moving][:, moving] / scales / scales[:, None])
    values, vectors = np.linalg.eigh(curvature)
    along = trial.gradient[moving] / scales @ vectors / (np.maximum(values, 0) + damping)
    step = np.zeros(len(moving))
    step[moving] = vectors @ along / scales
    return _take(trial, step, bounds, 6) or trial
