"""Quantiles from a distribution function, by bisection."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gsmfit.base.arrays import Floats


def invert_cdf(
    cdf: Callable[[Floats], Floats],
    probability: Floats | float,
    guess: Floats,
    unit: Floats,
    grid: Floats | None,
    halvings: int = 30,
) -> Floats:
    """Return the least y with cdf(y) ≥ probability in each row, a multiple of `grid` if given."""
    low, high = guess - unit, guess + unit
    for _ in range(200):
        under, over = cdf(low) >= probability, cdf(high) < probability
        if not (under | over).any():
            break
        low, high = low - 2 * (high - low) * under, high + 2 * (high - low) * over
    if grid is not None:
        low, high = np.floor(low / grid), np.ceil(high / grid)
        for _ in range(64):
            if not np.any(high - low > 1):
                break
            middle = np.floor((low + high) / 2)
            enough = cdf(middle * grid) >= probability
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return high * grid
    for _ in range(halvings):
        # Zero is tried first, where a distribution may have an atom or an end.
        middle = np.where((low < 0) & (high > 0), 0.0, (low + high) / 2)
        enough = cdf(middle) >= probability
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high
