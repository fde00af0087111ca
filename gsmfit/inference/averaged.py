"""The posterior of an averaged fit, whose errors carry the uncertainty of λ."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.inference.hyperparameters.curvature import PRIOR_VARIANCE
from gsmfit.inference.posterior import Averaging, Posterior
from gsmfit.likelihood.sites import SiteMethod
from gsmfit.linalg.dense import eigh
from gsmfit.solver.approximation.sensitivity import Sensitivity
from gsmfit.solver.state import State


def _covariances(curvature: Floats, *ridges: Floats) -> list[Floats]:
    """Invert the positive part of a matrix plus each diagonal, whatever the units of its variables.

    The first also sets the metric, in which the noise of a flat direction must count for little.
    """
    scales = np.outer(*[(np.abs(curvature.diagonal()) + ridges[0]) ** -0.5] * 2)
    values, vectors = eigh(curvature * scales)
    positive = (vectors * np.maximum(values, 1e-10)) @ vectors.T
    return [np.linalg.inv(positive + np.diag(ridge) * scales) * scales for ridge in ridges]


def averaged_posterior(state: State, sites: SiteMethod, found: Sensitivity) -> Posterior:
    surrogate, plain, layout = state.surrogate, Posterior.at(state), state.problem.hyperparameters
    count, units = layout.n_sp, surrogate.units
    # From the surrogate's hyperparameters to log λ and θ.
    chain = np.zeros((len(units), len(units)))
    chain[np.arange(count), np.arange(count)] = 1.0
    chain[np.arange(layout.n_logs, layout.size), count + layout.positions - surrogate.size] = 1.0
    if surrogate.dispersion is not None:
        chain[count, count + surrogate.dispersion[0]] = surrogate.dispersion[1]
    curvature, jacobian = chain.T @ found.curvature @ chain, found.jacobian @ chain
    least = 1e-8 * units**-2.0 @ chain**2
    vague = np.where(np.arange(len(units)) < count, 1 / PRIOR_VARIANCE, least)
    joint, unaided = _covariances(curvature, vague, least)
    of_theta, mixed = joint[count:, count:], joint[count:, :count]
    following = np.linalg.solve(of_theta, mixed).T
    values, vectors = eigh(joint[:count, :count] - following @ mixed)
    root = vectors * np.sqrt(np.maximum(values, 0))
    of_sp, moves = unaided[:count, :count], np.hstack([following, root])
    return replace(
        plain,
        by_constants=jacobian[:, count:] + jacobian[:, :count] @ following,
        theta_covariance=of_theta,
        averaging=Averaging(sites, jacobian[:, :count] @ root, of_sp, moves),
    )


def carried_over(averaged: Posterior, plain: Posterior, other: Posterior) -> Posterior:
    """Add to the posterior of an `other` state what `averaged_posterior` added to a `plain` one."""
    stretch = np.linalg.lstsq(plain.theta_root.T, other.theta_root.T, rcond=None)[0].T
    return replace(
        other,
        by_constants=other.by_constants + averaged.by_constants - plain.by_constants,
        theta_covariance=stretch @ averaged.theta_covariance @ stretch.T,
        averaging=averaged.averaging,
    )
