"""Prove that a problem is infeasible. Both kinds of proof are duals of other ℓ1/ℓ2 problems."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sparsolve.core._monitor import Monitor
from sparsolve.core._result import Status
from sparsolve.core._types import Array
from sparsolve.l1._certificate import Outcome, Point, certify, touched_bounds
from sparsolve.l1._interior._mehrotra import solve_interior
from sparsolve.l1._problem import Problem
from sparsolve.l1._result import Infeasibility
from sparsolve.linalg._products import squared_sums


def refute(problem: Problem, monitor: Monitor) -> Outcome | None:
    """An ``infeasible`` outcome with a checked certificate, or None if none is found."""
    n, nothing, none = problem.n, sp.csr_array((0, problem.n)), np.zeros(0)
    if problem.g.size:
        # The least-squares residual of the equalities, within the bounds, is a multiplier χ.
        lengths = np.sqrt(squared_sums(problem.F, np.ones(n), 1))
        units = 1 / np.where(lengths > 0, lengths, np.sqrt(problem.scale[-lengths.size :]))
        nearest = replace(
            problem,
            A=sp.diags_array(units, format="csr") @ problem.F,
            b=units * problem.g,
            C=nothing,
            d=none,
            F=nothing,
            g=none,
            weights=none,
            gamma=0.0,
            alpha=None,
        )
        if sp.issparse(nearest.A):
            nearest.A.sort_indices()
        x, y, z, _ = solve_interior(nearest, monitor.auxiliary(1e-8)).verdict.point
        if proof := _check(problem, x, np.zeros(problem.d.size), units * y, z, 0.0, monitor.tol):
            return proof
    if problem.alpha is not None:
        # The least feasible α is a linear program.
        least = replace(problem, A=nothing, b=none, gamma=1.0, alpha=None)
        x, y, z, _ = solve_interior(least, monitor.auxiliary(min(monitor.tol, 1e-9))).verdict.point
        _, l1, equal = least.stack.slices
        return _check(problem, x, y[l1], y[equal], z, 1.0, monitor.tol)
    return None


def _check(
    problem: Problem, x: Array, xi: Array, chi: Array, z: Array, eta: float, tol: float
) -> Outcome | None:
    """Accept multipliers, found dual feasible by `certify`, whose margin is beyond doubt."""
    limits, radius = touched_bounds(problem, z, 0.0), problem.alpha or 0.0
    terms = np.concatenate([problem.d * xi, problem.g * chi, z * limits, [eta * radius]])
    imbalance = problem.constraints.rmatvec(np.concatenate([xi, chi])) + z
    margin = -float(terms.sum())
    doubt = 1e-12 * np.abs(terms).sum() + 100 * np.abs(x) @ np.abs(imbalance)
    nearest = Point(x, np.zeros(problem.targets.size), np.zeros(x.size), problem.gamma)
    verdict = certify(problem, nearest)
    if not (margin > doubt and verdict.residual > tol):
        return None
    proof = Infeasibility(xi=xi, chi=chi, z_box=z, eta=eta, margin=margin)
    return Outcome(Status.INFEASIBLE, replace(verdict, gap=np.inf), certificate=proof)
