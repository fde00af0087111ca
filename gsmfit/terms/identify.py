"""Removal of the columns that neither the data nor a penalty can identify.

Only unpenalized columns can be such. In `x + s(x)` the smooth loses its straight line, and in
`s(x) + te(x, z)` the tensor product loses its linear effect of x.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.base.partitions import Partitions
from gsmfit.design.matrix import Design
from gsmfit.design.transform import Transform
from gsmfit.linalg.blocks import BlockMatrix, Layout
from gsmfit.linalg.dense import DenseFactor
from gsmfit.terms.parametric import INTERCEPT, Parametric
from gsmfit.terms.structure import Block, Component, Structure, Term

_ALIASED = 1e-11  # the share of a column's sum of squares that others do not explain


@dataclass(frozen=True)
class Identified:
    """The reduced structure, and for each predictor the coefficients that best make it one."""

    structure: Structure
    ones: Floats  # (coefficient, predictor)
    squares: Floats  # the sum of squares of each column of the corner
    unpenalized: Ints  # those that stay, in order of precedence
    gram: Floats  # their XᵀX


class _Moments(NamedTuple):
    """XᵀX and Xᵀ1 of the corner, with no products between predictors."""

    gram: Floats
    sums: Floats  # (column, predictor)
    uncancelled: Floats  # each column's sum of squares, if its raw columns were orthogonal


def _corner_moments(structure: Structure, designs: Partitions[Design]) -> _Moments:
    raw = Layout((1,), structure.transform.raw.widths[:1], {})
    count = len(structure.predictors)

    def add(total: tuple[BlockMatrix, Floats], whole: Design) -> tuple[BlockMatrix, Floats]:
        design = Design(raw, whole.parts[:1], whole.offset)
        design.add_half_gram(np.repeat(np.eye(count)[:, :, None], len(design), axis=2), total[0])
        for sums, unit in zip(total[1], np.eye(count), strict=True):
            design.project(np.repeat(unit[:, None], len(design), axis=1), sums)
        return total

    half, sums = designs.fold(
        lambda: (BlockMatrix.zeros(raw), np.zeros((count, raw.size))),
        add,
        lambda a, b: (a[0] + b[0], a[1] + b[1]),
    )
    transform = Transform(raw, structure.transform.matrices[:1])
    matrix = transform.matrices[0]
    uncancelled = 2 * half.corner.diagonal() @ (matrix * matrix)
    return _Moments(transform.gram(half).corner, transform.reduce(sums.T), uncancelled)


def _reference_squares(structure: Structure, moments: _Moments) -> Floats:
    """Return the size beside which each column counts as zero.

    A column that cancels in every row, as a straight line does when it is summed over the same
    lags, is left as rounding. That is small only beside what it was made from.
    """
    squares = moments.gram.diagonal()
    sizes = np.maximum(squares, moments.uncancelled)
    for c in structure.components:
        if c.kind == "smooth" and len(c.indices):
            sizes[c.indices] = np.maximum(sizes[c.indices], squares[c.indices].mean())
    return sizes


def _between_strata(structure: Structure, designs: Partitions[Design], strata: Ints) -> Floats:
    """Return the part of the corner's XᵀX that a level for each stratum would explain."""
    [design] = designs.collect(lambda own: own)
    shares = np.bincount(strata)[strata] ** -0.5
    raw = sparse.csr_array((shares, (strata, np.arange(len(strata))))) @ design.to_sparse(0)
    matrix = structure.transform.matrices[0]
    means = sparse.csr_array(raw[:, : matrix.shape[0]] @ matrix)
    return (means.T @ means).toarray()


def independent_columns(gram: Floats, squares: Floats | None = None) -> Bools:
    """Mark the columns that those before them do not span, relative to their `squares`."""
    sizes = np.sqrt(np.maximum(gram.diagonal() if squares is None else squares, 1e-300))
    scaled = gram / sizes / sizes[:, None]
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


def _candidates(structure: Structure, penalized: Bools) -> Ints:
    """Return the unpenalized columns in order of precedence."""
    ordered = sorted(structure.components, key=_precedence)
    indices = np.concatenate([np.empty(0, int)] + [c.indices for c in ordered])
    return indices[~penalized[indices]]


def identify(
    structure: Structure,
    penalized: Bools,
    designs: Partitions[Design],
    drop_intercept: bool,
    strata: Ints | None = None,
    without: Bools | None = None,
) -> Identified:
    """Drop the aliased columns, and the first predictor's intercept if the family absorbs it.

    `without` marks further ones among the `unpenalized` that would stay.
    """
    gram, sums, _ = moments = _corner_moments(structure, designs)
    candidates = _candidates(structure, penalized)
    block = np.ix_(candidates, candidates)
    absorbed = 0.0 if strata is None else _between_strata(structure, designs, strata)[block]
    kept = independent_columns(
        gram[block] - absorbed, _reference_squares(structure, moments)[candidates]
    )
    intercepts = [c for c in structure.components if c.own_label == INTERCEPT]
    if drop_intercept:
        kept[np.isin(candidates, intercepts[0].indices)] = False
    if without is not None:
        kept[np.flatnonzero(kept)[without]] = False
    used = candidates[kept]
    ones = np.zeros((structure.size, len(structure.predictors)))
    if len(used):
        factor = DenseFactor(gram[used][:, used], np.zeros(len(used)))
        ones[used] = factor.solve(sums[used])
    for c in (c for c in intercepts if not c.predictors[1:]):
        # Where the level of a predictor means nothing, it starts at zero.
        ones[:, c.predictor] *= set(c.indices.tolist()) <= set(used.tolist())
    dropped = np.sort(candidates[~kept])
    reduced = replace(structure, dropped=tuple(dropped.tolist())) if len(dropped) else structure
    return Identified(
        reduced,
        np.delete(ones, dropped, axis=0),
        np.delete(gram.diagonal(), dropped),
        used - np.searchsorted(dropped, used),
        gram[np.ix_(used, used)],
    )


def without_dropped_columns(structure: Structure) -> Structure | None:
    """Return the whole structure anew, if a dropped ordinary column is mixed into one that stays.

    The user's coefficients would otherwise lack its share. A predictor's dropped intercept only
    centres it.
    """
    remixed: dict[tuple[int, tuple[int, ...]], Parametric] = {}  # so that states share their terms

    def terms_of(block: Block) -> tuple[Term, ...]:
        if not (block.terms and isinstance(term := block.terms[0], Parametric)):
            return block.terms
        dropped = tuple(
            column
            for c in structure.components
            if c.block is block and c.term is term
            if c.own_label != INTERCEPT or block.predictors[1:]
            for column in term.pieces[c.piece].columns
            if column not in c.columns
        )
        return remixed.setdefault((id(term), dropped), term.without(dropped)), *block.terms[1:]

    if not structure.dropped or all(terms_of(block) == block.terms for block in structure.blocks):
        return None
    return replace(structure.with_terms(terms_of), dropped=())
