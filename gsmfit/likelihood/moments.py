"""The matching of moments behind expectation propagation, in coordinates where q is standard.

A site is exp(aᵀz − ½zᵀBz), or exp(φᵀt) in the statistics t of z. Exchanging it for the likelihood
leaves z its mean and covariance just where φ minimizes log E exp(ℓ − φᵀt), which is convex.
"""

from __future__ import annotations

import math
from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.compiled import compiled
from gsmfit.likelihood.quadrature import Rule, gauss_hermite

_NODES = 13, 7  # along each axis, by the number of predictors
MOST_PREDICTORS = len(_NODES)
_MOST_NEWTON_STEPS = 40
_SHORT_STEP = 1e-5  # after which Newton's method is exact to rounding


class Grid(NamedTuple):
    """A rule, the `statistics` at its nodes, and the `stencil` that takes ℓ to its Taylor site."""

    rule: Rule
    pairs: list[tuple[int, ...]]  # the entries of B, which follow those of a
    statistics: Floats  # (statistic, node)
    stencil: Floats


@cache
def grid(dimension: int) -> Grid:
    rule = gauss_hermite(_NODES[dimension - 1], dimension)
    z, pairs = rule.nodes.T, list(map(tuple, combinations_with_replacement(range(dimension), 2)))
    squares = [(1 - z[j] ** 2) / 2 if j == k else -z[j] * z[k] for j, k in pairs]
    statistics = np.vstack([z, *squares])
    central = np.abs(z).max(axis=0) < 1.5 * np.abs(z[np.abs(z) > 1e-9]).min()
    stencil = np.zeros(statistics.shape)
    stencil[:, central] = np.linalg.pinv(np.vstack([np.ones(len(central)), statistics]).T[central])[
        1:
    ]
    return Grid(rule, pairs, statistics, stencil)


@compiled
def _weigh(values: Floats, t: Floats, prior: Floats, site: Floats, out: Floats) -> float:
    """Write weights in proportion to prior·exp(ℓ − φᵀt), and return their log sum."""
    top, total = -math.inf, np.float64(0.0)
    for j in range(len(out)):
        own = values[j]
        for m in range(len(site)):
            own -= site[m] * t[m, j]
        out[j], top = own, own if own > top else top
    for j in range(len(out)):
        out[j] = prior[j] * math.exp(out[j] - top) if out[j] > top - 40.0 else 0.0
        total += out[j]
    for j in range(len(out)):
        out[j] /= total
    return top + np.log(total)


@compiled
def _newton_step(t: Floats, p: Floats, mean: Floats, work: Floats, step: Floats) -> None:
    """Write the mean of t under p, and its covariance's inverse times that."""
    size = len(mean)
    for m in range(size):
        for k in range(m + 1):
            first = second = np.float64(0.0)
            for j in range(len(p)):
                first += p[j] * t[m, j]
                second += p[j] * t[m, j] * t[k, j]
            mean[m] = step[m] = first
            work[m, k] = work[k, m] = second - first * mean[k]
    for m in range(size):  # Gauss and Jordan's elimination
        for k in range(size):
            if k != m:
                factor = work[k, m] / work[m, m]
                step[k] -= factor * step[m]
                for j in range(m, size):
                    work[k, j] -= factor * work[m, j]
    for m in range(size):
        step[m] /= work[m, m]


@compiled
def match_moments(values: Floats, t: Floats, stencil: Floats, prior: Floats, out: Floats) -> None:
    """Find each row's site, by Newton's method from the Taylor expansion.

    `values[node, row]` holds ℓ, and receives the nodes' weights after the exchange. `out` receives
    the minimum and then φ, or NaN if too few nodes are possible.
    """
    size, count = t.shape
    own, p, work = np.empty(count), np.empty(count), np.empty((size, size))
    site, trial, mean, step = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for i in range(values.shape[1]):
        centre = values[count // 2, i]
        for j in range(count):
            own[j] = values[j, i] - centre
        for m in range(size):
            site[m] = 0.0
            for j in range(count):
                site[m] += stencil[m, j] * own[j] if stencil[m, j] else 0.0
        height = _weigh(own, t, prior, site, p)
        out[:, i] = math.nan
        for _ in range(_MOST_NEWTON_STEPS):
            _newton_step(t, p, mean, work, step)
            length = gain = 0.0
            for m in range(size):
                length, gain = length + abs(step[m]), gain + step[m] * mean[m]
            if length < _SHORT_STEP:
                out[0, i] = centre + height - gain / 2
                for m in range(size):
                    out[1 + m, i] = site[m] + step[m]
                    for j in range(count):
                        p[j] *= 1.0 - step[m] * (t[m, j] - mean[m])
                break
            if not length < math.inf:
                break
            share = min(1.0, 2.0 / length)
            while share > 1e-9:
                for m in range(size):
                    trial[m] = site[m] + share * step[m]
                ahead = _weigh(own, t, prior, trial, p)
                if ahead <= height + 1e-13:
                    break
                share *= 0.3
            site, trial, height = trial, site, ahead
        for j in range(count):
            values[j, i] = p[j]
