"""The second-order term of the corrected covariance: Σ V_ρ[i,j]·(∂R/∂ρᵢ)ᵀ(∂R/∂ρⱼ), with RᵀR = V.

It depends on the root R, which is the Cholesky factor in each smooth's usual coefficients. A change
Ṡ in the penalty moves R by −Φ(RṠRᵀ)·R, where Φ takes the lower triangle and halves the diagonal.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.linalg import blas, lapack

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.compiled import compiled, uint64
from gsmfit.inference.posterior import Posterior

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
    out = np.tril(matrix)
    out.flat[:: len(out) + 1] /= 2
    return out


class SecondOrder:
    """`spread` is a root of V_ρ, and `bases` gives smooths' usual functions as their coefficients."""

    def __init__(
        self, posterior: Posterior, spread: Floats, bases: Iterable[tuple[Ints, Floats]]
    ) -> None:
        self._posterior, self._spread, penalty = posterior, spread, posterior.penalty
        lower = np.linalg.cholesky(posterior.hessian.to_array() + posterior.s_lambda.to_array())
        self._root = lapack.dtrtri(lower.T)[0].T
        # Rotate this factor, since a Cholesky in the other basis would fail at a huge λ.
        for indices, basis in bases:
            own = slice(indices[0], indices[-1] + 1)
            self._root[own] = np.linalg.qr(lower[own, own].T @ basis)[0].T @ self._root[own]
        plain = penalty.diagonals * (posterior.sp * ~penalty.coupled)
        self._changes = plain[:, penalty.free] @ spread

    def _triangles(self) -> Iterator[Floats]:
        """Yield Φ(RṠRᵀ) for each column of the spread."""
        root, penalty, sp = self._root, self._posterior.penalty, self._posterior.sp
        coupled = {
            i: root @ (penalty.total(sp, r) @ root.T)
            for i, r in enumerate(np.flatnonzero(penalty.free).tolist())
            if penalty.coupled[r]
        }
        for change, shares in zip(self._changes.T, self._spread.T, strict=True):
            inner = (root * change) @ root.T if change.any() else np.zeros(root.shape)
            yield _halved(sum((shares[i] * own for i, own in coupled.items()), inner))

    def covariance(self, maps: Floats) -> Floats:
        """Return what it adds to the covariance of `maps.T @ coef`."""
        images, total = self._root @ maps, np.zeros((maps.shape[1],) * 2)
        for triangle in self._triangles():
            moved = triangle @ images
            total += moved.T @ moved
        return total

    def edf(self) -> float:
        """Return its trace with H, which is Σ tr(ΦWΦᵀ) for W = RHRᵀ = I − RSRᵀ."""
        root, posterior = self._root, self._posterior
        if posterior.penalty.blocks:
            w = np.eye(len(root)) - root @ (posterior.s_lambda @ root.T)
            return float(sum(np.vdot(own @ w, own) for own in self._triangles()))
        shrunk = root * np.sqrt(posterior.s_lambda.diagonal)
        w = np.eye(len(root)) - shrunk @ shrunk.T
        return self._edf_by_rows(w)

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
