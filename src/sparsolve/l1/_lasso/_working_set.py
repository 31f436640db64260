"""The outer loop: solve on the support and the worst violators, and look at all columns again.

Each round costs one product with Aᵀ, so A may be an operator.
"""

import numpy as np

from sparsolve.core._matrices import is_operator
from sparsolve.core._monitor import Monitor
from sparsolve.core._result import Status
from sparsolve.core._types import Array, Matrix
from sparsolve.l1._certificate import Outcome, Point, Verdict, better, certify
from sparsolve.l1._lasso._active_set import MOST_ACTIVE, solve_exactly
from sparsolve.l1._lasso._columns import Columns
from sparsolve.l1._lasso._descent import descend
from sparsolve.l1._lasso._terms import Terms, multipliers
from sparsolve.l1._problem import Problem
from sparsolve.linalg._products import matvec, rmatvec, squared_sums

_MAX_ROUNDS = 1000
_IDLE_ROUNDS = 3
#: The least number of violators that a round adds. An operator's columns cost a product each.
_GROWTH, _OPERATOR_GROWTH = 500, 30
#: From this size of support on, coordinate descent is tried first.
_LARGE_SUPPORT = 150


def why_not_lasso(problem: Problem) -> str:
    """Why the working set cannot solve a problem; empty if it can."""
    if problem.c_diagonal is None:
        return "needs C to be the identity, or diagonal"
    if problem.gamma == 0 or problem.g.size:
        return "needs a positive gamma and no equalities"
    return ""


def solve_lasso(problem: Problem, monitor: Monitor, earlier: Point | None) -> Outcome:
    """Solve a problem that `why_not_lasso` has no objection to."""
    monitor.begin("working_set", _MAX_ROUNDS)
    lasso = _Lasso(problem, monitor, earlier)
    best: Verdict | None = None
    idle, lowest = 0, np.inf
    while True:
        verdict = lasso.certify()
        gaining = best is None or verdict.gap < 0.5 * best.gap
        idle = 0 if gaining or verdict.objective < lowest * (1 - 1e-13) else idle + 1
        best, lowest = better(best, verdict), min(lowest, verdict.objective)
        status = monitor.record(verdict.point.x, verdict.objective, verdict.gap)
        if status is None and (idle >= _IDLE_ROUNDS or not lasso.improve()):
            status = Status.STALLED
        if status is not None:
            return Outcome(status, best)
        monitor.iterations += 1


class _Lasso:
    """The iterate x, with the residual Ax − b and its gradient."""

    def __init__(self, problem: Problem, monitor: Monitor, earlier: Point | None) -> None:
        assert problem.c_diagonal is not None
        self._problem, self._monitor, self._c = problem, monitor, problem.c_diagonal
        self._caps = problem.gamma * problem.weights
        penalty = self._caps * np.abs(self._c)
        terms = Terms(
            penalty, problem.d / self._c + 0.0, problem.lower.copy(), problem.upper.copy()
        )
        self._terms, self._columns = terms, Columns(problem.A)
        self._descent_works = True

        # Outside the support, x rests where its own term is least.
        self._rest = np.clip(terms.kink, terms.lower, terms.upper)
        self._residual_at_rest = self._misfit(self._rest)
        x = self._rest if earlier is None else earlier.x
        if (a := problem.a_diagonal) is not None:  # The problem separates.
            pull, reach = problem.b / a - terms.kink, penalty / a**2
            x = terms.kink + (pull - np.clip(pull, -reach, reach))
        self._x = np.clip(x, terms.lower, terms.upper)
        self._residual = self._residual_at_rest if x is self._rest else self._misfit(self._x)

    def _misfit(self, x: Array) -> Array:
        return matvec(self._problem.A, x) - self._problem.b if x.any() else -self._problem.b

    def certify(self) -> Verdict:
        problem, terms, x = self._problem, self._terms, self._x.copy()
        gradient = self._gradient = rmatvec(problem.A, self._residual)
        xi, z, self._rates = multipliers(terms, x, gradient, self._c, self._caps)
        return certify(
            problem,
            Point(x, np.concatenate([self._residual, xi]), z, problem.gamma),
            misfit=np.concatenate([self._residual, self._c * x - problem.d]),
            pull=gradient + self._c * xi,
            needs_repair=True,
        )

    def improve(self) -> bool:
        """Solve on a new working set, and say whether that worked."""
        A, rates = self._problem.A, self._rates
        worst, chosen = float(rates.max()), self._x != self._rest
        support = int(chosen.sum())
        # With as many atoms as rows, exchanging them one by one is slower than the interior point.
        crowded = max(_LARGE_SUPPORT, 0.9 * A.shape[0]) < support <= MOST_ACTIVE
        if crowded and self._monitor.iterations > 0 and not is_operator(A):
            return False
        growth = max(_OPERATOR_GROWTH if is_operator(A) else _GROWTH, support)
        chosen[_violators(np.where(chosen, 0.0, rates), growth)] = True
        chosen = np.flatnonzero(chosen)
        if chosen.size == 0:
            return False

        columns, x = self._columns.take(chosen), self._x[chosen]
        if not self._solve_on(columns, chosen, x, support, worst):
            return False
        self._x[chosen] = x
        if is_operator(A):  # The certificate must not rest on the operator being linear.
            self._residual = self._misfit(self._x)
        else:
            self._residual = self._residual_at_rest + matvec(columns, x - self._rest[chosen])
        return True

    def _solve_on(
        self, columns: Matrix, chosen: Array, x: Array, support: int, worst: float
    ) -> bool:
        terms, monitor = self._terms.take(chosen), self._monitor
        squares = squared_sums(columns, np.ones(columns.shape[0]), 0)
        x[squares == 0] = self._rest[chosen][squares == 0]
        # Rates below this are ties: within the tolerance, or within the gradient's rounding.
        rounding = 1e-15 * np.sqrt(squares) * np.linalg.norm(self._residual)
        slack = min(1e-2 * monitor.tol, 1e-10) * terms.penalty + rounding
        # A support that nears the number of rows is ill-conditioned, whatever the columns.
        roomy = _LARGE_SUPPORT < support < 0.7 * columns.shape[0]
        if support > MOST_ACTIVE or (roomy and self._descent_works):
            # As many sweeps as the active set would cost.
            sweeps = int(min(support + support**3 / (3 * columns.nnz + 1), 5000))
            trial, loose = x.copy(), np.maximum(slack, 0.02 * worst)
            self._descent_works = descend(
                columns, squares, terms, loose, trial, self._residual, sweeps, monitor
            )
            if self._descent_works:
                x[:] = trial
                return True
        gradient = self._gradient[chosen]
        return support <= MOST_ACTIVE and solve_exactly(
            columns, squares, terms, slack, x, gradient, monitor
        )


def _violators(rates: Array, count: int) -> Array:
    """About `count` unknowns with a positive rate: the worst, and the worst of each stretch.

    Neighbouring columns tend to be alike, so the worst alone would crowd in a few places.
    """
    found = np.flatnonzero(rates)
    if found.size <= count:
        return found
    worst = np.argpartition(rates[found], -(count // 2))[-(count // 2) :]
    length = -(-found.size // (count // 2))
    stretches = np.pad(rates[found], (0, -found.size % length)).reshape(-1, length)
    spread = stretches.argmax(axis=1) + length * np.arange(len(stretches))
    return found[np.concatenate([worst, spread])]
