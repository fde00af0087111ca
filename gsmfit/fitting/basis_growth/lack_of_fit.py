"""Whether a smooth has missed something, judged by the residuals in bins of its covariate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.data.frame import Frame
from gsmfit.fitting.prepare import Prepared, some_rows
from gsmfit.fitting.record import Fit
from gsmfit.likelihood.differences import Local
from gsmfit.likelihood.interface import Batch
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Component

_BINS = 2048  # even ones, which are then merged into groups
_ROWS = 12_000  # which show a misfit of `_MATERIAL` beyond doubt
_MATERIAL = 0.02  # of the noise variance
_SIGNIFICANT = 0.01
_GROUPS = 1.6, 4.0  # for each basis function
_INTERVALS = 7  # between the knots of the default basis
_SKEWED, _SKEWED_AT_AN_END = 0.45, 1 / 3  # of the rows, in one of those; normal data have less
_CROWDED = 0.6
_CURVED = 2.0  # degrees of freedom; any basis holds a straight line
_FEW_ROWS = 1_000  # below which a band can be far too narrow while the test sees nothing
_CROWDED_BIN = 0.05  # of the rows, at which the bins are too coarse to show a misfit


def _scores(local: Local) -> tuple[Floats, Floats]:
    """Return each row's slope in each predictor, and the variance that the model gives it."""
    linked = local.linked
    if linked.hooks.given_previous:
        values = linked.values(local.eta, local.theta)
        slopes = np.atleast_2d(np.asarray(linked.hooks.residuals("whitened", local.data, values)))
    else:
        slopes = local.gradient().predictors
    if linked.independent and not linked.hooks.given_previous:
        return slopes, np.abs(np.einsum("kki->ki", local.curvature()))
    return slopes, np.broadcast_to(np.mean(slopes**2, axis=1, keepdims=True), slopes.shape)


def _binned(term: Smooth, frame: Frame, slopes: Floats, variances: Floats) -> Floats:
    """Return the sums of the slopes, their squares, their variances and one, by level and bin."""
    x, count = term.covariates[0], len(term.by.labels) if term.by and term.by.is_factor else 1
    bins = np.minimum(
        ((x.values(frame) - x.low) * (_BINS / (x.high - x.low))).astype(np.intp), _BINS - 1
    )
    if term.by and term.by.is_factor:
        bins += _BINS * term.by.values(frame)
    elif term.by:
        slopes, variances = slopes * (by := term.by.values(frame)), variances * by**2
    sums = [
        np.bincount(bins, weights, count * _BINS)
        for weights in (slopes, slopes**2, variances, None)
    ]
    return np.reshape(sums, (4, count, _BINS)).transpose(1, 0, 2)


def _statistics(sums: Floats, k: int) -> Iterator[tuple[float, int]]:
    """Yield Σ (Σ slope)² / Σ variance with its number of groups, for several ways to group."""
    _, variances = running = np.zeros((2, _BINS + 1))
    np.cumsum(sums[::2], axis=1, out=running[:, 1:])
    whole, counts = variances[-1], [int(share * k) for share in _GROUPS]
    dispersion = max(sums[1].sum() / whole, 1)
    cuts = [variances.searchsorted(np.arange(n + 1) * (whole / n)) for n in counts]
    for ends in [*cuts, np.arange(2 * k + 1) * _BINS // (2 * k) + 1]:
        ends[0], ends[-1] = 0, _BINS
        total, spread = running[:, ends[1:]] - running[:, ends[:-1]]
        used = spread > 1e-9 * whole
        yield total[used] ** 2 @ (1 / spread[used]) / dispersion, int(used.sum())


class Misfit(NamedTuple):
    """`excess` is the χ² beyond its expectation, where that is significant and material."""

    excess: float = 0.0
    skewed: bool = False  # whether even knots are far from where the data are
    unclear: bool = False  # whether that could hide a misfit from the test
    cramped: bool = False  # whether a curve has most of its data between two knots


def _misfit(sums: Floats, k: int, edf: float) -> Misfit:
    counts, size, best = sums[3], sums[3].sum(), 0.0
    if not sums[2].sum() > 0:
        return Misfit()
    for statistic, groups in _statistics(sums, k):
        df = max(groups - 1 - edf, groups / 3)
        if statistic - df > _MATERIAL * size and special.chdtrc(df, statistic) < _SIGNIFICANT:
            best = max(best, statistic - df)
    shares = np.add.reduceat(counts, np.arange(_INTERVALS) * _BINS // _INTERVALS) / size
    skewed = bool(shares.max() > _SKEWED or max(shares[0], shares[-1]) > _SKEWED_AT_AN_END)
    cramped = bool(shares.max() > _CROWDED and edf > _CURVED)
    too_coarse = counts.max() > _CROWDED_BIN * size and np.mean(shares == 0) > 0.5
    too_few = size < _FEW_ROWS and edf > _CURVED
    return Misfit(best, skewed, cramped or bool(skewed and (too_few or too_coarse)), cramped)


def misfits(
    fit: Fit, prepared: Prepared, components: Sequence[Component]
) -> tuple[list[Misfit], float]:
    """Return the evidence against each smooth's basis, and how overdispersed the rows are."""
    composition, theta, scales = fit.composition, fit.posterior.theta, fit.scales
    raw = fit.structure.transform.expand(fit.posterior.coef)
    terms = list(dict.fromkeys((cast(Smooth, c.term), c.predictor) for c in components))
    enough = _ROWS * max(len(term.pieces) for term, _ in terms)
    share = enough / fit.posterior.nobs if fit.hooks.rows_stand_alone else 1.0

    def binned(piece: tuple[Frame, Batch]) -> Floats:
        frame, (design, data) = some_rows(*piece, share)
        eta = design.multiply(raw) + design.offset
        slopes, variances = np.nan_to_num(
            _scores(Local(composition.linked, data, eta, theta, scales))
        )
        return np.concatenate([_binned(term, frame, slopes[k], variances[k]) for term, k in terms])

    sums = prepared.pieces().total(binned)
    levels = [len(term.by.labels) if term.by and term.by.is_factor else 1 for term, _ in terms]
    firsts, found = dict(zip(terms, np.cumsum(levels) - levels, strict=True)), []
    for c in components:
        term = cast(Smooth, c.term)
        of_term = sums[firsts[term, c.predictor] + (term.by_codes[c.piece] if term.by_codes else 0)]
        found.append(_misfit(of_term, len(term.to_raw.T) + 1, fit.posterior.edf[c.indices].sum()))
    return found, max(float(sums[: levels[0], 1].sum() / sums[: levels[0], 2].sum()), 1.0)
