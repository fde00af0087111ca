"""Removal of the columns that neither the data nor a penalty can identify.

Only unpenalized columns can be such. In `x + s(x)` the smooth loses its straight line, and in
`s(x) + te(x, z)` the tensor product loses its linear effect of x.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.base.partitions import Partitions
from gsmfit.design.matrix import Design
from gsmfit.design.transform import Transform
from gsmfit.linalg.blocks import BlockMatrix, Layout
from gsmfit.terms.parametric import INTERCEPT
from gsmfit.terms.structure import Component, Structure

_ALIASED = 1e-11  # the share of a column's sum of squares that others do not explain


@dataclass(frozen=True)
class Identified:
    """The reduced structure, and for each predictor the coefficients that best make it one."""

    structure: Structure
    ones: Floats  # (coefficient, predictor)
    squares: Floats  # the sum of squares of each column of the corner


def _corner_moments(structure: Structure, designs: Partitions[Design]) -> tuple[Floats, Floats]:
    """Return XᵀX and Xᵀ1 of the corner, with no products between predictors."""
    raw = Layout((1,), structure.transform.raw.widths[:1], {})
    count = len(structure.predictors)

    def add(total: tuple[BlockMatrix, Floats], whole: Design) -> tuple[BlockMatrix, Floats]:
        design = Design(raw, whole.parts[:1], whole.offset)
        design.add_half_gram(np.repeat(np.eye(count)[:, :, None], len(design), axis=2), total[0])
        design.project(np.ones(design.offset.shape), total[1])
        return total

    half, sums = designs.fold(
        lambda: (BlockMatrix.zeros(raw), np.zeros(raw.size)),
        add,
        lambda a, b: (a[0] + b[0], a[1] + b[1]),
    )
    transform = Transform(raw, structure.transform.matrices[:1])
    return transform.gram(half).corner, transform.reduce(sums)


def _between_strata(structure: Structure, designs: Partitions[Design], strata: Ints) -> Floats:
    """Return the part of the corner's XᵀX that a level for each stratum would explain."""
    [design] = designs.collect(lambda own: own)
    shares = np.bincount(strata)[strata] ** -0.5
    raw = sparse.csr_array((shares, (strata, np.arange(len(strata))))) @ design.to_sparse(0)
    matrix = structure.transform.matrices[0]
    means = sparse.csr_array(raw[:, : matrix.shape[0]] @ matrix)
    return (means.T @ means).toarray()


def independent_columns(gram: Floats, absorbed: Floats | float = 0.0) -> Bools:
    """Mark the columns that those before them do not span, once a part of XᵀX is `absorbed`."""
    sizes = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    scaled = (gram - absorbed) / sizes / sizes[:, None]
    try:
        if np.all(np.linalg.cholesky(scaled).diagonal() ** 2 > _ALIASED):
            return np.ones(len(gram), bool)
    except np.linalg.LinAlgError:
        pass
    lower = np.zeros_like(scaled)
    for j in range(len(scaled)):
        column = scaled[j:, j] - lower[j:, :j] @ lower[j, :j]
        if column[0] > _ALIASED:
            lower[j:, j] = column / np.sqrt(column[0])
    return lower.diagonal() > 0


def _precedence(component: Component) -> int:
    """Simpler terms keep a shared column, but a shape can only be kept by a whole term."""
    if component.own_label == INTERCEPT:
        return -2
    return (
        -1
        if getattr(component.term, "shape", ())
        else len(getattr(component.term, "covariates", ()))
    )


def _candidates(structure: Structure, penalized: Bools) -> tuple[Ints, Ints]:
    """Return the unpenalized columns in order of precedence, and the predictor of each."""
    ordered = sorted(structure.components, key=_precedence)
    indices = np.concatenate([np.empty(0, int)] + [c.indices for c in ordered])
    owners = np.repeat(
        np.array([c.predictor for c in ordered], int), [len(c.indices) for c in ordered]
    )
    return indices[~penalized[indices]], owners[~penalized[indices]]


def identify(
    structure: Structure,
    penalized: Bools,
    designs: Partitions[Design],
    drop_intercept: bool,
    strata: Ints | None = None,
) -> Identified:
    """Drop the aliased columns, and the first predictor's intercept if the family absorbs it."""
    gram, sums = _corner_moments(structure, designs)
    candidates, owners = _candidates(structure, penalized)
    block = np.ix_(candidates, candidates)
    absorbed = 0.0 if strata is None else _between_strata(structure, designs, strata)[block]
    kept = independent_columns(gram[block], absorbed)
    if drop_intercept:
        first = next(c for c in structure.components if c.own_label == INTERCEPT)
        kept[np.isin(candidates, first.indices)] = False
    used = candidates[kept]
    ones = np.zeros((structure.size, len(structure.predictors)))
    if len(used):
        factor = linalg.cho_factor(gram[np.ix_(used, used)], check_finite=False)
        ones[used, owners[kept]] = linalg.cho_solve(factor, sums[used], check_finite=False)
    if drop_intercept:
        ones[:, 0] = 0.0
    dropped = np.sort(candidates[~kept])
    reduced = replace(structure, dropped=tuple(dropped.tolist())) if len(dropped) else structure
    return Identified(
        reduced, np.delete(ones, dropped, axis=0), np.delete(gram.diagonal(), dropped)
    )
