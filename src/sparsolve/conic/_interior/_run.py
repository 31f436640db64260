"""One run of the iteration, from a start until it has an answer or stops making progress."""

from contextlib import nullcontext, suppress
from typing import Any

import numpy as np

from sparsolve.conic._certificate import Outcome, Verdict
from sparsolve.conic._interior import _state as at
from sparsolve.conic._interior._ldl import QuasiDefinite
from sparsolve.conic._interior._measure import measure
from sparsolve.conic._interior._semidefinite import Semidefinite
from sparsolve.conic._interior._start import blend_start, cold_start
from sparsolve.conic._interior._step import advance, compiled_advance
from sparsolve.conic._interior._strategies import InterpretedSystem, Strategy
from sparsolve.conic._model import Model
from sparsolve.core._monitor import Monitor
from sparsolve.core._result import Status
from sparsolve.core._subnormal import flushing_subnormals
from sparsolve.core._types import Array

KN = dict(acc=3e-2, wmin=0, gl=0.9, hope=0.2, sh0=0.9, share=0.9995, refs=2, ruin=1, far=1e5, least=1e-2, ws=1, wp=0.5)
OPT = dict(shift=1e-10, corr=None, patience=8, trace=False, same=0, ps=1e-11)
#: An iterate is tried as a certificate once it is a ray to this accuracy.
_RAY_LIKE = 1e-4


class Runner:
    """Runs on one model and one strategy. It remembers the best iterate of all of them."""

    def __init__(self, model: Model, strategy: Strategy, monitor: Monitor) -> None:
        self._model, self._monitor = model, monitor
        self._state = state = at.new_state(model)
        self._blocks = None
        if model.cones.semidefinite:
            self._blocks = Semidefinite(model.cones.blocks, state.constraints.last)
        compiled = strategy.compiled() if isinstance(strategy, QuasiDefinite) else None
        self._system: Any = compiled or InterpretedSystem(model, strategy, self._blocks)
        self._advance = advance if compiled is None else compiled_advance
        if state.constraints.last - state.constraints.first > len(model.cones.starts):
            state.numbers[at.CORRECTORS] = min(int(np.log2(1 + strategy.cost_in_solves)), 4)
        if OPT["corr"] is not None: state.numbers[at.CORRECTORS] = OPT["corr"]
        state.numbers[at.K0 : at.K0 + len(KN)] = list(KN.values())
        self._best = np.inf, np.zeros(model.n), np.zeros(model.n + model.m)
        #: The first iterate that met the constraints, if there was one.
        self.feasible: Array | None = None

    def best(self) -> Verdict:
        return self._model.certify(*self._best[1:], self._monitor.tol)

    def run(self, homogeneous: bool, start: tuple[Array, Array] | None = None) -> Outcome | None:
        """Iterate, and return None after a stall. A ray comes without a feasible point."""
        state, numbers = self._state, self._state.numbers
        numbers[at.PRIMAL_SHIFT], numbers[at.DUAL_SHIFT] = OPT["ps"], OPT["shift"]
        numbers[at.HOMOGENEOUS], numbers[at.SAME_LENGTHS] = 0, OPT["same"]
        with suppress(np.linalg.LinAlgError):
            cold_start(state, self._system, self._blocks, self._model)
            if start is not None:
                blend_start(state, self._system, self._model, *start)
            measure(state, self._system)
            if homogeneous and numbers[at.DEGREE]:
                numbers[at.HOMOGENEOUS] = 1
                state.point.embedding[1] = numbers[at.PRODUCT] / numbers[at.DEGREE]
            progress = _Progress(homogeneous)
            while progress.continues(values := numbers.tolist()):
                if OPT["trace"]:
                    N=numbers;K=at.K0
                    print(f'{self._monitor.iterations:3d} {"H" if homogeneous else ""} {N[at.OBJECTIVE]:.8e} gap {N[at.SIGNED_GAP]:8.1e} sz {N[at.PRODUCT]:.0e} fe {N[at.FEASIBILITY]:.0e} res {N[at.RESIDUAL]:.0e} rp {N[at.PRIMAL_ERROR]:.0e} rd {N[at.DUAL_ERROR]:.0e} a {N[K+32]:.2f} {N[K+33]:.2f} err {N[at.LEFT_OVER]:.0e} sh {N[at.PRIMAL_SHIFT]:.0e} {N[at.DUAL_SHIFT]:.0e} x {N[at.PRIMAL_SIZE]:.0e} z {N[at.DUAL_SIZE]:.0e} ray {N[at.DUAL_RAY]:.0e} {N[at.PRIMAL_RAY]:.0e} sv {N[at.SOLVES]:.0f}')
                if outcome := self._inspect(values):
                    return outcome
                self._monitor.iterations += 1
                with nullcontext() if self._advance is advance else flushing_subnormals():
                    self._advance(state, self._system, self._blocks)
        return None

    def _inspect(self, numbers: list[float]) -> Outcome | None:
        model, monitor, tol = self._model, self._monitor, self._monitor.tol
        x, duals = self._state.point.x, self._state.residuals.duals
        objective, gap, residual = numbers[at.OBJECTIVE], numbers[at.GAP], numbers[at.RESIDUAL]
        verdict = None
        if max(gap, residual) <= tol:
            verdict = model.certify(x, duals, tol)
            objective, gap, residual = verdict.objective, verdict.gap, verdict.residual
        if (error := max(gap, residual)) < self._best[0]:
            self._best = error, x.copy(), duals.copy()
        if self.feasible is None and numbers[at.FEASIBILITY] <= tol:
            self.feasible = x.copy()
        status = monitor.record(x * model.units.x, objective, gap, residual)
        if verdict is not None and status == Status.OPTIMAL:
            return Outcome(status, verdict)
        if numbers[at.DUAL_RAY] < _RAY_LIKE and (proof := model.prove_infeasible(duals)):
            return Outcome(Status.INFEASIBLE, self.best(), proof)
        if numbers[at.PRIMAL_RAY] < _RAY_LIKE and (ray := model.prove_unbounded(x)):
            return Outcome(Status.UNBOUNDED, self.best(), ray)
        return None if status is None else Outcome(status, self.best())


class _Progress:
    """Tells when nothing that a run could converge to has come nearer for a while."""

    def __init__(self, homogeneous: bool) -> None:
        self._least, self._idle = [np.inf] * 5, 0
        self._homogeneous = homogeneous

    def continues(self, numbers: list[float]) -> bool:
        if not abs(numbers[at.PRODUCT] + numbers[at.SIGNED_GAP]) < np.inf:
            return False
        errors = [numbers[k] for k in (at.RESIDUAL, at.PRIMAL_ERROR, at.DUAL_ERROR)]
        errors += [min(numbers[k], 1.0) for k in (at.DUAL_RAY, at.PRIMAL_RAY)]
        self._idle += 1
        for k, error in enumerate(errors):
            if 1e-15 < self._least[k] > error / 0.7:
                self._least[k], self._idle = error, 0
        return self._idle < OPT["patience"] * (1 + self._homogeneous)
