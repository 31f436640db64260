"""Exact total-variation denoising of a signal in linear time.

This is dynamic programming over the derivative of the cost to go, which is piecewise linear
(N. Johnson, 2013). Each sample adds two knots to a deque, and no knot is removed twice.
"""

import numpy as np

from sparsolve.core._jit import helper, kernel
from sparsolve.core._types import Array


@kernel
def denoise_chain(y: Array, weights: Array, x: Array, xi: Array) -> None:
    """Minimise ½‖x − y‖² + Σ weights[i]·|x[i+1] − x[i]|; write x and the n − 1 duals."""
    n = y.size
    centre = y.mean()
    # No dual exceeds this. A larger weight would only swamp the data in the sums below.
    cap = 0.0
    for i in range(n):
        cap += abs(y[i] - centre)

    # The derivative is slope·x + offset; crossing a knot rightwards adds to both.
    knots = np.empty((2 * n, 3))
    left, right = n, n - 1
    previous = 0.0
    for i in range(n):
        weight = min(weights[i], cap) if i < n - 1 else 0.0
        slope, offset = 1.0, centre - y[i] - previous
        while left <= right and slope * knots[left, 0] + offset < -weight:
            slope, offset = slope + knots[left, 1], offset + knots[left, 2]
            left += 1
        x[i] = (-weight - offset) / slope
        if i == n - 1:
            break
        high_slope, high_offset = 1.0, centre - y[i] + previous
        while left <= right and high_slope * knots[right, 0] + high_offset > weight:
            high_slope, high_offset = high_slope - knots[right, 1], high_offset - knots[right, 2]
            right -= 1
        xi[i] = (weight - high_offset) / high_slope
        left, right = left - 1, right + 1
        knots[left, 0], knots[left, 1], knots[left, 2] = x[i], slope, offset + weight
        knots[right, 0], knots[right, 1], knots[right, 2] = xi[i], -high_slope, weight - high_offset
        previous = weight

    # x[i] and xi[i] now bracket the best x[i] for any x[i + 1]; a clipped value is a jump.
    stop, outflow = n, 0.0
    for i in range(n - 2, -1, -1):
        if x[i] <= x[i + 1] <= xi[i]:
            x[i] = x[i + 1]
            continue
        rising = x[i + 1] > xi[i]
        if rising:
            x[i] = xi[i]
        xi[i] = min(weights[i], cap) * (1 if rising else -1)
        _settle(y, weights, x, xi, i + 1, stop, xi[i], outflow)
        stop, outflow = i + 1, xi[i]
    _settle(y, weights, x, xi, 0, stop, 0.0, outflow)


@helper
def _settle(
    y: Array, weights: Array, x: Array, xi: Array, start: int, stop: int, inflow: float, out: float
) -> None:
    """Compute a segment's level and duals afresh from its ends, free of accumulated rounding."""
    excess = out - inflow
    for i in range(start, stop):
        excess += y[i] - y[start]
    rise = excess / (stop - start)
    flow = inflow
    for i in range(start, stop):
        x[i] = y[start] + rise
        flow += rise - (y[i] - y[start])
        if i < stop - 1:
            xi[i] = min(max(flow, -weights[i]), weights[i])
