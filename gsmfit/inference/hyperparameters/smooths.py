"""The error of the estimates with the λ of each smooth integrated out, one λ at a time.

A correction from derivatives sees nothing where λ has run to infinity, although the data may allow
a curve there almost as well as the straight line. Each standard deviation 1/√λ has a flat prior.

The posterior of the coefficients under one diagonal penalty is diagonal in one basis at every λ.
So the nodes cost no factorization of their own, however large the rest of the model is.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.inference.hyperparameters.quadratic import QuadraticModel
from gsmfit.inference.posterior import Posterior
from gsmfit.linalg.dense import eigh, unit_vectors

_STEP = 0.5  # in log λ, about the least error that a smooth's has
_FLAT = 12.0  # in log λ above its flexible start, by which a smooth has no freedom left
_NEGLIGIBLE = 8.0  # in log weight below the highest
_UNINFORMED, _INCREDIBLE = 1e-3, 1e3  # a χ² that no direction with so small a share has at a peak
_MOST_STEPS = 60
_WALK = _STEP * np.append(-np.arange(_MOST_STEPS), np.arange(1, _MOST_STEPS))


class Excess(NamedTuple):
    """The mean square about the estimates, less V, as `axes`·`inner`·`axes`ᵀ.

    `reach` holds the coefficients under the penalty.
    """

    axes: Floats
    inner: Floats
    reach: Ints


def _counted(weights: Floats) -> Bools:
    """Mark the nodes that a walk down and then up meets, before each way becomes negligible."""
    counted, highest, values = np.zeros(len(weights), bool), -np.inf, weights.tolist()
    for way in (range(_MOST_STEPS), range(_MOST_STEPS, len(values))):
        for node in way:
            counted[node], highest = True, max(highest, values[node])
            if values[node] < highest - _NEGLIGIBLE:
                break
    return counted & np.isfinite(weights)


def _past_a_trough(criterion: Floats, is_flexible: Bools) -> Bools:
    """Mark the nodes on the way down where the criterion turns up again, though λ is flexible.

    That is a slope with no curvature, which a projected or approximate H can have.
    """
    rises, past = np.diff(criterion[:_MOST_STEPS]) > 0, np.zeros(len(criterion), bool)
    troughs = ~rises[:-1] & rises[1:] & is_flexible[1 : _MOST_STEPS - 1]
    past[2:_MOST_STEPS] = np.logical_or.accumulate(troughs)
    return past


def _is_slope_alone(shares: Floats, pulls: Floats) -> Bools:
    """Mark the directions that the data hardly inform, and yet would pull on without end.

    The quadratic model has those where a shape holds the fit far from the data. `shares` are the
    data's of the precision, and `pulls` the penalty on each direction.
    """
    return (shares < _UNINFORMED) & (pulls > _INCREDIBLE * shares)


def excess(posterior: Posterior, model: QuadraticModel, r: int) -> Excess:
    """Return what integrating over one λ adds."""
    reach, sp = np.flatnonzero(posterior.penalty.reaches[r]), posterior.sp.copy()
    diagonal, highest = posterior.penalty.diagonals[reach, r], np.log(model.flexible[r]) + _FLAT
    coef, factor = model.coef, posterior.factor
    if np.log(sp[r]) > highest:  # where V has lost the data's part to rounding
        sp[r] = model.flexible[r]
        move, _, factor = posterior.move_for(sp, coef)
        coef = coef + move
    columns = factor.solve(unit_vectors(len(coef), reach)) * np.sqrt(diagonal)
    values, vectors = eigh(np.sqrt(diagonal)[:, None] * columns[reach])
    values, scores = np.maximum(values, 0), (np.sqrt(diagonal) * coef[reach]) @ vectors
    if posterior.cone:
        scores[_is_slope_alone(1 - sp[r] * values, sp[r] * scores**2)] = 0.0

    nodes = np.exp(min(np.log(posterior.sp[r]), highest) + _WALK)[:, None]
    others = posterior.penalty.diagonals[reach] @ (sp * (np.arange(len(sp)) != r))
    shrinkage = 1 + (nodes - sp[r]) * values
    with np.errstate(all="ignore"):  # an indefinite H leaves no posterior at a small λ
        terms = np.log((others + nodes * diagonal) / shrinkage)
        terms -= (nodes - sp[r]) * scores**2 / shrinkage
        criterion = terms.sum(axis=1)
        is_unsound = _past_a_trough(criterion, nodes[:, 0] < model.flexible[r])
    weights = criterion - np.log(nodes[:, 0])
    weights[is_unsound | ~np.isfinite(weights)] = -np.inf
    counted = _counted(weights / 2)
    shares = np.exp((weights[counted] - weights[counted].max()) / 2)
    shares /= shares.sum()
    gaps = (posterior.sp[r] - nodes[counted]) / shrinkage[counted]
    gaps /= 1 + (posterior.sp[r] - sp[r]) * values
    inner = np.diag(shares @ gaps) + (gaps * scores).T * shares @ (gaps * scores)
    return Excess(columns @ vectors, inner, reach)


def widening(posterior: Posterior, excesses: Iterable[Excess]) -> Floats:
    """Return a root of the positive part of their sum."""
    excesses = list(excesses)
    if not excesses:
        return np.empty((posterior.size, 0))
    # They act on the smooths' coefficients, and so on the others only through those.
    leading = np.unique(np.concatenate([found.reach for found in excesses]))
    added = np.zeros((posterior.size, len(leading)))
    for axes, inner, _ in excesses:
        added += axes @ (inner @ axes[leading].T)
    integrated = posterior.columns(leading)[leading] + added[leading]
    # An infinite λ leaves V nearly singular, so the integrated covariance sets the metric.
    sd = np.sqrt(np.abs(integrated.diagonal()))
    values, vectors = eigh(integrated / np.outer(sd, sd))
    whitener = vectors[:, values > 1e-12] / np.sqrt(values[values > 1e-12]) / sd[:, None]
    added = added @ whitener
    shares, axes = eigh(whitener.T @ added[leading])
    return added @ axes[:, shares > 1e-6] / np.sqrt(shares[shares > 1e-6])


def band_ratio(posterior: Posterior, indices: Ints, excesses: Iterable[Excess]) -> float:
    """Return the factor by which a smooth's band widens, in the mean square over the rows."""
    metric = posterior.hessian_within(indices)
    plain = np.sum(metric * posterior.columns(indices)[indices])
    added = sum(
        np.sum(axes[indices].T @ metric @ axes[indices] * inner) for axes, inner, _ in excesses
    )
    return float(np.sqrt(1 + max(added, 0) / max(plain, 1e-300)))
