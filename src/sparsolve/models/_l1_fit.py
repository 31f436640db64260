"""Fitting by the sum of all absolute residuals, or of the largest (Meyer, 2017, section 7)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sparsolve import operators
from sparsolve.conic._certificate import Point as QPPoint
from sparsolve.conic._problem import as_problem
from sparsolve.core._blas import serial_blas
from sparsolve.core._matrices import by_rows, is_operator
from sparsolve.core._monitor import Callback, Monitor
from sparsolve.core._result import Result, Status, as_warm_start
from sparsolve.core._scalars import as_count
from sparsolve.core._types import Array, Matrix
from sparsolve.l1._certificate import Point, certify
from sparsolve.l1._methods import Plan
from sparsolve.l1._problem import make_problem
from sparsolve.linalg._products import matvec, rmatvec
from sparsolve.models._arguments import as_design, as_kkt_name
from sparsolve.models._program import Answer, ProgramMonitor


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class L1FitResult(Result):
    """A `Result` of `l1_fit`.

    Attributes
    ----------
    nu : ndarray, shape (m,)
        The dual. It has Aᵀnu = 0, |nu| ≤ 1 and ‖nu‖₁ ≤ `largest`, so no x has an objective below
        −bᵀnu.
    """

    nu: Array


def l1_fit(
    A: Any,
    b: ArrayLike,
    *,
    largest: int | None = None,
    kkt: str = "auto",
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    verbose: bool = False,
    warm_start: L1FitResult | None = None,
) -> L1FitResult:
    """Minimise ‖Ax − b‖₁, or the sum of the `largest` entries of |Ax − b|.

    Parameters
    ----------
    A : array, sparse matrix or LinearOperator, shape (m, n)
        Of any rank.
    b : array_like, shape (m,)
    largest : int, optional
        From 1, which is the minimax fit, to m, which is least absolute deviations and the default.
    kkt : str
        The linear algebra of the interior point, named as for `l1l2`.
    tol, max_iter, time_limit, callback, verbose, warm_start
        As for every solver; see `sparsolve`.

    Returns
    -------
    L1FitResult

    Examples
    --------
    A constant fits by the median, or by the midrange:

    >>> import sparsolve as ss
    >>> A, b = [[1.0], [1.0], [1.0]], [1.0, 2.0, 9.0]
    >>> ss.l1_fit(A, b).x.round(6), ss.l1_fit(A, b, largest=1).x.round(6)
    (array([2.]), array([5.]))
    """
    monitor = ProgramMonitor(tol, max_iter, time_limit, callback, verbose)
    A, b = as_design(A, b)
    (m, n), kkt = A.shape, as_kkt_name(kkt, A=A)
    largest = m if largest is None else as_count("largest", largest, least=1)
    if largest > m:
        raise ValueError(f"largest must be at most the {m} rows of A, got {largest}")
    earlier = as_warm_start(warm_start, L1FitResult, (n,))
    start = None
    if earlier is not None:
        nu = earlier.nu if earlier.nu.size == m else np.zeros(m)
        start = Point(earlier.x.copy(), nu, np.zeros(n), 1.0)
    with serial_blas():
        fit = _Fit(A, b, largest, monitor, kkt)
        status, answer = fit.by_program(start) if largest < m else fit.by_penalty(start)
    return monitor.finish(
        L1FitResult, status, x=answer.x, objective=answer.objective, gap=answer.gap, nu=answer.dual
    )


class _Fit:
    """The two formulations, and the certificate of both."""

    def __init__(self, A: Matrix, b: Array, count: int, monitor: ProgramMonitor, kkt: str) -> None:
        self._A, self._b, self._count, self._monitor, self._kkt = A, b, count, monitor, kkt
        self._whole = make_problem(sp.csr_array((0, A.shape[1])), [], A, b, gamma=1.0)

    def by_penalty(self, start: Point | None) -> tuple[Status, Answer]:
        """All residuals count: an ℓ1/ℓ2 problem without its squares."""
        whole, monitor = self._whole, self._monitor
        status, verdict, *_ = Plan(whole, "interior", self._kkt).solve(whole, monitor, start)
        answer = self._exact(verdict.point.x) or self._measure(*verdict.point[:2])
        if answer.gap <= monitor.tol:
            return Status.OPTIMAL, answer
        return Status.STALLED if status == Status.OPTIMAL else status, answer

    def by_program(self, start: Point | None) -> tuple[Status, Answer]:
        """The linear program min count·ρ + Σt with |Ax − b| ≤ t + ρ, t ≥ 0 and ρ ≥ 0."""
        (m, n), monitor = self._A.shape, self._monitor
        if start is not None and monitor.accepts(known := self._judge(start.x, start.y)):
            return Status.OPTIMAL, known
        # The program's gap is relative only to an objective of 1 or more. So it finds the step
        # from least squares, in units of that misfit, which no x can undercut by much.
        centre = self._least_squares(self._b).x
        rest = self._b - matvec(self._A, centre)
        if (exact := self._exact(centre)) and monitor.accepts(exact):
            return Status.OPTIMAL, exact
        unit = float(np.linalg.norm(rest)) / np.sqrt(m)

        def glance(unknowns: Array) -> tuple[Array, float]:
            x = centre + unit * unknowns[:n]
            return x, self._objective(matvec(self._A, x, -self._b))

        def answers(point: QPPoint) -> list[Answer]:
            return [self._judge(glance(point.x)[0], point.z[:m] - point.z[m:])]

        q = np.concatenate([np.zeros(n), np.ones(m), [self._count]])
        lower, h = np.repeat([-np.inf, 0.0], [n, m + 1]), np.concatenate([rest, -rest]) / unit
        program = as_problem(None, q, self._rows(), h, None, None, lower, None)
        return monitor.solve(program, self._kkt, None, glance, answers)

    def _rows(self) -> Matrix:
        A, m = self._A, self._b.size
        room = -sp.hstack([sp.eye_array(m), np.ones((m, 1))], "csr")
        if is_operator(A):
            signs = sp.vstack([sp.eye_array(m), -sp.eye_array(m)])
            return operators.hstack([operators.product(signs, A), sp.vstack([room, room])])
        A = by_rows(A)
        return sp.block_array([[A, room], [-A, room]], format="csr")

    def _least_squares(self, target: Array) -> Point:
        """Its dual is minus the part of the target that Aᵀ maps to zero, or zero if unproved."""
        problem = make_problem(self._A, target, sp.csr_array((0, self._A.shape[1])), gamma=0.0)
        plan = Plan(problem, "interior", self._kkt)
        return plan.solve(problem, Monitor(1e-12), None).verdict.point

    def _objective(self, residual: Array) -> float:
        return float(np.partition(np.abs(residual), -self._count)[-self._count :].sum())

    def _exact(self, x: Array) -> Answer | None:
        """The answer, if Ax = b to rounding."""
        nothing = np.zeros(self._b.size)
        if certify(self._whole, Point(x, nothing, np.zeros(x.size), 1.0)).gap:
            return None
        return self._measure(x, nothing)._replace(gap=0.0)

    def _judge(self, x: Array, nu: Array) -> Answer:
        """Make ν feasible, and measure."""
        nu = -self._least_squares(nu).y
        return self._measure(x, nu / max(np.abs(nu).max(), np.abs(nu).sum() / self._count, 1.0))

    def _measure(self, x: Array, nu: Array) -> Answer:
        residual = matvec(self._A, x, -self._b)
        objective = self._objective(residual)
        gap = abs(objective - nu @ residual) + np.abs(x) @ np.abs(rmatvec(self._A, nu))
        return Answer(x.copy(), nu, objective, gap / objective if gap < objective else 1.0)
