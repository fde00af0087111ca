"""Quantiles from a distribution function, by bisection."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gsmfit.base.arrays import Bools, Floats

Reaches = Callable[[Floats], Bools]  # whether each row's quantile is at most this

_TINY = 1e-300


def _bracket(reaches: Reaches, guess: Floats, unit: Floats) -> tuple[Floats, Floats]:
    """Widen about a guess. Ends stop at zero first, beyond which a cdf may mean nothing."""

    def short_of_zero(end: Floats, before: Floats) -> Floats:
        return np.where(np.sign(end) * np.sign(before) < 0, 0.0, end)

    low, high = short_of_zero(guess - unit, guess), short_of_zero(guess + unit, guess)
    for _ in range(200):
        under, over = reaches(low), ~reaches(high)
        if not (under | over).any():
            break
        step = 2 * np.maximum(high - low, unit)
        low, high = short_of_zero(low - step * under, low), short_of_zero(high + step * over, high)
    return low, high


def _on_grid(reaches: Reaches, low: Floats, high: Floats, grid: Floats) -> Floats:
    low, high = np.floor(low / grid), np.ceil(high / grid)
    for _ in range(64):
        if not np.any(high - low > 1):
            break
        middle = np.floor((low + high) / 2)
        enough = reaches(middle * grid)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high * grid


def _middle(low: Floats, high: Floats) -> Floats:
    """Try zero and then just beside it, where an atom or an end may lie, and then the exponent."""
    near, far = np.minimum(np.abs(low), np.abs(high)), np.maximum(np.abs(low), np.abs(high))
    size = np.where(near == 0, _TINY, np.sqrt(near) * np.sqrt(far))
    middle = np.where(far > 4 * near, np.sign(low + high) * size, (low + high) / 2)
    return np.where((low < 0) & (high > 0), 0.0, middle)


def invert_cdf(
    cdf: Callable[[Floats], Floats],
    probability: Floats | float,
    guess: Floats,
    unit: Floats,
    grid: Floats | None,
    halvings: int = 30,
) -> Floats:
    """Return the least y with cdf(y) ≥ probability in each row, a multiple of `grid` if given.

    Its error is that of so many `halvings`, of the first bracket or of y itself if that is less.
    """

    def reaches(y: Floats) -> Bools:
        return cdf(y) >= probability

    low, high = _bracket(reaches, guess, unit)
    if grid is not None:
        return _on_grid(reaches, low, high, grid)
    width = high - low
    for _ in range(halvings + 64):
        size = np.maximum(np.abs(low), np.abs(high))
        tolerance = np.maximum(0.5**halvings * np.minimum(width, size), 2 * np.spacing(size))
        if not (is_open := high - low > np.maximum(tolerance, _TINY)).any():
            break
        middle = _middle(low, high)
        enough = reaches(middle)
        low, high = (
            np.where(is_open & ~enough, middle, low),
            np.where(is_open & enough, middle, high),
        )
    return high
