"""Maximizing the penalized log-likelihood: by Newton's method, or by L-BFGS as in appendix C."""

from collections import deque
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.interface import Point
from gsmfit.solver.objective import NewtonSystem, Objective

_LEAST_DAMPING = 0.1  # of a typical row's curvature; less would not shorten a wild step
_FIRST_DAMPING = 1.0  # where H + S is indefinite, which gives about the step of Fisher's scoring
_INCREDIBLE = 1e6  # times the log-likelihood itself, as the gain that a step promises
_LBFGS_MEMORY = 30  # pairs, which cost little beside a gradient
_MOST_HALVINGS = 30  # which leave a billionth of the step


class Reached(NamedTuple):
    """Where an optimizer stopped, with the system that it made there, if it did."""

    point: Point
    newton: NewtonSystem | None = None


def line_search(
    objective: Objective, point: Point, step: Floats, tries: int = _MOST_HALVINGS
) -> Point | None:
    """Shorten a step until it gains enough. NaN and −∞ just shorten it further."""
    before, slope = objective.value(point), float(objective.gradient(point) @ step)
    noise = 1e-13 * (abs(before) + objective.likelihood.nobs)
    noise += objective.likelihood.gradient_error * abs(slope) ** 0.5
    length = 1.0
    for _ in range(tries):
        trial = objective.likelihood.evaluate(point.x + length * step, point.scales)
        gain = objective.value(trial) - before
        if gain >= 1e-4 * length * slope - noise:
            return trial
        if length * slope < noise:
            break
        peak = 0.5 * length * slope / (length * slope - gain)  # of the parabola through both ends
        length *= min(max(peak, 0.1), 0.5) if trial.is_finite else 0.3
    return None


def newton_mode(
    objective: Objective, point: Point, tolerance: float, loose: float, most_steps: int
) -> Reached:
    """Step until the decrement gᵀ(H + S)⁻¹g is below the tolerance.

    While H + S is definite, a `loose` one serves. Where it is not, or steps overshoot, they are
    damped as Levenberg and Marquardt do: one level's wild step then holds back no other. So are
    they where the curvature has vanished, and no shortening can bring Newton's step into range.
    """
    damping, creeping = 0.0, 0
    unweighted_gram = cache(lambda: objective.likelihood.unweighted_gram(point.scales))
    least = _LEAST_DAMPING / 10  # below which it is dropped
    for _ in range(most_steps):
        assert point.hessian is not None
        gradient, newton = objective.gradient(point), NewtonSystem(objective, point, point.hessian)
        step, definite = newton.solve(gradient), newton.matrix is point.hessian
        if gradient @ step <= (max(loose, tolerance) if definite and not damping else tolerance):
            return Reached(point, newton)
        if is_lost := not definite and gradient @ step > 1:
            damping = damping or _FIRST_DAMPING
        if not gradient @ step < _INCREDIBLE * (
            abs(objective.value(point)) + objective.likelihood.nobs
        ):
            damping, least = damping or _LEAST_DAMPING, 0.0
        if damping:
            damped = point.hessian + unweighted_gram().scaled(damping)
            step = NewtonSystem(objective, point, damped).solve(gradient)
        ahead = line_search(objective, point, step)
        if ahead is None:
            break
        creeping += objective.value(ahead) - objective.value(point) < 1e-3 * (gradient @ step)
        if creeping > 3:  # against the edge of the support, or in a funnel
            return Reached(ahead)
        if np.array_equal(ahead.x, point.x + step):
            damping = damping / 3 if damping > least or is_lost else 0.0
        elif damping or len(point.scales) > 1:
            damping = max(3 * damping, _LEAST_DAMPING)
        point = ahead
    return Reached(point)


def _two_loop(
    gradient: Floats, pairs: deque[tuple[Floats, Floats]], newton: NewtonSystem
) -> Floats:
    """Apply the L-BFGS inverse that starts from a scaled preconditioner."""
    weights = []
    for step, change in reversed(pairs):
        weights.append(step @ gradient / (step @ change))
        gradient = gradient - weights[-1] * change
    direction = newton.solve(gradient)
    if pairs:
        step, change = pairs[-1]
        direction *= step @ change / (change @ newton.solve(change))
    for (step, change), weight in zip(pairs, reversed(weights), strict=True):
        direction += (weight - change @ direction / (step @ change)) * step
    return direction


def lbfgs_mode(
    objective: Objective,
    point: Point,
    newton: NewtonSystem,
    tolerance: float,
    most_steps: int,
    record: Callable[[Floats, Floats], None] | None = None,
) -> tuple[Point, bool]:
    """Maximize by L-BFGS, preconditioned by `newton`. Say also whether more steps would help."""
    pairs: deque[tuple[Floats, Floats]] = deque(maxlen=_LBFGS_MEMORY)
    gradient = objective.gradient(point)
    for _ in range(most_steps):
        direction = _two_loop(gradient, pairs, newton)
        if gradient @ direction <= tolerance:
            return point, False
        direction /= max(
            1.0, float(max(abs(direction[objective.nuisance] / objective.units), default=0)) / 3
        )
        ahead = line_search(objective, point, direction)
        if ahead is None:
            return point, False
        step, slope = ahead.x - point.x, objective.gradient(ahead)
        if record:  # the structured pair: no penalty, and nothing that the constants caused
            change = (point.gradient - ahead.gradient)[: newton.size]
            record(step[: newton.size], change - newton.cross @ step[newton.nuisance])
        if step @ (gradient - slope) > 1e-8 * (step @ gradient):
            pairs.append((step, gradient - slope))
        point, gradient = ahead, slope
    return point, True
