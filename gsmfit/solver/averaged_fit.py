"""A whole averaged fit: its starts, its ways to make sites, and the choice among the results."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.likelihood.interface import Point
from gsmfit.likelihood.moments import MOST_PREDICTORS
from gsmfit.likelihood.sites import UNBOUNDED, Way
from gsmfit.linalg.factor import sizes_of
from gsmfit.solver.averaging import Anchor, Averaged
from gsmfit.solver.hopping import SearchSpace
from gsmfit.solver.iterate import Iterate
from gsmfit.solver.loop import Solution, run
from gsmfit.solver.nested import loosely, through_stages
from gsmfit.solver.optima import with_other_optima_tried
from gsmfit.solver.problem import Problem
from gsmfit.solver.restarts import solve
from gsmfit.solver.update import flexible_sp

_MANY = 0.15  # penalized coefficients for each row
_SIGNIFICANT = 1.92  # in the bound: half the 95% point of χ² on one degree of freedom
_VAGUE, _ANCHOR = 0.2, 2.0  # natural units: a standard error, and the sd of the prior that it gets
_STIFFNESS = 30.0  # times the flexible λ, at a start from simpler models
_REMOVED = 1e8  # times the flexible λ, which leaves a term nothing


class AveragedFit(NamedTuple):
    """`removed` marks the λ of terms that the data could not tell from a constant."""

    solution: Solution
    way: Way
    removed: Bools
    anchor: Anchor | None


def _ways(problem: Problem) -> list[Way]:
    """Expectation propagation is the more accurate way, and the variational one the steadier.

    With two predictors the former costs 49 nodes, which only many small levels repay.
    """
    count, likelihood = len(problem.likelihood.linked.predicted), problem.likelihood
    has_small_levels = problem.penalty.penalized.sum() > _MANY * likelihood.nobs
    is_worthwhile = count == 1 or (count <= MOST_PREDICTORS and has_small_levels)
    return ["propagation", "variational"] if is_worthwhile else ["variational"]


def average_from(
    problem: Problem, point: Point, sp: Floats, anchor: Anchor | None = None
) -> AveragedFit | None:
    """Return a fit that converged, or else one that only `max_iter` stopped."""
    unfinished = None
    for way in _ways(problem):
        models = partial(Averaged, way=way, anchor=anchor)
        with suppress(np.linalg.LinAlgError):
            solution = run(problem, models(problem), point, sp)
            solution = with_other_optima_tried(problem, solution, models)
            found = AveragedFit(solution, way, np.zeros(len(sp), bool), anchor)
            if solution.converged:
                return found
            unfinished = unfinished or (found if solution.cut_short else None)
            del solution, found  # whose factors the next way has no room for
    return unfinished


def _from_simpler_models(
    problem: Problem, first: Floats, stages: Sequence[Bools]
) -> AveragedFit | None:
    problem = replace(problem, likelihood=problem.likelihood.afresh())
    with suppress(np.linalg.LinAlgError):
        point = through_stages(problem, problem.likelihood.evaluate(first), stages)
        assert point.hessian is not None
        return average_from(
            problem, point, flexible_sp(problem.penalty, _STIFFNESS * sizes_of(point.hessian))
        )
    return None


def _without(problem: Problem, first: Floats, removed: Bools) -> AveragedFit | None:
    likelihood, penalty = problem.likelihood.afresh(), problem.penalty
    start = likelihood.evaluate(first)
    assert start.hessian is not None
    fixed = np.where(
        removed, flexible_sp(penalty, _REMOVED * sizes_of(start.hessian)), penalty.fixed
    )
    simpler = replace(problem, likelihood=likelihood, penalty=replace(penalty, fixed=fixed))
    mode = solve(simpler, start).last
    found = average_from(simpler, mode.point, mode.sp)
    return found and found._replace(removed=removed)


def _from_the_mode(problem: Problem, mode: Iterate, units: Floats) -> AveragedFit | None:
    """Hold the coefficients that the data do not bound, and if need be the vague ones too."""
    size, free = mode.model.size, ~problem.penalty.penalized
    variances = mode.model.origin.factor.variances()
    unbounded, vague = (
        free & (variances > (own * units[:size]) ** 2) for own in (UNBOUNDED, _VAGUE)
    )
    for held in [unbounded] + [vague] * bool((vague & ~unbounded).any()):
        anchor, start = None, mode.point
        if held.any():
            precision = held / (np.where(unbounded, _VAGUE, _ANCHOR) * units[:size]) ** 2
            anchor = Anchor(mode.point.x[:size], precision, unbounded)
            start = anchor.added_to(replace(start, average=0.0), np.zeros(size))
        if found := average_from(problem, start, mode.sp, anchor):
            return found
    return None


def _whole(
    problem: Problem, space: SearchSpace, first: Floats, mode: Solution
) -> AveragedFit | None:
    """Average from the mode, and from simpler models where that is no sound start."""
    from_mode = partial(_from_the_mode, problem, mode.last, space.units)
    from_simpler = partial(_from_simpler_models, problem, first, space.stages)
    if mode.converged or mode.cut_short:
        return from_mode() or from_simpler()
    return from_simpler() or from_mode()


def average(
    problem: Problem, space: SearchSpace, first: Floats, mode: Solution
) -> AveragedFit | None:
    """Return the averaged fit. A term that can stand in for a constant must earn its place."""
    removed = problem.crowded
    simpler = _without(problem, first, removed) if removed.any() else None
    if simpler is None:
        return _whole(problem, space, first, mode)
    floor, rough = simpler.solution.last.reml, _whole(loosely(problem), space, first, mode)
    if rough is None or rough.solution.last.reml < floor:
        return simpler
    found = _whole(problem, space, first, mode)
    return found if found and found.solution.last.reml > floor + _SIGNIFICANT else simpler
