"""The error of the estimates with each λ integrated out, by quadrature on the quadratic model.

A correction from derivatives sees nothing where λ has run to infinity, although the data may allow
a curve there almost as well as the straight line. Each standard deviation 1/√λ has a flat prior.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from gsmfit.base.arrays import Floats, Ints
from gsmfit.inference.posterior import Posterior
from gsmfit.linalg.dense import unit_vectors
from gsmfit.linalg.factor import sizes_of
from gsmfit.solver.efs import flexible_sp

_STEP = 0.5  # in log λ, about the least error that a smooth's has
_FLAT = 12.0  # in log λ above its flexible start, by which a smooth has no freedom left
_NEGLIGIBLE = 8.0  # in log weight below the highest
_MOST_STEPS = 60


def _node(
    posterior: Posterior, coef: Floats, sp: Floats, r: int, leading: Ints
) -> tuple[float, Floats]:
    """Return the log weight of a λ, and the mean square about `coef` of the posterior there."""
    penalty, (move, slope, factor) = posterior.penalty, posterior.move_for(sp, coef)
    evidence = slope @ move - penalty.total(sp).form(coef) + penalty.logdet(sp) - factor.logdet
    squares = factor.solve(unit_vectors(len(coef), leading)) + np.outer(move, move[leading])
    return (evidence - np.log(sp[r])) / 2, squares


def _nodes(
    posterior: Posterior, coef: Floats, r: int, leading: Ints
) -> Iterator[tuple[float, Floats]]:
    """Walk down and up from the estimate, for as long as the weights count."""
    flexible = flexible_sp(posterior.penalty, sizes_of(posterior.hessian))[r]
    centre, highest = min(np.log(posterior.sp[r]), np.log(flexible) + _FLAT), -np.inf
    for steps in (-np.arange(_MOST_STEPS), np.arange(1, _MOST_STEPS)):
        for step in steps:
            sp = posterior.sp.copy()
            sp[r] = np.exp(centre + _STEP * step)
            weight, squares = _node(posterior, coef, sp, r, leading)
            yield weight, squares
            highest = max(highest, weight)
            if weight < highest - _NEGLIGIBLE:
                break


def widening(posterior: Posterior, coef: Floats, wanted: Sequence[int], width: int) -> Floats:
    """Return a root of what the `wanted` λ, one at a time, add to V about the free mode `coef`.

    They act on the leading coefficients, and so on the others only through those.
    """
    leading = np.arange(width)
    integrated = given = posterior.columns(leading)
    for r in wanted:
        weights, squares = zip(*_nodes(posterior, coef, r, leading), strict=True)
        integrated = integrated + np.tensordot(special.softmax(weights), squares, 1) - given
    # An infinite λ leaves V nearly singular, so the integrated covariance sets the metric.
    sd = np.sqrt(np.abs(integrated.diagonal()))
    values, vectors = np.linalg.eigh(integrated[:width] / np.outer(sd, sd))
    whitener = vectors[:, values > 1e-12] / np.sqrt(values[values > 1e-12]) / sd[:, None]
    added = (integrated - given) @ whitener
    shares, axes = np.linalg.eigh(whitener.T @ added[:width])
    return added @ axes[:, shares > 1e-6] / np.sqrt(shares[shares > 1e-6])
