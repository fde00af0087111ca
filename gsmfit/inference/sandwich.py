"""Errors that hold where rows are dependent within clusters, or the variance is misstated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gsmfit.base.arrays import Floats, Ints, Sparse
from gsmfit.inference.posterior import Posterior


@dataclass(frozen=True, eq=False, kw_only=True)
class Clustered(Posterior):
    """The covariance is V(Σ uuᵀ + S_λ)V, with u each cluster's `scores` in β and θ.

    The penalty stands for the smoothing bias. A random term within the clusters has no `bias`,
    since its effects vary with them.
    """

    scores: Sparse
    bias: Floats

    @classmethod
    def of(
        cls, plain: Posterior, scores: Sparse, random: Sequence[Ints], factor: float
    ) -> Clustered:
        scores, bias = sparse.csc_array(scores), np.ones(plain.size)
        pull, counts = plain.s_lambda @ plain.coef, np.diff(scores.indptr)
        for indices in random:
            if counts[indices].max() <= 1:
                used, bias[indices] = indices[counts[indices] > 0], 0.0
                scores.data[scores.indptr[used]] -= pull[used]
        return cls(**plain.contents(), scores=scores * np.sqrt(factor), bias=bias)

    @property
    def residual_df(self) -> float:
        return min(self.scores.shape[0] - 1.0, super().residual_df or np.inf)

    def joint_covariance(self, maps: Floats) -> Floats:
        own, by_theta = np.split(maps, [self.size])
        through_theta = self.theta_covariance @ (by_theta + self.by_constants.T @ own)
        solved = self.factor.solve(own) + self.by_constants @ through_theta
        images = self.scores @ np.vstack([solved, through_theta])
        if self.averaging:
            images = np.vstack([images, self.averaging.spread.T @ own])
        return images.T @ images + solved.T @ (self.s_lambda.scaled(self.bias) @ solved)
