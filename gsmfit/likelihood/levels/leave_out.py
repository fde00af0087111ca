"""Each unit's density given all the others, where levels are integrated out.

Given the remaining coefficients β, its log is δ = ℓⱼ − ℓⱼ₋ᵢ: the level's integral with the unit and
without it. If δ has the gradient g and the curvature B in β, with h = tr(VB), then taking the unit
out of β's posterior too leaves δ − ½·gᵀVg/(1 − h) + ½·log(1 − h).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.design.summed import GroupSums
from gsmfit.design.variance import RowCovariance
from gsmfit.likelihood.cavity import ALONE
from gsmfit.likelihood.levels.integrand import Levels
from gsmfit.likelihood.levels.likelihood import LevelPass


class _Summary(NamedTuple):
    """Each level's log integral, tr(VH) and slopes in θ, and each unit's mean scores."""

    value: Floats
    trace: Floats
    by_constant: Floats
    scores: Floats


def _summary(sweep: LevelPass, levels: Levels, covariance: RowCovariance) -> _Summary:
    moments, design = sweep.moments(levels), levels.design
    images = GroupSums(design, levels.bounds, moments.factors).sandwiched(covariance.raw)
    traces = np.einsum("kli,kli->i", covariance(design), moments.mean_curvature)
    traces -= np.einsum("rki,rki->i", moments.factors, images)
    by_constant = levels.by_level(moments.mean(moments.theta_scores))
    return _Summary(
        moments.log_integrals, levels.by_level(traces), by_constant, moments.mean_scores
    )


def _fellows(levels: Levels) -> tuple[Ints, Ints]:
    """Return, for each unit in turn, all the units of its level, and the bounds of those runs."""
    sizes, firsts = levels.by_row(np.diff(levels.bounds)), levels.by_row(levels.bounds[:-1])
    bounds = np.append(0, np.cumsum(sizes))
    return np.arange(bounds[-1]) - np.repeat(bounds[:-1] - firsts, sizes), bounds


def left_out_of_levels(
    sweep: LevelPass, levels: Levels, covariance: RowCovariance, moves: Floats
) -> tuple[Floats, Floats]:
    """Return the log densities, and their slopes in θ and along some raw `moves` of β.

    The rows of `levels` must have no entries in their own part of the layout.
    """
    whole, (fellows, bounds) = _summary(sweep, levels, covariance), _fellows(levels)
    value, trace, by_constant = map(levels.by_row, whole[:3])
    sizes, slopes = np.diff(bounds), whole.scores[:, fellows]
    is_other = fellows != np.repeat(np.arange(len(sizes)), sizes)
    if (has_others := sizes > 1).any():
        rest = levels.take(fellows[is_other], np.append(0, np.cumsum(sizes[has_others] - 1)))
        without = _summary(sweep, rest, covariance)
        for found, part in zip((value, trace, by_constant), without[:3], strict=True):
            found[..., has_others] -= part
        slopes[:, is_other] -= without.scores
    together = levels.take(fellows, bounds)
    images = GroupSums(together.design, bounds, slopes[None]).sandwiched(covariance.raw)[0]
    squares = together.by_level((slopes * images).sum(axis=0))
    along = [
        together.by_level((together.design.multiply(move) * slopes).sum(axis=0)) for move in moves
    ]
    left = np.where(1 - trace < ALONE, np.nan, 1 - trace)
    return value - (squares / left - np.log(left)) / 2, np.vstack([by_constant, *along])
