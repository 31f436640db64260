"""Starting points well inside the cones."""

from typing import Any

import numpy as np

from sparsolve.conic._cones import Cones
from sparsolve.conic._interior import _linear, _second_order
from sparsolve.conic._interior import _state as at
from sparsolve.conic._interior._measure import measure
from sparsolve.conic._interior._newton import ROUGH, direction
from sparsolve.conic._interior._semidefinite import Semidefinite
from sparsolve.conic._interior._state import State
from sparsolve.conic._interior._system import factor
from sparsolve.conic._model import Model
from sparsolve.core._types import Array

_FAR = 1e6


def cold_start(state: State, system: Any, blocks: Semidefinite | None, model: Model) -> None:
    """Take the least slacks and then the least duals, and shift them (Mehrotra, 1992)."""
    c, point = state.constraints, state.point
    x, z, s, embedding = point
    cones = _cones(state, model)
    e = cones.identity()
    fixed = model.lower[: c.n] == model.upper[: c.n]
    x[:], z[:], s[:], embedding[:] = np.where(fixed, model.upper[: c.n], 0), 0, 0, (1, 0)
    measure(state, system)
    if not e.size:
        return

    # A limit that is far away would pull the point towards it, so it counts for less.
    far = np.ones(e.size)
    far[: cones.orthant] = np.maximum(c.limit[c.first : c.last] / _FAR, 1)
    s[c.first :], z[c.first :] = e * far, e / far
    _linear.scale(c, point, state.scaling, 1e-10)
    _linear.assemble(c, state.scaling, 1e-10, 1e-8, 1e-8)
    _second_order.scale(c.heads, point, state.scaling)
    if blocks is not None:
        blocks.scale(point)
    factor(system, state.scaling)
    state.target[:] = 0
    step, residuals = state.step, state.residuals
    residuals.dual[:] = 0
    direction(state, system, 1.0, ROUGH, step)
    x += step.x
    primal = step.s[c.first :] / far
    measure(state, system)
    residuals.dual[:], residuals.primal[:] = state.q + residuals.Px, 0
    direction(state, system, 1.0, ROUGH, step)
    z[: c.first] = step.z[: c.first]
    primal, dual = _shift(cones, e, primal, step.z[c.first :] * far)
    s[c.first :], z[c.first :] = primal * far, dual / far


def _shift(cones: Cones, e: Array, s: Array, z: Array) -> tuple[Array, Array]:
    # A vector of zeros says nothing of its size, which in natural units is about 1.
    s, z = (v if np.abs(v).max() > 1e-6 else e for v in (s, z))
    s, z = (v + e * max(1.5 * cones.violations(v).max(), 1e-8) for v in (s, z))
    product = s @ z / 2
    return s + e * max(product / (e @ z), 1e-3), z + e * max(product / (e @ s), 1e-3)


def blend_start(state: State, system: Any, model: Model, x: Array, duals: Array) -> None:
    """Move a cold start towards a given point, the more the nearer to optimal that is.

    A solution lies on the boundary, from where no step can be taken; a little of the cold start
    lifts it off (Skajaa, Andersen and Ye, 2013).
    """
    c, point = state.constraints, state.point
    cold = [v.copy() for v in point[:3]]
    cones = _cones(state, model)
    e, first = cones.identity(), c.first
    measure(state, system)
    cold_errors = state.numbers[[at.PRIMAL_ERROR, at.DUAL_ERROR, at.PRODUCT]]
    point.x[:], point.z[:], point.s[:] = x, c.sign * duals[c.line], 0
    measure(state, system)
    point.s[first:] = -state.residuals.primal[first:]
    for v in point.s[first:], point.z[first:]:
        v += e * cones.violations(v)
    if duals.any():
        measure(state, system)
        errors = state.numbers[[at.PRIMAL_ERROR, at.DUAL_ERROR, at.PRODUCT]]
        ratio = np.max(errors / (cold_errors + 1))
        shares = [float(np.clip(0.1 * ratio**0.75, 1e-6, 1))] * 3
    else:  # Only x is known.
        shares = [0.0, 1.0, 0.5]
    for v, other, share in zip(point[:3], cold, shares, strict=True):
        v += share * (other - v)


def _cones(state: State, model: Model) -> Cones:
    c = state.constraints
    return Cones(c.last - c.first, model.cones.second_order, model.cones.semidefinite)
