"""The fit under the shapes of its smooths, such as increasing, once the free fit has chosen λ."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError, listing
from gsmfit.fitting.attempts import Log
from gsmfit.fitting.averages import without_weak_prior
from gsmfit.fitting.posterior_choice import Chosen
from gsmfit.fitting.prepare import Prepared
from gsmfit.inference.averaged import carried_over
from gsmfit.inference.cone import Cone
from gsmfit.inference.posterior import Posterior
from gsmfit.solver.approximation.averaged import Averaging
from gsmfit.solver.approximation.constrained import Constraining, steps_under
from gsmfit.solver.multistart.selection import SearchSpace, Start
from gsmfit.solver.state import State
from gsmfit.terms.shapes import inequalities, shaped

_MOST_STEPS = 30  # beyond which only constants that the data hardly bound still drift
_CONTRARY = 1e-3  # a p-value, at which the summary says that the data speak against a shape


def _labels(prepared: Prepared) -> str:
    return listing([c.label for c in shaped(prepared.composition.structure)])


def _without_curves(prepared: Prepared, chosen: Chosen) -> Floats:
    """Return the start, which has every shape. It keeps the dispersion that λ was chosen for."""
    x, likelihood, free = prepared.start.copy(), prepared.likelihood, chosen.result.run.state
    if chosen.integral:
        coef = np.delete(x[: likelihood.n_coef], chosen.integral.reduction.finest.span)
        return np.append(coef, chosen.posterior.theta)
    if likelihood.dispersion is not None:
        place = likelihood.n_coef + likelihood.dispersion[0]
        x[place] = free.point.x[place]
    return x


def _posterior_at(state: State, free: Chosen) -> Posterior:
    method, posterior = free.result.run.method, Posterior.at(state)
    if not free.posterior.averaging:
        return posterior
    posterior = carried_over(free.posterior, Posterior.at(free.result.run.state), posterior)
    return without_weak_prior(posterior, method) if isinstance(method, Averaging) else posterior


def _with_new_dispersion(state: State, posterior: Posterior) -> tuple[Posterior, float]:
    """Estimate the dispersion again for the same curves, and return what the criterion gains."""
    surrogate, n_flat = state.surrogate, state.problem.n_flat
    if surrogate.dispersion is None:
        return posterior, 0.0
    spent = posterior.edf.sum() - state.problem.penalty.n_unpenalized + n_flat
    ratio = surrogate.half_deviance / max(surrogate.half_rows - spent / 2, 0.5)
    misfit = surrogate.half_deviance + state.objective.s_lambda.form(posterior.coef) / 2
    gain = misfit * (1 - 1 / ratio) - surrogate.half_df * np.log(ratio)
    return posterior.with_dispersion_times(ratio, *surrogate.dispersion), float(gain)


def _volume_spared(state: State, posterior: Posterior) -> float:
    """Return what the determinants charge for the directions that the active inequalities fix.

    It is the log ratio of prior to posterior spread there (Savage and Dickey). The data chose
    those directions, so the caller lets no fit rise above the free one by it.
    """
    cone, scale = posterior.cone, state.problem.scale
    assert cone is not None and scale is not None
    used = np.flatnonzero(cone.rows[cone.active].any(axis=0))
    if not len(used):
        return 0.0
    sd = (posterior.s_lambda.diagonal + scale.precision(posterior.penalty))[used] ** -0.5
    rows = cone.rows[cone.active][:, used] * sd
    basis = linalg.orth((rows / np.linalg.norm(rows, axis=1, keepdims=True)).T, 1e-9) / sd[:, None]
    shares = np.linalg.eigvalsh(basis.T @ posterior.columns(used)[used] @ basis)
    return -float(np.log(shares.clip(1e-16, 1)).sum()) / 2


def _objections(prepared: Prepared, free: Chosen, bound: Chosen) -> tuple[str, ...]:
    lost = max(float(free.posterior.edf.sum() - bound.posterior.edf.sum()), 1.0)
    cost = free.loglik - bound.loglik
    if special.chdtrc(lost, max(2 * cost, 0)) > _CONTRARY:
        return ()
    return (
        f"The data speak against the shape of {_labels(prepared)}: it costs {cost:.1f} in "
        "log-likelihood. The intervals assume that it holds.",
    )


def constrained(log: Log, prepared: Prepared, free: Chosen) -> Chosen:
    """Return the fit under any inequalities. Where none binds, that is the free one."""
    rows, run = inequalities(prepared.composition.structure), free.result.run
    if not len(rows):
        return free
    if not (first := steps_under(rows, run.state)).active.any():
        cone = Cone(rows, first.active, np.zeros(free.posterior.size))
        return replace(free, posterior=replace(free.posterior, cone=cone))
    method = Constraining(
        run.method, run.state, rows, first.allowed, _without_curves(prepared, free)
    )
    problem = replace(run.state.problem, max_iter=min(run.state.problem.max_iter, _MOST_STEPS))
    search = log.search(problem, SearchSpace())
    search.finish(Start("the free fit, under its shapes", run.state.point, run.state.sp, method))
    if search.best is None:
        raise DataError(
            f"No fit was found under the shape of {_labels(prepared)}, although the free one was. "
            "Remove the shape, or choose a link that keeps the parameter in its range."
        )
    state = search.best.run.state
    steps, posterior = steps_under(rows, state), _posterior_at(state, free)
    posterior = replace(posterior, cone=Cone(rows, steps.active, steps.free[: posterior.size]))
    posterior, gain = _with_new_dispersion(state, posterior)
    point = state.problem.likelihood.slope(
        np.append(posterior.coef, posterior.theta), state.point.scales
    )
    marginal = state.marginal + gain + _volume_spared(state, posterior)
    search.best.attempt.marginal = min(marginal, free.result.attempt.marginal)
    bound = replace(free, result=search.best, posterior=posterior, loglik=point.value)
    return replace(bound, notes=free.notes + _objections(prepared, free, bound))
