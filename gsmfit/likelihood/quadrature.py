"""Integrals over each row's normal predictors: the nodes, and roots of the covariances."""

from __future__ import annotations

import math
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats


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
    """Return the Cholesky factor of each row's matrix, after a ridge of at least `floors`²."""
    roots = np.zeros(covariance.shape)
    for j, floor in enumerate(floors):
        left = covariance[j:, j] - np.einsum("kli,li->ki", roots[j:, :j], roots[j, :j])
        roots[j, j] = np.sqrt(np.maximum(left[0], 0) + floor**2 + 1e-8 * covariance[j, j])
        roots[j + 1 :, j] = left[1:] / roots[j, j]
    return roots


def inverse_roots(roots: Floats) -> Floats:
    inverse = np.zeros(roots.shape)
    for j in range(len(roots)):
        inverse[j, :j] = -np.einsum("ki,kli->li", roots[j, :j], inverse[:j, :j]) / roots[j, j]
        inverse[j, j] = 1 / roots[j, j]
    return inverse
