"""Threaded products with a canonical matrix."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsolve.core._jit import helper, lean_kernel
from sparsolve.core._matrices import is_operator
from sparsolve.core._threads import run_tasks, split, split_by
from sparsolve.core._types import Array, Matrix
from sparsolve.linalg._dense_kernels import axpy, dot


def parts(matrix: Matrix) -> tuple[Array, Array, Array]:
    """A CSR or CSC matrix as kernels take it. Its rows, or its columns, are its *lines*."""
    return matrix.indptr, matrix.indices, matrix.data


def matvec(matrix: Matrix, x: Array) -> Array:
    """matrix·x."""
    if is_operator(matrix):
        return matrix.matvec(x)
    if sp.issparse(matrix):
        return _sparse_product(matrix, x, matrix.shape[0], matrix.format == "csr")
    pieces = run_tasks(lambda a, b: matrix[a:b] @ x, split(matrix.shape[0], matrix.size / 3))
    return np.concatenate(pieces)


def rmatvec(matrix: Matrix, y: Array) -> Array:
    """matrixᵀ·y."""
    if is_operator(matrix):
        return matrix.rmatvec(y)
    if sp.issparse(matrix):
        return _sparse_product(matrix, y, matrix.shape[1], matrix.format == "csc")
    return matvec(matrix.T, y)


def squared_sums(matrix: Matrix, weights: Array, axis: int) -> Array:
    """Σ weights·matrix² over an axis. For an operator, an estimate from a few products."""
    product = matvec if axis else rmatvec
    if is_operator(matrix):
        probes = np.random.default_rng(0).standard_normal((8, weights.size)) * np.sqrt(weights)
        return np.mean([product(matrix, probe) ** 2 for probe in probes], axis=0)
    if sp.issparse(matrix):
        squares = type(matrix)((matrix.data**2, matrix.indices, matrix.indptr), matrix.shape)
        return product(squares, weights)
    return np.einsum("ij,ij,j->i" if axis else "ij,ij,i->j", matrix, matrix, weights)


def _sparse_product(matrix: Matrix, x: Array, size: int, along_lines: bool) -> Array:
    lines, ranges = parts(matrix), split_by(matrix.indptr)
    x = np.ascontiguousarray(x)
    if along_lines:
        out = np.empty(size)
        run_tasks(partial(dot_lines, lines, x, out), ranges)
        return out
    if matrix.nnz < 8 * size:  # Adding up the threads' own outputs would cost more than it saves.
        ranges = [(0, x.size)]
    outs = np.zeros((len(ranges), size))
    run_tasks(partial(_add_lines, lines, x), [(outs[k], *r) for k, r in enumerate(ranges)])
    return outs[0] if len(outs) == 1 else outs.sum(axis=0)


@helper
def is_run(indices: Array, start: int, stop: int) -> bool:
    """Whether sorted indices are many and consecutive, as in a band: vectors then need none."""
    return stop - start >= 8 and indices[stop - 1] - indices[start] == stop - start - 1


@helper
def dot_line(lines: Any, line: int, x: Array) -> float:
    """One line's product with x."""
    indptr, indices, data = lines
    start, stop = np.int64(indptr[line]), np.int64(indptr[line + 1])
    if is_run(indices, start, stop):
        return dot(stop - start, data, start, x, np.int64(indices[start]))
    value = 0.0
    for k in range(start, stop):
        value += data[np.uint64(k)] * x[np.uint64(indices[np.uint64(k)])]
    return value


@helper
def add_entries(lines: Any, start: int, stop: int, factor: float, out: Array) -> None:
    """Add a multiple of the entries start:stop, all of one line, to `out`."""
    _, indices, data = lines
    if is_run(indices, start, stop):
        axpy(stop - start, factor, data, start, out, np.int64(indices[start]))
    else:
        for k in range(start, stop):
            out[np.uint64(indices[np.uint64(k)])] += data[np.uint64(k)] * factor


@helper
def add_line(lines: Any, line: int, factor: float, out: Array) -> None:
    """Add a multiple of one line to `out`."""
    add_entries(lines, np.int64(lines[0][line]), np.int64(lines[0][line + 1]), factor, out)


@lean_kernel
def dot_lines(lines: Any, x: Array, out: Array, start: int, stop: int) -> None:
    """The products of the lines start:stop with x."""
    for line in range(start, stop):
        out[line] = dot_line(lines, line, x)


@lean_kernel
def _add_lines(lines: Any, x: Array, out: Array, start: int, stop: int) -> None:
    for line in range(start, stop):
        if x[line] != 0:
            add_line(lines, line, x[line], out)
