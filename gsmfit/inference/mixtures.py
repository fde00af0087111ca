"""Tail probabilities of weighted sums of chi-squared variables."""

import numpy as np

from gsmfit.base.arrays import Floats

_NODES = np.arange(0.0, 40.0, 0.02)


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


def _beyond(level: float, weights: Floats, counts: Floats) -> float:
    """Return P(Σ wⱼ·χ²(countⱼ) > level), where the largest weight is one.

    The moment generating function is inverted along a hyperbola through its saddle point, which
    keeps the relative error small far into the tail.
    """

    def slope(s: float) -> float:
        return float(counts @ (weights / (1 - 2 * s * weights)) - level - 1 / s)

    edge = 0.5 - 1e-15
    from scipy import optimize  # which is slow to import, and which a fit does not need

    saddle = optimize.brentq(slope, 1e-300, edge) if slope(edge) > 0 else edge
    width = (2 * counts @ (weights / (1 - 2 * saddle * weights)) ** 2 + saddle**-2) ** -0.5
    # The bend is gentle, since the integrand grows again toward the branch points.
    bend = 0.4 / np.sqrt(1 + counts[weights > 0].sum() / 4)
    s = saddle + width * (bend * (np.cosh(_NODES) - 1) + 1j * np.sinh(_NODES))
    ds = width * (bend * np.sinh(_NODES) + 1j * np.cosh(_NODES))
    with np.errstate(all="ignore"):
        values = (
            np.exp(-0.5 * np.log1p(-2 * s[:, None] * weights) @ counts - s * level) * ds / s
        ).imag
    return float(np.clip((np.nansum(values) - values[0] / 2) * _NODES[1] / np.pi, 0, 1))
