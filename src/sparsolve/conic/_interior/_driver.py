"""The order in which the forms of the iteration are tried."""

from dataclasses import replace

import numpy as np

from sparsolve.conic._certificate import Outcome, Point, certify
from sparsolve.conic._hessian import as_hessian
from sparsolve.conic._interior._ldl import Analyses
from sparsolve.conic._interior._run import Runner
from sparsolve.conic._interior._strategies import make_strategy
from sparsolve.conic._model import Model
from sparsolve.core._monitor import Monitor
from sparsolve.core._result import Status
from sparsolve.linalg._kkt import KKTSolver

_ITERATIONS = 400
_HORIZON = 1e6


def interior_point(
    model: Model, monitor: Monitor, start: Point | None, kkt: str | KKTSolver, analyses: Analyses
) -> tuple[Outcome, str]:
    """Solve, and name the KKT strategy.

    The plain iteration is the quickest where there is a solution. The homogeneous embedding costs
    a third solve in each iteration, but recovers from a poor start and converges to certificates.
    """
    monitor.begin("interior", _ITERATIONS)
    strategy = make_strategy(kkt, model, analyses, monitor)
    runner = Runner(model, strategy, monitor)
    embedded = model.cones.curved > 0
    # Limits such as 1e10 seldom bind, but draw x so far out that rounding spoils the rest.
    limits = np.concatenate([-model.lower, model.upper[: model.upper.size - model.cones.curved]])
    horizon = _HORIZON if limits[limits < np.inf].max(initial=0) >= _HORIZON else np.inf
    outcome = None if start is None else runner.run(embedded, model.reduce(start), horizon)
    if outcome is None and horizon < np.inf:
        outcome = runner.run(embedded, None, horizon)
    outcome = outcome or runner.run(embedded) or runner.run(not embedded)
    if outcome is None or outcome.status == Status.UNBOUNDED:
        outcome = _settle_feasibility(model, monitor, kkt, runner, outcome)
    return outcome, strategy.name


def _settle_feasibility(
    model: Model, monitor: Monitor, kkt: str | KKTSolver, runner: Runner, ray: Outcome | None
) -> Outcome:
    """After a stall or a ray, find a feasible point or show that there is none."""
    problem, tol = model.problem, monitor.tol
    stalled = Outcome(Status.STALLED, runner.best())
    if ray is None and runner.was_feasible:
        return stalled
    # Without an objective nothing draws x away, and a certificate has no force to balance. A
    # user's solver has P built in.
    P = as_hessian(None, model.n) if isinstance(kkt, str) else problem.P
    bare = Model(replace(problem, P=P, q=np.zeros(model.n)), tol, plain=not isinstance(kkt, str))
    with monitor.nested(tol) as inner:
        inner.begin("interior", _ITERATIONS)
        search = Runner(bare, make_strategy(kkt, bare, Analyses(), inner), inner)
        found = search.run(False) or search.run(True)
    if found is not None and found.status == Status.INFEASIBLE:
        return found._replace(verdict=stalled.verdict)
    point = search.best().point
    verdict = certify(problem, model.units, point)
    if ray is not None and verdict.feasibility <= tol:
        return ray._replace(verdict=verdict)
    return stalled if found is None or found.status == Status.OPTIMAL else stalled._replace(status=found.status)
