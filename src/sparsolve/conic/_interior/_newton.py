"""Newton directions from any KKT system, refined against the matrix without its shift."""

from typing import Any

import numpy as np

from sparsolve.conic._interior import _linear, _second_order
from sparsolve.conic._interior import _state as at
from sparsolve.conic._interior._state import Constraints, Iterate, Scaling, State, Workspace
from sparsolve.conic._interior._system import multiply, solve
from sparsolve.core._jit import either_way, lean_kernel, signed, unsigned
from sparsolve.core._types import Array
from sparsolve.linalg._dense_kernels import axpy, dot

#: The accuracy of a direction that need not be refined.
ROUGH = 0.1


@either_way
def direction(state: State, system: Any, eta: float, accuracy: float, step: Iterate) -> None:
    """The step to `state.target` that removes the share eta of the residuals.

    It errs by at most the share `accuracy` of what would matter, if refinement can see to that.
    """
    c, scaling, work, numbers = state.constraints, state.scaling, state.work, state.numbers
    primal = state.residuals.primal
    _linear.fold(c, scaling, state.residuals, eta, state.target, work.rhs)
    # An error is harmless if it is small beside the residual, or adds little to the gap.
    sizes, product = (numbers[at.PRIMAL_SIZE], numbers[at.DUAL_SIZE]), numbers[at.PRODUCT]
    primal_room = accuracy * max(numbers[at.PRIMAL_ERROR], min(product / sizes[1], 1.0))
    dual_room = accuracy * max(numbers[at.DUAL_ERROR], min(product / sizes[0], 1.0))
    primal_room, dual_room = max(primal_room, 1e-16 * sizes[0]), max(dual_room, 1e-16 * sizes[1])
    _linear.weigh(c, state.point.s, primal_room, dual_room, work)
    solve(system, work.rhs, work.solution, work.weights)
    by = work.rhs.size - c.line.size
    if accuracy < ROUGH:
        _second_order.set_give(c.heads, scaling, state.point.s, primal_room, work.give)
        _second_order.excuse(c.heads, scaling, work.give, work.rhs, by)
        _refine(c, scaling, system, work, numbers)
    _linear.unfold(c, scaling, primal, eta, state.target, work.solution, step)
    _second_order.square(c.heads, scaling, step.z, step.s, signed(0))
    _linear.slacks(c, state.point, state.target, step)
    if c.heads[-1] < c.line.size or (c.last < c.line.size and accuracy < ROUGH):
        multiply(system, work.solution, work.Pv, work.error)
        _feasible_slacks(c, primal, eta, work, step.s)
        if accuracy < ROUGH:
            _second_order.take_up(c.heads, scaling, work.give, work.feasible, step.s)


@either_way
def _refine(c: Constraints, scaling: Scaling, system: Any, work: Workspace, numbers: Array) -> None:
    """Generalised conjugate residuals, as in `linalg._refine`, but without allocating."""
    multiply(system, work.solution, work.Pv, work.error)
    _finish_product(c, scaling, work, work.solution, work.error)
    size = _residual(c.n, scaling, work, numbers)
    slow = numbers[at.REFINEMENTS] = 0
    for count in range(at.BASIS):
        if not size > 1 or slow == 2:
            break
        numbers[at.REFINEMENTS] += 1
        correction, image = work.basis[2 * count], work.basis[2 * count + 1]
        _unweigh(work, image)
        solve(system, image, correction, work.weights)
        multiply(system, correction, work.Pv, image)
        _finish_product(c, scaling, work, correction, image)
        before, size = size, _combine(work, signed(count), size)
        if not size < before:
            break
        slow += size > 0.5 * before
    numbers[at.LEFT_OVER] = size


@lean_kernel
def _finish_product(
    c: Constraints, scaling: Scaling, work: Workspace, v: Array, out: Array
) -> None:
    """From Pv and out = (Mᵀv, Mv), make out = weights·Kv."""
    by = out.size - c.line.size
    for j in range(c.n):
        out[j] = work.weights[j] * (out[j] + work.Pv[j] + scaling.diagonal[j] * v[j])
    for i in range(c.n, c.last + by):
        j = unsigned(i)
        out[j] = work.weights[j] * (out[j] - scaling.diagonal[j] * v[j])
    spare = work.basis[2 * at.BASIS]
    _second_order.square(c.heads, scaling, v, spare, by)
    for j in range(c.last + by, c.heads[-1] + by):
        out[unsigned(j)] -= spare[unsigned(j)]
    _second_order.excuse(c.heads, scaling, work.give, out, by)
    for j in range(c.last + by, out.size):
        out[unsigned(j)] *= work.weights[unsigned(j)]


@lean_kernel
def _residual(n: int, scaling: Scaling, work: Workspace, numbers: Array) -> float:
    """Turn the product into the residual, and note how much of it each shift explains."""
    error, weights = work.error, work.weights
    primal = dual = rounding = 0.0
    for j in range(error.size):
        error[j] = weights[j] * work.rhs[j] - error[j]
        bias = weights[j] * (scaling.shifted[j] - scaling.diagonal[j]) * work.solution[j]
        if j < n:
            primal, rounding = primal + bias**2, rounding + (error[j] - bias) ** 2
        else:
            dual, rounding = dual + bias**2, rounding + (error[j] + bias) ** 2
    numbers[at.PRIMAL_BIAS], numbers[at.DUAL_BIAS], numbers[at.ROUNDING] = primal, dual, rounding
    return np.sqrt(dot(error.size, error, 0, error, 0))


@lean_kernel
def _unweigh(work: Workspace, out: Array) -> None:
    for j in range(out.size):
        out[j] = work.error[j] / work.weights[j] if work.weights[j] > 0 else 0.0


@lean_kernel
def _combine(work: Workspace, count: int, size: float) -> float:
    """Take the best multiple of a correction, and return the size of the error that is left."""
    length, basis = work.error.size, work.basis
    correction, image = basis[2 * count], basis[2 * count + 1]
    for earlier in range(count):
        overlap = dot(length, basis[2 * earlier + 1], 0, image, 0)
        axpy(length, -overlap, basis[2 * earlier], 0, correction, 0)
        axpy(length, -overlap, basis[2 * earlier + 1], 0, image, 0)
    inverse = 1 / np.sqrt(dot(length, image, 0, image, 0))
    for j in range(length):
        correction[j] *= inverse
        image[j] *= inverse
    share = dot(length, image, 0, work.error, 0)
    # A step that gains little may be a long one along a null vector, and is not taken.
    if not abs(share) > 0.1 * size:
        return size
    axpy(length, share, correction, 0, work.solution, 0)
    axpy(length, -share, image, 0, work.error, 0)
    return np.sqrt(dot(length, work.error, 0, work.error, 0))


@lean_kernel
def _feasible_slacks(c: Constraints, primal: Array, eta: float, work: Workspace, ds: Array) -> None:
    """The ds of the curved cones that the primal equation asks for, given Mdx in `work.error`.

    W² of a semidefinite block is too ill-conditioned to give ds at all.
    """
    by = work.error.size - ds.size
    for k in range(c.last, ds.size):
        work.feasible[k] = -eta * primal[k] - work.error[k + by]
    for k in range(c.heads[-1], ds.size):
        ds[k] = work.feasible[k]
