"""What growth knows of a fit: its estimates, and each row's slope and weight there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.partitions import Partitions
from gsmfit.data.frame import Frame
from gsmfit.design.matrix import Design
from gsmfit.fitting.prepare import Prepared
from gsmfit.inference.posterior import Posterior
from gsmfit.likelihood.differences import Local
from gsmfit.likelihood.interface import Batch
from gsmfit.likelihood.units import local_for


class Scored(NamedTuple):
    """Some rows, with the slopes in the family's predictors and the variances of those.

    Each of the model's predictors acts through one of those `owners`, by its `loadings`.
    """

    frame: Frame
    design: Design
    slopes: Floats
    variances: Floats
    owners: Ints
    loadings: Floats

    def _maps(self) -> Floats:
        return np.eye(len(self.slopes))[self.owners][..., None] * self.loadings[:, None]

    def along(self, predictors: Sequence[int]) -> tuple[Floats, Floats]:
        """Return the slope and its variance for a change in each of some predictors."""
        moves = self._maps()[list(predictors)].sum(axis=0)
        return (moves * self.slopes).sum(axis=0), (moves**2 * self.variances).sum(axis=0)

    def gradient(self) -> Floats:
        return self.slopes[self.owners] * self.loadings

    def weights(self) -> Floats:
        """Return W, as if the family's own predictors were unrelated."""
        is_same = (self.owners == self.owners[:, None])[..., None]
        return is_same * self.loadings * (self.variances[self.owners] * self.loadings)[:, None]

    def after(self, change: Floats) -> Scored:
        """Return the slopes that the quadratic model has after a change in the predictors."""
        moved = (self._maps() * change[:, None]).sum(axis=0)
        return self._replace(slopes=self.slopes - self.variances * moved)


def _scores(local: Local) -> tuple[Floats, Floats]:
    linked, hooks = local.linked, local.linked.hooks
    if hooks.given_previous:
        values = linked.values(local.eta, local.theta)
        slopes = np.atleast_2d(np.asarray(hooks.residuals("whitened", local.data, values)))
        slopes = slopes / local.scales[0]
    else:
        slopes = local.gradient().predictors
    if hooks.rows_stand_alone:
        return slopes, np.abs(np.einsum("kki->ki", local.curvature()))
    if (variances := hooks.score_variances(local.data, slopes)) is not None:
        return slopes, variances
    return slopes, np.broadcast_to(np.mean(slopes**2, axis=1, keepdims=True), slopes.shape)


@dataclass(frozen=True)
class Estimates:
    """A fit that is good enough to judge its bases by. It need not be averaged or constrained."""

    prepared: Prepared
    posterior: Posterior
    loglik: float
    scales: Floats

    @property
    def caic(self) -> float:
        return 2 * (float(self.posterior.edf.sum()) + len(self.posterior.theta) - self.loglik)

    def some_scored(self, share: float) -> Partitions[Scored]:
        """Return about that share of the rows."""
        return self.scored if share >= 1 else self._scored(share)

    @cached_property
    def scored(self) -> Partitions[Scored]:
        return self._scored(1.0)

    def _scored(self, share: float) -> Partitions[Scored]:
        composition, theta, scales = self.prepared.composition, self.posterior.theta, self.scales
        raw, linked = (
            composition.structure.transform.expand(self.posterior.coef),
            composition.of_batches,
        )

        def scored(piece: tuple[Frame, Batch]) -> Scored:
            frame, (design, data) = piece
            with np.errstate(all="ignore"):
                eta = design.multiply(raw) + design.offset
                local = local_for(linked, data, eta, theta, scales)
                found = *_scores(local.plain), local.loadings
            slopes, variances, loadings = (np.where(np.isfinite(x), x, 0.0) for x in found)
            return Scored(frame, design, slopes, variances, linked.owners, loadings)

        return self.prepared.pieces(share).map(scored)
