"""Where each level's nodes go: about the peak of its integrand, and as far as that has weight."""

from __future__ import annotations

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.levels.integrand import Integrand
from gsmfit.likelihood.levels.rules import LevelRule

_MOST_STEPS = 60
_AT_PEAK = 1e-2  # a squared distance in standard deviations, from which one more step will do
_LONGEST_STEP = 2.0  # in standard deviations of the prior
_AT_END = 0.5  # in the log of the fall, from which one more step will do


class Nodes(NamedTuple):
    """Values of z, as (effect, level, node), and the logs of their weights, as (level, node)."""

    z: Floats
    log_weights: Floats


class Peaks(NamedTuple):
    """Each level's peak, the log of its integrand there, and a root of the inverse curvature."""

    z: Floats
    height: Floats
    root: Floats


def eigen(matrices: Floats) -> tuple[Floats, Floats]:
    """Do as `eigh` for a matrix in each level, with the level as the last axis."""
    if len(matrices) == 1:
        return matrices[0], np.ones(matrices.shape)
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices.transpose(2, 0, 1), False, 0, 0, 0))
    return values.T, vectors.transpose(1, 2, 0)


def _newton(integrand: Integrand, z: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the log of the integrand, a root of its inverse curvature, and the step in that root.

    No curvature counts for less than the prior's, so the step points uphill.
    """
    rows, levels, loadings = integrand.at(z[..., None]), integrand.levels, integrand.loadings
    gradient = rows.gradient()
    slope = levels.by_level(np.einsum("aki,ki->ai", loadings, gradient.predictors[..., 0])) - z
    bent = np.einsum("kli,bli->bki", rows.curvature()[..., 0], loadings)
    values, vectors = eigen(levels.by_level(np.einsum("aki,bki->abi", loadings, bent)))
    root = vectors / np.sqrt(1 + np.maximum(values, 0))
    step = np.einsum("abj,aj->bj", root, slope)
    height = integrand.log_density(z[..., None], gradient.value)[:, 0]
    return np.where(np.isfinite(step.sum(axis=0)), height, -np.inf), root, step


def peaks_of(integrand: Integrand) -> Peaks:
    """Climb by Newton's method, with a step of its own length for each level."""
    z, length = np.zeros((len(integrand.loadings), len(integrand.levels))), np.ones(())
    height, root, step = _newton(integrand, z)
    for _ in range(_MOST_STEPS):
        move, gain = np.einsum("abj,bj->aj", root, step), np.square(step).sum(axis=0)
        if not np.any(gain * length > _AT_PEAK):
            return Peaks(z + length * move, height + length * gain / 2, root)
        length = np.minimum(length, _LONGEST_STEP / np.abs(move).max(axis=0))
        trial = z + length * move
        ahead = _newton(integrand, trial)
        rose = ahead[0] >= height + 0.1 * length * gain - 1e-9 * (1 + np.abs(height))
        z, length = np.where(rose, trial, z), np.where(rose, 1.0, length / 3)
        height, root, step = map(np.where, [rose] * 3, ahead, (height, root, step))
    return Peaks(z, height, root)


@cache
def _directions(n_effects: int) -> Floats:
    """Return unit vectors as columns, spread over the faces of a cube."""
    points = np.array(list(product((-1, -0.4, 0, 0.4, 1), repeat=n_effects)))
    points = points[np.abs(points).max(axis=1) == 1]
    return points.T / np.linalg.norm(points, axis=1)


def _reach(
    integrand: Integrand, peak: Floats, height: Floats, rays: Floats, depth: float
) -> Floats:
    """Return how far along each ray the log of the integrand has fallen by `depth`.

    The fall is about a power of the distance, so the secant method works on both their logs.
    """
    here = np.full(rays.shape[1:], np.log(2 * depth) / 2)
    inside, outside, power = np.full(here.shape, -np.inf), np.full(here.shape, np.inf), 2.0
    before: tuple[Floats, Floats] | None = None
    for _ in range(_MOST_STEPS // 4):
        z = peak[..., None] + np.exp(here) * rays
        fall = height[:, None] - integrand.log_density(z, integrand.at(z).value())
        excess = np.log(np.maximum(fall / depth, 0.05))
        inside, outside = np.where(excess < 0, here, inside), np.where(excess < 0, outside, here)
        if before is not None:
            power = np.fmax((excess - before[1]) / (here - before[0]), 1.0)
        before, ahead = (here, excess), here - np.clip(excess / power, -1.0, 1.0)
        is_near = np.abs(excess) < _AT_END
        is_bracketed = (inside < ahead) & (ahead < outside)
        halved = (np.maximum(inside, outside - 1) + np.minimum(outside, inside + 1)) / 2
        here = np.where(is_bracketed, ahead, np.where(is_near, here, halved))
        if is_near.all():
            break
    return np.exp(here)


def _stretched(nodes: Floats, behind: Floats, ahead: Floats) -> tuple[Floats, Floats]:
    """Map −1, 0 and 1 to the two ends and the peak, by an exponential. Return its log slope too.

    A level that is all zeros ends in a cliff on one side, where the nodes must lie the closer.
    """
    rate = np.log(ahead / behind)
    rate[rate == 0] = 1e-30
    first = ahead * rate / np.expm1(rate)  # the slope at the peak
    return first / rate * np.expm1(rate * nodes), np.log(first) + rate * nodes


def nodes_for(integrand: Integrand, rule: LevelRule, peaks: Peaks) -> Nodes:
    """Lay the rule along the principal axes at the peak. Even nodes fill the box about the rays."""
    peak, height, root = peaks
    log_weights = np.log(np.square(root).sum(axis=0)).sum(axis=0)[:, None] / 2 + rule.log_weights
    if not rule.depth:
        return Nodes(
            peak[..., None] + np.einsum("abj,bq->ajq", root, rule.axis[rule.picks]), log_weights
        )
    directions = _directions(rule.n_effects)
    rays = np.einsum("abj,bq->ajq", root, directions)
    ends = directions[:, None] * _reach(integrand, peak, height, rays, rule.depth)
    behind, ahead = -ends.min(axis=2, keepdims=True), ends.max(axis=2, keepdims=True)
    steps, log_slopes = _stretched(rule.axis, behind, ahead)
    z = peak[..., None]
    for axis, picks in enumerate(rule.picks):
        z = z + root[:, axis, :, None] * steps[axis][:, picks]
        log_weights += log_slopes[axis][:, picks]
    return Nodes(z, log_weights)
