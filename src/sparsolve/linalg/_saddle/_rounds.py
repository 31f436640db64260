"""Correct z until it passes, or else prove that no z does."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from sparsolve.core._monitor import Monitor
from sparsolve.core._result import Status
from sparsolve.core._types import Array
from sparsolve.linalg._krylov._probes import length
from sparsolve.linalg._products import matvec, rmatvec
from sparsolve.linalg._saddle._system import ROUNDING, System, Trial

#: Solves the scaled system for a right-hand side, to a relative accuracy or better.
Solver = Callable[[Array, float], Array]

_MOST_ROUNDS = 8
#: The largest image of a null vector of length 1: equilibrated, and in the caller's units.
_NULL, _NULL_UNSCALED = 1e-13, 1e-9


class Outcome(NamedTuple):
    status: Status
    trial: Trial
    certificate: Array | None = None


class Rounds:
    """The outer iteration of every method, from the scaled z."""

    def __init__(self, system: System, monitor: Monitor, z: Array) -> None:
        self._system, self._monitor = system, monitor
        self._best, self._consistent = system.judge(z, system.b), False
        if not self._best.whole <= 1:
            self._best = system.judge(np.zeros(z.size), system.b)

    def run(self, solvers: Iterable[Solver]) -> Outcome:
        """Try ever more accurate solvers. They are made only as they are needed."""
        if status := self._report(self._best):
            return Outcome(status, self._best)
        for solve in solvers:
            status, _ = self._converge(solve, self._best, self._system.b)
            if status:
                return Outcome(status, self._best)
            if outcome := self._refute(solve):
                return outcome
        return Outcome(Status.STALLED, self._best)

    def objective(self, z: Array) -> tuple[Array, float]:
        """The caller's x, and ½xᵀHx − fᵀx."""
        system = self._system
        x = (system.scale * z)[system.dual]
        return x, system.hessian(x)[1] / 2 - float(system.b[system.dual] @ z[system.dual])

    def _converge(self, solve: Solver, trial: Trial, b: Array) -> tuple[Status | None, Trial]:
        system, tol = self._system, self._monitor.tol
        for _ in range(_MOST_ROUNDS):
            # The rounding errors of a block that passes would drown the residual of a small one.
            wanted = np.ones(system.size)
            if trial.whole <= tol:
                wanted[system.dual], wanted[system.primal] = trial.dual > tol, trial.primal > tol
            r = wanted * trial.r
            if trial.residual <= tol or not r.any():
                break
            accuracy = float(np.clip(0.1 * tol / trial.residual, ROUNDING, 0.01))
            new = system.judge(trial.z + solve(r, accuracy), b)
            if status := self._report(new if b is system.b else system.judge(new.z, system.b)):
                return status, new
            gain = length(wanted * new.r) / length(r)
            trial = new if gain < 1 and new.residual < np.inf else trial
            if not gain < 0.5:
                break
        return None, trial

    def _report(self, trial: Trial) -> Status | None:
        if trial.residual < np.inf:
            self._best = min(self._best, trial, key=lambda t: (min(t.residual, 1), t.whole))
        else:
            trial = self._best
        status = self._monitor.record(*self.objective(trial.z), trial.residual, trial.residual)
        if status == Status.OPTIMAL and trial.excused and not self._consistent:
            return self._limit()  # The rounding errors of one block may hide that it cannot hold.
        return status

    def _limit(self) -> Status | None:
        if self._monitor.iterations_left <= 0:
            return Status.MAX_ITER
        return Status.TIME_LIMIT if self._monitor.out_of_time else None

    def _refute(self, solve: Solver) -> Outcome | None:
        """Solve without the part of b in the null space, and see what that part proves."""
        system, tol = self._system, self._monitor.tol
        parts = system.primal, system.dual
        null = self._null_part(solve, system.primal) + self._null_part(solve, system.dual)
        infeasible, unbounded = (system.share(null, system.b, part) > tol for part in parts)
        self._consistent = not (infeasible or unbounded or self._limit())
        if not null.any() or (self._consistent and self._best.residual <= tol):
            status = self._report(self._best)
            return Outcome(status, self._best) if status else None

        b = system.b - null
        for part in parts:
            if length(b[part]) <= _NULL * length(system.b[part]):
                b[part] = 0
        status, nearest = self._converge(solve, system.judge(np.zeros(b.size), b), b)
        if not status and nearest.primal > tol:
            b[system.dual] -= nearest.r[system.dual]  # A ray needs a feasible x more than a best.
            status, nearest = self._converge(solve, system.judge(nearest.z, b), b)
        trial = system.judge(nearest.z, system.b)
        if not status and (infeasible or (unbounded and trial.primal <= tol)):
            proof = self._proof(solve, null, system.primal if infeasible else system.dual)
            status = self._limit()  # A solve that was cut short understates the doubt.
            if proof is not None and not status:
                return Outcome(Status.INFEASIBLE if infeasible else Status.UNBOUNDED, trial, proof)
        return Outcome(status, self._best) if status else None

    def _null_part(self, solve: Solver, part: slice) -> Array:
        """One block of b projected on the null space, which has no vector that mixes blocks."""
        system = self._system
        w, side, before = np.zeros(system.size), length(system.b[part]), np.inf
        w[part] = system.b[part]
        for _ in range(_MOST_ROUNDS):
            if not _NULL * side < (size := length(w)) < 2 * side:
                break
            image = system.multiply(w)
            error = length(image)
            if error <= ROUNDING / 4 * size or not error < before / 2 or self._limit():
                if error <= _NULL * size:
                    return w * (system.b @ (w / size) / size)
                break
            before = error
            w[part] -= solve(image, 1e-10)[part]
        return np.zeros(system.size)

    def _proof(self, solve: Solver, null: Array, part: slice) -> Array | None:
        """The null vector in the caller's units, if its margin is beyond doubt."""
        system = self._system
        w, rest = np.zeros((2, system.size))
        w[part], rest[part] = null[part], system.b[part] - null[part]
        # A z as long as the one that meets the rest of this side must not explain the margin.
        margin, reach = length(w), length(solve(rest, 1e-6)) if rest.any() else 0.0
        doubt = 10 * length(system.multiply(w / margin)) * reach
        if margin <= doubt + _NULL * length(system.b[part]):
            return None
        proof = (system.scale * (w / margin))[part]
        proof /= length(proof)
        h, a = system.norms
        if part is system.primal:
            error = length(rmatvec(system.A, proof)) / a
        else:
            error = max(length(system.hessian(proof)[0]) / h, length(matvec(system.A, proof)) / a)
        return proof if error <= _NULL_UNSCALED else None
