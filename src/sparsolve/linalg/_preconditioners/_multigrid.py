"""A symmetric V-cycle on one of PyAMG's hierarchies."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsolve.core._jit import lean_kernel, unsigned
from sparsolve.core._types import Array, Matrix
from sparsolve.linalg._equilibrate import largest_entry
from sparsolve.linalg._products import dot_line, matvec, parts
from sparsolve.linalg._refine import Map

#: Coarsening stops at this size. A level that cannot get there is smoothed, not inverted.
_COARSEST = 200


def multigrid(matrix: Matrix, method: str = "auto", near_null: Array | None = None) -> Map:
    """One V-cycle for a stored matrix; it is symmetric positive definite if the matrix is.

    `method` is "classical", "aggregation", or "auto" for the first where no entry off the
    diagonal is positive. `near_null` has columns that aggregation must represent exactly.
    """
    unit = largest_entry(matrix)  # PyAMG has absolute thresholds.
    levels = _hierarchy(sp.csr_array(matrix) / unit, method, near_null)
    matrices = [_canonical(level.A) for level in levels]
    transfers = [(_canonical(level.R), _canonical(level.P)) for level in levels[:-1]]
    diagonals = [A.diagonal() for A in matrices]
    inverses = [np.divide(1, d, out=np.ones(d.size), where=d != 0) for d in diagonals]
    coarsest = _dense_inverse(matrices[-1]) if diagonals[-1].size <= _COARSEST else None

    def cycle(b: Array, depth: int = 0) -> Array:
        if depth == len(transfers) and coarsest is not None:
            return coarsest @ b
        A, x = matrices[depth], np.zeros(b.size)
        smooth = partial(_symmetric_gauss_seidel, parts(A), inverses[depth], b, x)
        smooth()
        if depth < len(transfers):
            restrict, prolong = transfers[depth]
            matvec(prolong, cycle(matvec(restrict, b - matvec(A, x)), depth + 1), x)
            smooth()
        return x

    return lambda r: cycle(r / unit)


def _hierarchy(A: Matrix, method: str, near_null: Array | None) -> Any:
    import pyamg

    if A.nnz >= 2**31:
        raise ValueError(f"PyAMG takes fewer than 2³¹ nonzeros, but the matrix has {A.nnz}")
    A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
    if method == "auto":
        laplacian = np.count_nonzero(A.data > 0) == np.count_nonzero(A.diagonal() > 0)
        method = "classical" if laplacian and near_null is None else "aggregation"
    options = {"max_coarse": _COARSEST, "max_levels": 30, "presmoother": None, "postsmoother": None}
    A = sp.csr_matrix(A)  # PyAMG 5.2 takes no sparse arrays.
    if method == "classical":
        return pyamg.ruge_stuben_solver(A, **options).levels
    # The default weight comes from a spectral radius, estimated with NumPy's global generator.
    smooth = ("jacobi", {"omega": 4 / 3, "weighting": "local"})
    options["max_coarse"] = max(_COARSEST // (1 if near_null is None else near_null.shape[1]), 1)
    return pyamg.smoothed_aggregation_solver(A, near_null, smooth=smooth, **options).levels


def _canonical(matrix: Matrix) -> Matrix:
    rows = sp.csr_array(matrix)
    rows.sum_duplicates()
    return rows


def _dense_inverse(matrix: Matrix) -> Array:
    """The inverse, but the identity on a null space: zero there would make the cycle singular."""
    diagonal = np.abs(matrix.diagonal())
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    U, sizes, Vt = np.linalg.svd(scale[:, None] * matrix.toarray() * scale)
    kept = sizes > 1e-11 * sizes[0]
    inverse = (Vt[kept].T / sizes[kept]) @ U[:, kept].T + Vt[~kept].T @ Vt[~kept]
    return scale[:, None] * inverse * scale


@lean_kernel
def _symmetric_gauss_seidel(rows: Any, inverse: Array, b: Array, x: Array) -> None:
    for step in range(2 * b.size):
        i = min(step, 2 * b.size - 1 - step)
        x[unsigned(i)] += (b[unsigned(i)] - dot_line(rows, i, x)) * inverse[unsigned(i)]
