"""A whole averaged fit: its starts, its ways to make sites, and the choice among the results."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.design.penalty import Penalty
from gsmfit.likelihood.interface import Point
from gsmfit.likelihood.sites import Way
from gsmfit.linalg.factor import sizes_of
from gsmfit.solver.averaging import Averaged
from gsmfit.solver.loop import Solution, run
from gsmfit.solver.nested import through_stages
from gsmfit.solver.problem import Problem
from gsmfit.solver.restarts import STIFF, solve, with_absorbed_terms_retried
from gsmfit.solver.update import flexible_sp

_CROWDED = 0.75  # coefficients for each row, from which a term can stand in for a constant
_SIGNIFICANT = 1.92  # in the bound: half the 95% point of χ² on one degree of freedom
_REMOVED = 1e8  # times the flexible λ, which leaves a term nothing


class AveragedFit(NamedTuple):
    """`removed` marks the λ of terms that the data could not tell from a constant."""

    solution: Solution
    way: Way
    removed: Bools


def average_from(problem: Problem, point: Point, sp: Floats) -> AveragedFit | None:
    """Return a converged fit. Expectation propagation is the better way, where it works."""
    single = len(problem.likelihood.linked.predicted) == 1
    ways: list[Way] = ["propagation", "variational"] if single else ["variational"]
    for way in ways:
        with suppress(np.linalg.LinAlgError):
            solution = run(problem, Averaged(problem, way), point, sp)
            solution = with_absorbed_terms_retried(problem, solution, partial(Averaged, way=way))
            if solution.converged or solution.cut_short:
                return AveragedFit(solution, way, np.zeros(len(sp), bool))
    return None


def _from_simpler_models(
    problem: Problem, first: Point, stages: Sequence[Bools]
) -> AveragedFit | None:
    problem = replace(problem, likelihood=problem.likelihood.afresh())
    with suppress(np.linalg.LinAlgError):
        point = through_stages(problem, problem.likelihood.evaluate(first.x), stages)
        assert point.hessian is not None
        return average_from(
            problem, point, flexible_sp(problem.penalty, STIFF * sizes_of(point.hessian))
        )
    return None


def crowded(problem: Problem) -> Bools:
    """Mark each λ whose term has about a coefficient for every row, as noise has."""
    penalty, likelihood = problem.penalty, problem.likelihood
    counts = np.count_nonzero(penalty.diagonals, axis=0)
    one_to_a_row = (counts > _CROWDED * likelihood.nobs) & (counts <= likelihood.nobs)
    is_ridge = np.array([np.all(own[own > 0] == own.max()) for own in penalty.diagonals.T], bool)
    return penalty.free & one_to_a_row & is_ridge & (likelihood.n_constants > 0)


def _without(problem: Problem, first: Point, removed: Bools) -> AveragedFit | None:
    likelihood, penalty = problem.likelihood.afresh(), problem.penalty
    start = likelihood.evaluate(first.x)
    assert start.hessian is not None
    fixed = np.where(
        removed, flexible_sp(penalty, _REMOVED * sizes_of(start.hessian)), penalty.fixed
    )
    simpler = replace(problem, likelihood=likelihood, penalty=Penalty(penalty.diagonals, fixed))
    mode = solve(simpler, start).last
    found = average_from(simpler, mode.point, mode.sp)
    return found and found._replace(removed=removed)


def average(
    problem: Problem, first: Point, mode: Solution, stages: Sequence[Bools]
) -> AveragedFit | None:
    """Average from the mode, or from simpler models where that is no sound start."""
    found = (
        average_from(problem, mode.last.point, mode.last.sp)
        if mode.converged or mode.cut_short
        else None
    )
    if found is None or len(problem.likelihood.linked.predicted) > 1:
        other = _from_simpler_models(problem, first, stages)
        if other and (found is None or other.solution.last.reml > found.solution.last.reml + 0.1):
            found = other
    if found is None and not mode.converged:
        found = average_from(problem, mode.peak.point, mode.peak.sp)
    removed = crowded(problem)
    simpler = _without(problem, first, removed) if removed.any() else None
    if simpler and found and found.solution.last.reml > simpler.solution.last.reml + _SIGNIFICANT:
        return found
    return simpler or found
