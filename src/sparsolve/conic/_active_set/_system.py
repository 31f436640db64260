"""The KKT system of the working set: solves with it, and updates when a line joins or leaves.

K is [P Mᵀ; M 0], with an index for each line. The free unknowns and the held rows are *inside*,
and only their block of K is factored, so a bound makes it smaller. The block is nonsingular
exactly if the held lines are independent and P is definite on the face that they leave.

Let H be its inverse, padded with zeros. Holding or releasing some lines adds Z·C⁻¹·Zᵀ to H, where
Z has the responses to those lines and C is their Schur complement, of order one or two. These
terms are kept beside the LU factors until factoring afresh is cheaper.
"""

from typing import Any, NamedTuple

import numpy as np

from sparsolve.conic._active_set._lu import LU, Factorizer, solve
from sparsolve.core._jit import helper, lean_kernel, signed, unsigned
from sparsolve.core._memory import require_memory
from sparsolve.core._types import Array
from sparsolve.linalg._dense_kernels import axpy, dot
from sparsolve.linalg._products import add_line, dot_line

#: Indices of `System.tally`: the terms, the places in use, and the dimension of the face.
TERMS, _PLACES, FREEDOM = range(3)
#: A solve is refined until its relative residual is this small.
_ACCURATE = 1e-13


class System(NamedTuple):
    """The factors and their updates. Each line that has been inside since has a *place*."""

    n: int
    K: Any  #: Line 2j of these CSR parts is row j up to column n, and line 2j + 1 is the rest.
    curved: Array  #: The unknowns on which P acts.
    lu: LU
    inside: Array
    members: Array  #: The line at each place.
    slot: Array  #: The place of each line, or −1.
    terms: Array  #: The columns of Z, a row each.
    weights: Array  #: For each, its row of C⁻¹: left of the diagonal, on it, and right of it.
    work: Array
    picks: Array
    tally: Array


def kkt_matrix(hessian: Any, rows: Any) -> Any:
    """`System.K`, from the CSR parts of P and M."""
    n, m, count = hessian[0].size - 1, rows[0].size - 1, hessian[2].size + 2 * rows[2].size
    K = np.zeros(2 * (n + m) + 1, np.int64), np.empty(count, np.int32), np.empty(count)
    P, M = ((p, i.astype(np.int32, copy=False), v) for p, i, v in (hessian, rows))
    _assemble(P, M, K)
    return K


def factored(factorizer: Factorizer, K: Any, n: int, inside: Array, singular: float) -> System:
    """The system for as many of the lines `inside` as make a nonsingular one."""
    members = np.flatnonzero(inside)
    while True:
        size, slot = members.size, np.full(inside.size, -1)
        slot[members] = np.arange(size)
        lu = factorizer.factor(members, slot, singular)
        if isinstance(lu, LU):
            break
        members = members[lu]
    # The cost of a solve grows with the terms, so their best number is a square root.
    room = int(min(max(np.sqrt(60 * (factorizer.work + 2e4) / (size + 100)), 40), 400))
    width = size + room
    require_memory(8 * room * width, "updating the factor of the active-set method")
    freedom = 2 * int(members.searchsorted(n)) - size
    return System(
        n,
        K,
        np.flatnonzero(K[0][1 : 2 * n : 2] > K[0][: 2 * n : 2]),
        lu,
        slot >= 0,
        np.concatenate([members, np.empty(room, np.int64)]),
        slot,
        np.empty((room, width)),
        np.empty((room, 3)),
        np.empty((3, width + 2)),
        np.empty(width, np.int64),
        np.array([0, size, freedom]),
    )


@lean_kernel
def respond(s: System, given: Array, move: Array, force: Array) -> tuple[float, float]:
    """The change of all values and duals that keeps the gradient in balance.

    `given` has the change of value of each held line, and the change of dual of each free one.
    Returns the curvature along the move, and the relative residual of the solve.
    """
    n, places, residual, change = s.n, s.tally[_PLACES], s.work[0], s.work[1]
    # Until the end, `move` holds z = (x, duals of the rows) and `force` holds K·z.
    for j in range(given.size):
        move[j] = force[j] = 0.0
    scale, error = norm(given, given.size), 0.0
    for j in range(given.size):
        if given[j] != 0 and not s.inside[j]:
            move[j] = given[j]
            add_column(s.K, j, given[j], force)
    for attempt in range(3):
        for place in range(places):
            j = unsigned(s.members[place])
            wanted = -given[j] if signed(j) < n else given[j]
            residual[place] = wanted - force[j] if s.inside[j] else 0.0
        error = norm(residual, places)
        if attempt == 2 or error <= attempt * _ACCURATE * scale:
            break
        _apply_inverse(s, residual, change)
        scale = max(scale, norm(change, places))
        for place in range(places):
            j = unsigned(s.members[place])
            if change[place] != 0 and s.inside[j]:
                move[j] += change[place]
                add_column(s.K, signed(j), change[place], force)
    for j in range(n):
        force[j] = -force[j]
    for j in range(n, given.size):
        move[unsigned(j)], force[unsigned(j)] = force[unsigned(j)], move[unsigned(j)]
    curvature = 0.0
    for j in s.curved:
        if move[j] != 0:
            curvature += move[j] * dot_line(s.K, 2 * j, move)
    return curvature, error / scale if scale else 0.0


@lean_kernel
def toggle(s: System, line: int, move: Array, force: Array, weights: Any) -> None:
    """Hold a free line or release a held one, given the response to it and its row of C⁻¹."""
    if s.slot[line] < 0:
        s.slot[line], s.members[s.tally[_PLACES]] = s.tally[_PLACES], line
        s.tally[_PLACES] += 1
    t = s.tally[TERMS]
    for place in range(s.tally[_PLACES]):
        j = unsigned(s.members[place])
        s.terms[t, place] = move[j] if signed(j) < s.n else force[j]
    for place in range(s.tally[_PLACES], s.terms.shape[1]):
        s.terms[t, place] = 0.0
    s.weights[t, 0], s.weights[t, 1], s.weights[t, 2] = weights
    s.inside[line] = not s.inside[line]
    s.tally[TERMS] += 1
    s.tally[FREEDOM] += 1 if s.inside[line] == (line < s.n) else -1


@helper
def add_column(K: Any, j: int, factor: float, out: Array) -> None:
    """Add a multiple of column j of K to `out`."""
    starts, indices, data = K
    start, stop = starts[unsigned(2 * j)], starts[unsigned(2 * j + 2)]
    if stop - start > 16:
        _add_long_column(K, j, factor, out)
    else:
        for k in range(start, stop):
            out[unsigned(indices[unsigned(k)])] += factor * data[unsigned(k)]


@lean_kernel
def _add_long_column(K: Any, j: int, factor: float, out: Array) -> None:
    for half in range(2 * j, 2 * j + 2):  # Either half may be dense.
        add_line(K, half, factor, out)


@lean_kernel
def norm(v: Array, count: int) -> float:
    """The length of the first `count` entries."""
    return np.sqrt(dot(count, v, signed(0), v, signed(0)))


@helper
def _apply_inverse(s: System, b: Array, x: Array) -> None:
    places, terms, width, products = s.tally[_PLACES], s.tally[TERMS], s.terms.shape[1], s.work[2]
    solve(s.lu, b, x, products)
    for place in range(s.lu.rank.shape[1], places):
        x[place] = 0.0
    count = 0
    for place in range(places):
        s.picks[count] = place
        count += b[place] != 0
    products[0] = products[terms + 1] = 0.0
    for t in range(terms):
        product = 0.0
        if 8 * count > places:
            product = dot(places, s.terms, t * width, b, signed(0))
        else:
            for k in range(count):
                product += s.terms[t, s.picks[k]] * b[s.picks[k]]
        products[t + 1] = product
    for t in range(terms):
        factor = 0.0
        for k in range(3):
            factor += s.weights[t, k] * products[t + k]
        if factor != 0:
            axpy(places, factor, s.terms, t * width, x, signed(0))


@lean_kernel
def _assemble(P: Any, M: Any, K: Any) -> None:
    starts, indices, data = K
    n, m = P[0].size - 1, M[0].size - 1
    for j in range(n):
        starts[2 * j] = P[0][j + 1] - P[0][j]
    for i in range(m):
        starts[2 * (n + i)] = M[0][i + 1] - M[0][i]
    for k in range(M[0][m]):
        starts[2 * M[1][k] + 1] += 1
    for line in range(1, starts.size):
        starts[line] += starts[line - 1]
    # Each line is filled from its end, which leaves it sorted and `starts` at its start.
    for i in range(n + m - 1, -1, -1):
        part, row = (P, i) if i < n else (M, i - n)
        for k in range(part[0][row + 1] - 1, part[0][row] - 1, -1):
            j, value = part[1][k], part[2][k]
            starts[2 * i] -= 1
            indices[starts[2 * i]], data[starts[2 * i]] = j, value
            if i >= n:
                starts[2 * j + 1] -= 1
                indices[starts[2 * j + 1]], data[starts[2 * j + 1]] = i, value
