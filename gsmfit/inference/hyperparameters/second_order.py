"""The second-order term of the corrected covariance: Σ V_ρ[i,j]·(∂R/∂ρᵢ)ᵀ(∂R/∂ρⱼ), with RᵀR = V.

It depends on the root R, which is the Cholesky factor in each smooth's usual coefficients. A change
Ṡ in the penalty moves R by −Φ(RṠRᵀ)·R, where Φ takes the lower triangle and halves the diagonal.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.compiled import compiled, uint64
from gsmfit.base.threads import parallel_map, split
from gsmfit.inference.posterior import Posterior
from gsmfit.linalg.shift import Shift

_STRIP = 64  # rows at a time, by which the zeros of the triangles cost little
_FEW_STRIPS = 4  # which do not repay threads
_TILE = 16  # rows of a running matrix, which stay in the cache


@compiled
def _running_form(a: Floats, v: Floats, weights: Floats, firsts: Ints) -> float:
    """Return Σᵢ aᵢᵀ(weights ∘ Mᵢ)aᵢ, where Mᵢ = Σ aⱼvⱼᵀ + vⱼaⱼᵀ over the rows j before i.

    A column of both is zero above its first row. `weights` is read below its diagonal, which is
    halved.
    """
    size, count, total = len(a), a.shape[1], 0.0
    for top in range(0, count, _TILE):
        running = np.zeros((_TILE, count))
        for i in range(firsts[top], size):
            for row in range(top, min(top + _TILE, count)):
                left, right, own, form = a[i, row], v[i, row], running[row - top], 0.0
                for column in range(uint64(row + 1)):
                    form += weights[row, column] * own[column] * a[i, column]
                    own[column] += left * v[i, column] + right * a[i, column]
                total += left * form
    return 2 * total


def _halved(matrix: Floats) -> Floats:
    out = matrix * np.tri(len(matrix), dtype=bool)
    out.flat[:: len(out) + 1] /= 2
    return out


class Usual(NamedTuple):
    """The coordinates of the root: an `order`, and each smooth's functions as its coefficients."""

    order: Ints
    bases: Iterable[tuple[Ints, Floats]]


class SecondOrder:
    """`spread` is a root of V_ρ. Everything is held in the usual order of the coefficients."""

    def __init__(self, posterior: Posterior, spread: Floats, usual: Usual) -> None:
        self._posterior, self._spread, penalty = posterior, spread, posterior.penalty
        self._order, self._places = order, places = usual.order, np.argsort(usual.order)
        whole = posterior.hessian.to_array() + posterior.s_lambda.to_array()
        if (np.diff(order) < 0).any():
            whole = whole.take(order, 0).take(order, 1)
        lower = np.linalg.cholesky(whole)
        self._root = lapack.dtrtri(lower.T)[0].T
        # Rotate this factor, since a Cholesky in the other basis would fail at a huge λ.
        for indices, basis in usual.bases:
            own = slice(places[indices[0]], places[indices[-1]] + 1)
            self._root[own] = np.linalg.qr(lower[own, own].T @ basis)[0].T @ self._root[own]
        plain = penalty.diagonals[order] * (posterior.sp * ~penalty.coupled)
        self._changes = plain[:, penalty.free] @ spread
        self._cuts = split(len(order), len(order) // _STRIP + 1)

    @cached_property
    def _transposed(self) -> Floats:
        """Rᵀ, with its rows in the order of the model's coefficients."""
        return np.ascontiguousarray(self._root.T[self._places])

    def _times_root(self, shift: Shift) -> Floats:
        """Return SRᵀ."""
        return (shift @ self._transposed)[self._order]

    def _coupled(self) -> list[Floats]:
        """Return ṠRᵀ for each free hyperparameter of a coupling."""
        penalty, sp = self._posterior.penalty, self._posterior.sp
        places = np.flatnonzero(penalty.free & penalty.coupled).tolist()
        return [self._times_root(penalty.total(sp, r)) for r in places]

    def _strip(self, coupled: list[Floats], rows: slice) -> Floats:
        """Return some rows of Φ(RṠRᵀ) up to the diagonal, for every column of the spread."""
        root, penalty, stop = self._root, self._posterior.penalty, rows.stop
        moving = np.flatnonzero(self._changes.any(axis=1))
        strips = root[rows, moving] * self._changes[moving].T[:, None] @ root[:stop, moving].T
        if coupled:
            reach = np.flatnonzero(root[rows].any(axis=0))[-1] + 1
            own = np.array([root[rows, :reach] @ own[:reach, :stop] for own in coupled])
            strips += np.tensordot(self._spread[penalty.coupled[penalty.free]].T, own, 1)
        strips[..., rows] *= _halved(np.ones((stop - rows.start,) * 2))
        return strips.reshape(-1, stop)

    def covariance(self, maps: Floats) -> Floats:
        """Return what it adds to the covariance of `maps.T @ coef`."""
        images, total = self._root @ maps[self._order], np.zeros((maps.shape[1],) * 2)
        coupled = self._coupled()
        for rows in self._cuts:
            moved = self._strip(coupled, rows) @ images[: rows.stop]
            total += moved.T @ moved
        return total

    def edf(self) -> float:
        """Return its trace with H, which is Σ tr(ΦWΦᵀ) for W = RHRᵀ = I − RSRᵀ."""
        root, s_lambda = self._root, self._posterior.s_lambda
        if not self._posterior.penalty.blocks:
            shrunk = root * np.sqrt(s_lambda.diagonal[self._order])
            return self._edf_by_rows(np.eye(len(root)) - shrunk @ shrunk.T)
        w, coupled = np.eye(len(root)) - root @ self._times_root(s_lambda), self._coupled()

        def of_strip(rows: slice) -> float:
            strip = self._strip(coupled, rows)
            return float(np.vdot(strip @ w[: rows.stop, : rows.stop], strip))

        each = parallel_map if len(self._cuts) > _FEW_STRIPS else map
        return sum(each(of_strip, self._cuts))

    def _edf_by_rows(self, w: Floats) -> float:
        """Sum over the rows of Φ, at the cost of one product however many λ there are."""
        moving = np.flatnonzero(self._changes.any(axis=1))
        if not len(moving):
            return 0.0
        a, changes = np.ascontiguousarray(self._root[:, moving]), self._changes[moving]
        v = blas.dtrmm(1.0, _halved(w).T, a.T, side=1).T
        own = (a * a) @ changes
        on_diagonal = np.vdot(own, (a * v) @ changes - w.diagonal()[:, None] / 4 * own)
        firsts = np.minimum.accumulate((a != 0).argmax(axis=0)[::-1])[::-1].copy()
        return float(on_diagonal + _running_form(a, v, _halved(changes @ changes.T), firsts))
