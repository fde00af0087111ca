"""Names for the array types that pass between the rooms."""

from typing import Any, TypeAlias

from numpy.typing import NDArray
from scipy import sparse

# NumPy's stubs cannot follow dtypes through arithmetic, so these document and do not enforce.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]

Which: TypeAlias = Ints | Bools | slice  # some rows
Sparse: TypeAlias = sparse.sparray
Matrix: TypeAlias = Floats | Sparse
