"""The vector arithmetic of the interior point for trend filtering.

`pairs` is (up, down, above, below): Dx = up − down, and above = caps − ξ and below = caps + ξ are
their multipliers. A `step` is (dξ, aim_up, aim_down). The aims are the products wanted for the two
pairs, each over its multiplier; the steps of all four follow from these, and are never stored.
"""

from typing import Any

from sparsolve.core._jit import helper, lean_kernel
from sparsolve.core._types import Array


@helper
def _changes(pairs: Any, step: Any, i: int) -> tuple[float, float, float]:
    up, down, above, below = pairs
    d_xi = step[0][i]
    rise = step[1][i] - up[i] + up[i] * d_xi / above[i]
    return rise, step[2][i] - down[i] - down[i] * d_xi / below[i], d_xi


@lean_kernel
def linearise(pairs: Any, bends: Array, softness: Array, rows: Array) -> None:
    """Write the KKT diagonal, and the right-hand side of the predictor, whose aims are zero."""
    up, down, above, below = pairs
    for i in range(up.size):
        softness[i] = up[i] / above[i] + down[i] / below[i]
        rows[i] = -bends[i]


@lean_kernel
def survey(pairs: Any, step: Any) -> tuple[float, float, float]:
    """The longest step, up to 2, and the linear and square terms of the products along it."""
    up, down, above, below = pairs
    longest, linear, square = 2.0, 0.0, 0.0
    for i in range(up.size):
        rise, fall, d_xi = _changes(pairs, step, i)
        linear += rise * above[i] + fall * below[i] + (down[i] - up[i]) * d_xi
        square += (fall - rise) * d_xi
        slack = min(up[i] + longest * rise, down[i] + longest * fall)
        if min(slack, min(above[i] - longest * d_xi, below[i] + longest * d_xi)) < 0:
            fastest = max(-rise / up[i], -fall / down[i], d_xi / above[i], -d_xi / below[i])
            longest = 1 / fastest
    return longest, linear, square


@lean_kernel
def correct(pairs: Any, step: Any, centre: float, bends: Array, rows: Array) -> None:
    """From the predictor's dξ, aim at `centre` less the second-order term (Mehrotra)."""
    up, down, above, below = pairs
    for i in range(up.size):
        high, low = step[0][i] / above[i], step[0][i] / below[i]
        step[1][i] = rise = centre / above[i] + up[i] * (high - 1) * high
        step[2][i] = fall = centre / below[i] + down[i] * (low + 1) * low
        rows[i] = rise - fall - bends[i]


@lean_kernel
def advance(pairs: Any, step: Any, length: float, xi: Array, signs: Array) -> float:
    """Take the step, and return the sum of the products.

    A row gets a sign if its slack shrank more slowly than the multiplier.
    """
    up, down, above, below = pairs
    total = 0.0
    for i in range(up.size):
        rise, fall, d_xi = _changes(pairs, step, i)
        rising = rise * above[i] > -d_xi * up[i] and xi[i] > 0
        falling = fall * below[i] > d_xi * down[i] and xi[i] < 0
        signs[i] = int(rising) - int(falling)
        up[i] += length * rise
        down[i] += length * fall
        above[i] -= length * d_xi
        below[i] += length * d_xi
        xi[i] += length * d_xi
        total += up[i] * above[i] + down[i] * below[i]
    return total


@lean_kernel
def measure(data: Any, x: Array, xi: Array, bends: Array, pull: Array) -> tuple[float, ...]:
    """Turn Dᵀξ in `pull` into what the dual equation lacks, and add up the objective and gap.

    Return the misfit's part of the objective, the penalty's, and the absolute gap.
    """
    y, weights, caps = data
    fit = penalty = gap = 0.0
    for i in range(x.size):
        force = weights[i] * (y[i] - x[i])
        pull[i] = force - pull[i]
        fit += force * (y[i] - x[i])
        gap += 0.5 * pull[i] * pull[i] / weights[i]
    for i in range(xi.size):
        cost = caps[i] * abs(bends[i])
        penalty += cost
        gap += abs(cost - xi[i] * bends[i])
    return 0.5 * fit, penalty, gap
