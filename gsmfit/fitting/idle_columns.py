"""The columns on which a joint likelihood does not depend, although X has full rank.

A conditional logit is the same for any intercept, and a partial likelihood for any function of
time. The gradient along such a direction is zero everywhere, and not only at some start.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from gsmfit.base.arrays import Bools, Floats
from gsmfit.design.penalty import Penalty
from gsmfit.likelihood.compose import make_likelihood
from gsmfit.likelihood.interface import Ingredients, Likelihood
from gsmfit.terms.identify import Identified

_SPARE_POINTS = 3
_REACH = 0.3  # of a predictor's or a constant's natural unit
# Shares of the largest gradient, below which one is rounding: if it is exact, or a difference.
_EXACT, _DIFFERENCED = 1e-11, 1e-6


def _step_sizes(likelihood: Likelihood, identified: Identified, penalty: Penalty) -> Floats:
    """Return how far to move each entry of x but the unpenalized coefficients."""
    units = likelihood.scales[identified.structure.predictor_of]
    squares = np.maximum(penalty.diagonals.sum(axis=1), 1.0)
    corner = slice(len(identified.squares))
    squares[corner] = np.maximum(
        identified.squares * len(identified.squares) / likelihood.nobs, 1.0
    )
    return np.append(penalty.penalized * units / np.sqrt(squares), likelihood.constant_scales)


def _gradient_near(likelihood: Likelihood, x: Floats, step: Floats) -> Floats | None:
    for shrink in 4.0 ** -np.arange(6):
        if (point := likelihood.slope(x + _REACH * shrink * step)).is_finite:
            return point.gradient
    return None


def _spanned_by_earlier(columns: Floats, tolerance: float) -> Bools:
    basis, spanned = np.empty((len(columns), 0)), np.zeros(columns.shape[1], bool)
    for j, column in enumerate(columns.T):
        for _ in range(2):  # the second pass removes the rounding of the first
            column = column - basis @ (basis.T @ column)
        spanned[j] = (size := np.linalg.norm(column)) <= tolerance
        basis = basis if spanned[j] else np.column_stack([basis, column / size])
    return spanned


def idle_columns(given: Ingredients, x: Floats, identified: Identified, penalty: Penalty) -> Bools:
    """Mark the unpenalized columns whose gradient, at random points, follows from earlier ones."""
    columns, count = identified.unpenalized, len(identified.unpenalized)
    if given.linked.independent or not count:
        return np.zeros(count, bool)
    likelihood = make_likelihood(given)
    # Each direction moves the rows by one natural unit, and only involves earlier columns.
    root = linalg.cholesky(identified.gram / likelihood.nobs, check_finite=False)
    units = likelihood.scales[identified.structure.predictor_of[columns]]
    directions = linalg.solve_triangular(root, np.diag(units), check_finite=False)
    rng, sizes = np.random.default_rng(0), _step_sizes(likelihood, identified, penalty)
    slopes = []
    for _ in range(count + _SPARE_POINTS):
        step = sizes * rng.standard_normal(len(x))
        step[columns] = directions @ rng.standard_normal(count) / np.sqrt(count)
        if (gradient := _gradient_near(likelihood, x, step)) is None:
            return np.zeros(count, bool)
        slopes.append(gradient[columns] @ directions)
    largest = max(np.linalg.norm(slopes, axis=0).max(), np.sqrt(likelihood.nobs))
    share = _EXACT if likelihood.linked.has_gradient else _DIFFERENCED
    return _spanned_by_earlier(np.array(slopes), share * largest)
