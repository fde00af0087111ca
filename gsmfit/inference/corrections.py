"""What can be added to the covariance of a posterior. Any of these combine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gsmfit.base.arrays import Floats, Ints, Sparse
from gsmfit.inference.posterior import Correction, Posterior
from gsmfit.linalg.factor import PIN, sizes_of
from gsmfit.linalg.interface import Factorization


@dataclass(frozen=True, eq=False)
class Widening(Correction):
    """The uncertainty of λ: V at the `mean_sp`, if any, and the outer product of some columns."""

    added: Floats
    mean_sp: Floats | None = None

    def columns(self, size: int) -> Floats:
        return self.added

    @property
    def sp(self) -> Floats | None:
        return self.mean_sp


@dataclass(frozen=True, eq=False)
class Sandwich(Correction):
    """Errors that hold where rows are dependent within clusters, or the variance is misstated.

    V gives way to V(Σ uuᵀ + S_λ)V, with u each cluster's `scores` in β and θ. The penalty stands
    for the smoothing bias. A random term within the clusters has no `bias`, since its effects vary
    with them. One cluster cannot tell the error of its own levels, so those keep the model's,
    given all the other coefficients. `of_levels` is the factor for that.
    """

    scores: Sparse
    bias: Floats
    of_levels: Factorization | None
    is_normal: bool = False  # whether its tests are, and not t and F on the clusters

    @classmethod
    def of(
        cls,
        plain: Posterior,
        scores: Sparse,
        random: Sequence[Ints],
        factor: float,
        is_normal: bool,
    ) -> Sandwich:
        scores, bias = sparse.csc_array(scores), np.ones(plain.size)
        pull, counts = plain.s_lambda @ plain.coef, np.diff(scores.indptr)
        for indices in random:
            if counts[indices].max() <= 1:
                used, bias[indices] = indices[counts[indices] > 0], 0.0
                scores.data[scores.indptr[used]] -= pull[used]
        pins = PIN * (sizes_of(plain.hessian) + plain.s_lambda.diagonal) * bias
        of_levels = None if bias.all() else plain.factor_with(plain.s_lambda + pins)
        return cls(scores * np.sqrt(factor), bias, of_levels, is_normal)

    @property
    def n_clusters(self) -> int:
        return self.scores.shape[0]

    @property
    def df(self) -> float | None:
        return None if self.is_normal else self.n_clusters - 1.0

    def applied(self, product: Floats, posterior: Posterior, maps: Floats) -> Floats:
        middle = self.scores.T @ (self.scores @ product)
        middle[: posterior.size] += posterior.s_lambda.scaled(self.bias) @ product[: posterior.size]
        out = posterior.plain_covariance_times(middle)
        if self.of_levels:
            is_level = 1 - self.bias[:, None]
            out[: posterior.size] += is_level * self.of_levels.solve(
                is_level * maps[: posterior.size]
            )
        return out
