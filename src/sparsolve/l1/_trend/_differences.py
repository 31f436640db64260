"""Higher differences of a signal, on any increasing positions."""

import numpy as np
import scipy.sparse as sp

from sparsolve.core._jit import lean_kernel, unsigned
from sparsolve.core._types import Array, Matrix
from sparsolve.operators import Difference, Operator


class Differences(Operator):
    """D = Δ·H_k⁻¹·Δ ⋯ H_1⁻¹·Δ, with (H_j)_i = (t[i + j] − t[i]) / j, for the order k.

    The factors are applied in turn. Differences of nearby numbers are exact, so a product then
    errs far less than one with the stored matrix, whose rows are long sums that cancel.
    """

    def __init__(self, n: int, order: int, positions: Array | None = None) -> None:
        super().__init__(np.float64, (max(n - order - 1, 0), n))
        self.order, self.is_even = order, positions is None or order == 0
        #: Row j − 1 has H_j, padded with ones. Without positions, one column stands for all.
        self.widths = np.ones((order, 1 if self.is_even else n))
        for j in range(1, min(order + 1, n)) if positions is not None else ():
            self.widths[j - 1, :-j] = (positions[j:] - positions[:-j]) / j  # type: ignore[index]

    def apply(self, x: Array, work: Array) -> Array:
        """Dx, as the start of `work`, which has the length of x."""
        work[:] = x
        _forward(self.widths, work)
        return work[: self.shape[0]]

    def apply_transposed(self, xi: Array, out: Array) -> Array:
        """Dᵀξ, in `out`."""
        out[: xi.size], out[xi.size :] = xi, 0.0
        _backward(self.widths, out)
        return out

    def knots(self, x: Array) -> Array:
        """The rows of Dx that the rounding of x cannot explain."""
        # The entries of a row alternate in sign, so this adds up their sizes.
        noise = np.abs(self @ (np.spacing(np.abs(x).max()) * (1 - 2.0 * (np.arange(x.size) & 1))))
        return np.flatnonzero(np.abs(self @ x) > (0.5 if self.is_even else 4) * noise)

    def _matvec(self, x: Array) -> Array:
        return self.apply(x.ravel(), np.empty(self.shape[1]))

    def _rmatvec(self, y: Array) -> Array:
        return self.apply_transposed(y.ravel(), np.empty(self.shape[1]))

    def _squares(self, weights: Array, axis: int) -> Array:
        squares = self.tosparse().power(2)
        return squares @ weights if axis else weights @ squares

    def tosparse(self) -> Matrix:
        rows, n = self.shape
        if rows == 0:
            return sp.csr_array(self.shape)
        matrix = Difference(n).tosparse()
        for j, widths in enumerate(self.widths, 1):
            slopes = sp.diags_array(1 / np.broadcast_to(widths, n)[: n - j]) @ matrix
            matrix = Difference(n - j).tosparse() @ slopes
        matrix.sort_indices()
        return matrix


@lean_kernel
def _forward(widths: Array, v: Array) -> None:
    for j in range(len(widths) + 1):
        for i in range(v.size - j - 1):
            v[unsigned(i)] = v[unsigned(i + 1)] - v[unsigned(i)]
        if j < len(widths) and widths.shape[1] > 1:
            for i in range(v.size - j - 1):
                v[i] /= widths[j, i]


@lean_kernel
def _backward(widths: Array, v: Array) -> None:
    for j in range(len(widths), -1, -1):
        if j < len(widths) and widths.shape[1] > 1:
            for i in range(v.size - j - 1):
                v[i] /= widths[j, i]
        before = 0.0
        for i in range(v.size - j):
            before, v[i] = v[i], before - v[i]
