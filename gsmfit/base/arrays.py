"""Names for the array types that pass between the layers."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# NumPy's stubs cannot follow dtypes through arithmetic, so these document and do not enforce.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]
