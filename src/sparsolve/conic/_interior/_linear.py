"""The arithmetic of the linear constraints, and their elimination from the Newton system.

    P·dx + Eᵀdz = −eta·dual,   E·dx + ds = −eta·primal,   ds + W²dz = target

with E = sign·[I; M][line] is folded into [P + Θ, Mᵀ; M, −D], with an equation for each line.
"""

from sparsolve.conic._interior._state import (
    Constraints,
    Iterate,
    Residuals,
    Scaling,
    Workspace,
)
from sparsolve.core._jit import lean_kernel, unsigned
from sparsolve.core._types import Array

#: The weight of a row that has no limit.
_IDLE = 1e-40


@lean_kernel
def scale(c: Constraints, point: Iterate, scaling: Scaling, proximal: float) -> None:
    """Set W² of the linear constraints."""
    for k in range(c.first):
        scaling.w[k] = proximal
    for i in range(c.first, c.last):
        k = unsigned(i)
        scaling.w[k] = point.s[k] / point.z[k] + proximal


@lean_kernel
def assemble(c: Constraints, scaling: Scaling, proximal: float, primal: float, dual: float) -> None:
    """Set Θ and D from W², and the same with the `primal` and `dual` shifts."""
    diagonal, shifted = scaling.diagonal, scaling.shifted
    rows = diagonal.size - (c.line.size - c.last)
    for j in range(rows):
        diagonal[j] = proximal if j < c.n else _IDLE
    for k in range(c.last):
        diagonal[unsigned(c.line[k])] += 1 / scaling.w[k]
    for j in range(c.n):
        shifted[j] = diagonal[j] + primal
    for i in range(c.n, diagonal.size):
        j = unsigned(i)
        diagonal[j] = 1 / diagonal[j] if i < rows else 0.0
        shifted[j] = diagonal[j] + dual


@lean_kernel
def fold(
    c: Constraints, scaling: Scaling, residuals: Residuals, eta: float, target: Array, rhs: Array
) -> None:
    """Make the right-hand side for the lines."""
    primal, by = residuals.primal, rhs.size - c.line.size
    for j in range(c.n):
        rhs[j] = -eta * residuals.dual[j]
    for j in range(c.n, rhs.size):
        rhs[unsigned(j)] = 0.0
    for k in range(c.last):
        rhs[unsigned(c.line[k])] -= c.sign[k] * (eta * primal[k] + target[k]) / scaling.w[k]
    for j in range(c.n, c.last + by):
        rhs[unsigned(j)] *= scaling.diagonal[unsigned(j)]
    for k in range(c.last, c.line.size):
        rhs[unsigned(k + by)] = -eta * primal[unsigned(k)] - target[unsigned(k)]


@lean_kernel
def unfold(
    c: Constraints,
    scaling: Scaling,
    primal: Array,
    eta: float,
    target: Array,
    solution: Array,
    step: Iterate,
) -> None:
    """Recover dx and dz from the lines. A row's dz is never a difference divided by a small W²."""
    w, by = scaling.w, solution.size - c.line.size
    for j in range(c.n):
        step.x[j] = solution[j]
    for k in range(c.last):
        value, other = c.sign[k] * solution[unsigned(c.line[k])], c.partner[k]
        if c.line[k] < c.n:
            value = (value + eta * primal[k] + target[k]) / w[k]
        elif other >= 0:
            both = eta * (primal[k] + primal[other]) + (target[k] + target[other])
            value = (value * w[other] + both) / (w[k] + w[other])
        step.z[k] = value
    for k in range(c.last, c.line.size):
        step.z[unsigned(k)] = solution[unsigned(k + by)]


@lean_kernel
def slacks(c: Constraints, point: Iterate, target: Array, step: Iterate) -> None:
    """ds = target − W²dz. On the second-order cones ds holds W²dz already."""
    for i in range(c.first, c.last):
        k = unsigned(i)
        step.s[k] = target[k] - point.s[k] / point.z[k] * step.z[k]
    for i in range(c.last, c.heads[-1]):
        k = unsigned(i)
        step.s[k] = target[k] - step.s[k]


@lean_kernel
def aim(c: Constraints, point: Iterate, step: Iterate, mu: float, out: Array) -> None:
    """out = (mu − ds·dz) / z."""
    for i in range(c.first, c.last):
        k = unsigned(i)
        out[k] = (mu - step.s[k] * step.z[k]) / point.z[k]


@lean_kernel
def recentre(
    c: Constraints, point: Iterate, step: Iterate, primal: float, dual: float, mu: float, out: Array
) -> None:
    """Add to the target what brings the products after this step near mu (Gondzio, 1996)."""
    for i in range(c.first, c.last):
        k = unsigned(i)
        product = (point.s[k] + primal * step.s[k]) * (point.z[k] + dual * step.z[k])
        out[k] += max(min(max(product, 0.1 * mu), 10 * mu) - product, -10 * mu) / point.z[k]


@lean_kernel
def reach(c: Constraints, v: Array, dv: Array, length: float) -> float:
    """The longest step along dv, up to `length`, that keeps v non-negative."""
    for i in range(c.first, c.last):
        k = unsigned(i)
        if v[k] + length * dv[k] < 0:
            length = -v[k] / dv[k]
    return length


@lean_kernel
def weigh(c: Constraints, s: Array, primal: float, dual: float, work: Workspace) -> None:
    """Weights under which an error of 1 in an equation is just harmless."""
    weights = work.weights
    for j in range(c.n):
        weights[j] = 1 / (dual + 1e-14 * abs(work.rhs[j]))
    for j in range(c.n, weights.size):
        weights[unsigned(j)] = 0.0
    for k in range(c.heads[-1]):
        j = unsigned(c.line[k])
        if c.line[k] >= c.n:
            room = 1e-3 * s[k] if k < c.last else 0.0
            weights[j] = max(weights[j], 1 / (primal + room + 1e-14 * abs(work.rhs[j])))
