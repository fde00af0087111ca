"""What follows the choice of λ: shape constraints, and a dispersion from Pearson's residuals."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import ConvergenceWarning, listing, warn
from gsmfit.fitting.choice import Chosen
from gsmfit.fitting.prepare import Prepared
from gsmfit.inference.averaged import carried_over
from gsmfit.inference.cone import Cone
from gsmfit.inference.posterior import Posterior
from gsmfit.likelihood.interface import Batch, Likelihood
from gsmfit.solver.constrained import Constrained, constrained_average, constrained_mode
from gsmfit.solver.problem import Problem
from gsmfit.terms.shapes import inequalities, shaped

_CONTRARY = 1e-3  # a p-value, at which the summary says that the data speak against a shape
_UNSETTLED = 0.3  # standard errors, by which a fit under a shape may miss its solution


class Amended(NamedTuple):
    posterior: Posterior
    loglik: float
    notes: tuple[str, ...] = ()
    converged: bool = True


def _under(
    rows: Floats, problem: Problem, flat: Floats, chosen: Chosen
) -> tuple[Constrained, Posterior]:
    """Return the fit under inequalities."""
    free, models = chosen.solution.last, chosen.averaged
    if models is None:
        problem = replace(problem, marginal_shapes=chosen.solution.marginal_shapes)
        found = constrained_mode(problem, free, rows, flat)
        return found, Posterior.at(found.state)
    found = constrained_average(models, free, rows, flat)
    if not found.active.any():
        return found, chosen.posterior
    own = carried_over(chosen.posterior, Posterior.at(free), Posterior.at(found.state))
    anchor = models.anchor
    return found, replace(own, hessian=anchor.taken_off(own.hessian)) if anchor else own


def _with_shapes(problem: Problem, prepared: Prepared, chosen: Chosen) -> Amended:
    free, posterior = chosen.solution.last, chosen.posterior
    rows = inequalities(prepared.composition.structure)
    if not len(rows):
        return Amended(posterior, free.point.value)
    (state, active, release, error), bound = _under(rows, problem, prepared.start, chosen)
    bound = replace(bound, cone=Cone(rows, active, release[: bound.size]))
    model, likelihood = state.model, state.objective.likelihood
    if not active.any():
        return Amended(bound, state.point.value)
    if model.dispersion is not None:
        left = model.half_df + (model.penalty.n_unpenalized - bound.edf.sum()) / 2
        bound = bound.with_dispersion_times(model.half_deviance / max(left, 0.5), *model.dispersion)
    loglik = likelihood.slope(np.append(bound.coef, bound.theta)).value
    labels = listing([c.label for c in shaped(prepared.composition.structure)])
    if error > _UNSETTLED and chosen.solution.converged:
        note = (
            f"The fit did not converge under the shape of {labels}, and is about {error:.2g} "
            "standard errors from a solution. Compare it with the fit without that shape."
        )
        warn(note, ConvergenceWarning)
        return Amended(bound, loglik, (note,), converged=False)
    lost = max(float(posterior.edf.sum() - bound.edf.sum()), 1.0)
    if special.chdtrc(lost, max(2 * (free.point.value - loglik), 0)) > _CONTRARY:
        return Amended(bound, loglik)
    note = (
        f"The data speak against the shape of {labels}: it "
        f"costs {free.point.value - loglik:.1f} in log-likelihood. The intervals assume that it "
        "holds."
    )
    return Amended(bound, loglik, (note,))


def _with_pearson_dispersion(likelihood: Likelihood, posterior: Posterior) -> Posterior:
    linked, raw, theta = (
        likelihood.linked,
        likelihood.transform.expand(posterior.coef),
        posterior.theta,
    )
    if linked.dispersion is None or not linked.hooks.pearson_dispersion:
        return posterior

    def sums(batch: Batch) -> Floats:
        data, values = (
            batch.data,
            linked.values(batch.design.multiply(raw) + batch.design.offset, theta),
        )
        return np.array([linked.pearson_sum(data, values), np.sum(data.weights_or_ones == 0)])

    squares, without_trials = likelihood.batches.total(sums)
    ratio = squares / max((posterior.residual_df or 0) - without_trials, 1)
    return posterior.with_dispersion_times(ratio, *linked.dispersion)


def amended(problem: Problem, prepared: Prepared, chosen: Chosen) -> Amended:
    found = _with_shapes(problem, prepared, chosen)
    return found._replace(posterior=_with_pearson_dispersion(problem.likelihood, found.posterior))
