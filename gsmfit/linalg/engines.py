"""The two libraries that can order and factorize a sparse matrix."""

import os
import warnings
from functools import cache
from importlib import metadata

import numpy as np
from scipy import sparse

from gsmfit.base.arrays import Ints, Sparse
from gsmfit.linalg.interface import NotPositiveDefinite


def _narrow(matrix: Sparse) -> Sparse:
    """Return a matrix with the 32-bit indices that both libraries want."""
    indices = (own.astype(np.intc, copy=False) for own in (matrix.indices, matrix.indptr))
    return sparse.csc_array((matrix.data, *indices), matrix.shape)


class SuperLU:
    """SciPy's LU without pivoting, which for a positive definite matrix is its LDLᵀ."""

    @staticmethod
    def _factorize(matrix: Sparse, ordering: str) -> Sparse:
        from scipy.sparse.linalg import splu

        return splu(
            _narrow(matrix), ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        )

    def ordering(self, matrix: Sparse) -> Ints:
        return np.argsort(self._factorize(matrix, "MMD_AT_PLUS_A").perm_c)

    def cholesky(self, matrix: Sparse) -> Sparse:
        try:
            factors = self._factorize(matrix, "NATURAL")
        except RuntimeError as error:  # exactly singular
            raise NotPositiveDefinite(str(error)) from None
        pivots = factors.U.diagonal()
        if not (np.all(pivots > 0) and np.array_equal(factors.perm_r, np.arange(len(pivots)))):
            raise NotPositiveDefinite("The sparse matrix is not positive definite.")
        lower = factors.L
        lower.data *= np.repeat(np.sqrt(pivots), np.diff(lower.indptr))
        return lower


class Cholmod:
    """SuiteSparse's supernodal Cholesky factorization, through scikit-sparse."""

    last_used_in: int | None = None  # a process

    def __init__(self) -> None:
        from sksparse import cholmod

        self._library = cholmod

    def ordering(self, matrix: Sparse) -> Ints:
        return self._library.analyze(_narrow(matrix)).P().astype(np.int64)

    def cholesky(self, matrix: Sparse) -> Sparse:
        Cholmod.last_used_in = os.getpid()
        try:
            return self._library.cholesky(_narrow(matrix), ordering_method="natural").L()
        except self._library.CholmodNotPositiveDefiniteError as error:
            raise NotPositiveDefinite(str(error)) from None


@cache
def has_cholmod() -> bool:
    """Say whether a scikit-sparse with the interface we know is installed and loads."""
    try:
        if not metadata.version("scikit-sparse").startswith("0.4."):
            return False
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            Cholmod()
    except (ImportError, ValueError):  # ValueError: built against another NumPy
        return False
    return True


def sparse_engine() -> SuperLU | Cholmod:
    """Return CHOLMOD where it is installed, unless `GSMFIT_SPARSE=superlu`."""
    # CHOLMOD's OpenMP threads do not survive a fork, and the child would wait for them for ever.
    forked = Cholmod.last_used_in not in (None, os.getpid())
    if os.environ.get("GSMFIT_SPARSE", "").lower() == "superlu" or forked or not has_cholmod():
        return SuperLU()
    return Cholmod()


def unused_cholmod() -> str | None:
    """Return a note if scikit-sparse is installed and cannot be used."""
    try:
        version = metadata.version("scikit-sparse")
    except metadata.PackageNotFoundError:
        return None
    if has_cholmod():
        return None
    return (
        f"scikit-sparse {version} is installed but not used, so SciPy's SuperLU did the sparse "
        "factorizations. Only a working 0.4 release is used. The results are the same."
    )
