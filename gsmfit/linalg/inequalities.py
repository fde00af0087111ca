"""The nearest point that meets some linear inequalities."""

from __future__ import annotations

import numpy as np

from gsmfit.base.arrays import Bools, Floats


def covariance_root(covariance: Floats) -> Floats:
    """Return R of full column rank with RRᵀ the matrix, whatever the units of its variables."""
    sd = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(covariance / sd / sd[:, None])
    kept = values > 1e-13 * values[-1]
    return sd[:, None] * vectors[:, kept] * np.sqrt(values[kept])


def least_step(rows: Floats, slack: Floats) -> tuple[Floats, Bools]:
    """Return the shortest z with `rows`·z + `slack` ≥ 0, and which of those bind it.

    This is least distance programming by non-negative least squares (Lawson and Hanson 1974).
    """
    if np.all(slack >= 0):
        return np.zeros(rows.shape[1]), np.zeros(len(rows), bool)
    sizes = np.linalg.norm(rows, axis=1) + 1e-300
    unit = float(np.max(-slack / sizes))
    system = np.vstack([rows.T, -slack / unit]) / sizes
    from scipy import optimize  # which is slow to import, and seldom needed

    weights = optimize.nnls(system, np.eye(len(system))[-1], maxiter=100 * len(rows))[0]
    image = system @ weights
    return unit * image[:-1] / (1 - image[-1]), weights > 0
