"""Which held line to release: the steepest edge, by the Devex estimates of its length."""

from sparsolve.conic._active_set._state import AT_LOWER, AT_UPPER, FREE, PINNED, State
from sparsolve.core._jit import lean_kernel
from sparsolve.core._types import Array


@lean_kernel
def price(st: State, tolerance: float) -> int:
    """The line whose multiplier has the wrong sign by most, or −1."""
    line, best = -1, 0.0
    for j in range(st.duals.size):
        side, dual = st.side[j], st.duals[j]
        rises = (dual > tolerance) & ((side == AT_LOWER) | (side == PINNED))
        falls = (dual < -tolerance) & ((side == AT_UPPER) | (side == PINNED))
        if (rises | falls) & (dual * dual > best * st.weights[j]):
            line, best = j, dual * dual / st.weights[j]
    return line


@lean_kernel
def reweigh(st: State, released: int, held: int, move: Array, force: Array, square: float) -> None:
    """Update the estimates after an exchange whose pivot has this square."""
    length = 0.0
    for j in range(move.size):
        length += st.reference[j] * move[j] ** 2
    if st.weights[released] > 10 * max(length, 1.0):
        for j in range(move.size):
            st.weights[j], st.reference[j] = 1.0, st.side[j] != FREE
        return
    factor = max(length, 1.0) / square
    for j in range(move.size):
        st.weights[j] = max(st.weights[j], factor * force[j] ** 2)
    st.weights[held] = max(factor, 1.0)
