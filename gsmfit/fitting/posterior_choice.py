"""The choice between the mode and the average, and what the user is told of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import listing, warn
from gsmfit.fitting.attempts import Log
from gsmfit.fitting.prepare import Prepared
from gsmfit.fitting.starts import submodels
from gsmfit.inference.averaged import averaged_posterior
from gsmfit.inference.posterior import Posterior
from gsmfit.solver.approximation.averaged import Averaging
from gsmfit.solver.approximation.bias import relative_bias
from gsmfit.solver.approximation.mode import AtMode
from gsmfit.solver.approximation.sensitivity import sensitivity
from gsmfit.solver.efs import flexible_sp
from gsmfit.solver.loop import Run
from gsmfit.solver.multistart.nested import curvature_sizes
from gsmfit.solver.multistart.plans import search_average, search_mode
from gsmfit.solver.multistart.selection import Result, SearchSpace, Start
from gsmfit.solver.problem import Problem
from gsmfit.solver.state import Derivatives
from gsmfit.solver.termination import Ending
from gsmfit.terms.naming import Naming

Wanted: TypeAlias = Literal["auto", "mode", "averaged"]

_BIAS = "Variances and coefficients may be biased toward zero, and their intervals too narrow."
_OTHER_EQUATIONS = {
    Derivatives.NONE: (
        "The marginal likelihood led the constants toward a singular Hessian, so they are at the "
        "joint mode, and the smoothing parameters at the fixed point of the EFS update."
    ),
    Derivatives.ALL: (
        "The fixed point of the EFS update was not found near the peak of the marginal "
        "likelihood, so the smoothing parameters maximize Laplace's approximation instead."
    ),
}
_SIGNIFICANT = 1.92  # in the bound: half the 95% point of χ² on one degree of freedom
_REMOVED = 1e8  # times the flexible λ, which leaves a term nothing


@dataclass(frozen=True)
class Chosen:
    result: Result
    posterior: Posterior
    loglik: float
    notes: tuple[str, ...]


def _at_the_mode(mode: Result, *warnings: str, notes: tuple[str, ...] = ()) -> Chosen:
    for message in warnings:
        warn(message)
    assert isinstance(mode.run.method, AtMode)
    if mode.run.method.derivatives is not None:
        notes += (_OTHER_EQUATIONS[mode.run.method.derivatives],)
    return Chosen(mode, Posterior.at(mode.run.state), mode.run.state.point.value, warnings + notes)


def _reason(mode: Run, naming: Naming) -> str | None:
    """Say why the mode will not do."""
    problem = mode.state.problem
    linked = problem.likelihood.linked
    is_normal = linked.hooks.has_normal_errors(linked.predicted)
    if is_normal or mode.ending is Ending.OUT_OF_STEPS or not problem.penalty.penalized.any():
        return None
    if not mode.converged:
        return "the search for the joint mode failed" if linked.independent else None
    is_far_off = linked.independent and mode.method == AtMode(Derivatives.ALL)
    if is_far_off or relative_bias(mode.state, naming.structure.predictor_of) > 1:
        return "the joint mode is materially biased here"
    if linked.independent and np.any(mode.state.origin.traces[problem.crowded] > 1):
        return "the joint mode favours a term with one row to a level"
    return None


def posterior_of_average(run: Run) -> Posterior:
    method = run.method
    assert isinstance(method, Averaging)
    posterior = averaged_posterior(run.state, method.sites, sensitivity(method, run.state))
    if method.prior is None:
        return posterior
    return replace(posterior, hessian=method.prior.taken_off(posterior.hessian))


def _notes_on_average(run: Run, problem: Problem, naming: Naming, reason: str | None) -> list[str]:
    why = f', since {reason}. Use posterior="mode" for the mode' if reason else ""
    notes = [
        f"The likelihood was averaged over the posterior{why}. Errors include the uncertainty of "
        "the smoothing parameters."
    ]
    if (removed := problem.penalty.free & ~run.state.problem.penalty.free).any():
        names = listing(np.array(list(naming.smoothing))[removed].tolist())
        notes.append(
            f"With about one row to a level, the data cannot tell {names} from "
            f"{listing(problem.likelihood.linked.constant_names)}, so its variance is set to zero."
        )
    assert isinstance(run.method, Averaging)
    if run.method.prior and (vague := run.method.prior.vague).any():
        labels = listing([c.label for c in naming.structure.components if vague[c.indices].any()])
        notes.append(
            f"The data bound {labels} poorly, so a weak prior holds the estimates there near the "
            "mode. Their errors are lower limits."
        )
    return notes


def _needlessly_held(averaged: Run, mode: Run, naming: Naming) -> str | None:
    """Name what averaging had to hold by a prior, if it then left every λ much as it was.

    That prior would understate their errors, and nothing else needed the averaging.
    """
    assert isinstance(averaged.method, Averaging)
    prior, state = averaged.method.prior, mode.state
    if not (prior and mode.converged and prior.vague.any()):
        return None
    moves = np.log(averaged.state.sp / state.sp)[state.problem.penalty.free]
    curvature = state.surrogate.curvature(state.origin).diagonal()[: len(moves)]
    if np.any(moves**2 * np.abs(curvature) > 0.25):
        return None
    variances, components = state.best_factor.variances() * prior.vague, naming.structure.components
    return listing(
        [c.label for c in components if variances[c.indices].max(initial=0) > variances.max() / 4]
    )


def _average(
    log: Log, problem: Problem, prepared: Prepared, first: Floats, mode: Run, name: str = ""
) -> Result | None:
    search = log.search(problem, SearchSpace(submodels=submodels(prepared)), name)
    search_average(search, first, mode)
    return search.best


def _without_crowded_terms(
    log: Log, problem: Problem, prepared: Prepared, first: Floats
) -> Result | None:
    point, penalty = problem.likelihood.evaluate(first), problem.penalty
    removed = flexible_sp(penalty, _REMOVED * curvature_sizes(problem, point))
    penalty = replace(penalty, fixed=np.where(problem.crowded, removed, penalty.fixed))
    problem, name = replace(problem, penalty=penalty), "without the term with one row to a level"
    search = log.search(problem, SearchSpace(), name)
    search_mode(search, Start("default", point), 0)
    return search.best and _average(log, problem, prepared, first, search.best.run, name)


def _best_average(log: Log, prepared: Prepared, first: Floats, mode: Run) -> Result | None:
    """Return the averaged fit. A term that can stand in for a constant must earn its place."""
    problem = log.problem
    simpler = (
        _without_crowded_terms(log, problem, prepared, first) if problem.crowded.any() else None
    )
    if simpler is None:
        return _average(log, problem, prepared, first, mode)
    floor = simpler.run.state.marginal
    rough = _average(log, problem.roughly(), prepared, first, mode)
    if rough is None or rough.run.state.marginal < floor:
        return simpler
    whole = _average(log, problem, prepared, first, mode)
    return whole if whole and whole.run.state.marginal > floor + _SIGNIFICANT else simpler


def choose(log: Log, prepared: Prepared, first: Floats, mode: Result, wanted: Wanted) -> Chosen:
    naming, linked = prepared.naming, prepared.composition.linked
    reason = _reason(mode.run, naming) if wanted == "auto" else None
    if wanted != "averaged" and reason is None:
        return _at_the_mode(mode)
    if not linked.independent:
        cause = f"The rows of {linked.hooks.name} depend on each other, so it cannot be averaged"
        rest = (
            f", and single rows say little about their effects. {_BIAS} Check them with "
            "mcmc(smoothing=True)."
            if reason
            else ". The fit is at the mode."
        )
        return _at_the_mode(mode, cause + rest)
    averaged = _best_average(log, prepared, first, mode.run)
    if averaged is None:
        failure = (
            f"Averaging over the posterior failed, so the fit is at the joint mode. {_BIAS} One "
            "cause is that the support of the response moves with a parameter. Check the fit with "
            "mcmc(smoothing=True)."
        )
        # A mode that did not converge has a warning of its own.
        return _at_the_mode(mode, failure) if mode.run.converged else _at_the_mode(mode)
    if wanted == "auto" and (held := _needlessly_held(averaged.run, mode.run, naming)):
        note = (
            f"The data bound {held} poorly. The estimates are at the mode, and their errors rough."
        )
        return _at_the_mode(mode, notes=(note,))
    notes = _notes_on_average(averaged.run, log.problem, naming, reason)
    return Chosen(
        averaged, posterior_of_average(averaged.run), averaged.run.state.point.value, tuple(notes)
    )
