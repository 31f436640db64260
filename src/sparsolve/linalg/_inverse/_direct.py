"""Least squares by a factorisation: Cholesky of the normal equations, QR or the SVD."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack, qr

from sparsolve.core._errors import NotPositiveDefiniteError
from sparsolve.core._floats import EPS, norm
from sparsolve.core._memory import require_memory
from sparsolve.core._types import Array, Matrix
from sparsolve.linalg._arguments import gram_size
from sparsolve.linalg._backends import Backend, Lapack, reciprocal_condition, sparse_backend
from sparsolve.linalg._inverse._bidiagonal import estimate_norm
from sparsolve.linalg._inverse._certificate import Candidate, Estimates, Problem
from sparsolve.linalg._inverse._system import svd
from sparsolve.linalg._refine import Map


def gram_entries(A: Matrix) -> float:
    """A bound on the entries of the smaller of AᵀA and AAᵀ."""
    return gram_size(A.T if A.shape[0] >= A.shape[1] else A)


def solve_normal(problem: Problem) -> Candidate:
    """Solve AᵀAx = Aᵀb, or x = Aᵀy with AAᵀy = b if A is wide, and refine on A itself."""
    A, (m, n) = problem.A, problem.A.shape
    require_memory(32 * gram_entries(A.given), "the matrix of the normal equations")
    gram = (A.given.T @ A.given if m >= n else A.given @ A.given.T) / A.scale**2
    lengths = np.maximum(np.sqrt(gram.diagonal()), 1e-30)
    unit = sp.diags_array(1 / lengths) if sp.issparse(gram) else None
    balanced = gram / lengths / lengths[:, None] if unit is None else unit @ gram @ unit
    factor, shifted = _cholesky(balanced)

    def inverse(y: Array) -> Array:
        return factor.solve(y / lengths) / lengths

    def solve(r: Array) -> Array:
        return inverse(A.transposed_times(r)) if m >= n else A.transposed_times(inverse(r))

    def root_of_norm(symmetric: Map) -> float:
        return math.sqrt(estimate_norm(symmetric, symmetric, min(m, n)))

    largest, smallest = root_of_norm(balanced.dot) or 1.0, 1 / root_of_norm(factor.solve)
    condition = root_of_norm(gram.dot) * root_of_norm(inverse)
    # Beyond this, rounding in the Gram matrix could pass for a singular value, or hide one.
    trusted = not shifted and (smallest / largest) ** 2 > A.rounding
    estimates = Estimates(largest, smallest) if m >= n else Estimates()
    estimates = replace(estimates, condition=condition, rank=min(m, n) if trusted else None)

    x, last = solve(problem.b), math.inf
    residual = problem.residual(x)
    for _ in range(10 if trusted else 0):
        step = solve(residual)
        length = norm(step * problem.lengths)
        if not 8 * EPS * norm(x * problem.lengths) < length < last / 2:
            break
        x, last = x + step, length
        residual = problem.residual(x)
    dual = residual if m > n else np.zeros(m)
    for _ in range(6 if trusted else 0):
        if problem.infeasibility(dual, estimates) <= A.rounding / 8:
            break
        dual = dual - A.times(solve(dual))
    candidate = problem.certify(x, residual, dual, estimates)
    return candidate if trusted or not problem.b_norm else replace(candidate, gap=1.0)


def _cholesky(matrix: Matrix) -> tuple[Backend, bool]:
    """Factor a matrix of unit diagonal, shifted if it must be, and say whether it was."""
    n, shift = matrix.shape[0], 0.0
    sparse = sp.issparse(matrix)
    identity = sp.eye_array(n, format="csc") if sparse else np.eye(n)
    factor: Backend | None = None
    while True:
        # The least shift rounds away on a unit diagonal, but puts an empty one in the pattern.
        lower = matrix + max(shift, 1e-30) * identity
        if sparse:
            lower = sp.tril(lower, format="csc")
            lower.sort_indices()
        factor = factor or (sparse_backend(lower, "auto") if sparse else Lapack())
        try:
            factor.factor(lower)
        except NotPositiveDefiniteError:
            shift = 100 * shift or 1e-13
        else:
            return factor, shift > 0


def solve_orthogonal(problem: Problem, method: str) -> Candidate:
    """Solve by QR or the SVD of A with unit columns, which decides the rank."""
    (m, n), lengths = problem.A.shape, problem.lengths
    core = problem.A.dense()
    core /= lengths
    if m >= n:
        (reflectors, factors), core = qr(core, overwrite_a=True, mode="raw", check_finite=False)

    def rotate(y: Array, transposed: str) -> Array:
        if m < n:
            return y.copy()
        return lapack.dormqr("L", transposed, reflectors, factors, y[:, None], 1)[0].ravel()

    largest = estimate_norm(core.dot, core.T.dot, len(core)) or 1.0
    null = problem.A.rounding * largest
    if method == "qr" and m >= n and (smallest := _smallest(core)) > 10 * null:
        left, triangle = np.eye(n), np.multiply(core, lengths, order="F")
        x = blas.dtrsv(triangle, rotate(problem.b, "T")[:n])
    else:
        left, rows, smallest = _reveal_rank(core, method, null)
        x, triangle = _least_norm(rows * lengths, left.T @ rotate(problem.b, "T")[: len(core)])

    dual = residual = problem.residual(x)
    for _ in range(2):  # The second pass makes the errors small relative to the dual itself.
        dual = rotate(dual, "T")
        dual[: len(core)] -= left @ (left.T @ dual[: len(core)])
        dual = rotate(dual, "N")
    rank, condition = len(triangle), math.nan
    if rank:
        top = estimate_norm(triangle.dot, triangle.T.dot, rank)
        condition = top / least if (least := _smallest(triangle)) else math.inf
    return problem.certify(x, residual, dual, Estimates(largest, smallest, condition, rank))


def _reveal_rank(core: Array, method: str, null: float) -> tuple[Array, Array, float]:
    """Orthonormal columns, independent rows, and the least singular value of their product.

    The product is `core` but for a part of norm `null` at most.
    """
    if method == "svd":
        left, values, right = svd(core)
        rank = np.count_nonzero(values > null)
        return left[:, :rank], values[:rank, None] * right[:rank], values[:rank].min(initial=1)
    left, rows, order = qr(core, mode="economic", pivoting=True, check_finite=False)
    tails = np.cumsum(np.einsum("ij,ij->i", rows, rows)[::-1])
    rank = np.count_nonzero(tails > null**2)
    smallest = max(_smallest(rows[:rank, :rank]), EPS) if rank else 1.0
    return left[:, :rank], rows[:rank, np.argsort(order)], smallest


def _least_norm(rows: Array, c: Array) -> tuple[Array, Array]:
    """The shortest x with rows·x = c, and a triangle with the singular values of `rows`."""
    x = np.zeros(rows.shape[1])
    if not len(rows):
        return x, np.empty((0, 0))
    # Sorting and pivoting keep the errors in each column of A small relative to that column.
    order = np.argsort(-np.abs(rows).max(axis=0), kind="stable")
    basis, triangle, pivots = qr(rows.T[order], mode="economic", pivoting=True, check_finite=False)
    x[order] = basis @ blas.dtrsv(triangle, c[pivots], trans=1)
    return x, triangle


def _smallest(triangle: Array) -> float:
    """An estimate of the least singular value of an upper triangle; 0 if it is under 1e-100."""
    triangle = np.asfortranarray(triangle)
    if not reciprocal_condition(np.triu(triangle)) > 1e-100:
        return 0.0
    return 1 / estimate_norm(
        lambda y: blas.dtrsv(triangle, y), lambda y: blas.dtrsv(triangle, y, trans=1), len(triangle)
    )
