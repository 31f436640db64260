"""Nesterov–Todd scaling of the second-order cones {(t, u): ‖u‖ ≤ t}, between each two `heads`.

W is kept by its eigenvalues eta·(root, 1/root, 1, …), for the eigenvectors (1, ±axis). As a
matrix it would lose the smallest of them to rounding long before the end.
"""

import numpy as np

from sparsolve.conic._interior._state import Iterate, Scaling
from sparsolve.core._jit import helper, lean_kernel, unsigned
from sparsolve.core._types import Array


@helper
def _tail_dot(u: Array, v: Array, head: int, end: int) -> float:
    total = 0.0
    for k in range(head + 1, end):
        total += u[unsigned(k)] * v[unsigned(k)]
    return total


@helper
def _radius(v: Array, head: int, end: int) -> float:
    """√(t² − ‖u‖²)."""
    length = np.sqrt(_tail_dot(v, v, head, end))
    return np.sqrt((v[head] - length) * (v[head] + length))


@helper
def _apply(
    w: Array, head: int, end: int, eta: float, root: float, v: Array, out: Array, by: int
) -> None:
    """out = Wv, for these eigenvalues. v and out may be one array, and are shifted `by`."""
    along = 0.0
    for k in range(head + 1, end):
        along += w[unsigned(k)] * v[unsigned(k + by)]
    large, small = (v[head + by] + along) * root / 2, (v[head + by] - along) / (2 * root)
    out[head + by] = eta * (large + small)
    for k in range(head + 1, end):
        across = v[unsigned(k + by)] - along * w[unsigned(k)]
        out[unsigned(k + by)] = eta * (across + (large - small) * w[unsigned(k)])


@lean_kernel
def scale(heads: Array, point: Iterate, scaling: Scaling) -> None:
    """Set the scaling of a point inside the cones."""
    s, z, w = point.s, point.z, scaling.w
    for cone in range(heads.size - 1):
        head, end = heads[cone], heads[cone + 1]
        primal, dual = _radius(s, head, end), _radius(z, head, end)
        for k in range(head + 1, end):
            w[unsigned(k)] = s[unsigned(k)] / primal - z[unsigned(k)] / dual
        length = np.sqrt(_tail_dot(w, w, head, end))
        for k in range(head + 1, end if length > 0 else 0):
            w[unsigned(k)] /= length
        cosine = (s[head] * z[head] + _tail_dot(s, z, head, end)) / (primal * dual)
        length /= np.sqrt(2 + 2 * max(cosine, 1.0))
        w[head], scaling.eta[cone] = length + np.sqrt(1 + length**2), np.sqrt(primal / dual)
        _apply(w, head, end, scaling.eta[cone], w[head], z, scaling.lam, 0)


@lean_kernel
def square(heads: Array, scaling: Scaling, v: Array, out: Array, by: int) -> None:
    """out = W²v on the cones, in vectors whose places are shifted `by`."""
    w = scaling.w
    for cone in range(heads.size - 1):
        head = heads[cone]
        _apply(w, head, heads[cone + 1], scaling.eta[cone] ** 2, w[head] ** 2, v, out, by)


@lean_kernel
def aim(heads: Array, scaling: Scaling, dz: Array, mu: float, out: Array) -> None:
    """out = W·(λ \\ (mu·e − W⁻¹ds ∘ Wdz)), for an affine direction: W⁻¹ds = −λ − Wdz."""
    w, lam = scaling.w, scaling.lam
    for cone in range(heads.size - 1):
        head, end = heads[cone], heads[cone + 1]
        _apply(w, head, end, scaling.eta[cone], w[head], dz, out, 0)
        b, a = out[head], lam[head] + out[head]
        top = a * b + _tail_dot(lam, out, head, end) + _tail_dot(out, out, head, end)
        for k in range(head + 1, end):
            out[unsigned(k)] = (a + b) * out[unsigned(k)] + b * lam[unsigned(k)]
        top = (mu + top) * lam[head] - _tail_dot(lam, out, head, end)
        out[head] = top / _radius(lam, head, end) ** 2
        for k in range(head + 1, end):
            out[unsigned(k)] = (out[unsigned(k)] - out[head] * lam[unsigned(k)]) / lam[head]
        _apply(w, head, end, scaling.eta[cone], w[head], out, out, 0)


@lean_kernel
def reach(heads: Array, v: Array, dv: Array, length: float) -> float:
    """The longest step along dv, up to `length`, that keeps v in the cones."""
    for cone in range(heads.size - 1):
        head, end = heads[cone], heads[cone + 1]
        # Turn v into the cone's axis, and see what becomes of dv.
        radius = _radius(v, head, end)
        top = (v[head] * dv[head] - _tail_dot(v, dv, head, end)) / radius
        share, total = (top + dv[head]) / (v[head] + radius), 0.0
        for k in range(head + 1, end):
            total += (dv[unsigned(k)] - share * v[unsigned(k)]) ** 2
        if (np.sqrt(total) - top) * length > radius:
            length = radius / (np.sqrt(total) - top)
    return length


@helper
def _along(w: Array, head: int, end: int, v: Array, by: int) -> float:
    """The multiple of (1, axis) in v, whose places are shifted `by`."""
    total = v[head + by]
    for k in range(head + 1, end):
        total += w[unsigned(k)] * v[unsigned(k + by)]
    return total / 2


@helper
def _add_along(w: Array, head: int, end: int, multiple: float, v: Array, by: int) -> None:
    v[head + by] += multiple
    for k in range(head + 1, end):
        v[unsigned(k + by)] += multiple * w[unsigned(k)]


@lean_kernel
def set_give(heads: Array, scaling: Scaling, s: Array, room: float, give: Array) -> None:
    """The share of an error along (1, axis) that each slack takes up, if `room` is harmless else.

    W²dz has its largest rounding errors in that direction, and s has the most to spare.
    """
    for cone in range(heads.size - 1):
        spare = 1e-3 * _along(scaling.w, heads[cone], heads[cone + 1], s, 0)
        give[cone] = spare / (spare + room)


@lean_kernel
def excuse(heads: Array, scaling: Scaling, give: Array, v: Array, by: int) -> None:
    """Remove from an error what the slacks will take up."""
    for cone in range(heads.size - 1):
        head, end = heads[cone], heads[cone + 1]
        _add_along(scaling.w, head, end, -give[cone] * _along(scaling.w, head, end, v, by), v, by)


@lean_kernel
def take_up(heads: Array, scaling: Scaling, give: Array, feasible: Array, ds: Array) -> None:
    """Move ds by its share of the way to the one that the primal equation asks for."""
    w = scaling.w
    for cone in range(heads.size - 1):
        head, end = heads[cone], heads[cone + 1]
        error = _along(w, head, end, feasible, 0) - _along(w, head, end, ds, 0)
        _add_along(w, head, end, give[cone] * error, ds, 0)
