"""Each row's site: the quadratic in its predictors that stands for its log-likelihood.

At the mode that is the Taylor expansion. Averaged sites suit the whole of the row's posterior
N(m, v) instead. They depend on m and v alone, so nothing is kept from one pass to the next.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.differences import Local, ThetaCurvature
from gsmfit.likelihood.moments import grid, match_moments
from gsmfit.likelihood.quadrature import (
    Rule,
    cubature,
    inverse_roots,
    lower_roots,
    on_axes,
)

SiteMethod: TypeAlias = Literal["propagation", "variational"]

_LEAST_SD = 1e-5  # natural units, below which differences between the nodes would be rounding
UNBOUNDED = 30.0  # a standard deviation on a log or logit scale that only a flat likelihood gives
_NARROW = 0.1  # what stands in for it
_AT_ONCE = 40_000  # values at nodes, which still fit in the cache


class Sites(NamedTuple):
    """`value` is the averaged log-likelihood, of which the rest are derivatives.

    `slopes` is that in m, as (predictor, row). `curvature` is W, minus twice that in v, as
    (predictor, predictor, row). `constants` is that in θ, summed over the rows.
    """

    value: Floats
    slopes: Floats
    curvature: Floats
    constants: Floats


def bounded(local: Local, covariance: Floats) -> Floats:
    """Leave at the mode what the data bound on one side only, since that has no mean."""
    lost = np.einsum("kki->ki", covariance) > UNBOUNDED**2
    lost &= local.linked.unitless[: len(lost), None]
    if not lost.any():
        return covariance
    return np.where(lost | lost[:, None], np.eye(len(lost))[:, :, None] * _NARROW**2, covariance)


def row_roots(local: Local, covariance: Floats) -> Floats:
    return lower_roots(covariance, _LEAST_SD * local.scales[: len(covariance)])


def at_nodes(local: Local, roots: Floats, rule: Rule) -> Iterator[Local]:
    for node in rule.nodes:
        eta = local.eta + (node @ roots if len(node) > 1 else node[0] * roots[0])
        yield local.at(eta)


def _in_batches(local: Local, roots: Floats, rule: Rule) -> Iterator[tuple[Local, slice]]:
    """Yield the rows at some nodes, each row at all of those in succession.

    For few rows a call of the family costs more than its arithmetic, so they take all at once.
    """
    count, data = len(rule.nodes), local.data
    if len(data) * count > _AT_ONCE or not local.linked.hooks.rows_stand_alone:
        for j, there in enumerate(at_nodes(local, roots, rule)):
            yield there, slice(j, j + 1)
        return
    if (key := f"repeated {count} times") not in data.cache:
        data.cache[key] = data.repeated(count)
    eta = local.eta[..., None] + roots.transpose(0, 2, 1) @ rule.nodes.T
    yield local.at(eta.reshape(len(eta), -1), data.cache[key]), slice(count)


def _carried(bends: Floats, inverse: Floats) -> Floats:
    """Take second derivatives from standard coordinates to the predictors."""
    return np.einsum("jki,jli->kli", inverse, np.einsum("jki,kli->jli", bends, inverse))


def variational(local: Local, covariance: Floats) -> Sites:
    """Return the expectations of ℓ and its derivatives, the second ones by Stein's identity."""
    rule, roots = cubature(len(covariance)), row_roots(local, covariance)
    value, constants = np.zeros(len(local.data)), np.zeros(len(local.theta))
    weights = np.vstack([rule.weights, rule.weights * rule.nodes.T])
    sums = np.zeros((len(roots), len(weights), len(value)))
    for there, some in _in_batches(local, roots, rule):
        own = weights[:, some]
        gradient = there.gradient() if own.shape[1] == 1 else there.gradient_by_row()
        value += gradient.value.reshape(len(value), -1) @ own[0]
        slopes = gradient.predictors.reshape(len(roots), len(value), -1).transpose(0, 2, 1)
        sums += own * slopes if own.shape[1] == 1 else own @ slopes
        if len(constants):
            constants += (
                gradient.constants.reshape(len(constants), -1, own.shape[1]).sum(1) @ own[0]
            )
    slopes, moments = sums[:, 0], sums[:, 1:]
    # The lower triangle alone makes W the exact derivative of the rule's value.
    bends = np.einsum("kji,kli->jli", roots, moments)
    for j in range(1, len(roots)):
        bends[:j, j] = bends[j, :j]
    return Sites(value, slopes, -_carried(bends, inverse_roots(roots)), constants)


def propagation(local: Local, covariance: Floats) -> Sites:
    """Return the sites of expectation propagation.

    Exchanging such a site for the likelihood changes neither the mean nor the variance.
    """
    (rule, pairs, statistics, stencil), roots = grid(len(covariance)), row_roots(local, covariance)
    weights = np.empty((len(rule.nodes), len(local.data)))
    by_constant = np.empty((len(local.theta), *weights.shape))
    for there, some in _in_batches(local, roots, rule):
        shape = weights[some].T.shape
        by_constant[:, some] = (
            there.constant_slopes().reshape(len(local.theta), *shape).swapaxes(1, 2)
        )
        weights[some] = there.value.reshape(shape).T
    found = np.empty((1 + len(statistics), len(local.data)))
    match_moments(weights, statistics, stencil, rule.weights, found)
    slopes, bends, inverse = found[1 : 1 + len(roots)], np.empty(roots.shape), inverse_roots(roots)
    for (j, k), own in zip(pairs, found[1 + len(roots) :], strict=True):
        bends[j, k] = bends[k, j] = own
    constants = np.where(weights > 0, weights * by_constant, 0.0).sum(axis=(1, 2))
    return Sites(
        found[0], np.einsum("jki,ji->ki", inverse, slopes), _carried(bends, inverse), constants
    )


SITES = {"propagation": propagation, "variational": variational}


def theta_curvature(local: Local, covariance: Floats) -> ThetaCurvature:
    """Return the average of that curvature, roughly, since it only sets the length of steps."""
    rule, by_row, corner = on_axes(len(covariance)), np.zeros(()), np.zeros(())
    for there, _ in _in_batches(local, row_roots(local, covariance), rule):
        found = there.theta_curvature(there.gradient())
        shape = *found.predictors.shape[:2], len(local.data), -1
        by_row, corner = by_row + found.predictors.reshape(shape).sum(3), corner + found.constants
    return ThetaCurvature(by_row / len(rule.nodes), corner / len(rule.nodes))


def gradient_bend(local: Local, covariance: Floats, at_once: bool = False) -> Floats:
    """Return what averaging adds to each row's gradient, to first order in v.

    `at_once` moves along all columns of the root together, with random signs in each row. The
    mixed terms then cancel in a sum over many rows.
    """
    roots, middle = row_roots(local, covariance), local.gradient(with_value=False).predictors
    if at_once:
        signs = np.where(np.random.default_rng(0).random(middle.shape) < 0.5, -1.0, 1.0)
        roots = np.einsum("kji,ji->ki", roots, signs)[:, None]
    total = np.zeros(middle.shape)
    for column in roots.transpose(1, 0, 2):
        ends = (local.at(local.eta + sign * column) for sign in (1, -1))
        total += sum(own.gradient(with_value=False).predictors for own in ends) / 2 - middle
    return np.nan_to_num(total, posinf=0.0, neginf=0.0)
