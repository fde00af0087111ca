"""The two libraries that can order and factorize a sparse matrix."""

import os
import warnings
from functools import cache
from importlib import metadata

import numpy as np
from scipy.sparse.linalg import splu

from gsmfit.base.arrays import Ints, Sparse
from gsmfit.linalg.interface import NotPositiveDefinite


class SuperLU:
    """SciPy's LU without pivoting, which for a positive definite matrix is its LDLᵀ."""

    @staticmethod
    def _factorize(matrix: Sparse, ordering: str) -> Sparse:
        return splu(matrix, ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True})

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

    def __init__(self) -> None:
        from sksparse import cholmod

        self._library = cholmod

    def ordering(self, matrix: Sparse) -> Ints:
        return self._library.analyze(matrix).P().astype(np.int64)

    def cholesky(self, matrix: Sparse) -> Sparse:
        try:
            return self._library.cholesky(matrix, ordering_method="natural").L()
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
    if os.environ.get("GSMFIT_SPARSE", "").lower() == "superlu" or not has_cholmod():
        return SuperLU()
    return Cholmod()
