"""The vector arithmetic of the interior point.

A penalised row is split as Cx − d = v − u, with multipliers λ = ηw − ξ and μ = ηw + ξ. A bound has
the slack side·(x − bound). All slacks lie in one vector s = (v, u, bounds, the slack of α), and
their multipliers in z = (λ, μ, bounds, η). `pairs` is (rows, w, columns, sides): positions in
the KKT system with the rows' weights, and the bounds' columns with their sides.
"""

from typing import Any

from sparsolve.core._jit import lean_kernel
from sparsolve.core._types import Array


@lean_kernel
def add_scaling(pairs: Any, s: Array, z: Array, diagonal: Array) -> None:
    """Add what eliminating the pairs leaves on the KKT diagonal."""
    rows, _, columns, _ = pairs
    p = rows.size
    for k in range(p):
        diagonal[rows[k]] += s[k] / z[k] + s[p + k] / z[p + k]
    for k in range(columns.size):
        diagonal[columns[k]] += z[2 * p + k] / s[2 * p + k]


@lean_kernel
def add_pairs(pairs: Any, s: Array, z: Array, rhs: Array) -> None:
    """Add the pairs' part of the residuals: v − u for the rows, the multipliers for the bounds."""
    rows, _, columns, sides = pairs
    p = rows.size
    for k in range(p):
        rhs[rows[k]] += s[k] - s[p + k]
    for k in range(columns.size):
        rhs[columns[k]] += sides[k] * z[2 * p + k]


@lean_kernel
def add_targets(
    pairs: Any, s: Array, z: Array, targets: Array, lag: Array, d_eta: float, rhs: Array
) -> None:
    """Add the pairs' part of the right-hand side, for z·ds + s·dz = targets.

    `lag` is what each bound's slack lacks of its definition.
    """
    rows, w, columns, sides = pairs
    p = rows.size
    for k in range(p):
        push = w[k] * d_eta
        rise = (targets[k] - s[k] * push) / z[k]
        rhs[rows[k]] += rise - (targets[p + k] - s[p + k] * push) / z[p + k]
    for k in range(columns.size):
        at = 2 * p + k
        rhs[columns[k]] += sides[k] * (targets[at] - z[at] * lag[k]) / s[at]


@lean_kernel
def expand(
    pairs: Any,
    s: Array,
    z: Array,
    targets: Array,
    lag: Array,
    d_eta: float,
    solution: Array,
    ds: Array,
    dz: Array,
) -> None:
    """Recover the pairs' steps from the solution of the KKT system."""
    rows, w, columns, sides = pairs
    p = rows.size
    for k in range(p):
        push, d_xi = w[k] * d_eta, solution[rows[k]]
        dz[k], dz[p + k] = push - d_xi, push + d_xi
        ds[k] = (targets[k] - s[k] * dz[k]) / z[k]
        ds[p + k] = (targets[p + k] - s[p + k] * dz[p + k]) / z[p + k]
    for k in range(columns.size):
        at = 2 * p + k
        ds[at] = sides[k] * solution[columns[k]] + lag[k]
        dz[at] = (targets[at] - z[at] * ds[at]) / s[at]
    if s.size > 2 * p + columns.size:
        dz[-1] = d_eta
        ds[-1] = (targets[-1] - s[-1] * d_eta) / z[-1]


@lean_kernel
def longest_step(s: Array, ds: Array, z: Array, dz: Array) -> float:
    """The longest step that keeps s and z non-negative, up to 2."""
    step = 2.0
    for k in range(s.size):
        if s[k] + step * ds[k] < 0:
            step = -s[k] / ds[k]
        if z[k] + step * dz[k] < 0:
            step = -z[k] / dz[k]
    return step


@lean_kernel
def product_after(s: Array, ds: Array, z: Array, dz: Array, step: float) -> float:
    """s·z after a step."""
    total = 0.0
    for k in range(s.size):
        total += (s[k] + step * ds[k]) * (z[k] + step * dz[k])
    return total


@lean_kernel
def correct(ds: Array, dz: Array, centre: float, targets: Array) -> None:
    """Turn the predictor's targets into Mehrotra's: centred, less the second-order term."""
    for k in range(targets.size):
        targets[k] += centre - ds[k] * dz[k]


@lean_kernel
def recentre(
    s: Array, ds: Array, z: Array, dz: Array, step: float, centre: float, targets: Array
) -> None:
    """Aim the products that a longer step would leave far from `centre` back near it (Gondzio)."""
    for k in range(s.size):
        product = (s[k] + step * ds[k]) * (z[k] + step * dz[k])
        targets[k] += max(min(max(product, 0.1 * centre), 10 * centre) - product, -10 * centre)


@lean_kernel
def advance(point: Any, direction: Any, step: float, vanishing: Array) -> None:
    """Take the step, and mark the slacks that shrink faster than their multipliers."""
    (xy, s, z), (dxy, ds, dz) = point, direction
    for k in range(xy.size):
        xy[k] += step * dxy[k]
    for k in range(s.size):
        slack, multiplier = s[k] + step * ds[k], z[k] + step * dz[k]
        vanishing[k] = slack * z[k] < multiplier * s[k]
        s[k], z[k] = slack, multiplier
