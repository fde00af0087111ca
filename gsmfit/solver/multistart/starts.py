"""Starts for a run at the mode after the first, and those for an averaged run."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.interface import Point
from gsmfit.likelihood.moments import MOST_PREDICTORS
from gsmfit.likelihood.sites import UNBOUNDED, SiteMethod
from gsmfit.solver.approximation.averaged import Averaging
from gsmfit.solver.approximation.mode import AtMode
from gsmfit.solver.approximation.normal import WeakPrior
from gsmfit.solver.loop import Run
from gsmfit.solver.multistart.nested import curvature_sizes, through_submodels
from gsmfit.solver.multistart.selection import Search, Start
from gsmfit.solver.problem import Problem
from gsmfit.solver.state import Derivatives, State

_STIFF = 1e3  # times the flexible λ, which leaves a smooth a few degrees of freedom
_STIFF_IF_AVERAGED = 30.0
_DAMPED_STEPS = 30  # of a rough run
_MANY = 0.15  # penalized coefficients for each row
_VAGUE, _WEAK = 0.2, 2.0  # natural units: a standard error, and the sd of the prior that it gets


def nested_models(search: Search, first: Point) -> Iterator[Start]:
    if search.space.submodels:
        yield Start("nested models", through_submodels(search, first))


def stiff_smooths(search: Search, first: Point) -> Iterator[Start]:
    """Flexible smooths can lead to where the likelihood is unbounded, such as a scale of zero.

    Damped steps from large λ stop at the stiffest fixed point, and cannot leap past it.
    """
    problem, penalty = search.problem, search.problem.penalty
    if penalty.free.any():
        sp = problem.starting_sp(_STIFF * curvature_sizes(problem, first))
        yield Start("stiff smooths", first, sp, AtMode(is_damped=True), _DAMPED_STEPS)
    elif penalty.penalized.any():  # where the given λ take over from larger ones at once
        stiffer = replace(
            penalty, fixed=penalty.fixed * np.where(penalty.is_correlation, 1, _STIFF)
        )
        start = Start("default, with larger sp", first)
        if result := search.run(start, replace(problem.roughly(), penalty=stiffer)):
            yield Start("stiff smooths", result.run.state.point)


def other_equations(problem: Problem, failed: Run) -> Iterator[Start]:
    """Go on from a run's highest point, where the usual equations have no solution near the peak.

    The slope of the determinant can draw nuisance parameters toward a singular Hessian, so one
    start leaves it out. The other follows the exact gradient, where eq. (4) leads far downhill.
    """
    x, sp = failed.highest
    point = problem.likelihood.evaluate(x, failed.state.point.scales)
    if problem.wants_exact_gradient:
        return
    if len(failed.state.newton.nuisance):
        yield Start("constants at the joint mode", point, sp, AtMode(Derivatives.NONE))
    if (
        problem.penalty.free.any()
        and failed.state.curvature.is_exact
        and problem.criterion == "reml"
    ):
        yield Start("exact gradient", point, sp, AtMode(Derivatives.ALL))


def renumbered(search: Search, best: Run) -> Iterator[Start]:
    """Yield the same optimum in the family's own naming, if the run has left that."""
    point = best.state.point
    x, sp = search.space.canonical(point.x, best.state.sp)
    if not np.array_equal(x, point.x):
        point = search.problem.likelihood.evaluate(x, point.scales)
        yield Start("the best run, renumbered", point, sp, best.method)


def _site_methods(problem: Problem) -> list[SiteMethod]:
    """Expectation propagation is the more accurate method, and the variational one the steadier.

    With two predictors the former costs 49 nodes, which only many small levels repay.
    """
    count, likelihood = len(problem.likelihood.linked.predicted), problem.likelihood
    has_small_levels = problem.penalty.penalized.sum() > _MANY * likelihood.nobs
    is_worthwhile = count == 1 or (count <= MOST_PREDICTORS and has_small_levels)
    is_worthwhile &= likelihood.linked.independent  # a group has predictors for each of its rows
    is_worthwhile &= likelihood.linked.curve is None  # which is flat along most of any grid
    return ["propagation", "variational"] if is_worthwhile else ["variational"]


def averaged_from(
    problem: Problem, name: str, point: Point, sp: Floats, prior: WeakPrior | None = None
) -> Iterator[Start]:
    if prior is not None:
        point = prior.added_to(replace(point, average=0.0), np.zeros(len(prior.centre)))
    for sites in _site_methods(problem):
        yield Start(f"{name}, averaged by {sites} sites", point, sp, Averaging(sites, prior))


def averaged_from_mode(problem: Problem, mode: State) -> Iterator[Start]:
    """Hold the coefficients that the data do not bound, and if need be the vague ones too."""
    assert problem.scale is not None
    scale, variances = problem.scale, mode.best_factor.variances()
    unbounded, vague = (
        scale.wider_than(sd, variances, problem.penalty) for sd in (UNBOUNDED, _VAGUE)
    )
    size, units = mode.newton.size, scale.units[: mode.newton.size]
    choices = {"the mode": unbounded}
    if (vague & ~unbounded).any():
        choices["the mode with a weak prior"] = vague
    for name, held in choices.items():
        precision = held / (np.where(unbounded, _VAGUE, _WEAK) * units) ** 2
        prior = WeakPrior(mode.point.x[:size], precision, unbounded) if held.any() else None
        yield from averaged_from(problem, name, mode.point, mode.sp, prior)


def averaged_from_nested_models(search: Search, first: Floats) -> Iterator[Start]:
    problem = search.problem
    point = through_submodels(search, problem.likelihood.evaluate(first))
    sp = problem.starting_sp(_STIFF_IF_AVERAGED * curvature_sizes(problem, point))
    yield from averaged_from(problem, "nested models", point, sp)
