"""The order in which the forms of the iteration are tried."""

from dataclasses import replace

import numpy as np

from sparsolve.conic._certificate import Outcome, Point, certify
from sparsolve.conic._frame import make_frame
from sparsolve.conic._hessian import as_hessian
from sparsolve.conic._interior._ldl import Analyses
from sparsolve.conic._interior._run import Runner
from sparsolve.conic._interior._strategies import make_strategy
from sparsolve.conic._model import Model
from sparsolve.conic._result import DualRay
from sparsolve.core._monitor import Monitor
from sparsolve.core._result import Status
from sparsolve.linalg._kkt import KKTSolver

_ITERATIONS = 400
#: Limits this far out, in natural units, seldom bind. But they draw x so far that rounding
#: spoils the rest, so the first run goes without them.
_HORIZON = 1e6


def interior_point(
    model: Model, monitor: Monitor, start: Point | None, kkt: str | KKTSolver, analyses: Analyses
) -> tuple[Outcome, str]:
    """Solve, and name the KKT strategy.

    With linear constraints the plain iteration is the quicker. The homogeneous embedding costs a
    third solve in each iteration, but stays better centred in curved cones, recovers from a poor
    start, and converges to certificates. Each takes over if the other stalls.
    """
    monitor.begin("interior", _ITERATIONS)
    strategy = make_strategy(kkt, model, analyses, monitor)
    runner, embedded = Runner(model, strategy, monitor, kkt == "auto"), model.cones.curved > 0
    limits = np.concatenate([-model.lower, model.upper[: model.upper.size - model.cones.curved]])
    horizon = _HORIZON if limits[limits < np.inf].max(initial=0) >= _HORIZON else np.inf
    outcome = None if start is None else runner.run(embedded, model.reduce(start), horizon)
    if outcome is None and horizon < np.inf:
        outcome = runner.run(embedded, None, horizon)
    outcome = outcome or runner.run(embedded) or runner.run(not embedded)
    if outcome is None or _is_feeble(model, outcome, monitor.tol):
        # Data that was rounded may be inconsistent by less than the tolerance. Strong proximal
        # terms keep the iterates from chasing that.
        lenient = runner.run(False, None, horizon, 10 * min(monitor.tol, 1e-7))
        if outcome is None or (lenient is not None and lenient.status == Status.OPTIMAL):
            outcome = lenient
    if outcome is None:
        outcome = Outcome(Status.STALLED, runner.best())
    if outcome.status == Status.UNBOUNDED or (
        outcome.status == Status.STALLED and not runner.was_feasible
    ):
        outcome = _settle_feasibility(model, monitor, kkt, outcome)
    return outcome, strategy.name


def _is_feeble(model: Model, outcome: Outcome, tol: float) -> bool:
    """Whether it has a ray whose gain, which is 1, an error within the tolerance could undo."""
    ray, units = outcome.certificate, model.units
    if isinstance(ray, DualRay):
        return tol * (np.abs(ray.y) @ units.a + np.abs(ray.z) @ units.g) > 1
    return ray is not None and tol * units.cost * np.abs(ray.x / units.x).sum() > 1


def _settle_feasibility(
    model: Model, monitor: Monitor, kkt: str | KKTSolver, outcome: Outcome
) -> Outcome:
    """After a stall or a ray, find a feasible point or show that there is none.

    Without an objective nothing draws x away, and a certificate has no force to balance.
    """
    problem, tol, own = model.problem, monitor.tol, not isinstance(kkt, str)
    P = problem.P if own else as_hessian(None, model.n)  # A user's solver has P built in.
    aimless = replace(problem, P=P, q=np.zeros(model.n))
    bare = Model(aimless, tol, make_frame(aimless, plain=own))
    with monitor.nested(tol) as inner:
        inner.begin("interior", _ITERATIONS)
        search = Runner(bare, make_strategy(kkt, bare, Analyses(), inner), inner, kkt == "auto")
        found = search.run(False) or search.run(True) or Outcome(Status.STALLED, search.best())
    if found.status == Status.INFEASIBLE:
        return found._replace(verdict=outcome.verdict)
    if outcome.status == Status.UNBOUNDED and found.verdict.feasibility <= tol:
        return outcome._replace(verdict=certify(problem, model.units, found.verdict.point))
    return Outcome(Status.STALLED if found.status == Status.OPTIMAL else found.status, outcome[1])
