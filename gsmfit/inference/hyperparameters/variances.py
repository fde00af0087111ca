"""Weighted nodes for the hyperparameters of one random term, or for one coupled λ.

The prior is Jeffreys's for a balanced design: flat in the covariance where the data see little
of it, and flat in its logarithm where they see much. So a variance of zero is an ordinary point,
and with few levels the errors approach Student's. A weak tail keeps it proper.

The mean of V over the nodes has no sparse form. V at the mean covariance stands for it, which is
never smaller, since V is concave there.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.inference.hyperparameters.coordinates import Coordinates
from gsmfit.inference.hyperparameters.quadratic import QuadraticModel
from gsmfit.inference.intervals import even_nodes
from gsmfit.inference.posterior import Posterior

_TAIL = 100.0  # times the variance about which the search begins, where the prior starts to fall
_NEGLIGIBLE = 5.0  # in log weight below the highest
_MOST_STEPS = 40
_ROUNDS = 24, 40  # nodes, to find the posterior and then to fill it
_WIDER = 1.2  # than the posterior, is the distribution that the nodes follow
_LEAST_SHARE = 0.2  # of the nodes that must count, or else the weights are flattened


class Node(NamedTuple):
    log_weight: float
    moments: Floats
    move: Floats


class Integral(NamedTuple):
    """The term's λ at the mean covariance, and a root of the mean square of the mode's moves."""

    sp: Floats
    moves: Floats


@dataclass(frozen=True, eq=False)
class TermPosterior:
    """That of some `coordinates`, with the other hyperparameters at their estimates `sp`.

    `sharpness` is the ratio of the true curvature to that of the quadratic model.
    """

    model: QuadraticModel
    sp: Floats
    coordinates: Coordinates
    sharpness: float

    def _sp(self, of_term: Floats) -> Floats:
        sp = self.sp.copy()
        sp[self.coordinates.places] = of_term
        return sp

    @cached_property
    def _rank(self) -> float:
        """The number of coefficients that the data can tell from the model's other terms."""
        wide = self.coordinates.centre
        near, far = (
            self.model.at(self._sp(self.coordinates.sp(self.coordinates.stretched(wide, size))))
            for size in (30.0, 30.0 * math.e)
        )
        found = far.occam - near.occam if np.isfinite(near.value + far.value) else np.inf
        return float(np.clip(found, 1.0, self.coordinates.size))

    def node(self, point: Floats) -> Node:
        coordinates = self.coordinates
        found = self.model.at(self._sp(coordinates.sp(point)))
        prior = coordinates.log_volume(point) - 2 * np.log1p(coordinates.growth(point) / _TAIL)
        prior -= coordinates.shrinkage_power * found.occam / self._rank
        return Node(self.sharpness * found.value + prior, coordinates.moments(point), found.move)

    def _on_a_grid(self) -> Iterator[Node]:
        """Walk up and down from the centre, for as long as the weights count."""
        step, highest = min(float(self.coordinates.widths[0]) * 1.2, 0.8), -np.inf
        for way in (np.arange(_MOST_STEPS), -np.arange(1, _MOST_STEPS)):
            for count in way:
                yield (node := self.node(self.coordinates.centre + count * step))
                highest = max(highest, node.log_weight)
                if not node.log_weight > highest - _NEGLIGIBLE:
                    break

    def _by_importance(self) -> list[Node]:
        """Spread nodes about a guess, and then again about what those found."""
        mean, root = self.coordinates.centre, np.diag(self.coordinates.widths)
        points, nodes = np.empty((0, len(mean))), list[Node]()
        proposals: list[tuple[int, Floats, Floats]] = []
        for count in _ROUNDS:
            fresh = mean + even_nodes(count, len(mean), len(points)) @ (_WIDER * root).T
            proposals.append((len(fresh), mean, _WIDER * root))
            points, nodes = np.vstack([points, fresh]), nodes + [self.node(x) for x in fresh]
            logs = np.array([node.log_weight for node in nodes]) - _log_density(proposals, points)
            shares = _flattened(logs)
            mean, weight = shares @ points, 1 / (1 + (len(mean) + 1) * shares @ shares)
            covariance = (points - mean).T * shares @ (points - mean)
            root = np.linalg.cholesky(weight * covariance + (1 - weight) * root @ root.T)
        with np.errstate(divide="ignore"):
            return [n._replace(log_weight=w) for n, w in zip(nodes, np.log(shares), strict=True)]

    def integral(self) -> Integral:
        is_single = len(self.coordinates.centre) == 1
        logs, moments, moves = map(
            np.array, zip(*(self._on_a_grid() if is_single else self._by_importance()), strict=True)
        )
        if not np.isfinite(logs).any():
            return Integral(self.sp[self.coordinates.places], moves[:0].T)
        shares = special.softmax(logs)
        return Integral(self.coordinates.sp_at_mean(shares @ moments), moves.T * np.sqrt(shares))


def _log_density(proposals: list[tuple[int, Floats, Floats]], points: Floats) -> Floats:
    """Return that of the mixture of normal distributions which all the nodes follow."""
    logs = [
        np.log(count / root.diagonal().prod())
        - np.square(np.linalg.solve(root, (points - mean).T)).sum(axis=0) / 2
        for count, mean, root in proposals
    ]
    return np.asarray(np.logaddexp.reduce(logs))


def _flattened(logs: Floats) -> Floats:
    """Return the weights, to the highest power up to one at which enough of them count."""
    if not np.isfinite(logs).any():
        return np.full(len(logs), 1 / len(logs))
    for power in 0.8 ** np.arange(40):
        shares = special.softmax(power * logs)
        if _LEAST_SHARE * np.isfinite(logs).sum() * (shares @ shares) <= 1:
            break
    return np.asarray(shares)


def added_columns(posterior: Posterior, moves: Floats, sp: Floats) -> Floats:
    """Return a short root of what the moves' outer product adds to the fit's own errors."""
    known = posterior.averaging.spread if posterior.averaging else moves[:, :0]
    both, signs = (
        np.hstack([moves, known]),
        np.repeat([1, -1], [moves.shape[1], known.shape[1]]),
    )
    gram = both.T @ (posterior.hessian @ both + posterior.penalty.total(sp) @ both)
    values, vectors = np.linalg.eigh(gram)
    values, vectors = values[values > 1e-6], vectors[:, values > 1e-6]
    inner = vectors * np.sqrt(values)
    shares, axes = np.linalg.eigh(inner.T * signs @ inner)
    kept = shares > 1e-3
    return both @ (vectors / np.sqrt(values) @ axes[:, kept] * np.sqrt(shares[kept]))
