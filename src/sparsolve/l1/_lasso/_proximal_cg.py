"""Conjugate gradients on the current face of the lasso, with projected steps that change it.

It needs only products, two or three an iteration, and a few vectors. That suits a large support
of nearly orthogonal columns, as in compressed sensing.
"""

from functools import partial

import numpy as np

from sparsolve.core._jit import lean_kernel
from sparsolve.core._monitor import Monitor
from sparsolve.core._result import Status
from sparsolve.core._threads import run_tasks, split
from sparsolve.core._types import Array
from sparsolve.l1._certificate import Outcome, Point, Verdict, better
from sparsolve.l1._lasso._lasso import Lasso
from sparsolve.l1._lasso._terms import Terms, descent_rate
from sparsolve.l1._problem import Problem
from sparsolve.linalg._products import known_squares, matvec, rmatvec

_MAX_ITERATIONS = 100_000
#: The method gives up after this many iterations that neither halve the gap nor lower the penalty.
PATIENT, IMPATIENT = 2000, 50
#: A start far from the solution sees a larger penalty, which falls by this factor at a time.
_CONTINUATION = 0.2
_CERTIFY_EVERY = 25


def solve_by_products(
    problem: Problem, monitor: Monitor, earlier: Point | None, patience: int = PATIENT
) -> Outcome:
    """Solve a problem that `why_not_lasso` has no objection to."""
    monitor.begin("proximal_cg", _MAX_ITERATIONS)
    lasso = Lasso(problem, earlier)
    search = _Search(lasso)
    best: Verdict | None = None
    mark, level, marked_at = np.inf, np.inf, monitor.iterations
    while True:
        verdict = lasso.certify()
        best = better(best, verdict)
        if status := monitor.record(verdict.point.x, verdict.objective, verdict.gap):
            return Outcome(status, best)
        if verdict.gap < 0.5 * mark or search.level < level:
            mark, level, marked_at = verdict.gap, search.level, monitor.iterations
        # The gap falls as the largest descent rate does, which tells when to measure it again.
        goal, before = search.survey() * monitor.tol / verdict.gap, monitor.iterations
        for _ in range(min(max(_CERTIFY_EVERY, before // 10), monitor.iterations_left)):
            if not search.step():
                break
            monitor.iterations += 1
            if (
                search.survey() <= min(goal, monitor.tol**0.5) and search.level == 1
            ) or monitor.out_of_time:
                break
        if monitor.iterations == before or before - marked_at >= patience:
            return Outcome(Status.STALLED, best)
        lasso.refresh()


class _Search:
    def __init__(self, lasso: Lasso) -> None:
        self._lasso, self._A = lasso, lasso.problem.A
        n = lasso.x.size
        squares = known_squares(self._A, np.ones(lasso.residual.size), 0)
        self._scale = np.ones(n) if squares is None else 1 / np.where(squares > 0, squares, np.inf)
        if not self._scale.all():  # A zero column has no step to take it to rest.
            lasso.x = np.where(self._scale > 0, lasso.x, lasso.rest)
        self._rates, self._direction, self._trial = np.zeros((3, n))
        self._ranges = split(n, 3 * n)
        self._before = self._length = 0.0
        #: The factor on the penalty.
        self.level = 1.0
        self.level = max(_CONTINUATION * (1 + self.survey()), 1.0)

    def survey(self) -> float:
        """Update the descent rates, and return the largest, relative to its penalty."""
        lasso = self._lasso
        point = lasso.terms, self.level, lasso.x, lasso.gradient, self._scale
        shares = np.array(run_tasks(partial(_survey, *point, self._rates), self._ranges))
        self._free, self._resting, self._overlap = shares[:, :3].sum(axis=0)
        worst = shares[:, 3].max()
        if self.level > 1 and worst < 0.3:
            self.level, self._before = max(_CONTINUATION * self.level, 1.0), 0.0
            return self.survey()
        return worst

    def step(self) -> bool:
        """Lower the objective, and say whether that was possible."""
        lasso, p = self._lasso, self._direction
        # Each unknown that wakes spoils the conjugacy, so they wait until they matter.
        waking = self._resting > 0.1 * self._free
        square = self._free + waking * self._resting
        beta = max((square - self._overlap) / self._before, 0.0) if self._before else 0.0
        for keep in (beta, 0.0) if beta else (0.0,):
            steer = partial(_steer, lasso.terms, lasso.x, self._rates, self._scale, waking, keep, p)
            slope = sum(run_tasks(steer, self._ranges))
            if slope > 0 and self._move(slope):
                self._before = square
                lasso.gradient = rmatvec(self._A, lasso.residual)
                return True
        return False

    def _move(self, slope: float) -> bool:
        lasso, p, trial = self._lasso, self._direction, self._trial
        image = matvec(self._A, p)
        # Along a null vector the step ends only where the unknowns meet their breakpoints.
        length = slope / (float(image @ image) or 1e-300)
        if length > 1e6 * self._length:
            length = min(
                length, 1e3 * np.abs(lasso.x - lasso.rest).max() / np.abs(p).max() or length
            )
        for _ in range(30):
            project = partial(_project, lasso.terms, lasso.x, self._rates, p, length, trial)
            gain, stopped = np.sum(run_tasks(project, self._ranges), axis=0)
            shift = matvec(self._A, trial - lasso.x) if stopped else length * image
            if (curvature := float(shift @ shift)) < 1.8 * gain:
                lasso.x, self._trial, self._length = trial, lasso.x, length
                lasso.residual = lasso.residual + shift
                return True
            if not stopped:
                break
            length *= np.clip(gain / curvature, 0.1, 0.5) if curvature else 0.1
        return False


@lean_kernel
def _survey(
    terms: Terms,
    level: float,
    x: Array,
    gradient: Array,
    scale: Array,
    rates: Array,
    start: int,
    stop: int,
) -> tuple[float, float, float, float]:
    free = resting = overlap = worst = 0.0
    for j in range(start, stop):
        rate = level * descent_rate(terms, j, x[j], gradient[j] * (1 / level))
        if rate != 0:
            if x[j] == terms.kink[j] or x[j] == terms.lower[j] or x[j] == terms.upper[j]:
                resting += rate * rate * scale[j]
            else:
                free += rate * rate * scale[j]
                overlap += rate * rates[j] * scale[j]
            if terms.penalty[j] > 0:
                worst = max(worst, abs(rate) / terms.penalty[j])
        rates[j] = rate
    return free, resting, overlap, worst / level


@lean_kernel
def _steer(
    terms: Terms,
    x: Array,
    rates: Array,
    scale: Array,
    waking: bool,
    keep: float,
    direction: Array,
    start: int,
    stop: int,
) -> float:
    """Write the next direction, and return the rate of descent along it."""
    slope = 0.0
    for j in range(start, stop):
        if rates[j] != 0 or direction[j] != 0:
            if x[j] == terms.kink[j] or x[j] == terms.lower[j] or x[j] == terms.upper[j]:
                direction[j] = waking * rates[j] * scale[j]
            else:
                direction[j] = rates[j] * scale[j] + keep * direction[j]
            slope += rates[j] * direction[j]
    return slope


@lean_kernel
def _project(
    terms: Terms,
    x: Array,
    rates: Array,
    direction: Array,
    length: float,
    out: Array,
    start: int,
    stop: int,
) -> tuple[float, float]:
    """Step, but not past a breakpoint. Return the linear gain, and how many were stopped."""
    gain = stopped = 0.0
    for j in range(start, stop):
        new = x[j]
        if direction[j] != 0:
            free = x[j] + length * direction[j]
            new = min(max(free, terms.lower[j]), terms.upper[j])
            if terms.penalty[j] > 0 and (x[j] - terms.kink[j]) * (new - terms.kink[j]) < 0:
                new = terms.kink[j]
            stopped += new != free
            gain += rates[j] * (new - x[j] if new != free else length * direction[j])
        out[j] = new
    return gain, stopped
