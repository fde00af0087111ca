"""Composing a family with a structure on some rows."""

from __future__ import annotations

from dataclasses import dataclass

from gsmfit.base.arrays import Floats
from gsmfit.base.partitions import Partitions
from gsmfit.design.transform import Transform
from gsmfit.families.linked import Linked
from gsmfit.formula.table import Frame
from gsmfit.likelihood.interface import Batch, Likelihood
from gsmfit.likelihood.joint import JointLikelihood
from gsmfit.likelihood.observe import Observer
from gsmfit.likelihood.rowwise import RowLikelihood
from gsmfit.likelihood.series import SeriesLikelihood
from gsmfit.terms.structure import Structure


@dataclass(frozen=True, eq=False)
class Composition:
    """What turns rows into a likelihood, and later new rows into predictions."""

    structure: Structure
    linked: Linked
    observer: Observer

    def batch(self, frame: Frame) -> Batch:
        return Batch(self.structure.design(frame), self.observer.observe(frame, self.linked.family))


def make_likelihood(
    linked: Linked,
    transform: Transform,
    batches: Partitions[Batch],
    nobs: int,
    scales: Floats,
    seed: int,
) -> Likelihood:
    """Return the back end that suits the family."""
    if linked.independent:
        return RowLikelihood(linked, transform, batches, nobs, scales)
    if not batches.is_local:
        return SeriesLikelihood(linked, transform, batches, nobs, scales, seed)
    [batch] = batches.collect(lambda batch: batch)
    return JointLikelihood(linked, transform, batch, scales, seed)
