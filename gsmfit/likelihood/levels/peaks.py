"""The peak of each level's integrand, and the axes of its curvature there."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.compiled import compiled
from gsmfit.likelihood.levels.integrand import Integrand
from gsmfit.linalg.jacobi import rotate_to_diagonal

_MOST_STEPS = 60
_AT_PEAK = 1e-2  # a squared distance in standard deviations, from which one more step will do
_LONGEST_STEP = 2.0  # in standard deviations of the prior


class Peaks(NamedTuple):
    """Each level's peak, the log of its integrand there, and a root of the inverse curvature."""

    z: Floats
    height: Floats
    root: Floats


class _Climb(NamedTuple):
    """The highest point so far, Newton's `move` from it, twice its `gain`, and the share to try."""

    z: Floats
    height: Floats
    root: Floats
    move: Floats
    gain: Floats
    length: Floats


@compiled
def _level_sums(
    value: Floats, slopes: Floats, w: Floats, loadings: Floats, bounds: Ints,
    heights: Floats, pulls: Floats, bends: Floats,
) -> None:  # fmt: skip
    """Add each level's rows to its log integrand, its slope in z and its curvature."""
    for j in range(len(heights)):
        rows = range(bounds[j], bounds[j + 1])
        for i in rows:
            heights[j] += value[i]
        for a in range(len(loadings)):
            for k in range(len(slopes)):
                for i in rows:
                    pulls[j, a] += loadings[a, k, i] * slopes[k, i]
                for b in range(len(loadings)):
                    for m in range(len(slopes)):
                        total = 0.0
                        for i in rows:
                            total += loadings[a, k, i] * w[k, m, i] * loadings[b, m, i]
                        bends[j, a, b] += total


@compiled
def _advance(
    heights: Floats, pulls: Floats, bends: Floats, trial: Floats, is_first: bool,
    z: Floats, height: Floats, root: Floats, move: Floats, gain: Floats, length: Floats,
) -> bool:  # fmt: skip
    """Accept each `trial` that rose, and write the next. Say whether all are near their peaks.

    No curvature counts for less than the prior's, so the step points uphill.
    """
    count, are_near = len(z), True
    axes = np.empty((count, count))
    for j in range(len(heights)):
        total = 0.0
        for a in range(count):
            total += pulls[j, a] + bends[j, a, a]
        found = heights[j] if math.isfinite(heights[j] + total) else -math.inf
        least = height[j] + 0.1 * length[j] * gain[j] - 1e-9 * (1 + abs(height[j]))
        if is_first or found >= least or height[j] == -math.inf:
            rotate_to_diagonal(bends[j], axes)
            height[j], gain[j], length[j] = found, 0.0, 1.0
            for a in range(count):
                z[a, j], move[a, j] = trial[a, j], 0.0
            for b in range(count):
                scale, step = 1 / math.sqrt(1 + max(bends[j, b, b], 0.0)), 0.0
                for a in range(count):
                    root[a, b, j] = axes[a, b] * scale
                    step += root[a, b, j] * pulls[j, a]
                for a in range(count):
                    move[a, j] += root[a, b, j] * step
                gain[j] += step * step
        else:
            length[j] /= 3
        are_near &= not gain[j] * length[j] > _AT_PEAK
        for a in range(count):
            length[j] = min(length[j], _LONGEST_STEP / abs(move[a, j]))
        for a in range(count):
            trial[a, j] = z[a, j] + length[j] * move[a, j]
    return are_near


def _expansion_at(integrand: Integrand, z: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the log of the integrand, its slope, and the rows' curvature, with the level first."""
    rows, (count, n_levels) = integrand.at(z[..., None]), z.shape
    value, slopes, _ = rows.gradient()
    given = value, slopes, rows.curvature()
    value, slopes, w = (np.ascontiguousarray(own[..., 0]) for own in given)
    sums = np.einsum("aj,aj->j", z, z) / -2, np.negative(z.T, order="C")
    bends = np.zeros((n_levels, count, count))
    _level_sums(value, slopes, w, integrand.loadings, integrand.levels.bounds, *sums, bends)
    return *sums, bends


def peaks_of(integrand: Integrand) -> Peaks:
    """Climb by Newton's method, with a step of its own length for each level."""
    count, n_levels = len(integrand.loadings), len(integrand.levels)
    trial, z, move = np.zeros((3, count, n_levels))
    height, gain, length = np.zeros((3, n_levels))
    climb = _Climb(z, height, np.empty((count, count, n_levels)), move, gain, length)
    for step in range(_MOST_STEPS):
        if _advance(*_expansion_at(integrand, trial), trial, step == 0, *climb):
            return Peaks(trial, height + length * gain / 2, climb.root)
    return Peaks(z, height, climb.root)
