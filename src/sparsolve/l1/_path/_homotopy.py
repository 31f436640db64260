"""Parametric principal pivoting: follow the solution while the data move along a line.

The held rows stay independent, and enough to determine x. Ties are broken by the least index, which
cannot cycle. A pivot that would make the system singular is paired with a second one, as in M. J.
Best's parametric active-set method. That is never needed while only γ moves: a row that depends on
the held ones keeps its value, and one whose release would change no residual keeps y/γ.
"""

from collections.abc import Iterator
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from sparsolve.core._floats import largest
from sparsolve.core._monitor import Monitor
from sparsolve.core._types import Array
from sparsolve.l1._path._basis import Basis, Solution
from sparsolve.l1._path._rows import BOUND, EQUALITY, PENALTY, PIN, Rows

#: Events this close, relatively, are simultaneous.
_TIE = 1e-11
#: Rounding, relative to the largest entry of a solution.
NOISE = 1e-13
#: A pivot is singular if it changes Ax by this share of its own size. For a release, that is as
#: fine as a Gram matrix can tell.
_DEPENDENT, _FLAT = 1e-11, 1e-7


class Line(NamedTuple):
    """The data at τ are the first columns plus τ times the second."""

    b: Array
    d: Array
    caps: Array


class Piece(NamedTuple):
    """The solution, in the same form, from the previous piece down to τ = `low`."""

    solution: Solution
    held: Array
    low: float


class Homotopy:
    """`sides` is zero for a held row, and else the sign of its multiplier."""

    def __init__(self, rows: Rows, monitor: Monitor) -> None:
        self._rows, self._monitor, self._basis = rows, monitor, Basis(rows)
        self._sides = np.where(rows.held, 0, 1).astype(np.int8)

    def pieces(self) -> Iterator[Piece]:
        """The pieces from γ = ∞ down. They end early if the monitor's limits are reached."""
        rows, zero = self._rows, np.zeros_like
        self._basis.factor(self._sides == 0)
        line, gamma = self._opening()
        if self._finish(line, 1.0, exchanging=True) is None:
            return
        # Divided by γ, the problem is linear in 1/γ: the same method goes up.
        pairs = (rows.b, zero(rows.b)), (rows.d, zero(rows.d)), (zero(rows.d), rows.weights)
        line = Line(*(np.stack(pair, axis=1) for pair in pairs))
        if (last := self._finish(Line(*(part[:, ::-1] for part in line)), 1 / gamma)) is not None:
            yield from self._descend(line, 1 / last, exchanging=False)

    def _finish(self, line: Line, tau: float, *, exchanging: bool = False) -> float | None:
        """Go to τ = 0, and return the last τ at which the basis changed; None if cut short."""
        for piece in self._descend(line, tau, exchanging=exchanging):
            if piece.low == 0:
                return tau
            tau = piece.low
        return None

    def _opening(self) -> tuple[Line, float]:
        """A line from data that make the first basis optimal to the true data at some γ.

        Its random start leaves no ties before the end.
        """
        rows, held = self._rows, self._sides == 0
        b, d = rows.b[:, None], rows.d[:, None]
        x, _, y, t = (part[:, 0] for part in self._basis.solve(b, d, 0 * d))
        size = _largest(x, rows.b) or 1.0
        penalised = rows.kinds == PENALTY
        needed = np.maximum(np.abs(y), 1e-3 * size)[penalised] / rows.weights[penalised]
        gamma = 2 * float(needed.max(initial=0)) or 1.0
        self._sides[~held & penalised & (t < 0)] = -1
        caps, sides = gamma * rows.weights, self._sides
        y = self._basis.solve(b, d, (sides * caps)[:, None]).y[:, 0]
        chance = np.random.default_rng(0).uniform(0.5, 1, held.size)
        widening = held * np.maximum((1 + chance) * np.abs(y) + 1e-4 * chance * size - caps, 0)
        shift = -sides * (np.maximum(-sides * t, 0) + chance * size)
        pairs = (rows.b, 0 * rows.b), (rows.d, shift), (caps, widening)
        return Line(*(np.stack(pair, axis=1) for pair in pairs)), gamma

    def _descend(self, line: Line, tau: float, *, exchanging: bool) -> Iterator[Piece]:
        monitor, seen, first = self._monitor, {_key(self._sides)}, True
        while True:
            solution = self._basis.solve(line.b, line.d, self._sides[:, None] * line.caps)
            slacks = self._slacks(line, solution, exchanging)
            noise = NOISE * _largest(solution.x[:, 0], solution.y[:, 0], line.b[:, 0])
            # Only what is violated at τ = 0 is met on the way there.
            candidates = np.flatnonzero(slacks[:, 0] < -noise)
            lack, rate = -slacks[candidates, 0], slacks[candidates, 1]
            events = lack / np.maximum(rate, lack / tau)
            sides, low = None, 0.0
            while sides is None and (low := float(events.max(initial=0))) > 0:
                k = int(np.argmax(events >= low * (1 - _TIE)))
                room = slacks[:, 0] + low * slacks[:, 1] if exchanging else None
                sides = self._pivot(*divmod(int(candidates[k]), 2), room, line.caps @ [1, low])
                # In exact arithmetic no basis comes twice, so only rounding leads back to one.
                if sides is None or _key(sides) in seen:
                    sides, events[k] = None, 0.0
            if first or low < tau * (1 - _TIE):
                yield Piece(solution, self._sides == 0, low)
                tau, first = low, False
            if sides is None or monitor.iterations_left <= 0 or monitor.out_of_time:
                return
            monitor.iterations += 1
            seen.add(_key(sides))
            self._sides = sides
            self._basis.factor(sides == 0)

    def _slacks(self, line: Line, solution: Solution, exchanging: bool) -> Array:
        """Two for each row, which must stay non-negative: to its upper cap and to its lower one.

        A row that is not held has only the first, its own value.
        """
        kinds, held = self._rows.kinds, self._sides == 0
        slacks = np.empty((kinds.size, 2, 2))
        values = self._sides[:, None] * solution.t
        slacks[:, 0] = np.where(held[:, None], line.caps - solution.y, values)
        slacks[:, 1] = line.caps + solution.y
        slacks[~held | (kinds == BOUND), 1] = np.inf
        slacks[(kinds == EQUALITY) | ((kinds == PIN) & ~held & (not exchanging))] = np.inf
        return slacks.reshape(-1, 2)

    def _pivot(self, row: int, lower: int, room: Array | None, caps: Array) -> Array | None:
        """The sides once a row's slack has reached zero; None if that cannot be so.

        `room` has all the slacks at that moment, if an exchange is allowed.
        """
        sides, unit = self._sides.copy(), np.zeros((self._sides.size, 1))
        releasing, nothing = sides[row] == 0, np.zeros((self._rows.b.size, 1))
        if releasing:
            unit[row] = sides[row] = 1 - 2 * lower
            change = self._basis.solve(nothing, unit, 0 * unit)
            singular = np.linalg.norm(change.nu) <= _FLAT * _largest(change.x)
        else:
            unit[row], sides[row] = -sides[row], 0
            change = self._basis.solve(nothing, 0 * unit, unit)
            singular = np.linalg.norm(change.nu) <= _DEPENDENT * _largest(change.y)
        if not singular:
            return sides
        if room is None:
            return None
        # x alone, or y alone, moves at no cost until another slack is used up.
        falls, room = np.zeros((sides.size, 2)), room.copy()
        if releasing:
            falls[:, 0] = -self._sides * change.t[:, 0]
        else:
            falls[:] = change.y * [1, -1]
            falls[row] = 0
            if self._rows.kinds[row] != BOUND:  # Its multiplier may get to the other cap.
                place = 2 * row + int(self._sides[row] > 0)
                falls.ravel()[place], room[place] = 1, 2 * caps[row]
        blocking = np.flatnonzero((falls.ravel() > 1e-9 * _largest(falls, unit)) & (room < np.inf))
        if blocking.size == 0:
            return None
        nearest = blocking[np.argmin(np.maximum(room[blocking], 0) / falls.ravel()[blocking])]
        sides[nearest // 2] = 0 if releasing else 1 - 2 * (nearest % 2)
        return sides


def _largest(*arrays: Array) -> float:
    return max(map(largest, arrays))


def _key(sides: Array) -> bytes:
    return blake2b(sides.tobytes(), digest_size=16).digest()
