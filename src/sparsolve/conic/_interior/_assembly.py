"""The upper triangle of [P + Θ, Mᵀ; M, −D − W²] in CSC form, on a pattern that is made once.

A small second-order cone has its W² as a dense block. For a large one that is a multiple of I
plus uuᵀ − vvᵀ, and u and v get a row each, after all others. The matrix stays quasi-definite.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsolve.conic._interior._state import Scaling
from sparsolve.core._jit import lean_kernel, unsigned
from sparsolve.core._types import Array, Matrix

_LARGEST_DENSE = 5


class Triangle(NamedTuple):
    """Each column ends with its diagonal entry. `heads` are the first lines of the cones."""

    indptr: Array
    data: Array
    curvature: Array
    heads: Array


def assemble(hessian: Any, rows: Any, heads: Array) -> tuple[Matrix, Triangle, Array]:
    """The matrix for the CSR parts of P and M, its parts for `fill`, and the signs of its pivots.

    The rows of M after the second-order cones are left out.
    """
    n, lengths = hessian[0].size - 1, np.diff(heads)
    large = lengths[lengths > _LARGEST_DENSE]
    size = int(heads[-1]) + 2 * large.size
    most = size + hessian[1].size // 2 + int(rows[0][heads[-1] - n]) + 2 * int(lengths.sum())
    index = np.int32 if most < 2**31 else np.int64
    indptr, indices, data = np.zeros(size + 1, index), np.empty(most, index), np.zeros(most)
    curvature = np.zeros(n)
    _lay_out(hessian, rows, heads, (indptr, indices, data), curvature)
    matrix = sp.csc_array((data[: indptr[-1]], indices[: indptr[-1]], indptr), (size, size))
    signs = np.ones(size)
    signs[n : heads[-1]] = signs[heads[-1] + 1 :: 2] = -1
    return matrix, Triangle(indptr, matrix.data, curvature, heads), signs


@lean_kernel
def _lay_out(hessian: Any, rows: Any, heads: Array, out: Any, curvature: Array) -> None:
    indptr, indices, data = out
    n, at, cone = curvature.size, 0, 0
    for j in range(heads[-1]):
        (starts, others, values), line = (hessian, j) if j < n else (rows, j - n)
        for k in range(starts[line], starts[line + 1]):
            if others[k] < j:
                indices[at], data[at] = others[k], values[k]
                at += 1
            elif others[k] == j:
                curvature[j] = values[k]
        top = j
        if j >= heads[0]:
            cone += j == heads[cone + 1]
            top = heads[cone] if heads[cone + 1] - heads[cone] <= _LARGEST_DENSE else j
        for i in range(top, j + 1):
            indices[at] = i
            at += 1
        indptr[j + 1] = at
    j = heads[-1]
    for cone in range(heads.size - 1):
        for _ in range(2 if heads[cone + 1] - heads[cone] > _LARGEST_DENSE else 0):
            for i in range(heads[cone], heads[cone + 1]):
                indices[at] = i
                at += 1
            indices[at] = j
            at, j = at + 1, j + 1
            indptr[j] = at


@lean_kernel
def fill(triangle: Triangle, scaling: Scaling) -> None:
    """Write the entries that depend on the scaling."""
    indptr, data, curvature, heads = triangle
    w, shifted = scaling.w, scaling.shifted
    for j in range(heads[-1]):
        at = unsigned(indptr[j + 1] - 1)
        data[at] = shifted[j] + curvature[j] if j < curvature.size else -shifted[j]
    by, extra = w.size - shifted.size, heads[-1]
    for cone in range(heads.size - 1):
        head, end = heads[cone], heads[cone + 1]
        unit, stretch = scaling.eta[cone] ** 2, w[head + by] ** 2
        # W² = unit·(I + up·(1, axis)(1, axis)ᵀ − down·(1, −axis)(1, −axis)ᵀ)
        up, down = (stretch - 1) / 2, (1 - 1 / stretch) / 2
        for j in range(head, end):
            data[indptr[j + 1] - 1] -= unit
        if end - head <= _LARGEST_DENSE:
            data[indptr[head + 1] - 1] -= unit * (up - down)
            for j in range(head + 1, end):
                at = indptr[j + 1] - 1 - j
                data[at + head] = -unit * (up + down) * w[j + by]
                for i in range(head + 1, j + 1):
                    entry = -unit * (up - down) * w[i + by] * w[j + by]
                    data[at + i] = data[at + i] + entry if i == j else entry
            continue
        for side in (1.0, -1.0):
            at, length = indptr[extra] - head, np.sqrt(unit * (up if side > 0 else down))
            data[at + head], data[at + end] = length, side
            for i in range(head + 1, end):
                data[at + i] = side * length * w[i + by]
            extra += 1
