"""Each row's density given the other rows, from its posterior with its own site taken out.

With q the row's posterior and s its site, that density is E_q[exp(ℓ − s)] / E_q[exp(−s)]. The first
integrand is nearly constant, and the second integral has a closed form.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.differences import Local
from gsmfit.likelihood.quadrature import Rule, cubature, gauss_hermite
from gsmfit.likelihood.sites import SITES, SiteMethod, at_nodes, bounded, row_roots

ALONE = 1e-6  # one minus the leverage of a row that decides a coefficient by itself


def _rule(dimension: int) -> Rule:
    return (
        gauss_hermite((21, 7, 5)[dimension - 1], dimension)
        if dimension <= 3
        else cubature(dimension)
    )


def left_out(
    local: Local, covariance: Floats, method: SiteMethod | None
) -> tuple[Floats, Floats, Floats]:
    """Return the log density, and its slopes in the predictors and in the constants."""
    if not len(covariance):
        return local.value, local.eta, local.constant_slopes()
    covariance = bounded(local, covariance)
    if method is None:
        slopes, curvature = local.gradient().predictors, local.curvature()
    else:
        _, slopes, curvature, _ = SITES[method](local, covariance)
    rule, roots = _rule(len(covariance)), row_roots(local, covariance)
    # In coordinates where q is standard, s(z) = aᵀz − ½zᵀBz.
    a = np.einsum("kji,ki->ij", roots, slopes)
    b = np.nan_to_num(roots.T @ curvature.T @ roots.transpose(2, 0, 1))
    nodes = list(at_nodes(local, roots, rule))
    values = np.nan_to_num([there.value for there in nodes], nan=-np.inf)
    squares = (rule.nodes[:, :, None] * rule.nodes[:, None]).reshape(len(rule.nodes), -1)
    sites = rule.nodes @ a.T - squares @ b.reshape(len(b), -1).T / 2
    tilted = values - sites + np.log(rule.weights)[:, None]
    left, axes = np.linalg.eigh(np.eye(len(roots)) - b)
    volume = (np.einsum("ij,ijm->im", a, axes) ** 2 / left - np.log(left)).sum(axis=1) / 2
    density = special.logsumexp(tilted, axis=0) - volume
    # A site that leaves no normal behind gives way to importance sampling from q.
    harmonic = -special.logsumexp(np.log(rule.weights)[:, None] - values, axis=0)
    density = np.where(left[:, 0] > 0, density, harmonic)
    weights = special.softmax(tilted, axis=0)
    by_constant = sum(
        np.nan_to_num(own * there.constant_slopes())
        for own, there in zip(weights, nodes, strict=True)
    )
    return np.where(np.abs(left[:, 0]) < ALONE, np.nan, density), slopes, np.asarray(by_constant)
