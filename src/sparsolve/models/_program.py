"""Solve a model through a QP, and judge it in its own terms."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from sparsolve.conic._certificate import Point
from sparsolve.conic._methods import Plan, as_start
from sparsolve.conic._problem import Problem
from sparsolve.core._monitor import Monitor
from sparsolve.core._result import Status
from sparsolve.core._types import Array

#: The QP's tolerance in each attempt, as a share of the model's.
_TIGHTENINGS = (1e-2, 1e-5)
_TIGHTEST = 1e-14


class Answer(NamedTuple):
    """A model's point, with the gap that its feasible dual proves."""

    x: Array
    dual: Array
    objective: float
    gap: float
    #: Whether the dual has its exact zeros. If not, a more accurate solve is tried first.
    is_final: bool = True
    extra: Any = None


class ProgramMonitor(Monitor):
    """A monitor that shows the QP's iterates as the model's x and objective."""

    _glance: Callable[[Array], tuple[Array, float]] | None = None

    def record(self, x: Array, objective: float, gap: float, residual: float = 0) -> Status | None:
        if self._glance is not None:
            x, objective = self._glance(x)
        return super().record(x, objective, gap, residual)

    def accepts(self, answer: Answer) -> bool:
        """Whether an answer that was found without iterating meets the tolerance."""
        if answer.gap <= self.tol:
            self.begin("interior", 0)
            self.record(answer.x, answer.objective, answer.gap)
        return answer.gap <= self.tol

    def solve(
        self,
        problem: Problem,
        kkt: str,
        x0: Array | None,
        glance: Callable[[Array], tuple[Array, float]],
        answers: Callable[[Point], Iterable[Answer]],
    ) -> tuple[Status, Answer]:
        """Solve the QP ever more accurately, until one of a solution's `answers` is certified."""
        tol, plan, start = self.tol, Plan("interior", kkt), as_start(problem, x0, None)
        found: list[Answer] = []
        for share in _TIGHTENINGS:
            self.tol, self._glance = max(share * tol, _TIGHTEST), glance
            with np.errstate(all="ignore"):
                (status, verdict, _), _ = plan.run(problem, self, start)
            self.tol, self._glance, start = tol, None, verdict.point
            for answer in answers(verdict.point):
                found.append(answer)
                if answer.gap <= tol:
                    break
            best = min(found, key=lambda a: (max(a.gap, tol), not a.is_final))
            if status != Status.OPTIMAL or (best.gap <= tol and best.is_final):
                break
        if self.record(best.x, best.objective, best.gap) == Status.OPTIMAL:
            return Status.OPTIMAL, best
        limited = status in (Status.MAX_ITER, Status.TIME_LIMIT, Status.STOPPED)
        return status if limited else Status.STALLED, best
