"""What follows the choice of λ: shape constraints, and a dispersion from Pearson's residuals."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import listing
from gsmfit.fitting.prepare import Prepared
from gsmfit.inference.cone import Cone
from gsmfit.inference.posterior import Posterior
from gsmfit.likelihood.interface import Batch, Likelihood
from gsmfit.solver.constrained import constrained
from gsmfit.solver.iterate import Iterate
from gsmfit.solver.problem import Problem
from gsmfit.terms.shapes import inequalities, shaped

_CONTRARY = 1e-3  # a p-value, at which the summary says that the data speak against a shape


class Amended(NamedTuple):
    posterior: Posterior
    loglik: float
    notes: tuple[str, ...] = ()


def _with_shapes(
    problem: Problem, prepared: Prepared, free: Iterate, posterior: Posterior
) -> Amended:
    rows = inequalities(prepared.composition.structure)
    if not len(rows):
        return Amended(posterior, free.point.value)
    state, active, release = constrained(problem, free, rows, prepared.start)
    coef, theta = np.split(state.point.x, [posterior.size])
    bound = posterior if posterior.averaging else Posterior.at(state)
    bound = replace(bound, coef=coef, theta=theta, cone=Cone(rows, active, release[: len(coef)]))
    model, likelihood = state.model, state.objective.likelihood
    if not active.any():
        return Amended(bound, state.point.value)
    if model.dispersion is not None and not posterior.averaging:
        left = model.half_df + (model.penalty.n_unpenalized - bound.edf.sum()) / 2
        bound = bound.with_dispersion_times(model.half_deviance / max(left, 0.5), *model.dispersion)
    loglik = likelihood.slope(np.append(bound.coef, bound.theta)).value
    lost = max(float(posterior.edf.sum() - bound.edf.sum()), 1.0)
    if special.chdtrc(lost, max(2 * (free.point.value - loglik), 0)) > _CONTRARY:
        return Amended(bound, loglik)
    labels = listing([c.label for c in shaped(prepared.composition.structure)])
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


def amended(problem: Problem, prepared: Prepared, state: Iterate, posterior: Posterior) -> Amended:
    found = _with_shapes(problem, prepared, state, posterior)
    return found._replace(posterior=_with_pearson_dispersion(problem.likelihood, found.posterior))
