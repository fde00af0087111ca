"""Whether a smooth has missed something, judged by the residuals in bins of its covariate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from gsmfit.base.arrays import Floats, Ints
from gsmfit.data.frame import Frame
from gsmfit.data.sample import Sample
from gsmfit.data.variable import Variable
from gsmfit.fitting.basis_growth.scores import Estimates, Scored
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Component

_BINS = 2048  # even ones, which are then merged into groups
_ROWS = 100_000  # to a level, which show any misfit that a plot would
_GROUPS = 1.6, 4.0  # for each basis function
# A misfit counts beside the noise or beside the curve's own spread: each is a share and a p-value.
_OF_NOISE, _OF_CURVE = (0.02, 0.01), (0.03, 1e-4)
_INTERVALS = 7  # between the knots of the default basis
_SKEWED, _SKEWED_AT_AN_END = 0.45, 1 / 3  # of the rows, in one of those; normal data have less
_CROWDED = 0.6
_CURVED = 2.0  # degrees of freedom; any basis holds a straight line
_FEW_ROWS = 1_000  # below which a band can be far too narrow while the test sees nothing
_CROWDED_BIN = 0.05  # of the rows, at which the bins are too coarse to show a misfit
_NUDGE = 1 + 1e-9  # which keeps rounding from deciding where rows of equal weight are cut


class Misfit(NamedTuple):
    """`excess` is the χ² beyond its expectation, where that is significant and material."""

    excess: float = 0.0
    skewed: bool = False  # whether even knots are far from where the data are
    unclear: bool = False  # whether that could hide a misfit from the test
    cramped: bool = False  # whether a curve has most of its data between two knots


def _bins(x: Variable, frame: Frame) -> Ints:
    places = (x.values(frame) - x.low) * (_NUDGE * _BINS / (x.high - x.low))
    return np.clip(places.astype(np.intp), 0, _BINS - 1)


def _binned(term: Smooth, predictors: Sequence[int], rows: Scored) -> Floats:
    """Return the sums of the slopes, their squares, their variances and one, by level and bin."""
    x, count = term.covariates[0], len(term.by.labels) if term.by and term.by.is_factor else 1
    bins, (slopes, variances) = _bins(x, rows.frame), rows.along(predictors)
    if term.by and term.by.is_factor:
        bins += _BINS * term.by.values(rows.frame)
    elif term.by:
        slopes, variances = slopes * (by := term.by.values(rows.frame)), variances * by**2
    if (gaps := x.gaps(rows.frame)) is not None:
        bins, slopes, variances = bins[~gaps], slopes[~gaps], variances[~gaps]
    sums = [np.bincount(bins, own, count * _BINS) for own in (slopes, slopes**2, variances, None)]
    return np.reshape(sums, (4, count, _BINS)).transpose(1, 0, 2)


def _statistics(sums: Floats, k: int, edf: float) -> Floats:
    """Return Σ (Σ slope)² / Σ variance and its degrees of freedom, for several ways to group."""
    _, variances = running = np.zeros((2, _BINS + 1))
    np.cumsum(sums[::2], axis=1, out=running[:, 1:])
    whole, counts, found = variances[-1], [int(share * k) for share in _GROUPS], []
    if not whole > 0:
        return np.zeros((len(counts) + 1, 2))
    dispersion = max(sums[1].sum() / whole, 1)
    cuts = [variances.searchsorted(np.arange(n + 1) * (whole / n / _NUDGE)) for n in counts]
    for ends in [*cuts, np.arange(2 * k + 1) * _BINS // (2 * k) + 1]:
        ends[0], ends[-1] = 0, _BINS
        total, spread = running[:, ends[1:]] - running[:, ends[:-1]]
        used = spread > 1e-9 * whole
        groups, statistic = np.count_nonzero(used), total[used] ** 2 @ (1 / spread[used])
        found.append((statistic / dispersion, max(groups - 1 - edf, groups / 3)))
    return np.array(found)


def _spreads(estimates: Estimates, components: Sequence[Component]) -> Floats:
    """Return the χ² of each curve itself. The levels of a `by` factor share no row."""
    posterior, own = estimates.posterior, np.zeros(estimates.posterior.size)
    for c in components:
        own[c.indices] = posterior.coef[c.indices]
    squares = own * (posterior.hessian @ own)
    return np.array([squares[c.indices].sum() for c in components])


def _excess(statistics: Floats, sizes: Floats, spreads: Floats) -> float:
    """Test each level, allowing for their number, and all of them together."""
    count = len(sizes)
    if count > 1:
        statistics, sizes, spreads = (
            np.concatenate([own, own.sum(axis=0, keepdims=True)])
            for own in (statistics, sizes, spreads)
        )
    statistic, df = statistics.transpose(2, 1, 0)
    p_value, excess = special.chdtrc(df, statistic) * count, statistic - df
    p_value[:, -1] /= count
    counts = (excess > _OF_NOISE[0] * sizes) & (p_value < _OF_NOISE[1])
    counts |= (excess > _OF_CURVE[0] * spreads) & (p_value < _OF_CURVE[1])
    return float(excess[counts].max(initial=0.0))


def _are_skewed(shares: Floats) -> bool:
    return bool(shares.max() > _SKEWED or max(shares[0], shares[-1]) > _SKEWED_AT_AN_END)


def is_skewed(x: Variable, sample: Sample) -> bool:
    """Say whether even knots are far from where a covariate's values are."""

    def counts(frame: Frame) -> Ints:
        bins, gaps = _bins(x, frame) * _INTERVALS // _BINS, x.gaps(frame)
        return np.bincount(bins if gaps is None else bins[~gaps], minlength=_INTERVALS)

    found = sample.frames.total(counts)
    return _are_skewed(found / found.sum())


def _misfit(
    estimates: Estimates, components: Sequence[Component], sums: Floats, share: float
) -> Misfit:
    term = cast(Smooth, components[0].term)
    sums = sums[[term.by_codes[c.piece] if term.by_codes else 0 for c in components]]
    edf = np.array([estimates.posterior.edf[c.indices].sum() for c in components])
    k, sizes = len(term.to_raw.T) + 1, sums[:, 3].sum(axis=1)
    statistics = np.array([_statistics(own, k, edf[i]) for i, own in enumerate(sums)])
    excess = _excess(statistics, sizes, share * _spreads(estimates, components))
    # All the levels have the same knots.
    counts, is_curved = sums[:, 3].sum(axis=0), edf > _CURVED
    shares = np.add.reduceat(counts, np.arange(_INTERVALS) * _BINS // _INTERVALS) / sizes.sum()
    skewed = _are_skewed(shares)
    cramped = bool(shares.max() > _CROWDED and is_curved.any())
    too_coarse = counts.max() > _CROWDED_BIN * sizes.sum() and np.mean(shares == 0) > 0.5
    too_few = np.any(is_curved & (sizes < _FEW_ROWS))
    return Misfit(
        excess / share, skewed, cramped or bool(skewed and (too_few or too_coarse)), cramped
    )


def misfits(
    estimates: Estimates, smooths: Sequence[Sequence[Component]]
) -> tuple[list[Misfit], float]:
    """Return the evidence against the basis of each smooth, and how overdispersed the rows are."""
    terms = [(cast(Smooth, own[0].term), own[0].predictors) for own in smooths]
    share = min(_ROWS * max(map(len, smooths)) / estimates.posterior.nobs, 1.0)
    share = share if estimates.prepared.composition.linked.hooks.rows_stand_alone else 1.0
    sums = estimates.some_scored(share).total(
        lambda rows: np.concatenate([_binned(term, k, rows) for term, k in terms])
    )
    levels = [len(term.by.labels) if term.by and term.by.is_factor else 1 for term, _ in terms]
    parts = np.split(sums, np.cumsum(levels)[:-1])
    found = [_misfit(estimates, *pair, share) for pair in zip(smooths, parts, strict=True)]
    return found, max(float(parts[0][:, 1].sum() / parts[0][:, 2].sum()), 1.0)
