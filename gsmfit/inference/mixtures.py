"""Tail probabilities of weighted sums of chi-squared variables."""

import math

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.compiled import compiled

_STEPS, _FARTHEST = (0.06, 0.02, 0.007), 40.0
_NEGLIGIBLE, _AGREEMENT = 1e-13, 1e-7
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


@compiled
def _saddle(level: float, weights: Floats, counts: Floats) -> tuple[float, float]:
    """Return the least point of the integrand on the real axis, and its width there.

    The path may cross anywhere near it, so a few of Newton's steps in the logit of 2s will do.
    """
    low, high, s, bend = 0.0, _EDGE, 0.25, 1.0
    for _ in range(_MOST_STEPS):
        slope, bend = -level - 1 / s, 1 / (s * s)
        for j in range(len(weights)):
            share = weights[j] / (1 - 2 * s * weights[j])
            slope, bend = slope + counts[j] * share, bend + 2 * counts[j] * share * share
        if slope * slope < 1e-2 * bend or high - low < 1e-15 * high:
            break
        low, high = (low, s) if slope > 0 else (s, high)
        odds = 2 * s / (1 - 2 * s) * math.exp(-min(max(slope / (bend * s * (1 - 2 * s)), -8), 8))
        s = odds / (2 + 2 * odds) if low < odds / (2 + 2 * odds) < high else (low + high) / 2
    return s, 1 / math.sqrt(bend)


@compiled
def _log_generating(x: float, y: float, weights: Floats, counts: Floats) -> tuple[float, float]:
    """Return the real and the imaginary part of the log of E exp(sQ), at s = x + iy."""
    size = angle = 0.0
    for j in range(len(weights)):
        real, imaginary = 1 - 2 * x * weights[j], -2 * y * weights[j]
        size -= counts[j] * math.log(real * real + imaginary * imaginary) / 4
        angle -= counts[j] * math.atan2(imaginary, real) / 2
    return size, angle


@compiled
def _trapezoids(
    level: float, weights: Floats, counts: Floats, bend: float, step: float
) -> tuple[float, float]:
    """Integrate along the path, and return the sums over the even nodes and over the odd ones."""
    (saddle, width), even, odd = _saddle(level, weights, counts), 0.0, 0.0
    for node in range(int(_FARTHEST / step)):
        cosh, sinh = math.cosh(node * step), math.sinh(node * step)
        x, y = saddle + width * bend * (cosh - 1), width * sinh
        size, angle = _log_generating(x, y, weights, counts)
        size = math.exp(size - x * level) * math.hypot(bend * sinh, cosh) / math.hypot(x, y)
        size *= step * width / math.pi
        if not size > _NEGLIGIBLE * abs(even + odd):
            break
        value = size * math.sin(
            angle - y * level + math.atan2(cosh, bend * sinh) - math.atan2(y, x)
        )
        even, odd = (even, odd + value) if node % 2 else (even + value / (1 + (node == 0)), odd)
    return even, odd


def _beyond(level: float, weights: Floats, counts: Floats) -> float:
    """Return P(Σ wⱼ·χ²(countⱼ) > level), where the largest weight is one.

    The moment generating function is inverted along a hyperbola through its saddle point, which
    keeps the relative error small far into the tail. Halving the step squares the error.
    """
    # The bend is gentle, since the integrand grows again toward the branch points.
    bend = 0.4 / math.sqrt(1 + counts[weights > 0].sum() / 4)
    for step in _STEPS:
        even, odd = _trapezoids(float(level), weights, counts.astype(float), bend, step)
        if abs(even - odd) <= _AGREEMENT * abs(even + odd):
            break
    return min(max(even + odd, 0.0), 1.0)
