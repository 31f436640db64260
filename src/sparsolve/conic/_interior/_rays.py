"""Exact rays from iterates that diverge along one, for linear constraints.

The Newton systems of such iterates are too ill-conditioned to finish the job where the problem is
only just infeasible or unbounded. But the iterates do show which constraints take part, and a
projection onto that face is well-conditioned.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sparsolve.conic._interior import _linear
from sparsolve.conic._interior import _state as at
from sparsolve.conic._interior._measure import measure
from sparsolve.conic._interior._newton import direction
from sparsolve.conic._interior._state import Iterate, State, new_state
from sparsolve.conic._interior._system import factor
from sparsolve.conic._model import Model
from sparsolve.core._types import Array

#: Entries below one of these shares of the largest are taken for zero.
_THRESHOLDS = 1e-9, 1e-6, 1e-12
#: The scale of the projection's metric, which makes P negligible in one and rigid in the other.
_METRIC = 1e10
_ROUNDS, _SHIFT, _LOOSE = 3, 1e-12, 1e30


def dual_rays(model: Model, state: State, system: Any) -> Iterator[Array]:
    """Candidates for the duals of the lines, with Eᵀz = 0."""
    spare, point = _without_data(model, state), state.point
    c, z = spare.constraints, spare.point.z
    for threshold in _THRESHOLDS:
        spare.point.x[:], z[:] = 0, point.z / np.abs(point.z).max()
        used = z[c.first :] > threshold
        z[c.first :] *= used
        spare.scaling.w[: c.first] = 1 / _METRIC
        spare.scaling.w[c.first :] = np.where(used, 1 / (_METRIC * z[c.first :]), _LOOSE)
        _linear.assemble(c, spare.scaling, 1e-20 * _METRIC, _SHIFT * _METRIC, 0.0)
        factor(system, spare.scaling)
        for _ in range(_ROUNDS):
            measure(spare, system)
            z += _correction(spare, system, _METRIC).z
            np.maximum(z[c.first :], 0, out=z[c.first :])
        measure(spare, system)
        yield spare.residuals.duals


def primal_rays(model: Model, state: State, system: Any) -> Iterator[Array]:
    """Candidates for x, with Px = 0 and Ex ≤ 0."""
    spare, point = _without_data(model, state), state.point
    c, x, size = spare.constraints, spare.point.x, np.abs(point.x).max()
    for threshold in _THRESHOLDS:
        x[:], spare.point.z[:] = point.x / size, 0
        slack = point.s / size
        spare.scaling.w[:] = np.where(slack > threshold, _LOOSE, 1e-20 * _METRIC)
        _linear.assemble(c, spare.scaling, 1 / _METRIC, 0.0, _SHIFT * _METRIC)
        factor(system, spare.scaling)
        for _ in range(_ROUNDS):
            measure(spare, system)
            spare.residuals.primal[slack > threshold] = 0
            x += _correction(spare, system, 1 / _METRIC).x
        yield x


def _without_data(model: Model, state: State) -> State:
    """A new state for the same constraints, with zero q and limits."""
    c = state.constraints._replace(limit=np.zeros(state.target.size))
    return new_state(model, c)._replace(q=np.zeros(c.n))


def _correction(spare: State, system: Any, balance: float) -> Iterate:
    """The step that removes the residuals, refined however small they are."""
    numbers = spare.numbers
    error = max(np.abs(spare.residuals.primal).max(initial=1e-30), numbers[at.DUAL_ERROR] / balance)
    numbers[[at.PRIMAL_ERROR, at.DUAL_ERROR]] = error, error * balance
    numbers[[at.PRIMAL_SIZE, at.DUAL_SIZE]] = 1e-20
    direction(spare, system, 1.0, 1e-6, spare.step)
    return spare.step
