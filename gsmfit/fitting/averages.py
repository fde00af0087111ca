"""The two ways to average over the posterior: by quadrature over levels, and by sites."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gsmfit.base.errors import warn
from gsmfit.fitting.attempts import Log
from gsmfit.fitting.levels.posterior import reduced_posterior
from gsmfit.fitting.levels.reduction import reduction_of
from gsmfit.fitting.levels.refinement import Integral, Refinement
from gsmfit.fitting.prepare import Prepared
from gsmfit.fitting.starts import Starts, submodels
from gsmfit.inference.averaged import averaged_posterior
from gsmfit.inference.posterior import Posterior
from gsmfit.likelihood.sites import UNBOUNDED
from gsmfit.solver.approximation.averaged import Averaging
from gsmfit.solver.approximation.sensitivity import sensitivity
from gsmfit.solver.efs import flexible_sp
from gsmfit.solver.loop import Run
from gsmfit.solver.multistart.nested import curvature_sizes
from gsmfit.solver.multistart.plans import search_average, search_mode
from gsmfit.solver.multistart.selection import Result, Search, SearchSpace, Start
from gsmfit.solver.problem import Problem

_SIGNIFICANT = 1.92  # in the criterion: half the 95% point of χ² on one degree of freedom
_REMOVED = 1e8  # times the flexible λ, which leaves a term nothing
_ROUGH = (
    "The average over the posterior is rough, as where a curve has a pole or explodes within the "
    "range of its parameters. The errors may be too small. Keep such a parameter positive with "
    "exp(), or check the fit with mcmc(smoothing=True)."
)


class Average(NamedTuple):
    """The search that found an averaged fit, and its `integral` unless it used sites."""

    search: Search
    result: Result
    integral: Integral | None = None

    @property
    def marginal(self) -> float:
        return self.result.attempt.marginal

    @property
    def problem(self) -> Problem:
        """That of the whole model."""
        return self.integral.reduction.original if self.integral else self.result.run.state.problem

    def posterior(self) -> tuple[Posterior, tuple[str, ...]]:
        """Return it with any warning of its errors."""
        run = self.result.run
        if self.integral:
            return reduced_posterior(run, self.integral), ()
        method = run.method
        assert isinstance(method, Averaging)
        if (found := sensitivity(method, run.state)).is_rough:
            warn(_ROUGH)
        posterior = averaged_posterior(run.state, method.sites, found)
        return without_weak_prior(posterior, method), (_ROUGH,) * found.is_rough


def without_weak_prior(posterior: Posterior, method: Averaging) -> Posterior:
    """Take off any prior that held unbounded coefficients, so that their errors are not its own."""
    if method.prior is None:
        return posterior
    return replace(posterior, hessian=method.prior.taken_off(posterior.hessian, posterior.s_lambda))


def _is_good_start(mode: Run) -> bool:
    """No search comes back from a limit, at which the mode may be although the average is not."""
    state, scale = mode.state, mode.state.problem.scale
    assert scale is not None
    variances = state.best_factor.variances()
    is_unbounded = scale.wider_than(UNBOUNDED, variances, state.problem.penalty).any()
    return mode.converged and not (is_unbounded or state.newton.flat.any())


@dataclass(frozen=True)
class Averager:
    """Each way takes a problem, a run at its mode if there is one, and a name for the log."""

    log: Log
    prepared: Prepared
    starts: Starts

    def by_quadrature(self, problem: Problem, mode: Run | None, name: str) -> Average | None:
        prepared, starts = self.prepared, self.starts
        reduction = reduction_of(
            problem, prepared.composition, prepared.sample.frames, prepared.batches
        )
        if reduction is None:
            return None

        def search_for(reduced: Problem, rule: str) -> Search:
            return self.log.search(
                reduced, reduction.space(starts.space), ", ".join(filter(None, [name, rule]))
            )

        guess = plain = reduction.start(starts.name, starts.x, starts.sp)
        if mode and _is_good_start(mode):
            origin = "the average by sites" if mode.state.is_averaged else "the mode"
            guess = reduction.start(origin, mode.state.point.x, mode.state.sp)
        found = Refinement(reduction, search_for, plain, starts.rounds).solve(guess)
        return found and Average(*found)

    def by_sites(self, problem: Problem, mode: Run | None, name: str) -> Average | None:
        if mode is None:
            search = self.log.search(problem, SearchSpace(), name)
            search_mode(search, Start("default", problem.likelihood.evaluate(self.starts.x)), 0)
            if search.best is None:
                return None
            mode = search.best.run
        search = self.log.search(problem, SearchSpace(submodels=submodels(self.prepared)), name)
        search_average(search, self.starts.x, mode)
        return search.best and Average(search, search.best)

    def best(
        self, way: Callable[[Problem, Run | None, str], Average | None], mode: Run | None
    ) -> Average | None:
        """Return the averaged fit. A term that can stand in for a constant must earn its place."""
        problem, name = self.log.problem, "without the term with one row to a level"
        simpler = way(self._without_crowded_terms(), None, name) if problem.crowded.any() else None
        if simpler is None:
            return way(problem, mode, "")
        rough = way(problem.roughly(), mode, "")
        if rough is None or rough.marginal < simpler.marginal:
            return simpler
        whole = way(problem, mode, "")
        return whole if (whole or rough).marginal > simpler.marginal + _SIGNIFICANT else simpler

    def _without_crowded_terms(self) -> Problem:
        problem = self.log.problem
        point, penalty = problem.likelihood.evaluate(self.starts.x), problem.penalty
        removed = flexible_sp(penalty, _REMOVED * curvature_sizes(problem, point))
        penalty = replace(penalty, fixed=np.where(problem.crowded, removed, penalty.fixed))
        return replace(problem, penalty=penalty)
