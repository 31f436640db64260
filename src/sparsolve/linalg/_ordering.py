"""Fill-reducing orderings of a symmetric pattern."""

import ctypes
import importlib.util
from functools import cache
from importlib.machinery import PathFinder
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from sparsolve.core._types import Array, Matrix


def fill_reducing_order(lower: Matrix) -> Array:
    """The pivots in order, for the pattern of a lower triangle in CSC form."""
    amd = _amd()
    if amd is None:
        return _multiple_minimum_degree(lower)
    n = lower.shape[0]
    arrays = lower.indptr.astype(np.int64), lower.indices.astype(np.int64), np.empty(n, np.int64)
    status = amd(n, *(array.ctypes.data for array in arrays), None, None)
    if status < 0:
        raise MemoryError(f"the AMD ordering of {n} unknowns failed with status {status}")
    return arrays[2]


def ordering_name() -> str:
    """The ordering that `fill_reducing_order` uses here."""
    return "AMD (SuiteSparse)" if _amd() else "multiple minimum degree (SuperLU)"


@cache
def _amd() -> Any:
    """The C function in the ``suitesparse-amd`` wheel, or None where it is not exported.

    The package's Python interface takes dense matrices only, and importing it imports PyTorch.
    """
    package = importlib.util.find_spec("suitesparse_amd")
    module = package and PathFinder.find_spec("_amd", package.submodule_search_locations)
    try:
        function = ctypes.CDLL(module.origin).amd_l_order if module else None
    except (OSError, AttributeError):
        return None
    if function is not None:
        function.argtypes = [ctypes.c_int64] + [ctypes.c_void_p] * 5
    return function


def _multiple_minimum_degree(lower: Matrix) -> Array:
    """SuperLU's ordering, got from an incomplete factorisation that drops everything."""
    n = lower.shape[0]
    pattern = sp.csc_array((np.ones(lower.nnz), lower.indices, lower.indptr), lower.shape)
    pattern = (pattern + pattern.T).tocsc()
    # Dense rows would make it take quadratic time; they go last in any case.
    dense = np.diff(pattern.indptr) > max(16, 10 * np.sqrt(n))
    rest = np.flatnonzero(~dense)
    if rest.size:
        dominant = (pattern[rest][:, rest] + 2 * n * sp.eye_array(rest.size)).tocsc()
        options = {"SymmetricMode": True}
        factor = spilu(dominant, 1e30, 1, None, "MMD_AT_PLUS_A", 0.0, options=options)
        rest = rest[np.argsort(factor.perm_c)]
    return np.concatenate([rest, np.flatnonzero(dense)])
