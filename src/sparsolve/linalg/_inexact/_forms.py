"""The normal and the wide form of [[Θ, Mᵀ], [M, −D]], solved by conjugate gradients."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from sparsolve.core._errors import NotPositiveDefiniteError
from sparsolve.core._matrices import is_operator
from sparsolve.core._memory import memory_budget
from sparsolve.core._types import Array, Matrix
from sparsolve.linalg._inexact._dominant import Dominant
from sparsolve.linalg._inexact._probing import recover_sparse
from sparsolve.linalg._inexact._sparse_inverse import is_graph, sparse_inverse
from sparsolve.linalg._kkt_strategies import (
    FLOOR_FIRST,
    FLOOR_LAST,
    ShortRows,
    fold_rows,
    unfold_rows,
)
from sparsolve.linalg._krylov._cg import conjugate_gradients
from sparsolve.linalg._products import matvec, rmatvec, squared_sums
from sparsolve.linalg._refine import Map
from sparsolve.linalg._stack import Stack

#: Makes the direct strategy for a stack.
Direct: TypeAlias = Callable[[Stack], Any]

_MOST_STEPS, _LEAST_GAIN = 3000, 1e-7
#: A preconditioner's factor may take this many bytes, and this many more for each unknown.
_BUDGET, _BUDGET_EACH = 1e8, 400


class Iterative:
    """What both forms share. `accuracy` is the residual to reach, in the units of b."""

    name = "krylov"

    def __init__(self, stack: Stack, scale: Array, direct: Direct) -> None:
        self._stack, self._scale, self._direct = stack, scale, direct
        self._n = stack.shape[1]
        self.accuracy = 0.0
        self.interrupted: Callable[[], bool] = bool
        self._longest = self._total = 0

    def _take_counts(self) -> tuple[int, int]:
        counts, self._longest, self._total = (self._longest, self._total), 0, 0
        return counts

    def _factored(self, stack: Stack, scaling: Array) -> Any:
        """A direct solver for a small part of the system, or None if it would not be small."""
        budget = _BUDGET + _BUDGET_EACH * self._n
        with suppress(MemoryError, NotPositiveDefiniteError), memory_budget(budget):
            strategy = self._direct(stack)
            strategy.update(scaling)
            return strategy
        return None

    def _iterate(self, multiply: Map, precondition: Map, b: Array, sizes: Array) -> Array:
        """Solve with each equation in its natural `sizes`, so that one norm suits them all."""
        units = sizes**-0.5
        b, x = units * b, np.zeros(b.size)
        size = float(np.linalg.norm(b))
        steps, _ = conjugate_gradients(
            lambda v: np.zeros(v.size) if self.interrupted() else units * multiply(units * v),
            lambda r: precondition(r / units) / units,
            b,
            x,
            float(np.clip(self.accuracy, _LEAST_GAIN * size, 0.1 * size)),
            _MOST_STEPS,
        )
        self._longest, self._total = max(self._longest, steps), self._total + steps
        return units * x


class NormalKrylov(Iterative):
    """Θ + MᵀD⁻¹M. The preconditioner has the blocks with short rows whole, and of each other
    block the diagonal and the heaviest rows."""

    floors = FLOOR_LAST, FLOOR_FIRST

    def __init__(self, stack: Stack, scale: Array, direct: Direct, stored: list[Any]) -> None:
        super().__init__(stack, scale, direct)
        n = self._n
        empty = [sp.csr_array(block.shape) for block in stack.blocks]
        known = Stack([e if s is None else s for s, e in zip(stored, empty, strict=True)], n)
        self._short = ShortRows(known)
        self._sparse, self._rows = known.sparse_rows(self._short.others)
        self._is_graph = is_graph(self._sparse)
        self._others = [
            (block, rows, Dominant(block.T, 4 * n))
            for block, rows, form in zip(stack.blocks, stack.slices, stored, strict=True)
            if form is None
        ]
        self._can_factor = True
        self._inverse: Any = None

    def update(self, scaling: Array) -> None:
        n, counts = self._n, self._take_counts()
        self._weights = 1 / scaling[n:]
        self._inverse = None  # The old hierarchy goes before the new one comes.
        diagonal, heavy, heavy_rows = self._short.fold(scaling), [], []
        plain = diagonal.copy()
        for block, span, dominant in self._others:
            if self._can_factor and dominant.capacity >= min(block.shape) / 5:
                dominant.grow(*counts)
            columns, chosen, rest = dominant.split(self._weights[span], self._scale[n:][span])
            diagonal += rest
            plain += rest + squared_sums(columns, self._weights[span][chosen], 1)
            heavy.append(columns.T)
            heavy_rows.append(span.start + chosen)
        rows = np.concatenate([self._rows, *heavy_rows])
        if self._can_factor and rows.size > (self._rows.size if self._is_graph else 0):
            part = Stack([self._sparse, *heavy], n)
            solver = self._factored(part, np.concatenate([diagonal, scaling[n:][rows]]))
            if solver is not None:
                self._inverse = lambda r: solver.solve(np.concatenate([r, np.zeros(rows.size)]))[:n]
            self._can_factor = solver is not None
        self._inverse = self._inverse or sparse_inverse(self._sparse, self._weights[self._rows], plain)
        self._theta = scaling[:n].copy()

    def _multiply(self, v: Array) -> Array:
        return self._stack.rmatvec(self._weights * self._stack.matvec(v), self._theta * v)

    def solve(self, rhs: Array) -> Array:
        folded, sizes = fold_rows(self._stack, self._weights, rhs), self._scale[: self._n]
        x = self._iterate(self._multiply, self._inverse, folded, sizes)
        return unfold_rows(self._stack, self._weights, rhs, x)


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
        columns, chosen, rest = self._dominant.split(self._flex, self._lengths)
        diagonal, k = self._d + rest, chosen.size
        heavy = squared_sums(columns, self._flex[chosen], 1)
        # Eliminating the columns must leave the diagonal some digits.
        scaling = np.concatenate([1 / self._flex[chosen], diagonal + 1e-14 * heavy])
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


def krylov_strategy(stack: Stack, scale: Array, bounded: Array, direct: Direct) -> Iterative:
    """The wide form if the columns that may come to dominate can be stored, else the normal."""
    n = stack.shape[1]
    sizes = stack.row_sizes()
    long = [k for k, rows in enumerate(stack.slices) if sizes[rows].max(initial=0) > 1]
    stored = [
        _short_form(block, sizes[rows])
        for block, rows in zip(stack.blocks, stack.slices, strict=True)
    ]
    if len(long) == 1 and stored[long[0]] is None:
        m, anchored = stack.blocks[long[0]].shape[0], bounded.copy()
        anchored[stack.sparse_rows(sizes <= 1)[0].indices] = True
        if m < n and n - anchored.sum() <= 10:
            dominant = Dominant(stack.blocks[long[0]], 4 * m)
            if dominant.capacity >= m:
                return WideKrylov(stack, scale, direct, dominant, long[0])
    return NormalKrylov(stack, scale, direct, stored)


def _short_form(block: Matrix, sizes: Array) -> Matrix | None:
    """The block as a sparse matrix, if its Gram matrix is sparse too."""
    if block.shape[0] == 0:
        return sp.csr_array(block.shape)
    if is_operator(block):
        return recover_sparse(block)
    short = np.square(sizes, dtype=np.float64).sum() <= 1000 * max(block.shape)
    return block if sp.issparse(block) and short else None
