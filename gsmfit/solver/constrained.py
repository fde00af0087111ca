"""The estimates under linear inequalities on β, at the free fit's λ. It is not in the paper."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.linalg.dense import unit_vectors
from gsmfit.linalg.inequalities import covariance_root, least_step
from gsmfit.solver.averaging import Averaged, Normal
from gsmfit.solver.iterate import Iterate
from gsmfit.solver.mode import AtTheMode
from gsmfit.solver.optimizers import line_search
from gsmfit.solver.problem import Problem

_MOST_STEPS = 30
_SETTLED = 1e-10  # a squared step, in standard errors
_SETTLED_BOUND = 1e-7  # a gain in the bound of an averaged state
_LENGTHS = 1.0, 0.5, 0.2, 0.05  # of a step, until one raises that bound


class Constrained(NamedTuple):
    """`release` is the step from the point to the peak of its quadratic model.

    `error` is the length of the best allowed step that is left, in standard errors.
    """

    state: Iterate
    active: Bools
    release: Floats
    error: float = 0.0


def _steps(state: Iterate, rows: Floats) -> tuple[Floats, Floats, Bools]:
    """Return Newton's step, the best one that meets the inequalities, and those that bind."""
    newton, width = state.model.newton, rows.shape[1]
    free = newton.solve(state.objective.gradient(state.point))
    used = np.flatnonzero(rows.any(axis=0))
    columns = np.column_stack([newton.solve(own) for own in unit_vectors(len(free), used).T])
    root = covariance_root(columns[used])
    z, active = least_step(rows[:, used] @ root, rows @ (state.point.x + free)[:width])
    sd = np.linalg.norm(root, axis=1)
    pull = np.linalg.lstsq(root.T * (1 / sd), z, rcond=None)[0] / sd
    step = free + columns @ pull
    step[used] = free[used] + root @ z  # the same, but with less rounding
    return free, step, active


def _ending_at(state: Iterate, free: Floats, step: Floats, active: Bools) -> Constrained:
    gain = float(step @ state.objective.gradient(state.point))
    return Constrained(state, active, free, float(np.sqrt(max(gain, 0))))


def constrained_mode(problem: Problem, state: Iterate, rows: Floats, flat: Floats) -> Constrained:
    """Solve quadratic programmes in turn.

    `flat` is an x with no curves, which has every shape and is in the support.
    """
    likelihood = state.objective.likelihood
    models = AtTheMode(replace(problem, likelihood=likelihood))
    free, step, active = _steps(state, rows)
    if not active.any():
        return Constrained(state, active, 0 * free)
    point = likelihood.evaluate(state.point.x + step)
    point = point if point.is_finite else likelihood.evaluate(flat)
    for _ in range(_MOST_STEPS):
        state = models.at(point, state.sp)
        free, step, active = _steps(state, rows)
        if step @ state.objective.gradient(point) < _SETTLED:
            break
        if (ahead := line_search(state.objective, point, step)) is None:
            break
        point = ahead
    return _ending_at(state, free, step, active)


def _target(state: Iterate, step: Floats) -> Normal:
    return replace(Normal.proposed(state.model.origin), x=state.point.x + step)


def constrained_average(
    models: Averaged, state: Iterate, rows: Floats, flat: Floats
) -> Constrained:
    """Do as `constrained_mode`, with new sites at each step."""
    free, step, active = _steps(state, rows)
    if not active.any():
        return Constrained(state, active, 0 * free)
    here, none = _target(state, step), np.zeros(len(state.sp), bool)
    if (first := models.at(here)) is None:
        first = models.first(state.objective.likelihood.evaluate(flat), state.sp)
        here = models.normal
    state = first
    free, step, active = _steps(state, rows)
    for _ in range(_MOST_STEPS):
        target = _target(state, step)
        tried = (here.toward(target, length, none) for length in _LENGTHS)
        found = ((own, models.at(own, least=state.reml)) for own in tried)
        here, ahead = next((own for own in found if own[1] is not None), (here, None))
        if ahead is None:
            break
        state, gain = ahead, ahead.reml - state.reml
        free, step, active = _steps(state, rows)
        if gain < _SETTLED_BOUND:
            break
    return _ending_at(state, free, step, active)
