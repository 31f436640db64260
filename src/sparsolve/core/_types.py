"""Type names used throughout the package."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: What `as_matrix` returns: a float64 ndarray, a CSR or CSC array, or a `LinearOperator`.
Matrix: TypeAlias = Any
