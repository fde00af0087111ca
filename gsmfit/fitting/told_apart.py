"""Whether the data can tell the unpenalized coefficients of a curve's parameters apart.

Each predictor's own columns have full rank by now. What counts here is the rank of the curve's
derivatives in all of them together.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.errors import DataError, listing
from gsmfit.base.partitions import Partitions
from gsmfit.design.matrix import Design
from gsmfit.design.penalty import Penalty
from gsmfit.design.transform import Transform
from gsmfit.likelihood.interface import Batch
from gsmfit.likelihood.linked import Linked
from gsmfit.likelihood.rowwise import Pass
from gsmfit.linalg.blocks import BlockMatrix, Layout
from gsmfit.terms.structure import Structure

_SINGULAR = 1e-12  # the least eigenvalue of the derivatives' correlations
_INVOLVED = 0.05  # a share of the direction in which they are singular
_NUDGES = 0.3, 0.01  # of each coefficient's natural unit


def _products(sweep: Pass, corner: Layout, batch: Batch) -> Floats:
    """Return JᵀJ in the halved form, with Jᵀ1 and the number of rows beside it."""
    with np.errstate(all="ignore"):
        loadings = sweep.local(batch).loadings * (sweep.linked.owners == 0)[:, None]
    design = Design(corner, batch.design.parts[:1], batch.design.offset)
    half, sums = BlockMatrix.zeros(corner), np.zeros(corner.size)
    design.add_half_gram(loadings * loadings[:, None], half)
    design.project(loadings, sums)
    return np.column_stack([half.corner, sums, np.full(corner.size, len(design))])


class Derivatives:
    """Those of a curve in the unpenalized coefficients of its parameters."""

    def __init__(
        self,
        structure: Structure,
        linked: Linked,
        penalty: Penalty,
        batches: Partitions[Batch],
        scales: Floats,
    ) -> None:
        self._structure, self._linked, self._batches, self._scales = (
            structure,
            linked,
            batches,
            scales,
        )
        of_curve = [c for c in structure.components if not linked.owners[list(c.predictors)].any()]
        indices = np.concatenate([np.empty(0, int), *(c.indices for c in of_curve)])
        self._columns: Ints = indices[~penalty.penalized[indices]]

    def _gram(self, x: Floats) -> Floats:
        whole, size = self._structure.transform, self._structure.size
        corner = Transform(Layout((1,), whole.raw.widths[:1], {}), whole.matrices[:1])
        sweep = Pass(self._linked, whole.raw, whole.expand(x[:size]), x[size:], self._scales)
        found = self._batches.total(partial(_products, sweep, corner.raw))
        gram = corner.gram(BlockMatrix(corner.raw, {(0, 0): found[None, :, :-2]})).corner
        if not self._linked.family.intercept:  # whose constants take any level of the curve
            sums = corner.reduce(found[:, -2])
            squares, gram = gram.diagonal(), gram - np.outer(sums, sums) / found[0, -1]
            gram = gram * np.outer(*[gram.diagonal() > _SINGULAR * squares] * 2)
        return gram[np.ix_(self._columns, self._columns)]

    def confused(self, x: Floats, least: float = _SINGULAR) -> list[str] | None:
        """Return the terms that stand in for each other at x, or None if that is not finite."""
        if not len(self._columns):
            return []
        if not np.isfinite((gram := self._gram(x)).sum()):
            return None
        sizes = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        values, vectors = np.linalg.eigh(gram / sizes / sizes[:, None])
        shares = np.linalg.norm(vectors[:, values < least], axis=1)
        involved = self._columns[shares > _INVOLVED * shares.max()]
        return [c.label for c in self._structure.components if np.isin(c.indices, involved).any()]


def check_told_apart(derivatives: Derivatives, x: Floats, units: Floats) -> None:
    """Refuse a curve that is singular at its start and also nearby, and so not by accident."""
    if not (labels := derivatives.confused(x)):
        return
    step = units * np.random.default_rng(0).standard_normal(len(x))
    nearby = (derivatives.confused(x + size * step) for size in _NUDGES)
    if not (labels := next((found for found in nearby if found is not None), labels)):
        return
    if len(labels) == 1:
        raise DataError(
            f"The data cannot tell the value of {labels[0]}, since the curve does not change with "
            "it in these rows near its start. Give it another start, or make it a number."
        )
    raise DataError(
        f"The data cannot tell {listing(labels)} apart, since a change in one can be undone by "
        "the others in every row near their start. Give starts that are nearer to the data, or if "
        "that is so everywhere, write a number in place of one."
    )
