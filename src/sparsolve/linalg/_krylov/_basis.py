"""An orthonormal Krylov basis, by classical Gram–Schmidt that repeats where it must."""

import math

import numpy as np

from sparsolve.core._jit import kernel
from sparsolve.core._memory import require_memory
from sparsolve.core._simd import load, store
from sparsolve.core._types import Array
from sparsolve.linalg._dense_kernels import axpy, dot
from sparsolve.linalg._krylov._maps import LANES, sweep
from sparsolve.linalg._krylov._probes import length

#: The part of each vector that a pass handles at once, so that it is read from memory only once.
_BLOCK = 1024
_NOTHING = np.zeros(0)


class Basis:
    """Room for `count` vectors, whose overlaps are held under `slack`. They are `vectors`' rows."""

    def __init__(self, n: int, count: int, slack: float) -> None:
        require_memory(8.0 * n * count, f"a Krylov basis of {count} vectors")
        # Rows a power of two apart would compete for the same lines of the cache.
        self._rows = np.empty((count, n + (_BLOCK + LANES if n % (4 * _BLOCK) == 0 else 0)))
        self.vectors, self._slack = self._rows[:, :n], slack
        self._unit = 0.0

    def extend(self, j: int, w: Array) -> Array:
        """Make vector j from w, and return the j + 1 coefficients of w. The last may be zero."""
        rows, new = self._rows, self._rows[j, : w.size]
        over = sweep(w.size, j + 2)
        # A common unit keeps the squares in range.
        unit = self._unit = (j > 1 and self._unit) or length(w) or 1.0
        sums = over(_project, rows, j, w, 1 / unit, _NOTHING)
        column = np.zeros(j + 1)
        for _ in range(3):
            column[:j] += sums[:j]
            sums = over(_project, rows, j, new, 1.0, sums[:j])
            if not math.sqrt(sums[:j] @ sums[:j]) > self._slack * math.sqrt(sums[j]):
                break
        column[j] = math.sqrt(sums[j])
        if column[j] > 0:
            new *= 1 / column[j]
        return column * unit


@kernel
def _project(
    rows: Array, j: int, w: Array, factor: float, h: Array, start: int, stop: int
) -> Array:
    """Set row j to factor·w − Σ h_i·row i, and return its products with the rows up to itself."""
    sums, stride = np.zeros(j + 1), rows.shape[1]
    for first in range(start, stop, _BLOCK):
        count, at = min(_BLOCK, stop - first), j * stride + first
        for i in range(0, count, LANES):
            store(rows, at + i, count - i, load(w, first + i, count - i) * factor)
        for i in range(h.size):
            axpy(count, -h[i], rows, i * stride + first, rows, at)
        for i in range(j + 1):
            sums[i] += dot(count, rows, i * stride + first, rows, at)
    return sums
