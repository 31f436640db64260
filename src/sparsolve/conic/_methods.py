"""From a checked problem to its result: the choice of a method, and what all of them share."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sparsolve.conic._active_set import Factors, active_set
from sparsolve.conic._certificate import Outcome, Point, certify
from sparsolve.conic._frame import Frame, make_frame
from sparsolve.conic._interior._driver import interior_point
from sparsolve.conic._interior._ldl import Analyses
from sparsolve.conic._model import Model
from sparsolve.conic._problem import Problem
from sparsolve.conic._result import QPResult
from sparsolve.core._arrays import as_vector, check_finite
from sparsolve.core._monitor import Monitor
from sparsolve.core._result import Status, as_warm_start
from sparsolve.core._scalars import as_choice
from sparsolve.linalg._kkt import KKTSolver, as_kkt

_LIMITS = {Status.INFEASIBLE: np.inf, Status.UNBOUNDED: -np.inf}
#: A start this far out, in natural units, has lost the data in its rounding errors.
_WILD = 1e10
_MOST_FOR_ACTIVE_SET = 15_000


@dataclass
class Plan:
    """A method and a KKT strategy. One that is `kept` will see more problems of one pattern."""

    method: str
    kkt: str | KKTSolver
    kept: bool = False
    #: To be cleared whenever a matrix changes.
    frame: Frame | None = None
    analyses: Analyses = field(default_factory=Analyses)
    factors: Factors = field(default_factory=Factors)

    def __post_init__(self) -> None:
        as_choice("method", self.method, ("auto", "interior", "active_set"))
        self.kkt = as_kkt(self.kkt)
        if self.method == "active_set" and self.kkt != "auto":
            raise ValueError(
                "kkt is for the interior point; method='active_set' has its own factors"
            )

    def solve(self, problem: Problem, monitor: Monitor, start: Point | None) -> QPResult:
        """Solve, with BLAS already held to one thread."""
        if self.method == "active_set" and problem.has_operator:
            raise TypeError("method='active_set' needs stored matrices; operators need 'interior'")
        # Iterates that diverge towards a certificate may overflow; the judge sees to those.
        with np.errstate(all="ignore"):
            outcome, kkt = self.run(problem, monitor, start)
        status, verdict, certificate = outcome
        if status not in _LIMITS and verdict.error <= monitor.tol:
            status = Status.OPTIMAL
        return monitor.finish(
            QPResult,
            status,
            **verdict.point._asdict(),
            s=verdict.s,
            objective=_LIMITS.get(status, verdict.objective),
            gap=np.inf if status in _LIMITS else verdict.gap,
            primal_residual=verdict.primal,
            dual_residual=verdict.dual,
            residual=verdict.residual,
            certificate=certificate,
            kkt=kkt,
        )

    def run(
        self, problem: Problem, monitor: Monitor, start: Point | None
    ) -> tuple[Outcome, str | None]:
        tol, method = monitor.tol, "active_set" if self.method == "active_set" else "interior"
        if self.frame is None:
            plain = not isinstance(self.kkt, str)
            self.frame = make_frame(problem, plain=plain, keep_idle=self.kept)
        model = Model(problem, tol, self.frame)
        if model.conflict is not None:
            monitor.begin(method, 0)
            origin = model.certify(np.zeros(model.n), np.zeros(model.n + model.m), tol)
            return Outcome(Status.INFEASIBLE, origin, model.conflict), None
        if start is not None and not np.abs(start.x / model.units.x).max() < _WILD:
            start = None
        if start is not None:
            verdict = certify(problem, model.units, Point(*map(np.array, start)))
            if verdict.error <= tol:
                monitor.begin(method, 0)
                monitor.record(start.x, verdict.objective, verdict.gap, verdict.residual)
                return Outcome(Status.OPTIMAL, verdict), None
        if method == "active_set":
            return active_set(model, monitor, start, self.factors), None
        outcome, kkt = interior_point(model, monitor, start, self.kkt, self.analyses)
        if outcome.status == Status.STALLED and self._may_finish(model, outcome):
            other = active_set(model, monitor, outcome.verdict.point, effort=3)
            if other.certificate is not None or other.verdict.error < outcome.verdict.error:
                return other, kkt
            monitor.method, outcome = method, outcome._replace(status=other.status)
        return outcome, kkt

    def _may_finish(self, model: Model, stall: Outcome) -> bool:
        """Whether to try the active set, which needs no interior and no well-conditioned path."""
        suits = not (model.cones.curved or model.problem.has_operator)
        left = model.n + model.m <= _MOST_FOR_ACTIVE_SET and stall.verdict.error > 1e-13
        return self.method == self.kkt == "auto" and suits and left


def as_start(problem: Problem, x0: Any, warm_start: Any) -> Point | None:
    """Check the two ways to give a starting point."""
    n, p, m = problem.q.size, problem.b.size, problem.h.size
    if x0 is not None:
        if warm_start is not None:
            raise ValueError("give x0 or warm_start, not both")
        return Point(as_vector("x0", x0, n, "that of q"), np.zeros(p), np.zeros(m), np.zeros(n))
    if (earlier := as_warm_start(warm_start, QPResult, (n,))) is None:
        return None
    if earlier.status in _LIMITS:
        return None
    # Rows may have come or gone, and their multipliers then say nothing.
    y, z = (v if v.shape == (k,) else np.zeros(k) for v, k in ((earlier.y, p), (earlier.z, m)))
    check_finite("warm_start", np.concatenate([y, z, earlier.z_box]))
    return Point(earlier.x, y, z, earlier.z_box)
