"""Which combinations of the ordinary coefficients the rows determine."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.fitting.record import Fit
from gsmfit.terms.parametric import Parametric, column_root
from gsmfit.terms.structure import Block

TOLERANCE = 1e-7  # of the share of a combination that may lie where the rows say nothing


def ordinary_terms(
    fit: Fit, predictors: Collection[int] | None = None
) -> Iterator[tuple[Block, Parametric]]:
    """Yield those that enter some predictors, with the columns as the user wrote them."""
    for block in fit.structure.blocks:
        is_wanted = predictors is None or set(block.predictors) & set(predictors)
        for term in block.terms if is_wanted else ():
            if isinstance(term, Parametric):
                yield block, replace(term, mixing=None)


def kept_columns(fit: Fit, block: Block) -> dict[int, int]:
    """Return the coefficient of each ordinary column of a block that was not dropped."""
    return {
        column: index
        for c in fit.structure.components
        if c.kind == "parametric" and c.block is block
        for column, index in zip(c.columns.tolist(), c.indices.tolist(), strict=True)
    }


def _sizes_and_null_space(fit: Fit, block: Block, term: Parametric) -> Floats:
    """Return a column of the columns' sizes, and in those units the combinations that vanish."""
    count, kept = len(term.names), kept_columns(fit, block)
    dropped = [j for j in range(fit.linked.absorbs_intercept, count) if j not in kept]
    key = f"null space:{block.name}"
    if key in fit.digest:
        return fit.digest[key]
    if not dropped or fit.frames is None:  # without the rows, no dropped column is to be trusted
        return np.column_stack([np.ones(count), np.eye(count)[:, dropped]])
    root = column_root(term, fit.frames)
    sizes = np.linalg.norm(root, axis=0)
    sizes = np.where(sizes > 0, sizes, np.sqrt(fit.posterior.nobs))
    _, values, vectors = np.linalg.svd(root / sizes)
    rank = max(int(np.sum(values > 1e-9 * values[0])), count - len(dropped))
    fit.digest[key] = np.column_stack([sizes, vectors[rank:].T])
    return fit.digest[key]


def complete_null_spaces(fit: Fit) -> None:
    for block, term in ordinary_terms(fit):
        _sizes_and_null_space(fit, block, term)


def has_unseen_parts(fit: Fit, block: Block, term: Parametric) -> bool:
    return _sizes_and_null_space(fit, block, term).shape[1] > 1


def unseen_parts(fit: Fit, block: Block, term: Parametric, rows: Floats) -> Floats:
    """Return what some rows of the model matrix hold that the training rows say nothing of.

    It is linear in the rows, and zero where they can be estimated. The largest row has size one.
    """
    found = _sizes_and_null_space(fit, block, term)
    scaled = rows / found[:, 0]
    return scaled @ found[:, 1:] / max(np.linalg.norm(scaled, axis=1).max(), 1e-300)
