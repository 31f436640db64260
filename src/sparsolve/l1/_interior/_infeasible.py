"""Prove that a problem is infeasible. Both kinds of proof are duals of other ℓ1/ℓ2 problems."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sparsolve.core._matrices import is_operator
from sparsolve.core._monitor import Monitor
from sparsolve.core._result import Status
from sparsolve.l1._certificate import Outcome, Point, certify, touched_bounds
from sparsolve.l1._interior._mehrotra import solve_interior
from sparsolve.l1._problem import Problem
from sparsolve.l1._result import Infeasibility
from sparsolve.linalg._products import squared_sums
from sparsolve.operators import product


def refute(problem: Problem, monitor: Monitor) -> Outcome | None:
    """An ``infeasible`` outcome with a checked certificate, or None if none is found."""
    n, nothing, none = problem.n, sp.csr_array((0, problem.n)), np.zeros(0)
    if problem.g.size:
        # The least-squares residual of the equalities, within the bounds, is a multiplier χ.
        lengths = np.sqrt(squared_sums(problem.F, np.ones(n), 1))
        units = 1 / np.where(lengths > 0, lengths, np.sqrt(problem.scale[-lengths.size :]))
        scaling = sp.diags_array(units, format="csr")
        nearest = replace(
            problem,
            A=product(scaling, problem.F) if is_operator(problem.F) else scaling @ problem.F,
            b=units * problem.g,
            C=nothing,
            d=none,
            F=nothing,
            g=none,
            weights=none,
            gamma=0.0,
            alpha=None,
            pooled=0,
        )
        if sp.issparse(nearest.A):
            nearest.A.sort_indices()
        x, y, z, _ = solve_interior(nearest, monitor.auxiliary(1e-8)).verdict.point
        y = np.concatenate([np.zeros(problem.b.size + problem.d.size), units * y])
        if proof := _check(problem, Point(x, y, z, 0.0), monitor.tol):
            return proof
    if problem.alpha is not None:
        # The least feasible α is a linear program.
        least = replace(problem, A=nothing, b=none, gamma=1.0, alpha=None)
        x, y, z, _ = solve_interior(least, monitor.auxiliary(min(monitor.tol, 1e-9))).verdict.point
        y = np.concatenate([np.zeros(problem.b.size), y])
        return _check(problem, Point(x, y, z, 1.0), monitor.tol)
    return None


def refute_sigma(problem: Problem, monitor: Monitor) -> Outcome | None:
    """The same for a σ that is under the least ‖Ax − b‖, whose duals then prove it."""
    least = solve_interior(problem.penalised(0.0), monitor.auxiliary(min(monitor.tol, 1e-9)))
    return _check(problem, least.verdict.point, monitor.tol)


def _check(problem: Problem, point: Point, tol: float) -> Outcome | None:
    """Accept multipliers, found dual feasible by `certify`, whose margin is beyond doubt."""
    x, y, z, eta = point
    nu, xi, chi = (y[rows] for rows in problem.stack.slices)
    radii = [eta * (problem.alpha or 0.0), np.linalg.norm(nu) * (problem.sigma or 0.0)]
    terms = np.concatenate([problem.targets * y, z * touched_bounds(problem, z, 0.0), radii])
    imbalance = problem.stack.rmatvec(y) + z
    margin = -float(terms.sum())
    doubt = 1e-12 * np.abs(terms).sum() + 100 * np.abs(x) @ np.abs(imbalance)
    verdict = certify(problem, Point(x, np.zeros(y.size), np.zeros(x.size), problem.gamma))
    if not (margin > doubt and verdict.residual > tol):
        return None
    proof = Infeasibility(nu=nu, xi=xi, chi=chi, z_box=z, eta=eta, margin=margin)
    return Outcome(Status.INFEASIBLE, replace(verdict, gap=np.inf), certificate=proof)
