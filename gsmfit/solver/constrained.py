"""The mode under linear inequalities on β, at the λ of the free fit. It is not in the paper."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.linalg.dense import unit_vectors
from gsmfit.linalg.inequalities import covariance_root, least_step
from gsmfit.solver.iterate import Iterate
from gsmfit.solver.mode import AtTheMode
from gsmfit.solver.optimizers import line_search
from gsmfit.solver.problem import Problem

_MOST_STEPS = 30
_SETTLED = 1e-10  # a squared step, in standard errors


class Constrained(NamedTuple):
    """`release` is the step from the point to the peak of its quadratic model."""

    state: Iterate
    active: Bools
    release: Floats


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


def constrained(problem: Problem, state: Iterate, rows: Floats, flat: Floats) -> Constrained:
    """Solve quadratic programmes in turn. An averaged state keeps its sites, and takes one.

    `flat` is an x with no curves, which has every shape and is in the support.
    """
    models, likelihood = (
        AtTheMode(replace(problem, likelihood=state.objective.likelihood)),
        state.objective.likelihood,
    )
    free, step, active = _steps(state, rows)
    if not active.any():
        return Constrained(state, active, 0 * free)
    point = likelihood.evaluate(state.point.x + step)
    if state.bound is not None:
        moved = copy.copy(state.model)
        moved.point = point
        return Constrained(replace(state, model=moved), active, free - step)
    point = point if point.is_finite else likelihood.evaluate(flat)
    for _ in range(_MOST_STEPS):
        state = models.at(point, state.sp)
        free, step, active = _steps(state, rows)
        if step @ state.objective.gradient(point) < _SETTLED:
            break
        if (ahead := line_search(state.objective, point, step)) is None:
            break
        point = ahead
    return Constrained(state, active, free)
