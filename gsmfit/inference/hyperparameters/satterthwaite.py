"""The degrees of freedom of an estimated error (Satterthwaite 1946; Giesbrecht and Burns 1985)."""

from __future__ import annotations

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.inference.posterior import Posterior


def _variance_slopes(posterior: Posterior, maps: Floats) -> Floats:
    """Return how each column's variance follows each log λ, and then the log dispersion."""
    penalty, sp = posterior.penalty, posterior.sp
    solved = posterior.factor.solve(maps[: posterior.size])
    slopes = -sp[:, None] * (penalty.diagonals.T @ solved**2)
    for r in np.flatnonzero(penalty.coupled).tolist():
        slopes[r] = -np.sum(solved * (penalty.total(sp, r) @ solved), axis=0)
    of_data = np.sum(solved * (maps[: posterior.size] - posterior.s_lambda @ solved), axis=0)
    return np.vstack([slopes, of_data])


def degrees_of_freedom(posterior: Posterior, root: Floats, maps: Floats) -> Floats:
    """Return 2v²/(∇vᵀA∇v) for each column of `maps`, which acts on β and θ.

    A is the outer product of `root`: the covariance of every log λ and of the log dispersion.
    """
    variances = np.sum(maps * posterior.covariance_times(maps), axis=0)
    errors = np.square(root.T @ _variance_slopes(posterior, maps)).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        found = 2 * variances**2 / errors
    return np.where(found < 1e10, np.maximum(found, 1.0), np.inf)


def joint_degrees_of_freedom(posterior: Posterior, root: Floats, maps: Floats) -> float:
    """Return the denominator's for an F test of all the columns (Fai and Cornelius 1996)."""
    if maps.shape[1] > 1:
        maps = maps @ np.linalg.eigh(posterior.joint_covariance(maps))[1]
    each = degrees_of_freedom(posterior, root, maps)
    if np.isinf(each).all():
        return np.inf
    if each.min() <= 2:  # where F has no mean to match
        return float(min(each.max(), 2.0))
    return float(2 + 1 / np.mean(1 / (each - 2)))
