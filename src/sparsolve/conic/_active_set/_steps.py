"""The iterations: go to the minimum on the face, then release a line and leave the face.

A line is released only together with the step that it allows. If P is flat along that step, the
line that blocks it is held in the same update, so the system is never singular (inertia control).
The feasibility phase uses the same factors, and so takes the steps that are shortest in P's norm.
"""

import numpy as np

from sparsolve.conic._active_set._pricing import price, reweigh
from sparsolve.conic._active_set._ratio import excess, ratio_test, widen
from sparsolve.conic._active_set._state import (
    AIMED,
    AT_LOWER,
    AT_UPPER,
    DEGENERATE,
    FIXED,
    FREE,
    ITERATIONS,
    LOST,
    REFUSED,
    STAGE,
    STATIONARY,
    VIOLATED,
    State,
    Tolerances,
)
from sparsolve.conic._active_set._system import (
    FREEDOM,
    TERMS,
    System,
    norm,
    respond,
    toggle,
)
from sparsolve.core._jit import helper, lean_kernel, signed
from sparsolve.linalg._dense_kernels import dot

#: Why `iterate` returned. `MINIMUM` is that of the present phase; a ray is in ``moves[0]``.
GOING, STALE, MINIMUM, RAY = range(4)

#: Steps of no length that are tolerated in a row.
_PATIENCE = 10
#: Other lines are tried, this many times, before a pivot under this share of its direction.
_REFUSALS, _SMALL_PIVOT = 8, 1e-6
#: A solve with a larger relative residual calls for fresh factors.
_INACCURATE = 1e-11


@lean_kernel
def iterate(st: State, s: System, tol: Tolerances, last: int) -> int:
    """Iterate until the count reaches `last`, the phase ends, or there is another event."""
    seeking = st.tally[VIOLATED] > 0
    while st.tally[ITERATIONS] < last:
        if s.tally[TERMS] + 2 > s.terms.shape[0]:
            return STALE
        if st.tally[DEGENERATE] >= _PATIENCE:
            widen(st, tol)
            st.tally[DEGENERATE] = 0
        if st.tally[STAGE] == STATIONARY:
            line = price(st, tol.dual)
            event = MINIMUM if line < 0 else _leave_face(st, s, tol, line)
        else:
            event = _descend(st, s, tol)
        if event != GOING or (seeking and not st.tally[VIOLATED]):
            return event
    return GOING


@helper
def _descend(st: State, s: System, tol: Tolerances) -> int:
    """Step towards the minimum on the face, and hold the line that is in the way."""
    move, force, seeking = st.moves[0], st.forces[0], st.tally[VIOLATED] > 0
    moving = s.tally[FREEDOM] > 0
    if st.tally[STAGE] == LOST:
        for j in range(move.size):
            st.given[j] = st.violation[j] - st.duals[j] if st.side[j] == FREE else 0.0
        curvature, error = respond(s, st.given, move, force)
        for j in range(move.size):
            st.given[j] = 0.0
        if error > _INACCURATE and s.tally[TERMS]:
            return STALE
        if seeking:  # A true move has slope = −curvature. In noise, curvature is of second order.
            moving &= 0 < -dot(move.size, st.violation, signed(0), move, signed(0)) < 2 * curvature
    line, step, at_upper, size = signed(-1), 1.0, False, norm(move, move.size)
    if moving:
        line, step, at_upper = ratio_test(st, tol, move, size, np.inf if seeking else 1.0)
    if line < 0:
        st.tally[STAGE] = STATIONARY
        st.tally[ITERATIONS] += moving and not seeking and size > 1e3 * tol.primal
        _advance(st, tol, 1.0 if moving and not seeking else 0.0, 1.0)
        return GOING
    _advance(st, tol, step, 0.0 if seeking else step)
    compliance, error = _probe(st, s, line, 1.0, signed(1))
    _hold(st, line, at_upper)
    st.weights[line] = 1.0
    st.tally[ITERATIONS] += 1
    toggle(s, line, st.moves[1], st.forces[1], (0.0, -1 / compliance, 0.0))
    if not seeking:  # What is left of the step, less the part that would move this line.
        share = move[line] / st.moves[1, line]
        for j in range(move.size):
            move[j] = (1 - step) * (move[j] - share * st.moves[1, j])
            force[j] = (1 - step) * (force[j] - share * st.forces[1, j])
        st.tally[STAGE] = AIMED
    return GOING if error <= _INACCURATE and _agree(compliance, -st.moves[1, line]) else STALE


@helper
def _leave_face(st: State, s: System, tol: Tolerances, line: int) -> int:
    """Move a held line the way its multiplier pulls, as far as the objective falls."""
    move, force, seeking = st.moves[0], st.forces[0], st.tally[VIOLATED] > 0
    sign = 1.0 if st.duals[line] > 0 else -1.0
    curvature, error = _probe(st, s, line, sign, signed(0))
    if error > _INACCURATE and s.tally[TERMS]:
        return STALE
    size = norm(move, move.size)
    flat = seeking or _is_flat(st, s, curvature, tol.negligible * size)
    bottom = np.inf if flat else abs(st.duals[line]) / curvature
    across = st.upper[line] - st.values[line] if sign > 0 else st.values[line] - st.lower[line]
    blocker, step, at_upper = ratio_test(st, tol, move, size, min(bottom, max(across, 0.0)))
    if step == np.inf:
        if not seeking:
            return RAY
        st.duals[line] = 0.0  # The violations cannot fall for ever, so it was a rounding error.
        return GOING
    if blocker >= 0 and abs(move[blocker]) < _SMALL_PIVOT * size and st.tally[REFUSED] < _REFUSALS:
        st.tally[REFUSED] += 1
        st.weights[line] *= 1e4
        return GOING
    st.tally[ITERATIONS] += 1
    st.tally[REFUSED] = 0
    st.tally[DEGENERATE] = 0 if step * size > 10 * tol.primal else st.tally[DEGENERATE] + 1
    if blocker >= 0:
        _hold(st, blocker, at_upper)
    _advance(st, tol, step, 0.0 if seeking else step)
    if blocker >= 0:
        return _exchange(st, s, line, blocker, max(curvature, 0.0))
    if step < bottom:
        _hold(st, line, sign > 0)
        return GOING
    st.side[line] = FREE
    toggle(s, line, move, force, (0.0, 1 / curvature, 0.0))
    return GOING if _agree(curvature, -sign * force[line]) else STALE


@helper
def _exchange(st: State, s: System, line: int, blocker: int, curvature: float) -> int:
    """Update the factors for releasing `line` and holding `blocker`: a pivot of order two."""
    move, force = st.moves[1], st.forces[1]
    compliance, error = _probe(st, s, blocker, 1.0, signed(1))
    at_vertex = s.tally[FREEDOM] == 0 or norm(move, s.n) == 0
    compliance = 0.0 if at_vertex else max(compliance, 0.0)
    pivot = st.moves[0, blocker]
    sound = error <= _INACCURATE and _agree(pivot, -st.moves[0, line] * force[line])
    square = pivot * pivot + curvature * compliance
    toggle(s, line, st.moves[0], st.forces[0], (0.0, compliance / square, pivot / square))
    toggle(s, blocker, move, force, (pivot / square, -curvature / square, 0.0))
    st.side[line] = FREE
    reweigh(st, line, blocker, st.moves[0], force, square)
    if at_vertex and sound:  # The blocker takes over the force, and nothing has to move.
        share = st.duals[line] / force[line]
        for j in range(force.size):
            st.duals[j] -= share * force[j]
    else:
        st.tally[STAGE] = LOST
    return GOING if sound else STALE


@helper
def _probe(st: State, s: System, line: int, amount: float, to: int) -> tuple[float, float]:
    """The response to one line."""
    st.given[line] = amount
    answer = respond(s, st.given, st.moves[to], st.forces[to])
    st.given[line] = 0.0
    return answer


@lean_kernel
def _advance(st: State, tol: Tolerances, primal: float, dual: float) -> None:
    for j in range(st.values.size):
        st.values[j] += primal * st.moves[0, j]
        st.duals[j] += dual * st.forces[0, j]
    if st.tally[VIOLATED]:
        for j in range(st.values.size):
            if st.violation[j] != 0 and excess(st, j) <= tol.primal:
                st.violation[j], st.tally[STAGE] = 0.0, LOST
                st.tally[VIOLATED] -= 1


@helper
def _hold(st: State, line: int, at_upper: bool) -> None:
    """The line keeps its value: putting it exactly on the limit could push others over theirs."""
    fixed = st.limits[0, line] == st.limits[1, line]
    st.side[line] = FIXED if fixed else AT_UPPER if at_upper else AT_LOWER
    st.tally[VIOLATED] -= st.violation[line] != 0
    st.violation[line] = 0.0


@helper
def _is_flat(st: State, s: System, curvature: float, noise: float) -> bool:
    """Whether errors in the move, or cancellation in the product with P, explain the curvature."""
    if curvature <= noise * noise:
        return True
    terms = 0.0
    for j in range(s.n):
        terms += st.diagonal[j] * st.moves[0, j] ** 2
    return curvature <= 1e-14 * terms


@helper
def _agree(pivot: float, again: float) -> bool:
    """Whether two ways to compute a pivot, equal by symmetry, leave enough digits for an update."""
    return abs(pivot - again) < 1e-7 * abs(pivot)
