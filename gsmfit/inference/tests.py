"""Tests that a term is zero."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import lapack

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.inference.hyperparameters.quadratic import QuadraticModel
from gsmfit.inference.mixtures import share_tail, upper_tail
from gsmfit.inference.posterior import Posterior
from gsmfit.linalg.dense import eigh, unit_vectors

_EXACT_RANDOM_UP_TO = 500  # coefficients, beyond which the null distribution is matched by moments


class TermTest(NamedTuple):
    edf: float
    ref_df: float
    statistic: float
    p_value: float
    den_df: float = np.nan


def wald_tail(statistic: float, df: float, residual_df: float | None) -> float:
    """Return the p-value of a quadratic form with `df` degrees of freedom."""
    if residual_df is None or np.isinf(residual_df):
        return float(special.chdtrc(df, statistic))
    return float(special.fdtrc(df, residual_df, statistic / df))


def _result(
    posterior: Posterior, indices: Ints, ref_df: float, statistic: float, p_value: float
) -> TermTest:
    """Report F rather than χ² when the scale is estimated."""
    shown = statistic / ref_df if posterior.residual_df else statistic
    edf = float(posterior.edf[indices].sum())
    return TermTest(edf, ref_df, shown, p_value, posterior.residual_df or np.inf)


def _root(matrix: Floats) -> Floats:
    """Return R with RᵀR the positive part of a symmetric matrix."""
    scales = np.sqrt(np.abs(matrix.diagonal()) + 1e-300)
    values, vectors = eigh(matrix / scales / scales[:, None])
    return (vectors * np.sqrt(np.maximum(values, 0))).T * scales


def smooth_test(
    posterior: Posterior, indices: Ints, denominator_df: Callable[[Floats], float]
) -> TermTest:
    """The test of Wood (2013, Biometrika 100, 221-228): Wald's, at the rank 2·tr F − tr F².

    `denominator_df` gives the degrees of freedom of the errors of some maps of the coefficients.
    """
    columns, spread = posterior.columns(indices), posterior.spread[indices, : len(posterior.theta)]
    s_lambda, units = posterior.s_lambda, unit_vectors(posterior.size, indices)
    shrunk = np.sum((s_lambda @ columns) * (columns @ (s_lambda @ units)[indices]))
    ref_df = float(np.clip(len(indices) - shrunk, 1e-10, len(indices)))
    root = _root(posterior.hessian_within(indices))
    covariance = (
        posterior.covariance_of(units)
        if posterior.n_clusters
        else columns[indices] + spread @ spread.T
    )
    values, vectors = eigh(root @ covariance @ root.T)
    usable = values[::-1] > 1e-14 * max(values[-1], 1e-300)
    if not usable.any():
        return _result(posterior, indices, ref_df, 0.0, 1.0)
    axes = (root.T @ vectors)[:, ::-1][:, usable]
    z = posterior.coef[indices] @ axes / np.sqrt(values[::-1][usable])
    rank = min(max(ref_df, 1.0), len(z))
    den_df = denominator_df(units @ axes[:, : round(rank)])
    statistic, p_value = _at_rank(z, rank, den_df if np.isfinite(den_df) else None)
    return _result(posterior, indices, rank, statistic, p_value)._replace(den_df=den_df)


def _at_rank(z: Floats, rank: float, den_df: float | None) -> tuple[float, float]:
    """Return the sum of the first squares, up to a rank that need not be whole, and its p-value."""
    whole, part = int(rank), rank % 1
    if part < 1e-8:
        statistic = float(z[:whole] @ z[:whole])
        return statistic, wald_tail(statistic, whole, den_df)
    statistic = float(z[:whole] @ z[:whole] + part * z[whole] ** 2)
    cross = np.sqrt(2 * part * (1 - part)) * z[whole - 1] * z[whole]
    weights = np.append(
        np.ones(whole - 1), (1 + part + np.array([1, -1]) * np.sqrt(1 - part**2)) / 2
    )
    # The sign of the cross term is arbitrary, so the two p-values are averaged.
    tails = [upper_tail(statistic + term, weights, None, den_df) for term in (cross, -cross)]
    return statistic, float(np.mean(tails))


def is_confounded(posterior: Posterior, indices: Ints) -> bool:
    """Say whether a penalized term would have some freedom, if the others did not take it all."""
    curvature = np.abs(posterior.hessian.diagonal()[indices])
    alone = float(np.sum(curvature / (curvature + posterior.s_lambda.diagonal[indices])))
    return alone > 0.1 and abs(posterior.edf[indices].sum()) < 1e-9 * alone


class _Null(NamedTuple):
    """A statistic, and the weights and counts of the χ² variables in its null distribution."""

    statistic: float
    weights: Floats
    counts: Floats
    rank: int


def _null(posterior: Posterior, indices: Ints, is_random: Bools, noise: float) -> _Null:
    """That of the test of Wood (2013, Biometrika 100, 1005-1010) that a variance is zero.

    The statistic is the fall in the penalized log-likelihood, doubled, when the term is removed.
    Its null distribution treats the other random terms as random, and the smooths as fixed.
    """
    if len(indices) > _EXACT_RANDOM_UP_TO or not posterior.fits_densely(len(indices)):
        return _Null(*_by_moments(posterior, indices), len(indices))
    statistic, weights = _exactly(posterior, indices, is_random)
    rank = max(int((weights > noise * weights.max()).sum()), 1)
    return _Null(statistic, weights, np.ones(len(weights)), rank)


def _variance_test(posterior: Posterior, indices: Ints, is_random: Bools, noise: float) -> TermTest:
    statistic, weights, counts, rank = _null(posterior, indices, is_random, noise)
    p_value = upper_tail(statistic, weights, counts, posterior.residual_df)
    return _result(posterior, indices, float(rank), statistic, p_value)


def random_test(posterior: Posterior, indices: Ints, is_random: Bools, noise: float) -> TermTest:
    """Test a variance at correlations that were not chosen to fit, by Bonferroni if several.

    Directions with less than the share `noise` of the largest weight do not count in the rank.
    """
    blocks = [block for block in posterior.penalty.blocks if np.isin(block.indices, indices).any()]
    tests = []
    for coupling, coupled, places in blocks[:1]:
        for own in coupling.for_tests(posterior.sp[places], np.isin(coupled, indices)):
            sp = posterior.sp.copy()
            sp[places] = own
            tests.append(_variance_test(posterior.at_other(sp), indices, is_random, noise))
    if not tests:
        return _variance_test(posterior, indices, is_random, noise)
    best = min(tests, key=lambda test: test.p_value)
    return best._replace(
        edf=float(posterior.edf[indices].sum()), p_value=min(best.p_value * len(tests), 1.0)
    )


def random_smooth_test(
    posterior: Posterior, indices: Ints, places: Ints, is_random: Bools, noise: float
) -> TermTest:
    """Test a random smooth at λ that its design alone decides.

    Their estimates would weigh its heights against its shapes to suit the data. Here each λ
    shrinks the best seen of its coefficients by about a half.
    """
    sp, curvature = posterior.sp.copy(), np.abs(posterior.hessian.diagonal())
    for r in places:
        reach = np.flatnonzero(posterior.penalty.diagonals[:, r])
        seen = curvature[reach] / posterior.penalty.diagonals[reach, r]
        sp[r] = seen @ seen / seen.sum() if seen.any() else sp[r]
    statistic, weights, counts, rank = _null(posterior.at_other(sp), indices, is_random, noise)
    if (model := QuadraticModel.about(posterior, "reml")).deviance is None:
        return _result(posterior, indices, rank, statistic, upper_tail(statistic, weights, counts))
    # The fitted dispersion falls as the term grows, so the deviance without the term is the scale.
    df = 2 * model.deviance.half_df
    share = statistic / (statistic + df * model.at(sp).dispersion)
    return _result(posterior, indices, rank, statistic, share_tail(share, weights, counts, df))


def _exactly(posterior: Posterior, indices: Ints, is_random: Bools) -> tuple[float, Floats]:
    """Return βᵀV⁻¹β of a term, and the weights of the χ² variables in its null distribution."""
    columns = posterior.columns(indices)
    lower = np.linalg.cholesky(columns[indices])
    whitener = lapack.dtrtri(lower.T)[0]
    z, maps = posterior.coef[indices] @ whitener, columns @ whitener
    others = is_random.astype(float)
    others[indices] = 0.0
    images = posterior.hessian @ maps
    if others.any():
        images += posterior.s_lambda.scaled(others) @ maps
    return float(z @ z), np.maximum(np.linalg.eigvalsh(maps.T @ images), 0)


def _edf_slope(posterior: Posterior, own: Floats) -> float:
    """Return the slope of the edf of the coefficients marked by ones, in their log λ."""
    penalty, s_lambda = posterior.penalty, posterior.s_lambda
    [j, *more] = np.flatnonzero(own @ penalty.diagonals).tolist()
    if not (more or penalty.coupled[j] or (1 - own) @ penalty.diagonals[:, j]):
        step, ahead = posterior.variances_ahead(j)  # which the curvature in λ needs too
        falls = posterior.sp[j] * (posterior.factor.variances() - ahead) / step - ahead
        return float(posterior.sp[j] * falls @ penalty.diagonals[:, j])
    ends = [
        (1 - s.with_inverse(posterior.factor_with(s))) @ own
        for s in (s_lambda.scaled(1 + h * own) for h in (1e-3, -1e-3))
    ]
    return float(ends[0] - ends[1]) / 2e-3


def _by_moments(posterior: Posterior, indices: Ints) -> tuple[float, Floats, Floats]:
    """Return βᵀV⁻¹β of a large term, and the scaled χ² with its null mean and variance."""
    own = np.zeros(posterior.size)
    own[indices] = 1.0
    beta, s_lambda = posterior.coef * own, posterior.s_lambda
    image = posterior.hessian @ beta + s_lambda @ beta
    # An overwhelming penalty on the term leaves the inverse for all the other coefficients.
    others = posterior.factor_with(
        s_lambda + 1e14 * own * (np.abs(posterior.hessian.diagonal()) + s_lambda.diagonal)
    )
    statistic = float(beta @ image - (image * (1 - own)) @ others.solve(image * (1 - own)))
    first = max(float(posterior.edf @ own), 1e-12)
    # d tr F / d log λ = −(tr F − tr F²)
    second = float(np.clip(first + _edf_slope(posterior, own), first**2 / len(indices), first))
    return statistic, np.array([second / first]), np.array([first**2 / second])


def squared_shrinkage_of(posterior: Posterior, indices: Ints) -> float:
    """Return some coefficients' part of tr (V·S)², which a test's degrees of freedom lack."""
    if not len(indices):
        return 0.0
    columns = unit_vectors(posterior.size, indices)
    for _ in range(2):
        columns = posterior.factor.solve(posterior.s_lambda @ columns)
    return float(np.trace(columns[indices]))
