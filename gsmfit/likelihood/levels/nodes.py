"""Where each level's nodes go: about the peak of its integrand, and as far as that has weight."""

from __future__ import annotations

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.levels.integrand import Integrand
from gsmfit.likelihood.levels.peaks import Peaks
from gsmfit.likelihood.levels.rules import LevelRule

_MOST_STEPS = 15
_AT_END = 0.5  # in the log of the fall, from which one more step will do


class Nodes(NamedTuple):
    """Values of z, as (effect, level, node), and the logs of their weights, as (level, node)."""

    z: Floats
    log_weights: Floats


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
    for _ in range(_MOST_STEPS):
        z = peak[..., None] + np.exp(here) * rays
        fall = height[:, None] - integrand.log_density(z, integrand.at(z).value())
        excess = np.log(np.maximum(fall / depth, 0.05))
        inside, outside = np.where(excess < 0, here, inside), np.where(excess < 0, outside, here)
        if before is not None:
            power = np.fmax((excess - before[1]) / (here - before[0]), 1.0)
        before, ahead = (here, excess), here - np.clip(excess / power, -1.0, 1.0)
        is_near = np.abs(excess) < _AT_END
        is_bracketed = (inside < ahead) & (ahead < outside)
        halved = np.clip((inside + outside) / 2, here - 1, here + 1)  # one end may still be open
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
