"""The mean and variance of any family with a cdf, also between two bounds."""

from typing import cast

import numpy as np
from scipy import special

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.errors import DataError
from gsmfit.base.threads import split
from gsmfit.families.base import BaseFamily, hooks
from gsmfit.families.convention import has
from gsmfit.families.member import Member
from gsmfit.families.tails import log_between, quantile_between, spacing

# The probabilities that cut the distribution into pieces, each with its own Gaussian rule.
_CUTS = special.expit(np.array([-25.0, -16, -10, -6, -3, -1, 1, 3, 6, 10, 16, 25]))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_HEAVY = 0.01  # of a moment, which the outermost pieces hold only if it has no finite value
_ROWS_AT_ONCE = 4_000
_TERMS_AT_ONCE, _MOST_TERMS = 100_000, 2e9  # of sums over counts
_LEAST_KEPT = np.log(0.01)  # a probability, from which subtracting the rest loses few digits


def _by_quadrature(member: Member, lower: Floats, upper: Floats) -> Floats:
    cuts = np.array([quantile_between(member, lower, upper, p) for p in _CUTS])
    points = cuts[:-1, None] + np.diff(cuts, axis=0)[:, None] * (1 + _NODES[:, None]) / 2
    logs = np.array([[member.at(y).logpdf() for y in piece] for piece in points])
    shares = special.softmax(logs + np.log(_WEIGHTS)[:, None], axis=1)
    shares *= np.diff(_CUTS)[:, None, None] / np.ptp(_CUTS)
    mean = (shares * points).sum(axis=(0, 1))
    distances = np.abs(points - mean)
    first, second = ((shares * distances**power).sum(axis=1) for power in (1, 2))
    below, above = first[[0, -1]] > _HEAVY * first.sum(axis=0)
    mean += np.where(above, np.inf, 0) - np.where(below, np.inf, 0)
    variance = second.sum(axis=0)
    return np.array(
        [mean, np.where(second[[0, -1]].sum(axis=0) > _HEAVY * variance, np.inf, variance)]
    )


def _power_sums(
    member: Member, first: Floats, last: Floats, origin: Floats, log_total: Floats
) -> Floats:
    """Return Σ p(y)·(y − origin)ᵏ / total for k from 0 to 2, over each row's own range."""
    gap = cast(Floats, spacing(member.family, member.data))
    counts = np.maximum(np.nan_to_num(np.rint((last - first) / gap) + 1), 0)
    if counts.sum() > _MOST_TERMS:
        raise DataError(
            f"The mean of these counts of {hooks(member.family).name} is a sum of "
            f"{counts.sum():,.0f} terms. Predict fewer rows, or use a continuous family."
        )
    ends, sums = np.cumsum(counts.astype(np.int64)), np.zeros((3, len(counts)))
    for start in range(0, ends[-1], _TERMS_AT_ONCE):
        terms = np.arange(start, min(start + _TERMS_AT_ONCE, ends[-1]))
        rows = np.searchsorted(ends, terms, "right")
        y = last[rows] - gap[rows] * (ends[rows] - 1 - terms)
        chances = np.exp(member.take(rows).at(y).logpdf() - log_total[rows])
        for k, total in enumerate(sums):
            total += np.bincount(rows, chances * (y - origin[rows]) ** k, len(total))
    return sums


def _from_sums(origin: Floats, sums: Floats) -> Floats:
    shift = sums[1] / sums[0]
    return np.array([origin + shift, sums[2] / sums[0] - shift**2])


def _by_summing(member: Member, lower: Floats, upper: Floats) -> Floats:
    first, last = (quantile_between(member, lower, upper, p) for p in _CUTS[[0, -1]])
    kept = log_between(member, lower, upper)
    return _from_sums(first, _power_sums(member, first, last, first, kept))


def _by_subtracting(member: Member, lower: Floats, upper: Floats) -> Floats:
    """Take the counts up to `lower` off the family's own moments, and spare its long tail."""
    mean, gap = member.call("mean"), cast(Floats, spacing(member.family, member.data))
    least, zeros = np.full(len(mean), hooks(member.family).ends[0]), np.zeros(len(mean))
    lost = _power_sums(member, least, gap * np.floor(lower / gap + 1e-7), mean, zeros)
    return _from_sums(mean, np.array([1 + zeros, zeros, member.call("variance")]) - lost)


def _can_subtract(member: Member, lower: Floats, upper: Floats) -> Bools:
    family = member.family
    if not (has(family, "mean") and has(family, "variance") and hooks(family).ends[0] > -np.inf):
        return np.zeros(len(lower), bool)
    is_open = np.isfinite(lower) & np.isposinf(upper)
    return is_open & (log_between(member, lower, upper) > _LEAST_KEPT)


def moments_between(member: Member, lower: Floats | float, upper: Floats | float) -> Floats:
    """Return the mean and the variance of each row, given that lower < Y ≤ upper."""
    size = len(member.data)
    lows, highs = (np.broadcast_to(end, size) for end in (lower, upper))
    if member.family.discrete:
        is_easy = _can_subtract(member, lows, highs)
        ways = [(_by_subtracting, np.flatnonzero(is_easy)), (_by_summing, np.flatnonzero(~is_easy))]
    else:
        pieces = split(size, 1 + size // _ROWS_AT_ONCE)
        ways = [(_by_quadrature, np.arange(size)[rows]) for rows in pieces]
    out = np.empty((2, size))
    for way, rows in ways:
        if len(rows):
            out[:, rows] = way(member.take(rows), lows[rows], highs[rows])
    return out


def has_moments(family: BaseFamily, moment: str = "mean") -> bool:
    """Say whether a moment can be had. Numbers on a line get it from their cdf."""
    return has(family, moment) or (has(family, "cdf") and not hooks(family).is_angle.any())


def mean_of(member: Member) -> Floats:
    if has(member.family, "mean"):
        return member.call("mean")
    return moments_between(member, -np.inf, np.inf)[0]


def variance_of(member: Member) -> Floats:
    if has(member.family, "variance"):
        return member.call("variance")
    return moments_between(member, -np.inf, np.inf)[1]
