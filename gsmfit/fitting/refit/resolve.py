"""A finished fit solved again from its estimates: with a better Hessian, or for a comparison."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.fitting.averages import Average
from gsmfit.fitting.levels.posterior import reduced_posterior, with_levels
from gsmfit.fitting.levels.reduction import is_first_choice, reduction_of
from gsmfit.fitting.levels.refinement import Refinement
from gsmfit.fitting.planning import curvature_report, follows_lme4, plan_for
from gsmfit.fitting.record import Fit
from gsmfit.inference.posterior import Posterior
from gsmfit.likelihood.interface import Point
from gsmfit.solver.approximation.mode import AtMode
from gsmfit.solver.hessian.options import QEFS
from gsmfit.solver.multistart.plans import average, search_mode
from gsmfit.solver.multistart.selection import Search, SearchSpace, Start
from gsmfit.solver.multistart.starts import averaged_from
from gsmfit.solver.problem import Problem
from gsmfit.solver.state import State

_MAX_ITER, _TOLERANCE = 200, 1e-4  # as in `fit`


def _problem_of(fit: Fit, method: QEFS, purpose: str) -> tuple[Problem, Point]:
    """Return the problem of a finished fit, and its estimates."""
    likelihood, old = fit.likelihood(purpose), fit.posterior
    plan = plan_for(method, fit.naming, likelihood, fit.seed)
    as_mgcv = fit.options is not None and fit.options.model["defaults"] == "mgcv"
    settings = fit.seed, _MAX_ITER, _TOLERANCE, fit.criterion, follows_lme4(fit.structure, as_mgcv)
    problem = Problem(likelihood, old.penalty, plan, *settings)
    return problem, likelihood.evaluate(np.append(old.coef, old.theta))


def _moved(fit: Fit, state: State, posterior: Posterior) -> Fit:
    return replace(
        fit,
        posterior=posterior,
        loglik=state.point.value,
        reml=state.marginal + fit.naming.log_volume * (fit.criterion == "reml"),
        curvature=curvature_report(state, posterior),
        digest={key: fit.digest[key] for key in {"fingerprints"} & set(fit.digest)},
    )


def refine(fit: Fit, method: QEFS) -> Fit:
    """Return the same estimates with the Hessian that `method` gives at them."""
    if fit.posterior.averaging:  # whose Hessian is exact
        return fit
    problem, point = _problem_of(fit, method, "refine()")
    state = AtMode()(problem).at(point, fit.posterior.sp)
    problem.likelihood.n_gradients += fit.curvature.n_gradients
    posterior = replace(Posterior.at(state), cone=fit.posterior.cone)
    return replace(_moved(fit, state, posterior), loglik=fit.loglik)


def refitted(fit: Fit) -> Fit | None:
    """Return a fit whose family has changed, solved again from its estimates, unless that fails."""
    if fit.posterior.cone:
        return None
    problem, point = _problem_of(fit, QEFS("all"), "compare()")
    search_mode(search := Search(problem, SearchSpace()), Start("the estimates", point), 0)
    if search.best is None or not search.best.run.converged:
        return None
    at_the_mode = _moved(fit, search.best.run.state, Posterior.at(search.best.run.state))
    return averaged(at_the_mode) if fit.posterior.averaging else at_the_mode


def _integrated(fit: Fit, problem: Problem, x: Floats) -> Fit | None:
    frames = fit.rows("compare()")
    reduction = reduction_of(problem, fit.composition, frames, fit.composition.batches(frames))
    if reduction is None:
        return None
    guess = reduction.start("the mode", x, fit.posterior.sp)
    found = Refinement(
        reduction, lambda reduced, _: Search(reduced, SearchSpace()), guess, 0
    ).solve(guess)
    if found is None or not found[1].run.converged:
        return None
    _, result, integral = found
    state = result.run.state
    posterior, loglik = with_levels(integral, state, reduced_posterior(result.run, integral))
    return replace(_moved(fit, state, posterior), composition=reduction.composition, loglik=loglik)


def averaged(fit: Fit) -> Fit | None:
    """Return a fit at the mode, averaged from there, unless that fails."""
    if fit.posterior.cone:
        return None
    problem, point = _problem_of(fit, QEFS("all"), "compare()")
    if is_first_choice(fit.composition, problem) and (
        integrated := _integrated(fit, problem, point.x)
    ):
        return integrated
    search = Search(problem, SearchSpace())
    average(search, averaged_from(problem, "the mode", point, fit.posterior.sp))
    if search.best is None or not search.best.run.converged:
        return None
    return _moved(fit, search.best.run.state, Average(search, search.best).posterior()[0])
