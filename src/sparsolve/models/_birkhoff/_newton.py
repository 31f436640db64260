"""Semismooth Newton on the dual (Li, Sun and Toh, arXiv:1702.05934).

With z = M + u1ᵀ + 1vᵀ, the dual minimises ½‖max(z, 0)‖² − rᵀu − cᵀv. Its gradient is the error in
the sums of x = max(z, 0), and its Jacobian depends only on where x is positive.
"""

import math
from typing import NamedTuple

from sparsolve.core._monitor import Monitor
from sparsolve.core._result import Status
from sparsolve.core._types import Array, Matrix
from sparsolve.models._birkhoff._candidates import Candidates
from sparsolve.models._birkhoff._continuation import Continuation
from sparsolve.models._birkhoff._dense import Dense
from sparsolve.models._birkhoff._duals import Duals
from sparsolve.models._birkhoff._iterate import Iterate
from sparsolve.models._birkhoff._paths import joining_step
from sparsolve.models._birkhoff._problem import Problem
from sparsolve.models._birkhoff._sample import Sample
from sparsolve.models._birkhoff._start import start

#: Easy problems end within this many steps, and are spared the search for paths.
_PLAIN_STEPS = 8


class Certified(NamedTuple):
    duals: Duals
    objective: float
    gap: float
    residual: float


class Newton:
    """One solve. `answer` is the current iterate during `run`, and the best one after it."""

    answer: Certified

    def __init__(self, problem: Problem, warm: Array | None) -> None:
        self._problem, sample = problem, Sample(problem)
        duals, factor = start(problem, sample, warm)
        self._point, self._stage = Iterate(problem, sample, duals), Continuation(factor)
        self._damping = 1.0

    def run(self, monitor: Monitor) -> Status:
        problem, point, stage, best = self._problem, self._point, self._stage, None
        monitor.begin("newton", 2000)
        while True:
            self.answer = self._certify()
            if max(self.answer.gap, self.answer.residual) <= monitor.tol:
                point.confirm()
                self.answer = self._certify()
            _, objective, gap, residual = self.answer
            if best is None or max(gap, residual) < max(best.gap, best.residual):
                best = self.answer
            # The sums stand in for x, which a callback gets from `primal`.
            status = monitor.record(point.sums, objective, gap, residual)
            error = problem.error(problem.targets - point.sums / stage.factor)
            if status or not stage.update(error, isinstance(point.entries, Candidates)):
                self.answer = best
                return status or Status.STALLED
            if monitor.iterations >= _PLAIN_STEPS:
                self._join(backwards=monitor.iterations % 2 == 1)
            self._step(error)
            monitor.iterations += 1

    def primal(self, sparse: bool) -> Matrix:
        """The x of `answer`."""
        entries = self._point.entries
        if self.answer.duals is not self._point.duals:
            entries = Dense(self._problem.M)
            entries.measure(self.answer.duals)
        return entries.primal(sparse)

    def _certify(self) -> Certified:
        duals, sums, objective = self._point.duals, self._point.sums, self._point.objective
        return Certified(duals, objective, *self._problem.certify(duals, sums, objective))

    def _shortfall(self) -> Array:
        return self._stage.factor * self._problem.targets - self._point.sums

    def _step(self, error: float) -> None:
        """A Levenberg–Marquardt step: the Jacobian is singular on each component of x's graph.

        At the start of a stage, `error` is still the last one's. The step is then hardly damped,
        and follows the tangent of the path.
        """
        b, point = self._shortfall(), self._point
        shift = min(max(self._damping * min(error, 1), 1e-13), 1.0)
        direction = point.entries.solve(b, shift, min(max(math.sqrt(error), 1e-6), 0.01))
        alpha, slope_left = point.advance(direction, b)
        if alpha < 0.5 and shift < 1:
            self._damping *= 3
        elif alpha == 1 and slope_left > 0.5:
            self._damping /= 4
        elif alpha == 1 and self._damping > 0.1:
            self._damping = max(self._damping / 2, 0.1)

    def _join(self, backwards: bool) -> None:
        point, b = self._point, self._shortfall()

        def find() -> Array | None:
            if isinstance(point.entries, Candidates):
                return joining_step(point.entries, b, self._problem.gauge, backwards)
            return None

        step = find()
        if step is not None and point.cover(step):  # The new candidates may offer shorter paths.
            step = find()
        if step is not None:
            point.advance(step, b)
