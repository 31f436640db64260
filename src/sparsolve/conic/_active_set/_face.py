"""A point and its working set, with factors that are kept fit for the iterations."""

from collections.abc import Callable

import numpy as np

from sparsolve.conic._active_set._lu import Factorizer
from sparsolve.conic._active_set._refresh import restore_duals, restore_values
from sparsolve.conic._active_set._start import Start
from sparsolve.conic._active_set._state import (
    AT_LOWER,
    AT_UPPER,
    FIXED,
    FREE,
    ITERATIONS,
    PINNED,
    SEED,
    VIOLATED,
    State,
    Tolerances,
)
from sparsolve.conic._active_set._steps import GOING, STALE, iterate
from sparsolve.conic._active_set._system import FREEDOM, factored, kkt_matrix, respond
from sparsolve.conic._model import Model
from sparsolve.core._types import Array

#: Pivots below these shares of their columns count as zero: in a working set that was guessed,
#: and in one whose every change has passed the ratio test.
_SINGULAR_GUESS, _SINGULAR = 1e-9, 1e-14
#: A guess is dropped if its solves magnify by this much.
_GROWTH = 1e11
_WORK_PER_CALL = 20_000_000


class Face:
    """The compiled state of a solve. Its objective is the model's times `scale`."""

    def __init__(self, model: Model, out_of_time: Callable[[], bool]) -> None:
        n, size = model.n, model.n + model.m
        indptr, indices, data = model.hessian
        diagonal = np.abs(model.problem.P.diagonal()) * model.sizes[:n] ** 2 / model.cost
        # Pivots are chosen by size, so P must be comparable with M however large q is.
        self.scale = 1 / float(diagonal.max() or 1)
        self._n, self.K = n, kkt_matrix((indptr, indices, data * self.scale), model.rows)
        self._factorizer = Factorizer(self.K, out_of_time)
        vectors = np.zeros((12, size))
        self.state = State(
            q=model.q * self.scale,
            diagonal=diagonal * self.scale,
            limits=np.array([model.lower, model.upper]),
            lower=vectors[0],
            upper=vectors[1],
            values=vectors[2],
            duals=vectors[3],
            side=np.zeros(size, np.int8),
            violation=vectors[4],
            weights=vectors[5],
            reference=vectors[6],
            given=vectors[7],
            moves=vectors[8:10],
            forces=vectors[10:],
            picks=np.empty(size, np.int64),
            tally=np.zeros(6, np.int64),
        )
        self.state.tally[SEED] = 1
        #: How often the working set has turned out singular since the start.
        self.repairs = 0

    @property
    def x(self) -> Array:
        return self.state.values[: self._n]

    @property
    def seeking(self) -> bool:
        """Whether this is the feasibility phase."""
        return bool(self.state.tally[VIOLATED])

    def multipliers(self) -> Array:
        """The duals of the present phase, without those that have the wrong sign."""
        st = self.state
        right = (st.side == FIXED) | ((st.side != PINNED) & (st.side * st.duals > 0))
        return np.where(right, st.duals, st.violation) / self.scale

    def place(self, start: Start) -> bool:
        """Take the start, with as much of its working set as can be kept, if that is sound."""
        st = self.state
        self.x[:], st.side[:], st.duals[:] = start.x, start.side, 0.0
        self.repairs = 0
        if start.system is not None:
            self.system = start.system._replace(K=self.K)
        repaired = start.system is None and self._factor(_SINGULAR_GUESS)
        st.weights[:], st.reference[:] = 1.0, st.side != FREE
        if not repaired:
            return True
        # Good pivots can still make a triangle whose inverse grows exponentially.
        probe = np.cos(np.arange(st.side.size)) * (st.side != FREE)
        respond(self.system, probe, st.moves[0], st.forces[0])
        return bool(np.abs(st.moves[0]).max() < _GROWTH)

    def settle(self) -> None:
        """Put the held lines exactly on the model's limits, and end the feasibility phase."""
        st = self.state
        st.lower[:], st.upper[:] = st.limits
        np.copyto(st.values, st.lower, where=(st.side == AT_LOWER) | (st.side == FIXED))
        np.copyto(st.values, st.upper, where=st.side == AT_UPPER)
        st.violation[:], st.tally[VIOLATED] = 0.0, 0
        self._refresh()

    def polish(self) -> None:
        """Refine a stationary point by a Newton step, whatever limits are in the way."""
        st = self.state
        restore_duals(st, self.system)
        imbalance = np.where(st.side == FREE, st.violation - st.duals, 0.0)
        respond(self.system, imbalance, st.moves[0], st.forces[0])
        st.duals[:] += st.forces[0]
        if self.system.tally[FREEDOM] and not self.seeking:
            st.values[:] += st.moves[0] * (st.side == FREE)

    def worst_violation(self) -> float:
        st = self.state
        return float(np.maximum(st.lower - st.values, st.values - st.upper).max(initial=0))

    def find_violations(self, slack: float) -> None:
        """Start the feasibility phase if lines are beyond their limits by more than `slack`."""
        st = self.state
        slack = max(slack, 1e-15 * np.abs(st.values).max())
        st.violation[:] = st.values > st.upper + slack
        st.violation[st.values < st.lower - slack] = -1.0
        st.tally[VIOLATED] = np.count_nonzero(st.violation)
        if self.seeking:
            st.duals[:] = 0.0

    def advance(self, tol: Tolerances, iterations: int) -> tuple[int, int]:
        """Iterate for a short while, within a budget. Returns the event and the iterations."""
        st = self.state
        st.tally[ITERATIONS], lu = 0, self.system.lu
        cost = 20 * st.values.size + self.K[2].size + lu.values.size + lu.rest.size
        iterations = min(iterations, 1 + _WORK_PER_CALL // cost)
        # Neither tolerance can be finer than the rounding errors of the largest entries.
        floor = 1e-15 * float(np.abs(st.duals).max())
        dual = max(tol.dual * (1 if self.seeking else self.scale), floor)
        primal = max(tol.primal, 1e-15 * float(np.abs(st.values).max()))
        tol = Tolerances(primal, dual, max(tol.widening, 100 * primal), tol.negligible)
        seeking = self.seeking
        event = iterate(st, self.system, tol, iterations)
        if arrived := seeking and not self.seeking:
            st.duals[:] = 0.0
        if event == STALE and self._factor(_SINGULAR):
            self.repairs += 1
            self.settle()
            self.find_violations(10 * tol.primal)
        elif event == STALE or arrived:
            self._refresh()
        return GOING if event == STALE else event, int(st.tally[ITERATIONS])

    def _refresh(self) -> None:
        restore_values(self.state, self.system)
        restore_duals(self.state, self.system)

    def _factor(self, singular: float) -> bool:
        """Factor afresh. Returns whether rows had to be released, or unknowns held, for that."""
        st, n = self.state, self._n
        inside = st.side != FREE
        inside[:n] ^= True
        self.system = factored(self._factorizer, self.K, n, inside, singular)
        lost = np.flatnonzero(inside != self.system.inside)
        if lost.size:
            lower, upper = st.limits[:, lost]
            values = st.values[lost] = np.clip(st.values[lost], lower, upper)
            cases = [lost >= n, lower == upper, values == lower, values == upper]
            st.side[lost] = np.select(cases, [FREE, FIXED, AT_LOWER, AT_UPPER], PINNED)
        return bool(lost.size)
