"""How the determinant of the integrated Hessian changes, from one more pass.

With C = XVXᵀ, s the centred scores and ψ = tr(C·F″) + sᵀCs, the derivative of −tr(VH) at fixed V is
the posterior mean of ∂tr(C·F″) + (ψ − Eψ)·∂F + 2·sᵀC·∂s.
"""

from __future__ import annotations

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.design.summed import GroupSums
from gsmfit.design.variance import RowCovariance
from gsmfit.likelihood.levels.kernels import expansion, over_nodes, over_rows, totals
from gsmfit.likelihood.levels.louis import LevelMoments
from gsmfit.likelihood.sites import UNBOUNDED


def _covariances(moments: LevelMoments, covariance: RowCovariance) -> tuple[Floats, Floats]:
    """Return each row's block of C, and Cs at every node."""
    design, bounds = moments.levels.design, moments.levels.bounds
    by_row = covariance(design)
    # What the data bound on one side only has no curvature left to change.
    is_wide = np.einsum("kki->ki", by_row) > UNBOUNDED**2
    kept = ~(is_wide & moments.unitless[:, None]).any(axis=0)
    images = GroupSums(design, bounds, moments.factors * kept).sandwiched(covariance.raw) * kept
    none = np.zeros((*images.shape[1:], 1))
    return by_row * kept, expansion(none, images, moments.basis(), bounds)


def determinant_slopes(moments: LevelMoments, covariance: RowCovariance) -> tuple[Floats, Floats]:
    """Return −½·∂tr(VH): in the rows' predictors, and in every constant."""
    levels, count, scores = moments.levels, len(moments.scores), moments.scores
    by_row, spread = _covariances(moments, covariance)
    curvature = moments.curvature.reshape(count**2, *spread.shape[1:])
    psi = totals(spread * (scores - moments.mean_scores[..., None]), levels.bounds)
    psi -= over_rows(curvature, by_row.reshape(1, count**2, -1), levels.bounds)[0]

    changes = moments.rows.third(by_row)
    changes[:count] -= 2 * np.einsum("kliq,liq->kiq", moments.curvature, spread)
    changes[count:] -= 2 * np.einsum("mkiq,kiq->miq", moments.mixed, spread)
    # A constant of the covariance moves the predictors in proportion to z.
    weights = moments.weights * levels.counts[:, None] / 2
    weights = np.concatenate([weights[None], weights * moments.z])
    means, tilted = over_nodes(changes, weights, levels.bounds), weights * moments.centred(psi)
    in_eta = means[:, :count] + over_nodes(scores, tilted, levels.bounds)
    in_theta = means[0, count:] + over_nodes(moments.theta_scores, tilted[0], levels.bounds)
    in_root = np.einsum("cbki,bki->c", moments.moves, in_eta[1:])
    return in_eta[0], np.append(in_theta.sum(axis=1), in_root)
