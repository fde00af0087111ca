"""The proposal: eq. (4) iterated on the surrogate, and accelerated by Newton's method."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.linalg.dense import eigh
from gsmfit.solver.chart import Chart
from gsmfit.solver.efs import SPENT
from gsmfit.solver.hyperparameters import LONGEST_STEP, Bounds
from gsmfit.solver.surrogate import Surrogate, SurrogatePoint

_MOST_STEPS = 60  # on one surrogate; the next outer step goes on from there
_AFAR = 1.0  # standard errors
_SURPRISE = 4.0  # the factor by which a curvature may miss a step's, and still be carried on


def errors(point: SurrogatePoint, bounds: Bounds) -> Floats:
    """Return each hyperparameter's distance from its solution, roughly in standard errors."""
    return np.where(bounds.blocks(point.hyper, point.gradient), 0.0, point.update.error)


def _newton_step(point: SurrogatePoint, curvature: Floats, moving: Bools, chart: Chart) -> Floats:
    gradient, curvature = chart.carried(point.hyper, point.gradient, curvature)
    curvature, gradient = curvature[moving][:, moving], gradient[moving]
    if not np.isfinite(curvature.sum()):
        return point.update.step * moving
    scales = np.sqrt(np.maximum(np.abs(curvature.diagonal()), np.abs(gradient) / 10) + 1e-300)
    values, vectors = eigh(curvature / scales / scales[:, None])
    step = np.zeros(len(moving))
    step[moving] = (
        vectors @ (gradient / scales @ vectors / np.maximum(np.abs(values), 1e-4)) / scales
    )
    return step


def _tempered(surrogate: Surrogate, point: SurrogatePoint, step: Floats, chart: Chart) -> Floats:
    """Amend Newton's step in the logs, where the criterion is known not to be quadratic."""
    layout = surrogate.hyperparameters
    logs, efs = step[: layout.n_logs], (point.update.step * ~chart.turns)[: layout.n_sp]
    size = np.abs(logs)
    logs[:] = np.copysign(np.minimum(size, 1) + np.log(np.maximum(size, 1)), logs)
    by_sp, way = step[: layout.n_sp], np.sign(efs)
    by_sp[:] = np.where(np.abs(efs) > np.maximum(by_sp * way, 0.5), efs, by_sp)
    # In the tail the criterion decays as 1/λ, where Newton's step is just 1.
    tail = (point.edf[: layout.n_sp] < SPENT) & (by_sp * way > 0.8)
    logs.clip(-LONGEST_STEP, LONGEST_STEP, logs)
    if tail.any():
        by_sp[tail] = np.where(way > 0, 2 * LONGEST_STEP, np.maximum(1.5 * by_sp, -LONGEST_STEP))[
            tail
        ]
    return step


def _uphill(
    surrogate: Surrogate,
    point: SurrogatePoint,
    step: Floats,
    bounds: Bounds,
    halvings: int,
    after: Callable[[Floats, Floats], Floats] = np.add,
) -> SurrogatePoint | None:
    """Halve a step until the surrogate does not fall."""
    noise = 1e-12 * (abs(point.factor.logdet) + surrogate.half_deviance + surrogate.size)
    noise *= 100.0 if surrogate.penalty.blocks else 1.0
    for _ in range(halvings):
        hyper = np.minimum(np.maximum(after(point.hyper, step), bounds.lower), bounds.upper)
        ahead = surrogate.at(hyper, least=point.value - noise)
        if ahead is not None and surrogate.is_valid(ahead):
            return ahead
        step = step / 2
    return None


def _bfgs_update(curvature: Floats, before: SurrogatePoint, after: SurrogatePoint) -> Floats | None:
    """Carry a curvature past a step, unless the step has shown it to be far off."""
    step, change = after.hyper - before.hyper, before.gradient - after.gradient
    image = curvature @ step
    if not 0 < step @ image / _SURPRISE < step @ change < _SURPRISE * step @ image:
        return None
    gained, lost = (
        np.outer(change, change) / (step @ change),
        np.outer(image, image) / (step @ image),
    )
    return curvature + gained - lost


def _with_best_dispersion(
    surrogate: Surrogate, point: SurrogatePoint, bounds: Bounds
) -> SurrogatePoint:
    """Solve for the dispersion at the same fλ, which spares Newton's method its wildest steps."""
    layout = surrogate.hyperparameters
    if not layout.n_dispersion or len(layout.precisions.places) < layout.is_precision.sum():
        return point
    ahead = surrogate.with_best_dispersion(point)
    is_inside = np.all((bounds.lower <= ahead.hyper) & (ahead.hyper <= bounds.upper))
    return ahead if is_inside and ahead.value > point.value else point


def _with_moments(surrogate: Surrogate, point: SurrogatePoint, bounds: Bounds) -> SurrogatePoint:
    """From afar, the effects' own covariance finds the axes that Newton's method would creep to."""
    penalty, layout, root = surrogate.penalty, surrogate.hyperparameters, np.exp(point.log_f / 2)
    found = penalty.sp_by_moments(point.scaled_sp, point.factor, point.x[: surrogate.size] / root)
    return _uphill(surrogate, point, layout.at(found / point.scaled_sp), bounds, 1) or point


def maximize(
    surrogate: Surrogate,
    point: SurrogatePoint,
    bounds: Bounds,
    tolerance: float,
    enough: Callable[[SurrogatePoint], bool] = lambda point: False,
) -> SurrogatePoint:
    """Iterate the update on the surrogate, until it is within a tolerance of the peak."""
    # A curvature by differences costs a factorization for each λ, and so is used sparingly.
    penalty, carried = surrogate.penalty, None
    is_dear = bool(penalty.blocks) and (penalty.coupled & ~penalty.has_own_information).any()
    chart = Chart(penalty, len(point.hyper))
    bounds = chart.widened(bounds)
    if penalty.blocks:
        point = _with_best_dispersion(surrogate, point, bounds)
    if chart.turns.any() and point.update.error.max() > _AFAR:
        point = _with_moments(surrogate, point, bounds)
    for _ in range(_MOST_STEPS):
        is_free = ~bounds.blocks(point.hyper, point.gradient)
        is_unsettled = is_free & (point.update.error > tolerance)
        if not is_unsettled.any() or enough(point):
            break
        moving = is_unsettled | (is_free & (point.edf > 1e-3))  # a spent term needs no larger λ
        curvature = surrogate.curvature(point, for_step=True) if carried is None else carried
        step = _tempered(surrogate, point, _newton_step(point, curvature, moving, chart), chart)
        ahead = _uphill(surrogate, point, step * moving, bounds, 3, chart.after)
        ahead = ahead or _uphill(surrogate, point, point.update.step * moving, bounds, 6)
        if ahead is None:
            break
        point, carried = (
            ahead,
            _bfgs_update(curvature, point, ahead) if is_dear and not chart.turns.any() else None,
        )
    return point


def damped_step(surrogate: Surrogate, bounds: Bounds, damping: float) -> SurrogatePoint:
    """Take one Newton step, with `damping` times the curvature of eq. (4) added.

    With an indefinite H the surrogate rises without end toward a singular H + S_λ, and the way to
    such a peak may start downhill. This step starts uphill, and varies smoothly with the surrogate.
    """
    point, count = surrogate.origin, surrogate.hyperparameters.n_sp
    moving = ~bounds.blocks(point.hyper, point.gradient)
    freedom = (np.abs(point.edf[:count]) + np.abs(point.slopes.denominators)) / 4
    # What the surrogate neglects is of second order in the edf, so a spent λ needs little damping.
    freedom *= np.clip(2 * freedom / SPENT, 0.01, 1)
    of_dispersion = [surrogate.half_df] * surrogate.hyperparameters.n_dispersion
    plain = np.concatenate([freedom, of_dispersion, surrogate.newton.schur.diagonal()])
    scales = np.sqrt(np.maximum(plain[moving], 1e-9))
    curvature = surrogate.curvature(point)[moving][:, moving] / scales / scales[:, None]
    values, vectors = eigh(np.nan_to_num(curvature))
    along = point.gradient[moving] / scales @ vectors / (np.maximum(values, 0) + damping)
    step = np.zeros(len(moving))
    step[moving] = vectors @ along / scales
    return _uphill(surrogate, point, step, bounds, 6) or point
