"""Checks that the models share."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsolve.core._arrays import as_vector, check_size
from sparsolve.core._matrices import as_matrix, is_operator
from sparsolve.core._types import Array, Matrix
from sparsolve.l1._methods import as_kkt_for


def as_design(A: Any, b: Any, names: str = "Ab") -> tuple[Matrix, Array]:
    """A matrix with rows and columns, and a vector with an entry for each row."""
    matrix = as_matrix(names[0], A)
    if 0 in matrix.shape:
        raise ValueError(f"{names[0]} must have rows and columns, got shape {matrix.shape}")
    vector = as_vector(names[1], b, matrix.shape[0], f"one for each row of {names[0]}")
    if not is_operator(matrix):
        check_size(names[0], matrix.data if sp.issparse(matrix) else matrix)
    check_size(names[1], vector)
    return matrix, vector


def as_kkt_name(kkt: Any, **matrices: Matrix) -> str:
    """The name of a strategy. A model's KKT system is not public, so no object can solve it."""
    if not isinstance(kkt, str):
        raise TypeError(f"kkt must be a name, got {type(kkt).__name__}")
    as_kkt_for(kkt, **matrices)
    return kkt


def as_weights(name: str, value: Any, size: int, why: str, *, positive: bool = False) -> Array:
    """Non-negative numbers, given as one for all or one each. None stands for ones."""
    if value is None:
        return np.ones(size)
    shared = np.isscalar(value) or getattr(value, "ndim", 1) == 0
    vector = (
        np.full(size, as_vector(name, value)[0]) if shared else as_vector(name, value, size, why)
    )
    if np.any(vector <= 0 if positive else vector < 0):
        expected = "positive" if positive else "non-negative"
        raise ValueError(f"{name} must be {expected}, got {vector.min()}")
    check_size(name, vector)
    return vector
