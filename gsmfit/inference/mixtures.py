"""Tail probabilities of weighted sums of chi-squared variables."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gsmfit.base.arrays import Floats

Complex = NDArray[np.complex128]

_STEPS, _AT_ONCE, _FARTHEST = (0.06, 0.02, 0.007), 100, 40.0
_NEGLIGIBLE, _AGREEMENT = 1e-11, 1e-7
_EDGE, _MOST_STEPS = 0.5 - 1e-15, 200


def upper_tail(
    statistic: float,
    weights: Floats,
    counts: Floats | None = None,
    residual_df: float | None = None,
) -> float:
    """Return P(Σ wⱼ·χ²(countⱼ) > statistic), with the sum divided by χ²(ν)/ν if ν is given."""
    counts = np.ones(len(weights)) if counts is None else counts
    if not (statistic > 1e-12 * weights.sum() > 0):
        return 1.0
    level = statistic / weights.max()
    weights = weights / weights.max()
    if residual_df is not None:
        weights, counts, level = (
            np.append(weights, -level / residual_df),
            np.append(counts, residual_df),
            0.0,
        )
    return _beyond(level, weights, counts)


def share_tail(share: float, weights: Floats, counts: Floats, df: float) -> float:
    """Return the chance that Σ wⱼ·χ²(countⱼ) exceeds a share of a χ²(df) made with them."""
    if not (share > 1e-12 and weights.max() > 0):
        return 1.0
    order = np.argsort(-weights)
    counts = np.diff(np.minimum(np.cumsum(counts[order]), df), prepend=0, append=df)
    weights = np.append(weights[order], 0) - share
    return _beyond(0.0, weights / weights.max(), counts) if weights.max() > 0 else 0.0


def _saddle(level: float, weights: Floats, counts: Floats) -> tuple[float, float]:
    """Return the least point of the integrand on the real axis, and its width there.

    The path may cross anywhere near it, so a few of Newton's steps in the logit of 2s will do.
    """
    low, high, s = 0.0, _EDGE, 0.25
    for _ in range(_MOST_STEPS):
        shares = weights / (1 - 2 * s * weights)
        slope, bend = float(counts @ shares) - level - 1 / s, 2 * float(counts @ shares**2) + s**-2
        if slope**2 < 1e-2 * bend or high - low < 1e-15 * high:
            break
        low, high = (low, s) if slope > 0 else (s, high)
        odds = 2 * s / (1 - 2 * s) * math.exp(-min(max(slope / (bend * s * (1 - 2 * s)), -8), 8))
        s = own if low < (own := odds / (2 + 2 * odds)) < high else (low + high) / 2
    return s, bend**-0.5


def _beyond(level: float, weights: Floats, counts: Floats) -> float:
    """Return P(Σ wⱼ·χ²(countⱼ) > level), where the largest weight is one.

    The moment generating function is inverted along a hyperbola through its saddle point, which
    keeps the relative error small far into the tail.
    """
    saddle, width = _saddle(level, weights, counts)
    # The bend is gentle, since the integrand grows again toward the branch points.
    bend, twice = 0.4 / math.sqrt(1 + counts[weights > 0].sum() / 4), -2 * weights

    def integrand(t: Floats) -> Complex:
        cosh, sinh = np.cosh(t), np.sinh(t)
        s = saddle + width * (bend * (cosh - 1) + 1j * sinh)
        # Real logarithms and angles take a fraction of the time of complex ones.
        x, y = 1 + s.real[:, None] * twice, s.imag[:, None] * twice
        logs = np.log(x * x + y * y) @ counts / 2 + 1j * (np.arctan2(y, x) @ counts)
        return np.exp(-logs / 2 - s * level) * (bend * sinh + 1j * cosh) / s

    with np.errstate(all="ignore"):
        return min(max(_trapezoids(integrand) * width / math.pi, 0.0), 1.0)


def _trapezoids(integrand: Callable[[Floats], Complex]) -> float:
    """Integrate the imaginary part from zero on. Halving the step squares the error."""
    for step in _STEPS:
        halves = np.zeros(2)  # the sums over the even nodes and over the odd ones
        for first in range(0, int(_FARTHEST / step), _AT_ONCE):
            values = integrand(step * np.arange(first, first + _AT_ONCE))
            values[0] /= 1 + (first == 0)
            halves += np.where(np.isnan(values), 0, values.imag).reshape(-1, 2).sum(axis=0)
            if not abs(values[-1]) > _NEGLIGIBLE * abs(halves.sum()):
                break
        if abs(halves[0] - halves[1]) < _AGREEMENT * abs(halves.sum()):
            break
    return step * float(halves.sum())
