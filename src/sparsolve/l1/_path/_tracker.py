"""Follow a lasso with a stored A from one penalty to the next.

The last two solutions predict x and the gradient, and so which columns will matter. On those, the
active-set method goes on with the factor that it has, or conjugate gradients run where they are
the cheaper. One product with Aᵀ then checks the prediction, and serves the certificate too.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsolve.core._jit import lean_kernel
from sparsolve.core._monitor import Monitor
from sparsolve.core._result import Status
from sparsolve.core._types import Array
from sparsolve.l1._certificate import Outcome, Point, Verdict, better
from sparsolve.l1._lasso._active_set import MOST_ACTIVE
from sparsolve.l1._lasso._lasso import Lasso
from sparsolve.l1._lasso._proximal_cg import reduce_rates
from sparsolve.l1._lasso._terms import Terms, descent_rate
from sparsolve.l1._lasso._working_set import violators
from sparsolve.l1._path._gram import GramSolver
from sparsolve.l1._problem import Problem
from sparsolve.linalg._products import matvec, rmatvec

_MAX_ROUNDS, _IDLE_ROUNDS, _MOST_STEPS = 1000, 3, 5000
#: The least number of columns that a round may add.
_GROWTH = 200
#: Conjugate gradients are tried if the active set would cost this many of their steps.
_FEW_STEPS = 40
#: Up to this many unpenalised unknowns are minimised over exactly, as the certificate needs.
_MOST_FREE = 200


class _Solved(NamedTuple):
    gamma: float
    x: Array
    gradient: Array


class Tracker(Lasso):
    """For problems that differ only in γ, and that `why_not_lasso` has no objection to."""

    def __init__(self, problem: Problem, earlier: Point | None) -> None:
        self._A = problem.A.tocsc() if sp.issparse(problem.A) else problem.A
        super().__init__(problem.penalised(1.0), earlier)
        self._unit, self._at_rest = self.terms.penalty, self.misfit(self.rest)
        self._solved: list[_Solved] = []
        self._gram: GramSolver | None = None
        self._steps = 0  #: What conjugate gradients last needed for a solve.
        self._found, self._rates = np.empty(problem.n, np.int64), np.empty(problem.n)
        unbounded = np.isinf(problem.lower) & np.isinf(problem.upper)
        free = np.flatnonzero((self._unit == 0) & unbounded)
        self._free = free if free.size <= _MOST_FREE else free[:0]
        if self._free.size:
            self._free_columns = self._A[:, self._free]
            gram = self._free_columns.T @ self._free_columns
            gram = gram.toarray() if sp.issparse(gram) else gram
            lengths = np.sqrt(gram.diagonal()) + (gram.diagonal() == 0)
            units = np.outer(lengths, lengths)
            self._free_inverse = np.linalg.pinv(gram / units, 1e-12, hermitian=True) / units

    def refresh(self, residual: Array | None = None) -> None:
        self.residual = self.misfit(self.x) if residual is None else residual
        self.gradient = rmatvec(self._A, self.residual)

    def move_to(self, x: Array) -> None:
        """Go on from a solution that another method found."""
        self.x, self._gram, self._solved = x.copy(), None, []
        self.refresh()

    def solve(self, problem: Problem, monitor: Monitor) -> Outcome:
        """Solve for this problem's γ."""
        monitor.begin("working_set", _MAX_ROUNDS)
        self.problem = problem
        self.terms = self.terms._replace(penalty=problem.gamma * self._unit)
        chosen, guess = self._predict()
        best: Verdict | None = None
        idle, goal, rough = 0, 0.4 * monitor.tol, True
        while True:
            moved = finished = False
            if monitor.iterations_left > 0 and not monitor.out_of_time:
                moved, finished = self._improve(chosen, guess, goal, rough, monitor)
                monitor.iterations += 1
            rough, guess = False, None
            if finished and (wanted := self._choose(1 + goal)).size > self._support:
                finished = np.isin(wanted, chosen, assume_unique=True, kind="table").all()
            if finished or not moved:
                verdict = self.certify()
                idle = 0 if best is None or verdict.gap < 0.5 * best.gap else idle + 1
                best, goal = better(best, verdict), max(0.1 * goal, 1e-15)
                status = monitor.record(verdict.point.x, verdict.objective, verdict.gap)
                if status == Status.OPTIMAL:
                    solved = _Solved(problem.gamma, verdict.point.x, self.gradient)
                    self._solved = [*self._solved[-1:], solved]
                if status is not None or not moved or idle >= _IDLE_ROUNDS:
                    return Outcome(status or Status.STALLED, best)
            chosen = self._choose(0.99)

    def _predict(self) -> tuple[Array, Array | None]:
        """The columns to start with, and if there is a trend to follow, x on them."""
        if len(self._solved) < 2 or self._solved[0].gamma == self._solved[1].gamma:
            return self._choose(0.98), None
        before, last = self._solved
        ahead = (self.problem.gamma - last.gamma) / (last.gamma - before.gamma)
        if not -1 <= ahead <= 2:
            return self._choose(0.98), None
        step = abs(np.log(self.problem.gamma / last.gamma))
        chosen = self._choose(1 - min(0.7 * step, 0.1), before.gradient, ahead)
        x, rest = self.x[chosen], self.rest[chosen]
        guess = x + ahead * (x - before.x[chosen])
        return chosen, np.where((guess - rest) * (x - rest) > 0, guess, rest)

    def _choose(self, level: float, before: Array | None = None, ahead: float = 0.0) -> Array:
        """The support, and the worst of the unknowns that would move under `level` times γ."""
        trend = self.gradient, self.gradient if before is None else before, float(ahead)
        count, self._support = _scan(
            self.terms, self.x, self.rest, trend, float(level), self._found, self._rates
        )
        found, growth = self._found[:count], max(_GROWTH, self._support)
        if count - self._support <= growth:
            return found.copy()
        wanted = self._rates[:count] == 0
        wanted[violators(self._rates[:count], growth)] = True
        return found[wanted]

    def _improve(
        self, chosen: Array, guess: Array | None, goal: float, rough: bool, monitor: Monitor
    ) -> tuple[bool, bool]:
        """Solve on the chosen columns. Say whether that worked, and whether it was to the end."""
        if chosen.size == 0:
            return True, True
        A, support = self._A, self._support
        sparse = sp.issparse(A)
        entries = int((A.indptr[chosen + 1] - A.indptr[chosen]).sum()) if sparse else 0
        per_step = 3e5 + (6 * entries if sparse else 2 * chosen.size * A.shape[0])
        # About a sixth of the newcomers enter, each for a pass over the members' Gram rows.
        pivots = (chosen.size - support) / 3 + 1
        affordable = pivots * support * (chosen.size + 2 * support) / per_step
        image = None
        if support > MOST_ACTIVE:
            most = _MOST_STEPS
        else:
            building = (self._gram is None) * support**2 * chosen.size / 4 / per_step
            worthwhile = affordable > max(_FEW_STEPS, self._steps) or (
                self._gram is None and affordable + building / 10 > max(self._steps, 10)
            )
            most = int(min(2 * affordable + building, _MOST_STEPS)) * bool(worthwhile)
        finished = True
        if most:
            # Steps that cost more than a look at all columns are not spent on a doubtful set.
            doubtful = rough and self._steps * per_step > 20 * A.size
            image, steps = self._iterate(chosen, guess, 1e-3 if doubtful else goal, most, monitor)
            finished, self._gram = not doubtful and steps < most, None
            self._steps = steps if rough else max(steps, self._steps)
            if steps == most:
                if support > MOST_ACTIVE:
                    self._settle(image)
                    return False, False
                self._steps = 4 * most + int(building)
        else:
            self._gram = self._gram or GramSolver(A)
            if (image := self._gram.solve(self, chosen, monitor)) is None:
                self._gram, self._steps = None, 0
                return False, False
        self._settle(image)
        return True, finished

    def _iterate(
        self, chosen: Array, guess: Array | None, goal: float, most: int, monitor: Monitor
    ) -> tuple[Array, int]:
        """Conjugate gradients on a change from rest. Return its image, and the steps taken."""
        terms, rest = self.terms.take(chosen), self.rest[chosen]
        columns = self._A[:, chosen]
        small = replace(
            self.problem,
            A=columns,
            b=matvec(columns, rest) - self._at_rest if rest.any() else -self._at_rest,
            C=sp.eye_array(chosen.size, format="csr"),
            d=terms.kink,
            weights=terms.penalty,
            lower=terms.lower,
            upper=terms.upper,
            gamma=1.0,
        )
        start = self.x[chosen] if guess is None else guess
        lasso = Lasso(small, Point(start, start, start, 1.0))
        steps = reduce_rates(lasso, goal, most, monitor)
        self.x[chosen] = lasso.x
        return matvec(columns, lasso.x - rest), steps

    def _settle(self, image: Array) -> None:
        """Minimise over the unpenalised unknowns, and compute the gradient."""
        residual = self._at_rest + image
        for _ in range(2 * bool(self._free.size)):
            change = self._free_inverse @ (residual @ self._free_columns)
            self.x[self._free] -= change
            residual -= self._free_columns @ change
        self.refresh(residual)


@lean_kernel
def _scan(
    terms: Terms,
    x: Array,
    rest: Array,
    trend: tuple[Array, Array, float],
    level: float,
    found: Array,
    rates: Array,
) -> tuple[int, int]:
    """List the support, with rates of zero, and the other unknowns that have a descent rate."""
    gradient, before, ahead = trend
    count = support = 0
    for j in range(x.size):
        pull = gradient[j] + ahead * (gradient[j] - before[j])
        if x[j] != rest[j]:
            found[count], rates[count] = j, 0.0
            count, support = count + 1, support + 1
        elif abs(pull) > level * terms.penalty[j] or x[j] != terms.kink[j]:
            found[count], rates[count] = j, abs(descent_rate(terms, j, x[j], pull / level))
            count += rates[count] > 0
    return count, support
