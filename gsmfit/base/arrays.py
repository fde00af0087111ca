"""Names for the array types that pass between the rooms, and a few helpers for them."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

# NumPy's stubs cannot follow dtypes through arithmetic, so these document and do not enforce.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]

Which: TypeAlias = Ints | Bools | slice  # some rows
Sparse: TypeAlias = sparse.sparray
Matrix: TypeAlias = Floats | Sparse


def distinct_sorted(values: Ints) -> Ints:
    """Return `np.unique(values)`, whose hashing is far slower where most values differ."""
    values = np.sort(values)
    return values[np.append(True, values[1:] != values[:-1])[: len(values)]]


def narrowed(indices: Ints) -> Ints:
    """Return indices in 32 bits where they fit, to be kept for long."""
    return indices.astype(np.int32) if indices.max(initial=0) < 2**31 else indices


def side_by_side(pieces: Sequence[NDArray[Any]], height: int, dtype: DTypeLike) -> NDArray[Any]:
    """Do as `np.hstack`, which is slow for narrow pieces, by copying each row as one item."""
    out, first = np.empty((height, sum(own.shape[1] for own in pieces)), dtype), 0
    for own in (np.ascontiguousarray(own, dtype) for own in pieces if own.size):
        row, width = f"V{own.shape[1] * own.itemsize}", own.shape[1]
        out[:, first : first + width].view(row)[:] = own.view(row)
        first += width
    return out
