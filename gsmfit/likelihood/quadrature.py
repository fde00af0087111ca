"""Integrals over each row's normal predictors: the nodes, and the compiled matching of moments."""

from __future__ import annotations

import math
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.compiled import compiled

_MOST_NEWTON_STEPS = 40
_SHORT_STEP = 1e-5  # after which Newton's method is exact to rounding


class Rule(NamedTuple):
    """Nodes, as (node, predictor), and positive weights for a standard normal."""

    nodes: Floats
    weights: Floats


@cache
def gauss_hermite(count: int, dimension: int = 1) -> Rule:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    picks = np.array(list(product(range(count), repeat=dimension)))
    return Rule(nodes[picks], (weights / weights.sum())[picks].prod(axis=1))


@cache
def on_axes(dimension: int) -> Rule:
    """Return the rule of degree 3 with two nodes on each axis."""
    nodes = np.vstack([np.eye(dimension), -np.eye(dimension)]) * math.sqrt(dimension)
    return Rule(nodes, np.full(len(nodes), 1 / len(nodes)))


@cache
def cubature(dimension: int) -> Rule:
    """Return a rule of as high a degree as a few dozen nodes allow."""
    if dimension <= 2:
        return gauss_hermite((13, 4)[dimension - 1], dimension)
    if dimension > 5:
        return on_axes(dimension)
    # Degree 5, on the axes and the corners of a cube (Stroud 1971).
    axes, more, less = on_axes(dimension).nodes, dimension + 2, dimension - 2
    corners = np.array(list(product((-1, 1), repeat=dimension)))
    nodes = np.vstack([axes * math.sqrt(more / 2 / dimension), corners * math.sqrt(more / less)])
    return Rule(nodes, np.repeat([4, less**2 / len(corners)], [len(axes), len(corners)]) / more**2)


def lower_roots(covariance: Floats, floors: Floats) -> Floats:
    """Return the Cholesky factor of each row's matrix, with its diagonal kept above `floors`."""
    roots = np.zeros(covariance.shape)
    for j, floor in enumerate(floors):
        left = covariance[j:, j] - np.einsum("kli,li->ki", roots[j:, :j], roots[j, :j])
        roots[j, j] = np.sqrt(np.maximum(left[0], floor**2 + 1e-8 * covariance[j, j]))
        roots[j + 1 :, j] = left[1:] / roots[j, j]
    return roots


def inverse_roots(roots: Floats) -> Floats:
    inverse = np.zeros(roots.shape)
    for j in range(len(roots)):
        inverse[j, :j] = -np.einsum("ki,kli->li", roots[j, :j], inverse[:j, :j]) / roots[j, j]
        inverse[j, j] = 1 / roots[j, j]
    return inverse


@compiled
def _weigh(values: Floats, z: Floats, prior: Floats, a: float, b: float, out: Floats) -> float:
    """Write weights in proportion to prior·exp(ℓ − az + ½b(z² − 1)), and return their log sum."""
    top, total = -math.inf, 0.0
    for j in range(len(z)):
        out[j] = values[j] - a * z[j] + 0.5 * b * (z[j] * z[j] - 1.0)
        top = out[j] if out[j] > top else top
    for j in range(len(z)):
        out[j] = prior[j] * math.exp(out[j] - top) if out[j] > top - 40.0 else 0.0
        total += out[j]
    for j in range(len(z)):
        out[j] /= total
    return top + math.log(total)


@compiled
def match_moments(values: Floats, z: Floats, prior: Floats, out: Floats) -> None:
    """Find each row's site exp(az − ½bz²) whose exchange for ℓ leaves z its mean and variance.

    `values[node, row]` holds ℓ at an odd number of nodes, and receives their weights after the
    exchange. a and b minimize the convex function that `_weigh` returns. `out` receives that
    minimum, a and b, or NaN if too few nodes are possible.
    """
    count, mid = len(z), len(z) // 2
    own, p = np.empty(count), np.empty(count)
    for i in range(values.shape[1]):
        centre = values[mid, i]
        for j in range(count):
            own[j] = values[j, i] - centre
        a = (own[mid + 1] - own[mid - 1]) / (2.0 * z[mid + 1])
        b = -(own[mid + 1] + own[mid - 1]) / (z[mid + 1] * z[mid + 1])
        height = _weigh(own, z, prior, a, b, p)
        out[:, i] = math.nan
        for _ in range(_MOST_NEWTON_STEPS):
            m1, m2, m3, m4 = 0.0, 0.0, 0.0, 0.0
            for j in range(count):
                term = p[j] * z[j]
                m1, m2 = m1 + term, m2 + term * z[j]
                m3, m4 = m3 + term * z[j] * z[j], m4 + term * z[j] * z[j] * z[j]
            aa, ab, bb = m2 - m1 * m1, 0.5 * (m1 * m2 - m3), 0.25 * (m4 - m2 * m2)
            by_a, by_b, size = -m1, 0.5 * (m2 - 1.0), aa * bb - ab * ab
            da, db = (ab * by_b - bb * by_a) / size, (ab * by_a - aa * by_b) / size
            length = abs(da) + abs(db)
            if length < _SHORT_STEP:
                out[0, i] = centre + height + 0.5 * (by_a * da + by_b * db)
                out[1, i], out[2, i] = a + da, b + db
                for j in range(count):
                    p[j] *= 1.0 - da * (z[j] - m1) + 0.5 * db * (z[j] * z[j] - m2)
                break
            if not length < math.inf:
                break
            share = min(1.0, 2.0 / length)
            while share > 1e-9:
                ahead = _weigh(own, z, prior, a + share * da, b + share * db, p)
                if ahead <= height + 1e-13:
                    break
                share *= 0.3
            a, b, height = a + share * da, b + share * db, ahead
        for j in range(count):
            values[j, i] = p[j]
