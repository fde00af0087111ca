"""Parameterizations in which every penalty of a smooth is diagonal, constraint included.

They span the same functions, with the same penalties, as the usual ones. The null space has
unit volume and is orthogonal to the rest, so the marginal likelihood is the same too.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.design.couplings import Coupling, Overlapping
from gsmfit.linalg.dense import eigh
from gsmfit.terms.bases.base import BasisSpec

NULL = 1e-11  # of the largest eigenvalue, below which one is taken to be zero


class Diagonalized(NamedTuple):
    """New basis functions, as `columns` in the usual coefficients, and each penalty's diagonal."""

    columns: Floats
    diagonals: Floats  # (column, penalty)


def _signed(vectors: Floats) -> Floats:
    """Fix the arbitrary signs, so that rounding cannot flip a coefficient."""
    return vectors * np.where(np.cos(np.arange(len(vectors)) ** 2.0) @ vectors < 0, -1.0, 1.0)


def diagonalize(spec: BasisSpec, sums: Floats | None = None) -> Diagonalized:
    """Return one margin's orthonormal eigenbasis, null space first.

    With `sums`, the column sums of the usual basis, keep to the functions that sum to zero.
    """
    fixed = spec.null
    if sums is not None and not fixed.size:
        fixed = sums[:, None]
    elif sums is not None:
        constant, rest = fixed[:, :1], fixed[:, 1:]
        fixed = np.hstack([sums[:, None], rest - constant * (sums @ rest) / (sums @ constant)])
    q = np.linalg.qr(fixed, mode="complete")[0]
    null, others = q[:, sums is not None : fixed.shape[1]], q[:, fixed.shape[1] :]
    values, rotation = eigh(others.T @ spec.penalty @ others)
    values = np.maximum(values, 1e-15 * values[-1])
    diagonal = np.append(np.zeros(null.shape[1]), values)
    return Diagonalized(_signed(np.hstack([null, others @ rotation])), diagonal[:, None])


def tensor(margins: Sequence[Diagonalized]) -> Diagonalized:
    """Return the tensor product, with one penalty per margin."""
    if len(margins) == 1:
        return margins[0]
    grids = np.meshgrid(*(margin.diagonals[:, 0] for margin in margins), indexing="ij")
    columns = reduce(np.kron, [margin.columns for margin in margins])
    return Diagonalized(columns, np.column_stack([grid.ravel() for grid in grids]))


def centre_tensor(smooth: Diagonalized, sums: Floats, orthonormal_null: bool) -> Diagonalized:
    """Make a tensor product, whose first column is the constant, sum to zero.

    Adding unpenalized functions to a column leaves its penalties as they are.
    """
    constant, columns, diagonals = (
        smooth.columns[:, :1],
        smooth.columns[:, 1:],
        smooth.diagonals[1:],
    )
    columns = columns - constant * (sums @ columns) / (sums @ constant)
    null = ~diagonals.any(axis=1)
    if null.any():
        q, r = np.linalg.qr(columns[:, null])
        columns[:, ~null] -= q @ (q.T @ columns[:, ~null])
        # Unmixed columns let an overlap with s(x) be removed as the linear effect of x alone.
        volume = np.abs(r.diagonal()).prod() ** (1 / len(r))
        columns[:, null] = _signed(q) if orthonormal_null else columns[:, null] / volume
    return Diagonalized(columns, diagonals)


def jointly(smooth: Diagonalized, penalties: Sequence[Floats]) -> tuple[Floats, Coupling | None]:
    """Return the diagonals and the coupling of penalties whose sum `smooth` has diagonalized."""
    penalized = smooth.diagonals[:, 0] > 0
    columns, roots = smooth.columns[:, penalized], []
    diagonals = np.zeros((len(penalized), len(penalties)))
    for j, penalty in enumerate(penalties):
        values, vectors = np.linalg.eigh(penalty)
        kept = values > NULL * values[-1]
        roots.append((vectors[:, kept] * np.sqrt(values[kept])).T @ columns)
        own = np.square(roots[-1]).sum(axis=0)
        diagonals[penalized, j] = np.maximum(own, 1e-6 * own.mean()) if penalties[1:] else own
    return diagonals, Overlapping(tuple(roots)) if roots[1:] else None
