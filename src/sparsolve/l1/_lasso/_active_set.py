"""Solve a small lasso exactly, however coherent its columns, by a primal active-set method.

An unknown either rests at a breakpoint (its kink or a bound) or is *active* on an interval where
its penalty is linear. Each step minimises over the active ones with an updated Cholesky factor
of their Gram matrix, and stops at the first breakpoint. At a minimum, the resting unknown with
the steepest descent becomes active.
"""

from typing import Any, NamedTuple

import numpy as np

from sparsolve.core._jit import helper, lean_kernel, signed
from sparsolve.core._monitor import Monitor
from sparsolve.core._types import Array, Matrix
from sparsolve.l1._lasso._terms import Terms, descent_rate
from sparsolve.linalg._dense_kernels import axpy, dot
from sparsolve.linalg._products import add_line, dot_lines, parts

MOST_ACTIVE = 3000
#: A dependent column gets this pivot. The step then runs along the null vector until some
#: unknown reaches a breakpoint and leaves, which is the exchange that such a column needs.
_LEAST_PIVOT = 1e-14
RESTING, ACTIVE, BARRED = range(3)
_SOLVED, _PAUSED, _FULL = range(3)


class State(NamedTuple):
    """What the method keeps between steps. It stays valid when the penalty changes."""

    x: Array
    gradient: Array
    role: Array
    active: Array  #: The number of active unknowns, in an array so that kernels can change it.
    members: Array  #: The active unknowns, in the order of the factor.
    slots: Array  #: Each member's row of `gram`, and after them the free rows.
    pieces: Array  #: Each member's (slope, low end, high end).
    factor: Array  #: Lower triangular, flat, by rows.
    gram: Array  #: Flat; the products of a member's column with all the columns.
    step: Array
    scratch: Array  #: Empty if `gram` is the whole Gram matrix, so that no column is needed.


def tie_level(terms: Terms, squares: Array, residual: Array, tol: float) -> Array:
    """Descent rates below this are ties: within the tolerance, or the gradient's rounding."""
    rounding = 1e-15 * np.sqrt(squares) * np.linalg.norm(residual)
    return min(1e-2 * tol, 1e-10) * terms.penalty + rounding


def solve_exactly(
    columns: Matrix,
    squares: Array,
    terms: Terms,
    slack: Array,
    x: Array,
    gradient: Array,
    monitor: Monitor,
) -> bool:
    """Move x until no descent rate exceeds `slack`, or time runs out. False means a failure.

    `squares` are the columns' squared norms, and `gradient` that of the quadratic at x.
    """
    m, k = columns.shape
    room = min(k, MOST_ACTIVE)
    state = State(
        x,
        gradient.copy(),
        np.where(squares > 0, RESTING, BARRED).astype(np.int8),
        np.zeros(1, np.int64),
        np.empty(room, np.int64),
        np.arange(room),
        np.empty((room, 3)),
        np.empty(room * room),
        np.empty(room * k),
        np.empty(room),
        np.zeros(m),
    )
    return resume(parts(columns), squares, terms, slack, state, monitor)


def resume(
    lines: Any, squares: Array, terms: Terms, slack: Array, state: State, monitor: Monitor
) -> bool:
    """`solve_exactly` from a state, with the columns as `parts` gives them."""
    k = state.x.size
    steps = int(np.clip(1e9 // (lines[2].size + state.members.size * k), 1, 20 * k))
    for _ in range(0, 20 * k + 100, steps):
        outcome = _run(lines, squares, terms, slack, state, steps)
        if outcome != _PAUSED or monitor.out_of_time:
            return outcome != _FULL
    return False


@lean_kernel
def _run(lines: Any, squares: Array, terms: Terms, slack: Array, state: State, steps: int) -> int:
    x, role = state.x, state.role
    for j in range(x.size):  # Unknowns between breakpoints are active from the start.
        if role[j] == RESTING and terms.lower[j] < x[j] < terms.upper[j] and x[j] != terms.kink[j]:
            if state.active[0] == state.members.size or steps == 0:
                return _FULL if steps else _PAUSED
            if _enter(lines, terms, state, j, x[j] > terms.kink[j]):
                _minimise(state, signed(-1))  # Repaired pivots must not pile up.
            steps -= 1
    entering = signed(-1)
    for _ in range(steps):
        _minimise(state, entering)
        entering, best, upwards = -1, 0.0, True
        for j in range(x.size):
            rate = descent_rate(terms, j, x[j], state.gradient[j])
            if abs(rate) > slack[j] and role[j] == RESTING and rate * rate > best * squares[j]:
                entering, best, upwards = j, rate * rate / squares[j], rate > 0
        if entering < 0:
            return _SOLVED
        if state.active[0] == state.members.size:
            return _FULL
        offset = x[entering] - terms.kink[entering]
        _enter(lines, terms, state, entering, offset > 0 or (offset == 0 and upwards))
    return _PAUSED


@lean_kernel
def _minimise(state: State, newest: int) -> None:
    """Minimise over the active unknowns, dropping those that meet a breakpoint on the way."""
    while True:
        leaving, length = _move(state)
        if leaving < 0:
            return
        j = state.members[leaving]
        # A newcomer that cannot move at all would be chosen again and again.
        state.role[j] = BARRED if j == newest and length == 0 else RESTING
        _leave(state, leaving)


@lean_kernel
def _enter(lines: Any, terms: Terms, state: State, j: int, above: bool) -> bool:
    """Make j active on the piece above or below its kink. Say whether its column is dependent."""
    a, room, k = state.active[0], state.members.size, state.x.size
    low, high = terms.lower[j], terms.upper[j]
    if terms.penalty[j] > 0:
        low, high = (max(low, terms.kink[j]), high) if above else (low, min(high, terms.kink[j]))
    state.pieces[a, 0] = terms.penalty[j] if above else -terms.penalty[j]
    state.pieces[a, 1], state.pieces[a, 2] = low, high
    state.members[a], state.role[j], state.active[0] = j, ACTIVE, a + 1

    if state.scratch.size == 0:
        state.slots[a] = j
    products = state.gram[state.slots[a] * k : (state.slots[a] + 1) * k]
    if state.scratch.size:
        for i in range(k):
            products[i] = 0.0
        add_line(lines, j, 1.0, state.scratch)
        dot_lines(lines, state.scratch, products, signed(0), k)
        add_line(lines, j, -1.0, state.scratch)
    row = state.factor[a * room : (a + 1) * room]
    for i in range(a):
        row[i] = products[state.members[i]]
    _forward(state, row, a)
    pivot = products[j] - dot(a, row, 0, row, 0)
    row[a] = np.sqrt(max(pivot, _LEAST_PIVOT * products[j]))
    return pivot < 1e-8 * products[j]


@helper
def _forward(state: State, b: Array, count: int) -> None:
    room = state.members.size
    for i in range(count):
        b[i] = (b[i] - dot(i, state.factor, i * room, b, 0)) / state.factor[i * room + i]


@lean_kernel
def _move(state: State) -> tuple[int, float]:
    """Step towards the minimum. Return the member that met a breakpoint, or −1, and the length."""
    x, members, pieces, step = state.x, state.members, state.pieces, state.step
    count, room = state.active[0], members.size
    for a in range(count):
        step[a] = -state.gradient[members[a]] - pieces[a, 0]
    _forward(state, step, count)
    leaving, length = -1, 1.0
    for a in range(count - 1, -1, -1):
        step[a] /= state.factor[a * room + a]
        axpy(a, -step[a], state.factor, a * room, step, 0)
        distance = pieces[a, 2 if step[a] > 0 else 1] - x[members[a]]
        if abs(distance) < length * abs(step[a]):
            leaving, length = a, abs(distance / step[a])
    for a in range(count):
        j = members[a]
        new = min(max(x[j] + length * step[a], pieces[a, 1]), pieces[a, 2])
        if a == leaving:
            new = pieces[a, 2 if step[a] > 0 else 1]
        axpy(x.size, new - x[j], state.gram, state.slots[a] * x.size, state.gradient, 0)
        x[j] = new
    return leaving, length


@lean_kernel
def _leave(state: State, leaving: int) -> None:
    """Delete a member's row of the factor, and rotate the later rows back into a triangle."""
    count, room, factor = state.active[0] - 1, state.members.size, state.factor
    freed = state.slots[leaving]
    for a in range(leaving, count):
        state.members[a], state.slots[a] = state.members[a + 1], state.slots[a + 1]
        for i in range(3):
            state.pieces[a, i] = state.pieces[a + 1, i]
        for i in range(a + 2):
            factor[a * room + i] = factor[(a + 1) * room + i]
    state.slots[count], state.active[0] = freed, count
    for a in range(leaving, count):
        at = a * room + a
        length = np.hypot(factor[at], factor[at + 1])
        cosine, sine = factor[at] / length, factor[at + 1] / length
        for i in range(at, count * room, room):
            first, second = factor[i], factor[i + 1]
            factor[i], factor[i + 1] = (
                cosine * first + sine * second,
                cosine * second - sine * first,
            )
