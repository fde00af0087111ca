"""Measures of what a fit has left in its residuals, and of overlap between its terms."""

import numpy as np

from gsmfit.base.arrays import Floats, Ints

_PERMUTATIONS = 400


def basis_check(points: Floats, residuals: Floats, rng: np.random.Generator) -> tuple[float, float]:
    """Return the k-index and its permutation p-value (Wood 2017, 5.9).

    The index is the variance that differences between neighbours imply, over the plain variance.
    It falls below one when the residuals still hold a pattern in the covariates.
    """
    if points.shape[1] == 1:
        # Ties are broken at random, or the order of the rows would pose as a pattern.
        # The deviates are reordered, since randomized residuals may have drawn the very same.
        keys = np.random.default_rng(len(points)).permutation(rng.random(len(points)))
        order = np.lexsort([keys, points[:, 0]])
        first, second = order[:-1], order[1:]
    else:
        from scipy.spatial import KDTree

        scaled = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-300)
        scaled += 1e-9 * rng.random(points.shape)
        second = KDTree(scaled).query(scaled, min(4, len(points)))[1][:, 1:]
        first, second = np.repeat(np.arange(len(points)), second.shape[1]), second.ravel()

    variance = np.var(residuals) + 1e-300

    def index(values: Floats) -> float:
        return float(np.mean((values[first] - values[second]) ** 2) / (2 * variance))

    seen = index(residuals)
    lower = sum(index(rng.permutation(residuals)) <= seen for _ in range(_PERMUTATIONS))
    return seen, (lower + 1) / (_PERMUTATIONS + 1)


def autocorrelation(residuals: Floats, lags: int) -> Floats:
    """Return the autocorrelation at lags 1, 2, ... in the order of the rows, skipping gaps."""
    centred = np.nan_to_num(residuals - np.nanmean(residuals))
    products = np.array([centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)])
    return products / (centred @ centred + 1e-300)


def _whitener(gram: Floats) -> Floats:
    scales = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(gram / scales / scales[:, None])
    kept = values > 1e-11
    return vectors[:, kept] / np.sqrt(values[kept]) / scales[:, None]


def concurvity(
    gram: Floats, own: Ints, others: Ints, coef: Floats, usual: Floats
) -> tuple[float, float, float]:
    """Return the share of a term that other columns reproduce: at worst, as fitted, on average.

    The average is over the basis functions of the coefficients `usual @ coef`.
    """
    whole = gram[np.ix_(own, own)]
    shared = _whitener(gram[np.ix_(others, others)]).T @ gram[np.ix_(others, own)]
    if not shared.size:
        return 0.0, 0.0, 0.0
    worst = np.linalg.norm(shared @ _whitener(whole), 2) ** 2
    observed = np.sum((shared @ coef) ** 2) / max(coef @ whole @ coef, 1e-300)
    basis = np.linalg.inv(usual)
    estimate = np.sum((shared @ basis) ** 2) / np.sum(basis * (whole @ basis))
    return min(float(worst), 1.0), min(float(observed), 1.0), min(float(estimate), 1.0)
