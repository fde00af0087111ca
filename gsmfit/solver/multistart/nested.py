"""A start from the simpler models inside a model: constants, then the first predictor's terms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.likelihood.interface import Point
from gsmfit.linalg.factor import sizes_of
from gsmfit.solver.approximation.mode import AtMode
from gsmfit.solver.efs import flexible_sp
from gsmfit.solver.multistart.selection import Search, Start
from gsmfit.solver.problem import Problem
from gsmfit.solver.state import Derivatives
from gsmfit.solver.termination import Ending

_TOLERANCE = 0.3  # standard errors, for a fit that is only a start
_HELD = 1e8  # times its curvature: a penalty that holds a coefficient at zero


def curvature_sizes(problem: Problem, point: Point) -> Floats:
    """Return about the diagonal of H, from which λ takes its starting values."""
    return sizes_of(AtMode()(problem).hessians.rough(point).step_hessian)


def submodel(problem: Problem, held: Bools, sizes: Floats) -> Problem:
    """Return the problem in which the `held` coefficients, of curvature `sizes`, stay at zero."""
    penalty = problem.penalty
    idle = penalty.free & ~penalty.diagonals[~held].any(axis=0)
    fixed = np.append(np.where(idle, flexible_sp(penalty, sizes), penalty.fixed), _HELD)
    diagonals = np.column_stack([penalty.diagonals, held * sizes])
    # A block would take the place of any diagonal on its coefficients.
    blocks = tuple(block for block in penalty.blocks if not held[block.indices].any())
    penalty = replace(penalty, diagonals=diagonals, fixed=fixed, blocks=blocks)
    return replace(problem, penalty=penalty)


def through_submodels(search: Search, point: Point) -> Point:
    """Fit the nested models roughly, each from the one before, and return the last estimates."""
    for name, held in search.space.submodels:
        simpler = submodel(search.problem, held, curvature_sizes(search.problem, point))
        start = Start(name, point, method=AtMode(Derivatives.NONE))
        result = search.run(start, replace(simpler.roughly(), tolerance=_TOLERANCE))
        if result is not None and result.run.ending is not Ending.UNBOUNDED:
            point = result.run.state.point
    return point
