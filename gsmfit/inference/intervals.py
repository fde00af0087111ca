"""Critical values for whole curves, and nodes that stand for a normal distribution."""

import numpy as np
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.base.bands import critical_value

_MAXIMUM_DRAWS = 20_000


def simultaneous_value(
    covariance: Floats, level: float, seed: int, df: float | None = None
) -> float:
    """Return the quantile of the largest standardized error along a curve, by simulation.

    With `df`, the errors share a scale that was estimated on so many degrees of freedom.
    """
    least, sd = critical_value(level, df), np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(covariance / sd / sd[:, None])
    kept = values > 1e-10 * values[-1]
    root, rng = (vectors[:, kept] * np.sqrt(values[kept])).T, np.random.default_rng(seed)
    largest = [
        np.abs(rng.standard_normal((_MAXIMUM_DRAWS // 10, len(root))) @ root).max(axis=1, initial=0)
        for _ in range(10)
    ]
    scales = 1.0 if df is None else np.sqrt(rng.chisquare(df, _MAXIMUM_DRAWS) / df)
    return max(float(np.quantile(np.ravel(largest) / scales, level)), least)


def even_nodes(count: int, dimension: int, skipped: int = 0) -> Floats:
    """Return standard normal points in opposite pairs, from a sequence of low discrepancy.

    Its steps are the powers of the root of x^(d+1) = x + 1, which generalizes the golden ratio.
    """
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    places = skipped // 2 + np.arange(1, max(count // 2, 2 * dimension) + 1)
    nodes = special.ndtri((0.5 + np.outer(places, ratio ** -np.arange(1.0, dimension + 1))) % 1)
    nodes = np.linalg.solve(np.linalg.cholesky(nodes.T @ nodes / len(nodes)), nodes.T).T
    return np.vstack([nodes, -nodes])


def normal_nodes(count: int, dimension: int) -> Floats:
    """Return evenly weighted points with the mean and covariance of a standard normal."""
    half = max(count // 2, 2 * dimension)
    first = special.ndtri(0.5 + (np.arange(half) + 0.5) / (2 * half))
    rng = np.random.default_rng(0)  # a fixed design, so that a row's interval never varies
    others = [rng.permutation(first) * rng.choice([-1, 1], half) for _ in range(dimension - 1)]
    nodes = np.column_stack([first, *others])
    nodes = np.linalg.solve(np.linalg.cholesky(nodes.T @ nodes / half), nodes.T).T
    return np.vstack([nodes, -nodes])
