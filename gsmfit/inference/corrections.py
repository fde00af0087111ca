"""What can be added to the covariance of a posterior. Any of these combine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gsmfit.base.arrays import Floats, Ints, Sparse
from gsmfit.inference.posterior import Correction, Posterior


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
    with them.
    """

    scores: Sparse
    bias: Floats

    @classmethod
    def of(
        cls, plain: Posterior, scores: Sparse, random: Sequence[Ints], factor: float
    ) -> Sandwich:
        scores, bias = sparse.csc_array(scores), np.ones(plain.size)
        pull, counts = plain.s_lambda @ plain.coef, np.diff(scores.indptr)
        for indices in random:
            if counts[indices].max() <= 1:
                used, bias[indices] = indices[counts[indices] > 0], 0.0
                scores.data[scores.indptr[used]] -= pull[used]
        return cls(scores * np.sqrt(factor), bias)

    @property
    def n_clusters(self) -> int:
        return self.scores.shape[0]

    def applied(self, product: Floats, posterior: Posterior) -> Floats:
        middle = self.scores.T @ (self.scores @ product)
        middle[: posterior.size] += posterior.s_lambda.scaled(self.bias) @ product[: posterior.size]
        return posterior.plain_covariance_times(middle)
