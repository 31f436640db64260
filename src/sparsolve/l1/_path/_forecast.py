"""Aᵀr for a residual near the span of earlier ones, from their products and with a proven error.

For any c, Aᵀr = Σ cₖAᵀrₖ + Aᵀe with e = r − Σ cₖrₖ, and entry j of the last term is at most
‖aⱼ‖·‖e‖. Along a path the residual is piecewise linear, so e stays small for several points.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsolve.core._jit import lean_kernel
from sparsolve.core._types import Array, Matrix
from sparsolve.linalg._products import dot_line, parts, rmatvec, squared_sums

_KEPT = 3
#: More than the rounding of an earlier product, relative to ‖aⱼ‖·‖rₖ‖.
_ROUNDING = 1e-10
#: Single columns cost less than a whole product up to this share of the entries.
_SHARE = 0.1


class Forecast:
    """For a dense or CSC matrix."""

    def __init__(self, A: Matrix) -> None:
        self._A, (m, n) = A, A.shape
        self._residuals, self._products = np.zeros((_KEPT, m)), np.zeros((_KEPT, n))
        self._lengths: Array | None = None
        self._count = 0
        self._pause = self._next_pause = 0  #: Forecasts to leave out, after one that was useless.

    def product(self, residual: Array) -> Array:
        """Aᵀr itself, which later forecasts build on."""
        product, slot = rmatvec(self._A, residual), self._count % _KEPT
        self._residuals[slot], self._products[slot] = residual, product
        self._count += 1
        return product

    def estimate(self, residual: Array, x: Array, alarms: Array, cap: float) -> Array | None:
        """Aᵀr, exact except where x is zero and it is proven to be within cap·alarms.

        None if that would cost as much as the product.
        """
        self._pause -= 1
        if self._pause >= 0 or self._count < _KEPT:
            return None
        A, known = self._A, self._residuals
        if self._lengths is None:
            self._lengths = np.sqrt(squared_sums(A, np.ones(residual.size), 0))
        gram = known @ known.T
        shares = np.linalg.lstsq(gram, known @ residual, rcond=1e-13)[0]
        error = np.linalg.norm(residual - shares @ known)
        error += _ROUNDING * np.abs(shares) @ np.sqrt(gram.diagonal())
        product, found = shares @ self._products, np.empty(x.size, np.int64)
        count = _list_doubtful(product, self._lengths, float(error), x, alarms, cap, found)
        doubtful = found[:count]
        if sp.issparse(A):
            cost = (A.indptr[doubtful + 1] - A.indptr[doubtful]).sum()
        else:  # Of a matrix stored by rows, each entry takes a cache line.
            cost = count * residual.size * (1 if A.flags.f_contiguous else 4)
        if cost > _SHARE * A.size:
            self._pause, self._next_pause = self._next_pause, min(2 * self._next_pause + 1, 8)
            return None
        self._next_pause = 0
        if sp.issparse(A):
            _dot_chosen(parts(A), doubtful, residual, product)
        else:
            product[doubtful] = A.T[doubtful] @ residual
        return product


@lean_kernel
def _list_doubtful(
    product: Array, lengths: Array, error: float, x: Array, alarms: Array, cap: float, found: Array
) -> int:
    count = 0
    for j in range(x.size):
        if not (abs(product[j]) + error * lengths[j] <= cap * alarms[j] and x[j] == 0):
            found[count] = j
            count += 1
    return count


@lean_kernel
def _dot_chosen(lines: Any, chosen: Array, residual: Array, out: Array) -> None:
    for j in chosen:
        out[j] = dot_line(lines, j, residual)
