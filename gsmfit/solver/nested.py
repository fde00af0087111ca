"""Simpler models inside a model, whose fits are starts for it and floors under it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.likelihood.interface import Point
from gsmfit.linalg.factor import sizes_of
from gsmfit.solver.loop import run
from gsmfit.solver.mode import AtTheMode
from gsmfit.solver.problem import Problem
from gsmfit.solver.update import flexible_sp

_LOOSE, _LOOSE_STEPS = 0.1, 10  # standard errors and steps
_ROUGH = 0.3  # standard errors, for a fit that is only a start
_COLLAPSED = 200.0  # in the marginal likelihood, more than idle terms and a rough λ cost
_HELD = 1e8  # times its curvature: a penalty that holds a coefficient at zero


def loosely(problem: Problem) -> Problem:
    """Return the problem as far as it takes to rank one optimum against another."""
    return replace(
        problem,
        tolerance=max(problem.tolerance, _LOOSE),
        max_iter=min(problem.max_iter, _LOOSE_STEPS),
    )


def without(problem: Problem, held: Bools, sizes: Floats) -> Problem:
    """Return the problem in which the `held` coefficients, of curvature `sizes`, stay at zero."""
    penalty = problem.penalty
    idle = penalty.free & ~penalty.diagonals[~held].any(axis=0)
    fixed = np.append(np.where(idle, flexible_sp(penalty, sizes), penalty.fixed), _HELD)
    diagonals = np.column_stack([penalty.diagonals, held * sizes])
    # A block would take the place of any diagonal on its coefficients.
    blocks = tuple(own for own in penalty.blocks if not held[own.indices].any())
    return replace(
        problem, penalty=replace(penalty, diagonals=diagonals, fixed=fixed, blocks=blocks)
    )


def through_stages(problem: Problem, start: Point, stages: Sequence[Bools]) -> Point:
    """Fit the simpler models in turn, each from the one before, and return the last estimates.

    A stage that ends far below the one before has collapsed, and is passed over.
    """
    height = -np.inf
    for held in stages:
        start = problem.likelihood.with_theta_columns(start)
        sizes = sizes_of(AtTheMode(problem).hessians.rough(start).step_hessian)
        simpler = replace(
            loosely(without(problem, held, sizes)), marginal_shapes=False, tolerance=_ROUGH
        )
        peak = run(simpler, AtTheMode(simpler), start).peak
        if peak.reml > height - _COLLAPSED:
            start, height = peak.point, peak.reml
    return start
