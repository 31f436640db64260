"""`minimize`: one driver for all the methods."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sparsolve.core._blas import serial_blas
from sparsolve.core._monitor import Callback, Monitor
from sparsolve.core._result import Result, Status, as_warm_start
from sparsolve.core._scalars import as_choice, as_real
from sparsolve.core._types import Array
from sparsolve.smooth._barrier._solve import as_start
from sparsolve.smooth._functions._function import Evaluation, Function, as_function
from sparsolve.smooth._methods import (
    _bundle,
    _constrained,
    _descent,
    _momentum,
    _newton,
    _subgradient,
)
from sparsolve.smooth._methods._stopping import Test, norm
from sparsolve.smooth._methods._task import Iterate, Iterates, Task
from sparsolve.smooth._rows import as_linear
from sparsolve.smooth._runaway import finish
from sparsolve.smooth._sets import ConvexSet


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MinimizeResult(Result):
    """A `Result` of `minimize`. Its `gap` is the method's stopping measure, or inf if it has none.

    Attributes
    ----------
    gradient : ndarray, shape (n,)
        The gradient, or a subgradient, at `x`.
    residual : float
        The relative violation of G and A. It is zero except for dual ascent.
    z, y : ndarray or None
        The multipliers of G and A, from dual ascent.

    Examples
    --------
    >>> import sparsolve as ss
    >>> result = ss.minimize(ss.smooth.sum_squares(None, [1, 2]), [0, 0])
    >>> result.x.round(6), result.gradient.round(6) + 0
    (array([1., 2.]), array([0., 0.]))
    """

    gradient: Array
    residual: float
    z: Array | None = None
    y: Array | None = None


class _Method(NamedTuple):
    run: Callable[..., Iterates]
    tol: float = 1e-8
    iterations: int = 20_000
    #: This many iterations that improve neither the objective nor the gap are a stall.
    patience: float = 200
    #: What it uses of a feasible set, and whether it must have one.
    uses: str = ""
    needs_set: bool = False


_METHODS = {
    method.run.__name__: method
    for method in (
        _Method(_descent.gradient),
        _Method(_newton.newton, iterations=1000, patience=10),
        _Method(_newton.newton_cg, iterations=2000, patience=20),
        _Method(_descent.bfgs),
        _Method(_descent.dfp),
        _Method(_descent.lbfgs),
        _Method(_descent.cg),
        _Method(_momentum.heavy_ball, patience=2000),
        _Method(_momentum.accelerated, patience=2000, uses="project"),
        _Method(_momentum.incremental, 1e-6, 5000),
        _Method(_subgradient.subgradient, iterations=5000, patience=math.inf, uses="project"),
        _Method(_subgradient.smoothing, 1e-4, patience=2000),
        _Method(_bundle.cutting_plane, 1e-6, 1000, 100, "extreme", True),
        _Method(_bundle.bundle, 1e-6, 5000),
        _Method(_momentum.projected_gradient, uses="project", needs_set=True),
        _Method(_constrained.frank_wolfe, 1e-4, uses="extreme", needs_set=True),
        _Method(_constrained.dual_ascent, 1e-6, 5000),
    )
}

#: For the keywords of SciPy's function of the same name.
_HINTS = {
    "bounds": "use feasible_set=smooth.Box(lower, upper)",
    "constraints": "use feasible_set, or minimize_convex",
    "jac": "the gradient is part of the Function",
    "hess": "the Hessian is part of the Function",
}


def minimize(
    objective: Function,
    x0: ArrayLike,
    *,
    method: str = "auto",
    feasible_set: ConvexSet | Callable[[Array], Any] | None = None,
    G: Any = None,
    h: ArrayLike | None = None,
    A: Any = None,
    b: ArrayLike | None = None,
    scale: float | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    verbose: bool = False,
    warm_start: MinimizeResult | None = None,
    **options: Any,
) -> MinimizeResult:
    """Minimise a function by a first-order, Newton, quasi-Newton or nonsmooth method.

    Parameters
    ----------
    objective : Function
    x0 : array_like, shape (n,)
        In the objective's domain, once it has been projected onto the `feasible_set`.
    method : str
        For smooth functions: ``"gradient"``, ``"newton"``, ``"newton_cg"``, ``"bfgs"``, ``"dfp"``,
        ``"lbfgs"``, ``"cg"``, ``"heavy_ball"``, ``"accelerated"``, ``"incremental"``. For convex
        nonsmooth ones: ``"subgradient"``, ``"smoothing"``, ``"cutting_plane"``, ``"bundle"``. With
        constraints: ``"projected_gradient"``, ``"frank_wolfe"``, ``"dual_ascent"``. ``"auto"`` is
        L-BFGS, unless there are constraints or ready-made nonsmooth terms.
    feasible_set : smooth.ConvexSet or callable, optional
        A callable is the projection onto the set.
    G, h, A, b : optional
        Gx ≤ h and Ax = b, for dual ascent.
    scale : float, optional
        Makes the test absolute: ‖∇f‖₂, or the bound on f − f*, must be at most ``tol * scale``.
    tol : float, optional
        For the method's own test. The default is 1e-8, or up to 1e-4 for the slower methods.
    max_iter, time_limit, callback, verbose, warm_start
        See `sparsolve`.
    **options
        Those of the method, such as `line_search`, `memory` or `step_size`. The manual lists them,
        with what each method needs and what its test proves.

    Returns
    -------
    MinimizeResult

    Examples
    --------
    >>> import sparsolve as ss
    >>> from scipy.optimize import rosen, rosen_der
    >>> ss.minimize(ss.Function(rosen, rosen_der), [-1.2, 1]).x.round(6)
    array([1., 1.])
    >>> distance = ss.smooth.sum_squares(None, [1, 0.5, -1])
    >>> ss.minimize(distance, [0, 0, 0], feasible_set=ss.smooth.Simplex()).x.round(6)
    array([0.75, 0.25, 0.  ])
    """
    x = as_start(x0)
    as_function("objective", objective, x.size)
    region = feasible_set
    if region is not None and not isinstance(region, ConvexSet):
        if not callable(region) or isinstance(region, type):
            raise TypeError(
                f"feasible_set must be a ConvexSet or a projection, got {type(region).__name__}"
            )
        region = ConvexSet(region)
    linear = (*as_linear("Gh", G, h, x.size), *as_linear("Ab", A, b, x.size))
    name = _choose(method, objective, region, bool(linear[1].size + linear[3].size), options)
    chosen = _METHODS[name]
    monitor = Monitor(chosen.tol if tol is None else tol, max_iter, time_limit, callback, verbose)
    scale = None if scale is None else as_real("scale", scale, positive=True)
    multipliers = None
    if earlier := as_warm_start(warm_start, MinimizeResult, x.shape):
        x = np.array(earlier.x, np.float64)
        duals: Any = earlier.z, earlier.y
        if tuple(map(np.shape, duals)) == (linear[1].shape, linear[3].shape):
            multipliers = np.concatenate(duals)
    with serial_blas(), np.errstate(all="ignore"):
        start = _feasible_start(objective, x, region)
        test = Test(objective, start, monitor.tol, scale, region.project if region else None)
        task = Task(
            objective, start, test, region, linear, multipliers, lambda: monitor.out_of_time
        )
        iterates = chosen.run(task, **options)
        monitor.begin(name, chosen.iterations)
        status, best = _drive(iterates, test, monitor, chosen.patience)
    result = monitor.result(
        MinimizeResult,
        status,
        x=best.at.x.copy(),
        objective=best.at.value,
        gap=float(best.gap or 0),
        gradient=best.at.gradient.copy(),
        residual=best.residual,
        **best.fields or {},
    )
    return finish(result, monitor.tol, test.extent)


def _choose(method: str, objective: Function, region: Any, has_rows: bool, options: Any) -> str:
    """The method's name, once it is known to suit the other arguments."""
    name = as_choice("method", method, ("auto", *_METHODS))
    if name == "auto":
        kinked = objective._smoothed(1.0) is not objective
        if has_rows or region is None:
            name = "dual_ascent" if has_rows else "bundle" if kinked else "lbfgs"
        elif kinked:
            name = "cutting_plane" if region._suits_cuts else "subgradient"
        else:
            name = "projected_gradient" if region._project else "frank_wolfe"
    chosen = _METHODS[name]
    if has_rows != (name == "dual_ascent"):
        raise ValueError(
            "method='dual_ascent' needs G and h or A and b, and no other method takes them"
        )
    if region is None and chosen.needs_set:
        raise ValueError(f"method={name!r} needs a feasible_set")
    if region is not None and not chosen.uses:
        able = ", ".join(repr(other) for other, entry in _METHODS.items() if entry.uses)
        raise ValueError(f"method={name!r} takes no feasible_set; these do: {able}")
    if region is not None and getattr(region, f"_{chosen.uses}") is None:
        raise TypeError(f"method={name!r} needs a feasible_set that has {chosen.uses}")
    known = list(inspect.signature(chosen.run).parameters)[1:]
    if unknown := options.keys() - known:
        offer = f"its options are {', '.join(known)}" if known else "it has none"
        option = min(unknown)
        raise TypeError(f"method={name!r} has no option {option!r}; {_HINTS.get(option, offer)}")
    return name


def _feasible_start(objective: Function, x: Array, region: Any) -> Evaluation:
    if region is not None:
        x = region.project(x) if region._project else region.extreme(-x)
    start = objective._at(x)
    if not start.is_inside:
        where = "x0" if region is None else "x0, once moved into feasible_set,"
        raise ValueError(
            f"{where} must be in the objective's domain, but the value or gradient is inf or NaN"
        )
    return start


def _drive(
    iterates: Iterates, test: Test, monitor: Monitor, patience: float
) -> tuple[Status, Iterate]:
    """Record each iterate. The best has the least objective, or error if it has multipliers."""
    best: Any = None
    status, least, idle = None, math.inf, 0
    for k, iterate in enumerate(iterates):
        monitor.iterations, here = k, iterate.at
        is_smooth = iterate.gap is None
        gap = test.stationarity(here) if iterate.gap is None else iterate.gap
        error, iterate = max(gap, iterate.residual), iterate._replace(gap=gap)
        status = monitor.record(here.x, here.value, gap, iterate.residual)
        gain = math.inf if best is None else best.at.value - here.value
        if best is not None and (iterate.fields or abs(gain) <= 1e-14 * abs(here.value)):
            gain = 0.0
        idle = 0 if gain > 0 or error < 0.999 * least else idle + 1
        least = min(least, error)
        if (
            gain > 0
            or status == Status.OPTIMAL
            or (gain == 0 and error <= max(best.gap, best.residual))
        ):
            best = iterate
        if (
            status
            or idle > patience
            or norm(here.x) > max(1e115, 1e6 * test.extent)
            or abs(here.value) > 1e300
        ):
            break
    if status != Status.OPTIMAL and is_smooth:
        best = best._replace(gap=test.stationarity(best.at, afresh=True))
    passes = max(best.gap, best.residual) <= monitor.tol
    return Status.OPTIMAL if passes else status or Status.STALLED, best
