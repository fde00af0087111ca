"""Names for the array types that pass between the rooms."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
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
