"""Sums over the rows and the nodes of each level.

Level j has the rows from `bounds[j]` to the next bound. What belongs to rows is held as
(component, row, node), and what belongs to levels as (component, level, node).
"""

from __future__ import annotations

import math

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.compiled import compiled

_NEGLIGIBLE = 1e-7  # of a level's largest variance: what its factors may leave out
_SPENT = 1e-14  # of that, which is the rounding that is left of a function in the basis
_ROUNDING = 1e-16  # a variance in natural units


@compiled
def _add_over_rows(values: Floats, weights: Floats, bounds: Ints, out: Floats) -> None:
    for b in range(len(weights)):
        for a in range(len(values)):
            for j in range(len(bounds) - 1):
                for i in range(bounds[j], bounds[j + 1]):
                    weight = weights[b, a, i]
                    for q in range(values.shape[2]):
                        out[b, j, q] += weight * values[a, i, q]


def over_rows(values: Floats, weights: Floats, bounds: Ints) -> Floats:
    """Return Σ weights[b, a, i]·values[a, i, q] over a and a level's rows, as (b, level, q)."""
    out = np.zeros((len(weights), len(bounds) - 1, values.shape[2]))
    _add_over_rows(np.ascontiguousarray(values), np.ascontiguousarray(weights), bounds, out)
    return out


def totals(values: Floats, bounds: Ints) -> Floats:
    """Return the sum of all the components over each level's rows, as (level, node)."""
    return over_rows(values, np.ones((1, *values.shape[:2])), bounds)[0]


@compiled
def _sum_over_nodes(values: Floats, weights: Floats, bounds: Ints, out: Floats) -> None:
    for b in range(len(weights)):
        for a in range(len(values)):
            for j in range(len(bounds) - 1):
                for i in range(bounds[j], bounds[j + 1]):
                    total = 0.0
                    for q in range(values.shape[2]):
                        total += weights[b, j, q] * values[a, i, q]
                    out[b, a, i] = total


def over_nodes(values: Floats, weights: Floats, bounds: Ints) -> Floats:
    """Return Σ weights[b, level, q]·values[a, i, q] over q. Both b and a may be several axes."""
    flat = [np.ascontiguousarray(x).reshape(-1, *x.shape[-2:]) for x in (values, weights)]
    out = np.empty((math.prod(weights.shape[:-2]), math.prod(values.shape[:-2]), values.shape[-2]))
    _sum_over_nodes(flat[0], flat[1], bounds, out)
    return out.reshape(weights.shape[:-2] + values.shape[:-1])


def products(left: Floats, right: Floats) -> Floats:
    """Return Σ left[b, level, q]·right[a, level, q] over q, as (b, a, level)."""
    return over_nodes(right, left, np.arange(left.shape[1] + 1))


@compiled
def _expand(first: Floats, coef: Floats, basis: Floats, bounds: Ints, out: Floats) -> None:
    for a in range(len(out)):
        for j in range(len(bounds) - 1):
            for i in range(bounds[j], bounds[j + 1]):
                if first.shape[2] == 1:
                    for q in range(out.shape[2]):
                        out[a, i, q] = first[a, i, 0]
                else:
                    for q in range(out.shape[2]):
                        out[a, i, q] = first[a, i, q]
                for b in range(len(coef)):
                    weight = coef[b, a, i]
                    for q in range(out.shape[2]):
                        out[a, i, q] += weight * basis[b, j, q]


def expansion(first: Floats, coef: Floats, basis: Floats, bounds: Ints) -> Floats:
    """Return first[a, i, q] + Σ coef[b, a, i]·basis[b, level, q] over b. `first` may have one q."""
    out = np.empty((*coef.shape[1:], basis.shape[2]))
    first, coef, basis = map(np.ascontiguousarray, (first, coef, basis))
    _expand(first, coef, basis, bounds, out)
    return out


@compiled
def _gram_schmidt(
    values: Floats, weights: Floats, units: Floats, bounds: Ints, coef: Floats, basis: Floats
) -> int:
    """Take a level's largest remaining function as its next basis function, while one is left."""
    variances, rank = np.empty(values.shape[:2]), 0
    nodes = range(values.shape[2])
    for j in range(len(bounds) - 1):
        least, rows = _ROUNDING, range(bounds[j], bounds[j + 1])
        for a in range(len(values)):
            for i in rows:
                square = 0.0
                for q in nodes:
                    square += weights[j, q] * values[a, i, q] ** 2
                variances[a, i] = square
        for r in range(len(basis)):
            largest, best_a, best_i = 0.0, 0, 0
            for a in range(len(values)):
                for i in rows:
                    if variances[a, i] * units[a] ** 2 > largest:
                        largest, best_a, best_i = variances[a, i] * units[a] ** 2, a, i
            if not largest > least:
                break
            least, rank = max(least, _NEGLIGIBLE * largest), max(rank, r + 1)
            scale = 1.0 / math.sqrt(variances[best_a, best_i])
            for q in nodes:
                basis[r, j, q] = scale * values[best_a, best_i, q]
            for a in range(len(values)):
                for i in rows:
                    if variances[a, i] * units[a] ** 2 < _SPENT * least:
                        continue
                    total = square = 0.0
                    for q in nodes:
                        total += weights[j, q] * values[a, i, q] * basis[r, j, q]
                    for q in nodes:
                        values[a, i, q] -= total * basis[r, j, q]
                        square += weights[j, q] * values[a, i, q] ** 2
                    coef[r, a, i], variances[a, i] = total, square
    return rank


def factorized(
    values: Floats, weights: Floats, units: Floats, bounds: Ints
) -> tuple[Floats, Floats]:
    """Return the `coef` and `basis` whose `expansion` gives the values, which are overwritten.

    The basis is orthonormal under the weights. The scores of a level's rows are smooth functions of
    its effects, so a few basis functions serve however many rows it has.
    """
    most = min(len(values) * int(np.diff(bounds).max()), values.shape[2])
    coef, basis = np.zeros((most, *values.shape[:2])), np.zeros((most, *weights.shape))
    rank = _gram_schmidt(values, weights, np.ascontiguousarray(units), bounds, coef, basis)
    return coef[:rank], basis[:rank]
