"""One run of the iteration, from a start until it has an answer or stops making progress."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np

from sparsolve.conic._certificate import Outcome, Verdict
from sparsolve.conic._interior import _state as at
from sparsolve.conic._interior._ldl import QuasiDefinite
from sparsolve.conic._interior._measure import measure
from sparsolve.conic._interior._rays import dual_rays, primal_rays
from sparsolve.conic._interior._semidefinite import Semidefinite
from sparsolve.conic._interior._start import blend_start, cold_start
from sparsolve.conic._interior._state import State
from sparsolve.conic._interior._step import advance, compiled_advance
from sparsolve.conic._interior._strategies import InterpretedSystem, Strategy
from sparsolve.conic._model import Model
from sparsolve.core._monitor import Monitor
from sparsolve.core._result import Status
from sparsolve.core._subnormal import flushing_subnormals
from sparsolve.core._types import Array

KN = dict(acc=3e-2, wmin=0, gl=0.9, hope=0.2, sh0=0.9, share=0.9995, refs=2, ruin=1, far=1e5, least=1e-2, ws=1, wp=0.5)
OPT = dict(shift=1e-10, corr=None, patience=8, trace=False, same=0, emb=None, sharp=1e-5, ps=1e-11)
#: An iterate is tried as a certificate once it is a ray to this accuracy.
_RAY_LIKE = 1e-4


class Runner:
    """Runs on one model and one strategy. It remembers the best iterate of all of them."""

    def __init__(self, model: Model, strategy: Strategy, monitor: Monitor) -> None:
        self._model, self._monitor = model, monitor
        self._strategy = strategy
        self._compiled = strategy.compiled() if isinstance(strategy, QuasiDefinite) else None
        self._best = np.inf, np.zeros(model.n), np.zeros(model.n + model.m)
        self.was_feasible = False

    def best(self) -> Verdict:
        return self._model.certify(*self._best[1:], self._monitor.tol)

    def run(
        self, homogeneous: bool, start: tuple[Array, Array] | None = None, horizon: float = np.inf
    ) -> Outcome | None:
        """Iterate, and return None after a stall. A ray comes without a feasible point.

        Inequalities beyond the `horizon` are left out, and the run ends if x gets that far.
        """
        model = self._model
        state = at.new_state(model, at.constraints_of(model, horizon))
        self._sharpened = dict.fromkeys((at.DUAL_RAY, at.PRIMAL_RAY), OPT["sharp"])
        numbers, c = state.numbers, state.constraints
        blocks = Semidefinite(model.cones.blocks, c.last) if model.cones.semidefinite else None
        system: Any = self._compiled or InterpretedSystem(model, self._strategy, blocks)
        if c.last - c.first > model.cones.starts.size:
            numbers[at.CORRECTORS] = min(int(np.log2(1 + self._strategy.cost_in_solves)), 4)
        if OPT["corr"] is not None: state.numbers[at.CORRECTORS] = OPT["corr"]
        state.numbers[at.K0 : at.K0 + len(KN)] = list(KN.values())
        numbers[at.PRIMAL_SHIFT], numbers[at.DUAL_SHIFT] = OPT["ps"], OPT["shift"]
        numbers[at.SAME_LENGTHS] = OPT["same"]
        with suppress(np.linalg.LinAlgError):
            cold_start(state, system, blocks, model)
            if start is not None:
                blend_start(state, system, model, *start)
            measure(state, system)
            if homogeneous and numbers[at.DEGREE]:
                numbers[at.HOMOGENEOUS] = 1
                state.point.embedding[1] = numbers[at.PRODUCT] / numbers[at.DEGREE]
            progress = _Progress(homogeneous)
            while progress.continues(values := numbers.tolist()):
                if OPT["trace"]:
                    N=numbers;K=at.K0
                    print(f'{self._monitor.iterations:3d} {"H" if homogeneous else ""} {N[at.OBJECTIVE]:.8e} gap {N[at.SIGNED_GAP]:8.1e} sz {N[at.PRODUCT]:.0e} fe {N[at.FEASIBILITY]:.0e} res {N[at.RESIDUAL]:.0e} rp {N[at.PRIMAL_ERROR]:.0e} rd {N[at.DUAL_ERROR]:.0e} a {N[K+32]:.2f} {N[K+33]:.2f} err {N[at.LEFT_OVER]:.0e} sh {N[at.PRIMAL_SHIFT]:.0e} {N[at.DUAL_SHIFT]:.0e} x {N[at.PRIMAL_SIZE]:.0e} z {N[at.DUAL_SIZE]:.0e} ray {N[at.DUAL_RAY]:.0e} {N[at.PRIMAL_RAY]:.0e} sv {N[at.SOLVES]:.0f}')
                if values[at.LEVEL] > horizon:
                    break
                if outcome := self._inspect(state, system, values):
                    return outcome
                self._monitor.iterations += 1
                if self._compiled is None:
                    advance(state, system, blocks)
                else:
                    with flushing_subnormals():
                        compiled_advance(state, system, None)
        return None

    def _inspect(self, state: State, system: Any, numbers: list[float]) -> Outcome | None:
        model, monitor, tol = self._model, self._monitor, self._monitor.tol
        x, duals = state.point.x, state.residuals.duals
        objective, gap, residual = numbers[at.OBJECTIVE], numbers[at.GAP], numbers[at.RESIDUAL]
        verdict = None
        if max(gap, residual) <= tol:
            verdict = model.certify(x, duals, tol)
            objective, gap, residual = verdict.objective, verdict.gap, verdict.residual
        if (error := max(gap, residual)) < self._best[0]:
            self._best = error, x.copy(), duals.copy()
        self.was_feasible |= numbers[at.PRIMAL_ERROR] <= 1e-10
        status = monitor.record(x * model.units.x, objective, gap, residual)
        if verdict is not None and status == Status.OPTIMAL:
            return Outcome(status, verdict)
        for kind, ending, vector, sharpen, prove in (
            (at.DUAL_RAY, Status.INFEASIBLE, duals, dual_rays, model.prove_infeasible),
            (at.PRIMAL_RAY, Status.UNBOUNDED, x, primal_rays, model.prove_unbounded),
        ):
            if not numbers[kind] < _RAY_LIKE:
                continue
            candidates: Iterable[Array] = [vector]
            if numbers[kind] < self._sharpened[kind] and not model.cones.curved:
                self._sharpened[kind] = numbers[kind] / 30
                candidates = chain(candidates, sharpen(self._spare(state), system, state.point))
            if proof := next(filter(None, map(prove, candidates)), None):
                return Outcome(ending, self.best(), proof)
        return None if status is None else Outcome(status, self.best())

    def _spare(self, state: State) -> State:
        """A state for the same constraints, with zero q and limits."""
        c = state.constraints._replace(limit=np.zeros(state.target.size))
        return at.new_state(self._model, c)._replace(q=np.zeros(c.n))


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
