"""Conjugate gradients on the current face of the lasso, with projected steps that change it.

It needs only products, two or three an iteration, and a few vectors. That suits a large support
of nearly orthogonal columns, as in compressed sensing.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sparsolve.core._monitor import Monitor
from sparsolve.core._result import Status
from sparsolve.core._threads import run_tasks, split
from sparsolve.l1._certificate import Outcome, Point, Verdict, better
from sparsolve.l1._lasso import _face_kernels
from sparsolve.l1._lasso._lasso import Lasso
from sparsolve.l1._problem import Problem
from sparsolve.linalg._products import known_squares, matvec, rmatvec

_MAX_ITERATIONS = 100_000
#: The method gives up after this many iterations that halve neither the gap nor the penalty.
PATIENT, IMPATIENT = 2000, 50
#: A start far from the solution sees a larger penalty. That falls by this factor whenever the
#: descent rates are under the given share of it.
_FALL, _SETTLED = 0.2, 0.3
_CERTIFY_EVERY = 25


def solve_by_products(
    problem: Problem, monitor: Monitor, earlier: Point | None, patience: int = PATIENT
) -> Outcome:
    """Solve a problem that `why_not_lasso` has no objection to. It may have a positive σ."""
    monitor.begin("proximal_cg", _MAX_ITERATIONS)
    lasso = Lasso(problem, earlier)
    search = _Search(lasso)
    best: Verdict | None = None
    mark, level, marked_at = np.inf, np.inf, monitor.iterations
    while True:
        verdict, before = lasso.certify(search.level), monitor.iterations
        best = better(best, verdict)
        if status := monitor.record(lasso.x, verdict.objective, verdict.gap, verdict.residual):
            return Outcome(status, best)
        if verdict.error < 0.5 * mark or search.level < 0.5 * level:
            mark, level, marked_at = verdict.error, search.level, before
        # The gap falls as the descent rates do, which tells when to measure it again.
        goal = monitor.tol * min(search.error / verdict.error, 1e3)
        goal = goal if verdict.error < 0.1 else monitor.tol
        for _ in range(min(max(_CERTIFY_EVERY, before // 10), monitor.iterations_left)):
            if not search.step():
                break
            monitor.iterations += 1
            if search.error <= goal or monitor.out_of_time:
                break
        if monitor.iterations == before or before - marked_at >= patience:
            return Outcome(Status.STALLED, best)
        lasso.refresh()


class _Search:
    """`level` is the factor on the penalty, and `error` a cheap guide to the gap."""

    def __init__(self, lasso: Lasso) -> None:
        self._lasso, self._A, self._sigma = lasso, lasso.problem.A, lasso.problem.sigma
        n = lasso.x.size
        squares = known_squares(self._A, np.ones(lasso.residual.size), 0)
        self._scale = np.ones(n) if squares is None else 1 / np.where(squares > 0, squares, np.inf)
        if not self._scale.all():  # A zero column has no step to take it to rest.
            lasso.x = np.where(self._scale > 0, lasso.x, lasso.rest)
        self._rates, self._direction, self._trial = np.zeros((3, n))
        self._ranges = split(n, 3 * n)
        self._before = self._length = self._typical_length = 0.0
        self.level = 1.0
        if self._sigma is None:
            self.level = max(_FALL * (1 + self._survey()), 1.0)
        else:
            penalty = lasso.terms.penalty
            pulls = np.abs(lasso.gradient)[penalty > 0] / penalty[penalty > 0]
            self.level = self._balance()[0] or _FALL * pulls.max(initial=0) or 1.0
        self._survey()

    def _pass(self, kernel: Callable[..., Any], *args: Any) -> Any:
        return np.array(run_tasks(partial(kernel, self._lasso.terms, *args), self._ranges))

    def _survey(self) -> float:
        """Update the descent rates, and return the largest, relative to its penalty."""
        lasso = self._lasso
        point = self.level, lasso.x, lasso.gradient, self._scale
        shares = self._pass(_face_kernels.survey, *point, self._rates)
        self._free, self._resting, self._overlap = shares[:, :3].sum(axis=0)
        self._worst = float(shares[:, 3].max())
        if self._sigma is None:
            self.error = self._worst + (self.level - 1)
        else:
            self.error = max(self._worst, abs(np.linalg.norm(lasso.residual) / self._sigma - 1))
        return self._worst

    def _balance(self) -> tuple[float, float]:
        """The level that best cancels the gradient on the face, and the penalty's squared slope."""
        lasso = self._lasso
        pull, square = self._pass(_face_kernels.balance, lasso.x, lasso.gradient, self._scale).sum(
            0
        )
        return (max(pull, 0.0) / square if square else 0.0), square

    def _adjust_level(self) -> None:
        wanted = 1.0
        if self._sigma is not None:
            # On a face, ‖Ax − b‖² rises with level² at the rate sᵀ(AᵀA)⁻¹s, for the slopes s.
            # The step length, which minimises, falls a little short of that inverse.
            level, square = self._balance()
            lack = self._sigma**2 - self._lasso.residual @ self._lasso.residual
            rate = 1.4 * self._typical_length * square
            wanted = (
                max(level**2 + lack / rate, 0.0) ** 0.5
                if rate
                else self.level * 2.0 ** np.sign(lack)
            )
            if wanted > 0.7 * self.level:
                self.level = min(wanted, 2 * self.level)
        if self._survey() < _SETTLED and wanted < self.level:
            self.level, self._before = max(_FALL * self.level, wanted), 0.0
            self._survey()

    def step(self) -> bool:
        """Lower the objective, and say whether that was possible."""
        lasso = self._lasso
        for _ in range(100):
            # Each unknown that wakes spoils the conjugacy, so they wait until they matter.
            waking = bool(self._resting > 0.1 * self._free)
            square = self._free + waking * self._resting
            beta = max((square - self._overlap) / self._before, 0.0) if self._before else 0.0
            state = lasso.x, self._rates, self._scale, waking, beta, self._direction
            slope = float(self._pass(_face_kernels.steer, *state).sum())
            moved, level = slope > 0 and self._move(slope), self.level
            self._before = square * moved
            if moved:
                lasso.gradient = rmatvec(self._A, lasso.residual)
            self._adjust_level()
            if moved or (beta == 0 and self.level > 0.9 * level):
                return moved
        return False

    def _move(self, slope: float) -> bool:
        lasso, p, trial = self._lasso, self._direction, self._trial
        image = matvec(self._A, p)
        # Along a null vector the step ends only where the unknowns meet their breakpoints.
        length = slope / max(float(image @ image), 1e-200 * slope)
        if length > 1e6 * self._length:
            farthest = 1e3 * np.abs(lasso.x - lasso.rest).max() / np.abs(p).max()
            length = min(length, max(farthest, 1e6 * self._length) or length)
        for _ in range(30):
            state = lasso.x, self._rates, p, length, trial
            gain, stopped = self._pass(_face_kernels.project, *state).sum(axis=0)
            shift = matvec(self._A, trial - lasso.x) if stopped else length * image
            if (curvature := float(shift @ shift)) < 1.8 * gain:
                lasso.x, self._trial, self._length = trial, lasso.x, length
                lasso.residual = lasso.residual + shift
                self._typical_length = ((self._typical_length or length) * length) ** 0.5
                return True
            if not stopped:
                break
            length *= np.clip(gain / curvature, 0.1, 0.5) if curvature else 0.1
        return False
