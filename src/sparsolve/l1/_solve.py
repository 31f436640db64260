"""`l1l2`: check the problem, choose a method, and report."""

from functools import cache, partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sparsolve.core._blas import serial_blas
from sparsolve.core._matrices import is_operator
from sparsolve.core._monitor import Callback, Monitor
from sparsolve.core._result import Status, as_warm_start
from sparsolve.core._scalars import as_choice
from sparsolve.l1._certificate import Outcome, Point, better
from sparsolve.l1._interior._infeasible import refute
from sparsolve.l1._interior._mehrotra import solve_interior
from sparsolve.l1._lasso._working_set import solve_lasso, why_not_lasso
from sparsolve.l1._problem import Problem, make_problem
from sparsolve.l1._result import L1L2Result
from sparsolve.l1._tv._route import solve_tv, why_not_tv
from sparsolve.linalg._kkt import KKTSolver, as_kkt

R = TypeVar("R", bound=L1L2Result)

#: Each fast method, in order of preference, with the function that says why it does not apply.
_FAST = {"tv": (why_not_tv, solve_tv), "working_set": (why_not_lasso, solve_lasso)}


def l1l2(
    A: Any,
    b: ArrayLike,
    C: Any = None,
    d: ArrayLike | None = None,
    *,
    gamma: float | None = None,
    alpha: float | None = None,
    F: Any = None,
    g: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    bounds: Any = None,
    method: str = "auto",
    kkt: str | KKTSolver = "auto",
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    verbose: bool = False,
    warm_start: L1L2Result | None = None,
) -> L1L2Result:
    """Minimise ½‖Ax − b‖² + gamma·‖weights∘(Cx − d)‖₁ subject to Fx = g and bounds.

    With `alpha` in place of `gamma`, minimise ½‖Ax − b‖² subject to ‖weights∘(Cx − d)‖₁ ≤ alpha
    and the other constraints.

    Parameters
    ----------
    A : matrix, shape (m, n), or None for the identity
        An array or a sparse matrix; for the working-set method, also a `LinearOperator`.
    b : array_like, shape (m,)
    C : matrix, shape (p, n), optional
        The identity by default.
    d : array_like, shape (p,), optional
        Zero by default.
    gamma, alpha : float
        Give exactly one. Either may be zero.
    F : matrix, shape (q, n), optional
        Its rows may be redundant.
    g : array_like, shape (q,), optional
        Zero by default.
    weights : array_like, shape (p,), optional
        Non-negative; a zero leaves its row unpenalised.
    bounds : (lower, upper), optional
        Each is None, a scalar or an array of shape (n,), with ±inf for no bound.
    method : {"auto", "interior", "tv", "working_set"}
        ``tv`` is for A = I with differences in C, and ``working_set`` for C = I. ``auto`` takes
        either where it applies. Both hand over to ``interior`` if they stall.
    kkt : {"auto", "cholesky", "cholmod", "ldl", "wide", "dense", "lu"} or linalg.KKTSolver
        The linear algebra of the interior point. Naming one makes ``method="auto"`` use it.
    tol : float
        The relative duality gap, and constraint violation, to reach.
    max_iter, time_limit, callback, verbose, warm_start
        As for every solver; see `sparsolve`.

    Returns
    -------
    L1L2Result

    Examples
    --------
    >>> import sparsolve as ss
    >>> ss.l1l2(None, [3.0, -0.5, 1.5], gamma=1.0).x
    array([2. , 0. , 0.5])
    >>> ss.l1l2(None, [3.0, -0.5, 1.5], alpha=1.0, F=[[1, 1, 1]], g=[2.0]).status.value
    'infeasible'
    """
    monitor = Monitor(tol, max_iter, time_limit, callback, verbose)
    problem = make_problem(
        A, b, C, d, gamma=gamma, alpha=alpha, F=F, g=g, weights=weights, bounds=bounds
    )
    return report(L1L2Result, problem, monitor, solve(problem, monitor, method, kkt, warm_start))


def solve(problem: Problem, monitor: Monitor, method: Any, kkt: Any, warm_start: Any) -> Outcome:
    """Run the method that was asked for or that suits, and then the interior point if need be."""
    kkt = as_kkt(kkt)
    method = _choose(problem, as_choice("method", method, ("auto", "interior", *_FAST)), kkt)
    operators = [name for name in "ACF" if is_operator(getattr(problem, name))]
    if method == "interior" and operators:
        raise TypeError(
            f"{operators[0]} must be an array or a sparse matrix for the interior point. Only the "
            "working set takes a LinearOperator: as A, with C=None, gamma > 0 and no F"
        )
    earlier, fast = _as_point(problem, warm_start), None
    with serial_blas():
        if method != "interior":
            fast = _FAST[method][1](problem, monitor, earlier)
            if fast.status != Status.STALLED or operators:
                return fast
        refute_once = cache(partial(refute, problem, monitor))  # A second attempt may ask again.
        outcome = solve_interior(problem, monitor, kkt, earlier, refute_once)
    if fast is None or outcome.status == Status.OPTIMAL:
        return outcome
    return outcome._replace(verdict=better(fast.verdict, outcome.verdict))


def report(kind: type[R], problem: Problem, monitor: Monitor, outcome: Outcome, **extra: Any) -> R:
    """Turn an outcome into the user's result."""
    verdict = outcome.verdict
    x, y, z, gamma = verdict.point
    nu, xi, chi = (y[rows] for rows in problem.stack.slices)
    fields = {"x": x, "nu": nu, "xi": xi, "chi": chi, "z_box": z, "gamma": gamma} | extra
    return monitor.finish(
        kind,
        outcome.status,
        objective=verdict.objective,
        gap=verdict.gap,
        residual=verdict.residual,
        certificate=outcome.certificate,
        kkt=outcome.kkt,
        **fields,
    )


def _choose(problem: Problem, method: str, kkt: Any) -> str:
    if method == "auto":
        applicable = (name for name, (why_not, _) in _FAST.items() if not why_not(problem))
        return next(applicable, "interior") if kkt == "auto" else "interior"
    if method in _FAST and (reason := _FAST[method][0](problem)):
        raise ValueError(f"method={method!r} {reason}")
    return method


def _as_point(problem: Problem, warm_start: Any) -> Point | None:
    earlier = as_warm_start(warm_start, L1L2Result, (problem.n,))
    if earlier is None:
        return None
    # Multipliers carry over where their rows do; rows may have been added or removed.
    y = np.zeros(problem.targets.size)
    for rows, part in zip(problem.stack.slices, (earlier.nu, earlier.xi, earlier.chi), strict=True):
        if part.size == y[rows].size:
            y[rows] = part
    gamma = earlier.gamma if problem.alpha is not None else problem.gamma
    if earlier.gamma > 0:
        y[problem.stack.slices[1]] *= gamma / earlier.gamma
    x = getattr(earlier, "x_penalized", earlier.x)
    return Point(x.copy(), y, earlier.z_box.copy(), gamma)
