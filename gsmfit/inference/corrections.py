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
    """The outer product of some columns, such as those for the uncertainty of λ."""

    added: Floats

    def columns(self, size: int) -> Floats:
        return self.added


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

    def applied(self, covariance: Floats, posterior: Posterior, maps: Floats) -> Floats:
        by_coef, by_theta = np.split(maps, [posterior.size])
        through_theta = posterior.theta_covariance @ (by_theta + posterior.by_constants.T @ by_coef)
        solved = posterior.factor.solve(by_coef) + posterior.by_constants @ through_theta
        images = self.scores @ np.vstack([solved, through_theta])
        return images.T @ images + solved.T @ (posterior.s_lambda.scaled(self.bias) @ solved)
