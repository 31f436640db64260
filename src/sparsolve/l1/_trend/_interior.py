"""Mehrotra's predictor–corrector for trend filtering.

It is the method of `l1._interior` with the misfit eliminated and the loops fused. Its solves need
no refinement, and a centrality correction would cost more than the factorisations that it saves.
"""

from contextlib import suppress

import numpy as np

from sparsolve.core._errors import NotPositiveDefiniteError
from sparsolve.core._monitor import Monitor
from sparsolve.core._result import Status
from sparsolve.l1._interior._polish import LARGE
from sparsolve.l1._trend import _kernels
from sparsolve.l1._trend._signal import Candidate, Signal

MAX_ITERATIONS = 300
#: How often the knots are guessed, from ever better iterates.
_POLISH_ATTEMPTS = 6


def minimise(signal: Signal, monitor: Monitor) -> tuple[Status, Candidate]:
    """Iterate until a point with exact knots meets the tolerance, or the attempts run out."""
    iterate, tol, attempts = _Iterate(signal), monitor.tol, 0
    enough = tol if signal.y.size > LARGE else min(tol, 1e-14)
    best: Candidate | None = None
    while True:
        current, exact = signal.measure(iterate.x, iterate.xi), False
        # Unlike the gap, this is free of the rounding in Dx, which polishing removes.
        if iterate.product <= tol * min(current.objective, iterate.objective):
            attempts += 1
            with suppress(NotPositiveDefiniteError):
                polished = signal.polish(current, iterate.signs, enough)
                exact = polished.gap <= tol
                current = polished if polished.gap <= max(current.gap, tol) else current
            if not exact:
                signal.measure(iterate.x, iterate.xi)
        if exact or best is None or current.gap <= best.gap:
            best = current
        status = monitor.record(current.x, current.objective, current.gap)
        can_go_on = monitor.iterations_left > 0 and not monitor.out_of_time
        if status == Status.OPTIMAL and can_go_on and not exact:
            status = None
        if status is None and (attempts >= _POLISH_ATTEMPTS or not iterate.step()):
            status = Status.STALLED
        if status is not None:
            return status, best
        monitor.iterations += 1


class _Iterate:
    """x, ξ and the pairs that `_kernels` describes. A step replaces x and ξ by new arrays."""

    def __init__(self, signal: Signal) -> None:
        self._signal, caps = signal, signal.caps
        self.x, self.xi = signal.y, np.zeros(caps.size)
        bends = signal.D @ signal.y
        margin = (caps @ np.abs(bends)) / caps.size / caps
        up, down = np.maximum(bends, 0) + margin, np.maximum(-bends, 0) + margin
        self._pairs = up, down, caps.copy(), caps.copy()
        self.product = float(caps @ (up + down))
        self.signs = np.zeros(caps.size, np.int8)
        self._step, self._zeros = tuple(np.empty((3, caps.size))), np.zeros(caps.size)

    @property
    def objective(self) -> float:
        return self._signal.fit + float(self._signal.caps @ (self._pairs[0] + self._pairs[1]))

    def step(self) -> bool:
        """Take one step from the point last measured, and say whether there was one to take."""
        signal, pairs, step = self._signal, self._pairs, self._step
        bends, rows, dx = signal.bends, signal.rows, np.empty(self.x.size)
        _kernels.linearise(pairs, bends, signal.softness, rows)
        try:
            signal.smoother.factor(signal.softness)
            signal.smoother.solve(signal.lack, rows, dx, step[0])
        except NotPositiveDefiniteError:
            return False
        reach, linear, square = _kernels.survey(pairs, (step[0], self._zeros, self._zeros))
        reach = min(reach, 1.0)
        decrease = 1 + reach * (linear + reach * square) / self.product
        centre = min(max(decrease, 0.0), 1.0) ** 3 * self.product / (2 * rows.size)

        _kernels.correct(pairs, step, centre, bends, rows)
        signal.smoother.solve(signal.lack, rows, dx, step[0])
        reach = _kernels.survey(pairs, step)[0]
        length = min((0.999 if reach > 0.9 else 0.9) * reach, 1.0)
        if not (length > 1e-12 and np.isfinite(dx[-1])):
            return False
        dx *= length
        self.x, self.xi = np.add(dx, self.x, out=dx), self.xi.copy()
        self.product = _kernels.advance(pairs, step, length, self.xi, self.signs)
        return True
