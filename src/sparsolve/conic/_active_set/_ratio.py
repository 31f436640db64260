"""How far a step may go, and the protection against cycling."""

import numpy as np

from sparsolve.conic._active_set._state import FREE, SEED, VIOLATED, State, Tolerances
from sparsolve.core._jit import helper, lean_kernel, signed
from sparsolve.core._types import Array


@lean_kernel
def ratio_test(
    st: State, tol: Tolerances, move: Array, size: float, longest: float
) -> tuple[int, float, bool]:
    """The line that ends the step or −1, the length, and whether that line is at its upper limit.

    This is Harris's test: of the lines that block at nearly the same length it takes the one that
    moves fastest, which keeps the working set well conditioned. `size` is that of the move.
    """
    count, reach, slope = signed(0), longest, 0.0
    for j in range(move.size):
        if abs(move[j]) > tol.negligible * size and st.side[j] == FREE:
            slope += st.violation[j] * move[j]
            if st.violation[j] * move[j] <= 0:
                st.picks[count], count = j, count + 1
                reach = min(reach, (_room(st, j, move[j]) + tol.primal) / abs(move[j]))
    line, step, fastest = signed(-1), longest, 0.0
    if reach < longest:
        for k in range(count):
            j = st.picks[k]
            if abs(move[j]) > fastest and _room(st, j, move[j]) <= reach * abs(move[j]):
                line, step, fastest = j, _room(st, j, move[j]) / abs(move[j]), abs(move[j])
    if st.tally[VIOLATED]:
        if slope >= 0:
            return -1, np.inf, False
        turn, length = _turning_point(st, move, count, slope, step)
        if turn >= 0:
            return turn, length, move[turn] < 0
    return line, step, line >= 0 and move[line] > 0


@lean_kernel
def widen(st: State, tol: Tolerances) -> None:
    """Move the limits that free lines touch outwards, each by a random amount.

    The next step then has a positive length and lowers the objective, so no working set can come
    back, and ties between later steps are unlikely.
    """
    for j in range(st.values.size):
        if st.side[j] == FREE and st.violation[j] == 0:
            st.tally[SEED] = st.tally[SEED] * 48271 % 2147483647
            value = st.values[j]
            margin = tol.widening * (1 + 1e-3 * abs(value))
            shift = margin * (1 + st.tally[SEED] / 2147483647)
            if value - st.lower[j] < margin:
                st.lower[j] = value - shift
            if st.upper[j] - value < margin:
                st.upper[j] = value + shift


@helper
def excess(st: State, j: int) -> float:
    """How far a violated line still is from its limit."""
    return st.values[j] - st.upper[j] if st.violation[j] > 0 else st.lower[j] - st.values[j]


@helper
def _room(st: State, j: int, speed: float) -> float:
    return max(st.upper[j] - st.values[j] if speed > 0 else st.values[j] - st.lower[j], 0.0)


@helper
def _turning_point(
    st: State, move: Array, count: int, slope: float, step: float
) -> tuple[int, float]:
    """The violated line at whose limit the sum of violations stops falling, if before `step`."""
    ahead, level = signed(0), 1e-7 * slope
    for k in range(count):
        j = st.picks[k]
        if st.violation[j] != 0 and excess(st, j) < step * abs(move[j]):
            st.picks[ahead], ahead = j, ahead + 1
    while ahead:
        nearest, length = 0, np.inf
        for k in range(ahead):
            if excess(st, st.picks[k]) < length * abs(move[st.picks[k]]):
                nearest, length = k, excess(st, st.picks[k]) / abs(move[st.picks[k]])
        j, ahead = st.picks[nearest], ahead - 1
        st.picks[nearest] = st.picks[ahead]
        slope += abs(move[j])
        if slope >= level:
            return j, max(length, 0.0)
    return -1, 0.0
