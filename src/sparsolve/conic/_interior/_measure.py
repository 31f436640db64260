"""The residuals of an iterate, and what they say of it."""

from typing import Any

import numpy as np

from sparsolve.conic._certificate import allowance
from sparsolve.conic._interior import _state as at
from sparsolve.conic._interior._state import Constraints, Iterate, Residuals, State
from sparsolve.conic._interior._system import multiply
from sparsolve.core._jit import either_way, lean_kernel, unsigned
from sparsolve.core._types import Array


@either_way
def measure(state: State, system: Any) -> None:
    """Set the residuals, and the numbers that follow from them."""
    c, point, residuals, lines = state.constraints, state.point, state.residuals, state.work.rhs
    _gather(c, point, residuals.duals, lines)
    multiply(system, lines, residuals.Px, residuals.image)
    _judge(c, state.q, state.sizes, point, residuals, state.numbers)


@lean_kernel
def _gather(c: Constraints, point: Iterate, duals: Array, lines: Array) -> None:
    for j in range(duals.size):
        duals[j] = 0.0
    for k in range(c.line.size):
        duals[unsigned(c.line[k])] += c.sign[k] * point.z[k]
    for j in range(duals.size):
        lines[j] = point.x[j] if j < c.n else duals[j]


@lean_kernel
def _judge(
    c: Constraints, q: Array, sizes: Array, point: Iterate, residuals: Residuals, numbers: Array
) -> None:
    """Estimate the measures of `certify`. Each pair is in natural units and in the caller's."""
    x, z, s, _ = point
    primal, dual, duals, Px, image = residuals
    cost = numbers[at.COST]

    imbalance = own_imbalance = force = own_force = level = own_level = 0.0
    curvature = slope = push = bend = x_squares = 0.0
    for j in range(c.n):
        unit = cost / sizes[j]
        dual[j] = Px[j] + q[j] + image[j] + duals[j]
        term = max(max(abs(Px[j]), abs(q[j])), max(abs(image[j]), abs(duals[j])))
        imbalance, own_imbalance = (
            max(imbalance, abs(dual[j])),
            max(own_imbalance, abs(dual[j]) * unit),
        )
        force, own_force = max(force, term), max(own_force, term * unit)
        level, own_level = max(level, abs(x[j])), max(own_level, abs(x[j]) * sizes[j])
        push, bend = max(push, abs(image[j] + duals[j])), max(bend, abs(Px[j]))
        curvature, slope = curvature + x[j] * Px[j], slope + x[j] * q[j]
        x_squares += x[j] * x[j]

    miss = own_miss = error = drift = product = support = z_squares = 0.0
    for k in range(c.line.size):
        j = unsigned(c.line[k])
        value = c.sign[k] * (x[j] if c.line[k] < c.n else image[j])
        excess = value - c.limit[k]
        primal[k] = excess + s[k]
        linear = c.first <= k < c.last
        excess = excess if linear else abs(primal[k])
        miss, own_miss = max(miss, excess), max(own_miss, excess * sizes[j])
        level, own_level = max(level, abs(value)), max(own_level, abs(value) * sizes[j])
        error = max(error, abs(primal[k]) - (1e-3 * s[k] if linear else 0.0))
        drift = max(drift, value if linear else abs(value + s[k]))
        product, support = product + s[k] * z[k], support + c.limit[k] * z[k]
        z_squares += z[k] * z[k]

    objective, gap = curvature / 2 + slope, curvature + slope + support
    # The gap is sᵀz plus the residuals' share, and the two must not merely cancel.
    spread = max(abs(gap), 0.1 * product)
    feasibility = max(miss / allowance(level), own_miss / (1 + own_level))
    stationarity = max(imbalance / allowance(force), own_imbalance / (1 + own_force))
    numbers[at.OBJECTIVE], numbers[at.SIGNED_GAP] = cost * objective, gap
    numbers[at.GAP] = spread / (1 / cost + abs(objective))
    numbers[at.PRODUCT] = product
    numbers[at.RESIDUAL] = max(max(feasibility, stationarity), spread / (1 + abs(objective)))
    x_size, z_size = 1 + np.sqrt(x_squares), 1 + np.sqrt(z_squares)
    numbers[at.DUAL_RAY] = push / min(-support, z_size) if support < 0 else np.inf
    numbers[at.PRIMAL_RAY] = max(drift, bend) / min(-slope, x_size) if slope < 0 else np.inf
    numbers[at.PRIMAL_SIZE], numbers[at.DUAL_SIZE] = x_size, z_size
    for j in range(c.n, image.size):  # Lines without a limit too.
        level = max(level, abs(image[unsigned(j)]))
    numbers[at.LEVEL] = level
    numbers[at.PRIMAL_ERROR], numbers[at.DUAL_ERROR] = error, imbalance
