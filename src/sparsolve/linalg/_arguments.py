"""Checks of the matrices that the functions of this package take."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsolve.core._matrices import as_matrix
from sparsolve.core._types import Matrix
from sparsolve.operators._operator import offered


def as_square(name: str, value: Any) -> Matrix:
    """`as_matrix` for a square matrix. An operator needs no adjoint."""
    matrix = as_matrix(name, value, adjoint=False)
    if matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise ValueError(f"{name} must be square and not empty, got shape {matrix.shape}")
    return matrix


def stored_form(name: str, value: Any, purpose: str) -> Any:
    """A matrix as it is, or the sparse form that an operator offers."""
    if not hasattr(value, "matvec"):
        return value
    if (stored := offered(value, lambda operator: operator.tosparse())) is None:
        raise TypeError(
            f"{purpose} needs the entries of {name}: give a matrix, or an Operator with tosparse()"
        )
    return stored


def as_constraints(A: Any, n: int) -> Matrix:
    """The block A of [H Aᵀ; A 0], for an H of n rows. None stands for no rows."""
    rows = as_matrix("A", sp.csr_array((0, n)) if A is None else A)
    if rows.shape[1] != n:
        raise ValueError(f"A must have {n} columns like H, got shape {rows.shape}")
    return rows


def gram_size(A: Matrix) -> float:
    """A bound on the nonzeros of A·Aᵀ, for a stored A."""
    full = float(A.shape[0]) ** 2
    if not sp.issparse(A):
        return full
    counts = np.diff(A.indptr) if A.format == "csc" else np.bincount(A.indices)
    return min(full, float(np.square(counts, dtype=np.float64).sum()))
