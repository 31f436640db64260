"""The KKT system of trend filtering, solved by a Riccati recursion.

Along a run of L rows that vanish, a banded factor of D·Dᵀ has the condition L^(2·order + 2), and
has no digit left at L = 100 for a cubic. Here the unknown is instead the state of x and its scaled
differences up to the order, which each row of Dx pushes. The cost to go is a small matrix that is
well conditioned, after a diagonal scaling, however long the run.

Kernels get the size of the state as the length of a tuple, so that it is known when they compile.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sparsolve.core._errors import NotPositiveDefiniteError
from sparsolve.core._jit import lean_kernel
from sparsolve.core._types import Array
from sparsolve.l1._trend._differences import Differences


class Smoother:
    """Solves weights∘x + Dᵀξ = top and Dx − softness∘ξ = rows, where a softness may be zero."""

    def __init__(self, D: Differences, weights: Array) -> None:
        size = D.order + 1
        self._shape, self._widths, self._weights = (0,) * size, D.widths, weights
        self._gains, self._cost = np.empty((D.shape[0], size + 1)), np.empty((size, size))

    def factor(self, softness: Array) -> None:
        """Prepare for a softness, which must stay as it is while the factor is in use."""
        self._softness = softness
        _factor(self._shape, self._widths, self._weights, softness, self._gains, self._cost)
        if not (np.isfinite(self._cost).all() and self._cost.diagonal().min() > 0):
            raise NotPositiveDefiniteError("the cost to go is not positive definite")

    def solve(self, top: Array, rows: Array, x: Array, xi: Array, grid: float = 0.0) -> None:
        """Write the solution into x and xi.

        With a `grid`, each state is rounded to its multiples, and later pushes make up for that.
        On even positions, Dx is then exactly zero where the softness and `rows` are.
        """
        system = self._shape, self._widths, self._softness, self._gains
        slope = np.empty(len(self._shape))
        _backward(*system, top, rows, xi, slope)
        _forward(*system, rows, self._first_state(slope, grid), grid, x, xi)

    def _first_state(self, slope: Array, grid: float) -> Array:
        units = self._cost.diagonal() ** -0.5
        cost, state = self._cost * units * units[:, None], np.zeros(slope.size)
        # The highest difference moves x the most, so it is rounded first.
        for size in range(slope.size, 0, -1):
            rest = units[:size] * (slope[:size] - self._cost[:size, size:] @ state[size:])
            try:
                state[:size] = units[:size] * np.linalg.solve(cost[:size, :size], rest)
            except np.linalg.LinAlgError as error:
                raise NotPositiveDefiniteError("the cost to go is singular") from error
            if not grid:
                break
            state[size - 1] = np.rint(state[size - 1] / grid) * grid
        return state


@intrinsic
def _registers(_: Any, shape: Any) -> Any:
    """Zeros for a square matrix of the tuple's length. Being on the stack, they alias nothing."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        double, count = context.get_value_type(types.float64), len(shape) ** 2
        pointer = cgutils.alloca_once(builder, double, size=count)
        for k in range(count):
            builder.store(double(0.0), cgutils.gep(builder, pointer, k))
        return pointer

    return types.CPointer(types.float64)(shape), generate


@lean_kernel
def _factor(
    shape: Any, widths: Array, weights: Array, softness: Array, gains: Array, first: Array
) -> None:
    size, cost, stride = len(shape), _registers(shape), min(widths.shape[1] - 1, 1)
    last = size - 1
    for i in range(weights.size - 1, -1, -1):
        if i < softness.size:
            kept = 1 / (1 + softness[i] * cost[size * size - 1])
            for a in range(last):
                push = cost[a * size + last] * (softness[i] * kept)
                for b in range(a + 1):
                    cost[a * size + b] -= push * cost[b * size + last]
                    cost[b * size + a] = cost[a * size + b]
            for a in range(size):  # A product, where the Schur complement would cancel.
                gain = cost[a * size + last] * kept
                gains[i, a] = cost[a * size + last] = cost[last * size + a] = gain
            gains[i, size] = kept
        for a in range(size):
            for b in range(last, 0, -1):
                cost[a * size + b] += widths[b - 1, i * stride] * cost[a * size + b - 1]
        for a in range(last, 0, -1):
            for b in range(a, size):
                cost[a * size + b] += widths[a - 1, i * stride] * cost[(a - 1) * size + b]
        for a in range(size):
            for b in range(a):
                cost[a * size + b] = cost[b * size + a]
        cost[0] += weights[i]
    for a in range(size):
        for b in range(size):
            first[a, b] = cost[a * size + b]


@lean_kernel
def _backward(
    shape: Any,
    widths: Array,
    softness: Array,
    gains: Array,
    top: Array,
    rows: Array,
    xi: Array,
    first: Array,
) -> None:
    size, slope, stride = len(shape), _registers(shape), min(widths.shape[1] - 1, 1)
    last = size - 1
    for i in range(top.size - 1, -1, -1):
        if i < softness.size:
            push = rows[i] + softness[i] * slope[last]
            for a in range(last):
                slope[a] -= gains[i, a] * push
            xi[i] = slope[last] = gains[i, size] * slope[last] - gains[i, last] * rows[i]
        for a in range(last, 0, -1):
            slope[a] += widths[a - 1, i * stride] * slope[a - 1]
        slope[0] += top[i]
    for a in range(size):
        first[a] = slope[a]


@lean_kernel
def _forward(
    shape: Any,
    widths: Array,
    softness: Array,
    gains: Array,
    rows: Array,
    first: Array,
    grid: float,
    x: Array,
    xi: Array,
) -> None:
    size, state, stride = len(shape), _registers(shape), min(widths.shape[1] - 1, 1)
    last = size - 1
    for a in range(size):
        state[a] = first[a]
    for i in range(x.size):
        x[i] = state[0]
        for a in range(last):
            state[a] += widths[a, i * stride] * state[a + 1]
        if i < softness.size:
            force = xi[i]
            for a in range(size):
                force -= gains[i, a] * state[a]
            xi[i], push = force, rows[i] + softness[i] * force
            if grid and push:
                push = np.rint(push / grid) * grid
            state[last] += push
