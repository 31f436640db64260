"""The wide form of [[Θ, Mᵀ], [M, −D]], by conjugate gradients."""

import numpy as np
import scipy.sparse as sp

from sparsolve.core._types import Array
from sparsolve.linalg._inexact._dominant import Dominant
from sparsolve.linalg._inexact._iterative import Direct, Iterative
from sparsolve.linalg._kkt_strategies import (
    FLOOR_FIRST,
    FLOOR_LAST,
    ShortRows,
)
from sparsolve.linalg._products import matvec, rmatvec, squared_sums
from sparsolve.linalg._stack import Stack


class WideKrylov(Iterative):
    """D + AΘ⁻¹Aᵀ for the one block A that has long rows, with its dominant columns factored.

    As μ falls, Θ⁻¹ grows on the support and vanishes elsewhere, so these columns become all of it.
    """

    floors = FLOOR_FIRST, FLOOR_LAST

    def __init__(
        self, stack: Stack, scale: Array, direct: Direct, dominant: Dominant, at: int
    ) -> None:
        super().__init__(stack, scale, direct)
        self._A, self._rows, self._dominant = stack.blocks[at], stack.slices[at], dominant
        blocks = [
            sp.csr_array(block.shape) if k == at else block for k, block in enumerate(stack.blocks)
        ]
        self._short = ShortRows(Stack(blocks, self._n))
        self._sizes = scale[self._n :][self._rows]
        self._lengths = squared_sums(self._A, 1 / self._sizes, 0)

    def update(self, scaling: Array) -> None:
        d = scaling[self._n :]
        self._d, self._short_weights = d[self._rows].copy(), 1 / d[self._short.rows]
        self._flex = 1 / self._short.fold(scaling)
        self._dominant.grow(*self._take_counts())
        if self._dominant.is_outgrown:
            columns, flex, rest = self._dominant.sample(self._flex, self._lengths)
        else:
            columns, chosen, rest = self._dominant.split(self._flex, self._lengths)
            flex = self._flex[chosen]
        diagonal, k = self._d + rest, flex.size
        heavy = squared_sums(columns, flex, 1)
        # Eliminating the columns must leave the diagonal some digits.
        scaling = np.concatenate([1 / flex, diagonal + 1e-14 * heavy])
        solver = self._factored(Stack([columns], k), scaling) if k else None
        if solver is None:
            self._inverse = lambda r: r / (diagonal + heavy)
        else:
            self._inverse = lambda r: solver.solve(np.concatenate([np.zeros(k), -r]))[k:]

    def _multiply(self, y: Array) -> Array:
        return matvec(self._A, self._flex * rmatvec(self._A, y), self._d * y)

    def solve(self, rhs: Array) -> Array:
        n, short, out = self._n, self._short, np.empty(rhs.size)
        targets = rhs[n:][short.rows]
        folded = rhs[:n] + rmatvec(short.matrix, self._short_weights * targets)
        b = matvec(self._A, self._flex * folded, -rhs[n:][self._rows])
        y = self._iterate(self._multiply, self._inverse, b, self._sizes)
        out[:n] = x = self._flex * (folded - rmatvec(self._A, y))
        out[n:][short.rows] = self._short_weights * (matvec(short.matrix, x) - targets)
        out[n:][self._rows] = y
        return out
