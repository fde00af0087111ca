"""The bounded marginal likelihood, which judges every step and decides between runs.

Under a flat prior, a direction in which the likelihood levels off has infinite volume, so Laplace's
approximation rewards a singular Hessian. A vague normal prior on all that is unpenalized bounds it.
The prior is centred on the estimates, so that it limits their volume and never pulls at them.
"""

from __future__ import annotations

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.linalg.interface import Factorization
from gsmfit.solver.scale import PRIOR_SD, Scale, with_prior
from gsmfit.solver.state import State, log_volume

CLEARLY = 2.0  # a difference in the criterion that counts as evidence, at odds of about 7 to 1


def criterion(state: State) -> float:
    """Return the log marginal likelihood, bounded, and with its determinants weighted by gamma.

    The ML criterion takes no volume in what is unpenalized, and an averaged fit has priors of its
    own where the data bound nothing. So those need no bound.
    """
    problem, value = state.problem, state.marginal
    if problem.penalty.gamma != 1:
        value += (problem.penalty.gamma - 1) * _weighted_by_gamma(state)
    if problem.scale is not None and _is_bounded(state):
        value += _change_by_prior(state, problem.scale)
    return value if np.isfinite(value) else -np.inf


def _weighted_by_gamma(state: State) -> float:
    """Return the determinants as the surrogate weighs them: free of any pins, and of φ's units."""
    problem, integrand = state.problem, state.surrogate.integrand
    volume = log_volume(problem, state.sp, integrand.factor, integrand.pins)
    if problem.likelihood.dispersion is None:
        return volume
    j, power = problem.likelihood.dispersion
    return volume - problem.n_flat * power * state.point.x[state.newton.size + j] / 2


def determinants(state: State) -> float:
    """Return ½·log|S_λ|₊ − ½·log|Ĥ₊ + S_λ|."""
    return (state.problem.penalty.logdet(state.sp) - state.origin.factor.logdet) / 2


def _with_prior(state: State, scale: Scale) -> tuple[Factorization, Floats]:
    """Return the factor of H + S_λ with the prior's precision added, and that precision."""
    precision = scale.precision(state.problem.penalty)
    # An approximate Hessian differs from run to run, so the best one at hand serves.
    hessian = state.hessian if state.curvature.is_exact else state.newton.matrix
    return with_prior(state.best_factor, hessian, state.objective.s_lambda, precision), precision


def _nuisance_curvature(state: State, scale: Scale, factor: Factorization) -> Floats:
    """Return that of the profile in the nuisance parameters, in units of the prior."""
    newton, nuisance = state.newton, state.newton.nuisance
    assert state.point.theta_columns is not None
    corner, sd = state.point.theta_columns[nuisance], PRIOR_SD * scale.units[nuisance]
    schur = corner[:, nuisance - newton.size] - newton.cross.T @ factor.solve(newton.cross)
    return schur * sd * sd[:, None]


def _change_by_prior(state: State, scale: Scale) -> float:
    """Return what the prior adds, with the nuisance parameters integrated out under it too."""
    factor, precision = _with_prior(state, scale)
    cost = factor.logdet - state.origin.factor.logdet - np.log(precision[precision > 0]).sum()
    if len(state.newton.nuisance):
        values = np.linalg.eigvalsh(_nuisance_curvature(state, scale, factor))
        cost += np.log1p(np.maximum(values, 0)).sum()
    return -float(cost + state.problem.n_flat * np.log(2 * np.pi)) / 2


def false_volume(state: State) -> float:
    """Return how much of the criterion comes from taking a slope in the nuisance as level.

    At an inflection the curvature is zero, yet a slope g leaves a length of only about 1 / g.
    """
    scale, nuisance = state.problem.scale, state.newton.nuisance
    if scale is None or not _is_bounded(state) or not len(nuisance):
        return 0.0
    values, axes = np.linalg.eigh(_nuisance_curvature(state, scale, _with_prior(state, scale)[0]))
    slopes = state.point.gradient[nuisance] * PRIOR_SD * scale.units[nuisance] @ axes
    return float(np.log1p(np.sum(slopes**2 / (1 + np.maximum(values, 0))))) / 2


def _is_bounded(state: State) -> bool:
    return state.problem.criterion == "reml" and not state.is_averaged
