"""The choice between the mode and the average, and what the user is told of it."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from gsmfit.base.errors import listing, warn
from gsmfit.fitting.prepare import Prepared
from gsmfit.fitting.search import Found, stages
from gsmfit.inference.averaged import averaged_posterior
from gsmfit.inference.posterior import Posterior
from gsmfit.solver.averaged_fit import AveragedFit, average
from gsmfit.solver.averaging import Averaged
from gsmfit.solver.loop import Solution
from gsmfit.solver.problem import Problem
from gsmfit.solver.sensitivity import sensitivity
from gsmfit.solver.shift import relative_shift
from gsmfit.terms.naming import Naming

Wanted: TypeAlias = Literal["auto", "mode", "averaged"]

_BIAS = "Variances and coefficients may be biased toward zero, and their intervals too narrow."


class Chosen(NamedTuple):
    solution: Solution
    posterior: Posterior
    notes: tuple[str, ...]
    averaged: Averaged | None = None  # the local models behind an averaged solution


def _at_the_mode(solution: Solution, *warnings: str) -> Chosen:
    for message in warnings:
        warn(message)
    return Chosen(solution, Posterior.at(solution.last), warnings)


def _reason(problem: Problem, mode: Solution, naming: Naming) -> str | None:
    """Say why the mode will not do."""
    linked = problem.likelihood.linked
    is_quadratic = linked.hooks.has_normal_errors(linked.predicted)
    if is_quadratic or mode.cut_short or not problem.penalty.penalized.any():
        return None
    if not mode.converged:
        return "the search for the joint mode failed" if linked.independent else None
    if relative_shift(mode.last, naming.structure.predictor_of > 0) > 1:
        return "the joint mode is materially biased here"
    if linked.independent and np.any(mode.last.model.origin.numerators[problem.crowded] > 1):
        return "the joint mode favours a term with one row to a level"
    return None


def described(problem: Problem, found: AveragedFit, naming: Naming, reason: str | None) -> Chosen:
    state, way = found.solution.last, found.way
    problem = replace(problem, likelihood=state.objective.likelihood, penalty=state.model.penalty)
    models = Averaged(problem, way, found.anchor)
    posterior = averaged_posterior(state, way, sensitivity(models, state))
    why = f', since {reason}. Use posterior="mode" for the mode' if reason else ""
    notes = [
        f"The likelihood was averaged over the posterior{why}. Errors include the uncertainty of "
        "the smoothing parameters."
    ]
    if found.removed.any():
        names = listing(
            [name for name, own in zip(naming.smoothing, found.removed, strict=True) if own]
        )
        notes.append(
            f"With about one row to a level, the data cannot tell {names} from "
            f"{listing(problem.likelihood.linked.constant_names)}, so its variance is set to zero."
        )
    if found.anchor:
        posterior = replace(posterior, hessian=found.anchor.taken_off(posterior.hessian))
    if found.anchor and (held := (found.anchor.precision > 0) & ~found.anchor.unbounded).any():
        labels = listing([c.label for c in naming.structure.components if held[c.indices].any()])
        notes.append(
            f"The data bound {labels} poorly, so a weak prior holds the estimates there near the "
            "mode. Their errors are lower limits."
        )
    return Chosen(found.solution, posterior, tuple(notes), models)


def _held_in_vain(found: AveragedFit, mode: Solution, naming: Naming) -> str | None:
    """Name what averaging had to hold by a prior, if it then left every λ much as it was.

    That prior would understate their errors, and nothing else needed the averaging.
    """
    anchor, state = found.anchor, mode.last
    if not (
        anchor and mode.converged and (held := (anchor.precision > 0) & ~anchor.unbounded).any()
    ):
        return None
    model = state.model
    moves = np.log(found.solution.last.sp / state.sp)[model.penalty.free]
    if np.any(moves**2 * np.abs(model.origin.curvature().diagonal()[: model.n_free]) > 0.25):
        return None
    variances = model.origin.factor.variances() * held
    return listing(
        [
            c.label
            for c in naming.structure.components
            if variances[c.indices].max(initial=0) > variances.max() / 4
        ]
    )


def choose(problem: Problem, prepared: Prepared, found: Found, wanted: Wanted) -> Chosen:
    mode, naming, linked = found.solution, prepared.naming, problem.likelihood.linked
    reason = _reason(problem, mode, naming) if wanted == "auto" else None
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
    twin = replace(problem, likelihood=problem.likelihood.afresh())
    twin.likelihood.scales = problem.likelihood.scales if mode.converged else twin.likelihood.scales
    averaged = average(twin, replace(found.space, stages=stages(prepared)), found.first, mode)
    if (
        averaged is not None
        and wanted == "auto"
        and (held := _held_in_vain(averaged, mode, naming))
    ):
        note = (
            f"The data bound {held} poorly. The estimates are at the mode, and their errors rough."
        )
        return _at_the_mode(mode)._replace(notes=(note,))
    if averaged is not None:
        return described(problem, averaged, naming, reason)
    if not mode.converged:  # which has a warning of its own
        return _at_the_mode(mode)
    return _at_the_mode(
        mode,
        f"Averaging over the posterior failed, so the fit is at the joint mode. {_BIAS} One "
        "cause is that the support of the response moves with a parameter. Check the fit with "
        "mcmc(smoothing=True).",
    )
