"""Frank and Wolfe's method, and ascent on the Lagrangian dual."""

import math
from itertools import count, islice
from typing import Any

import numpy as np

from sparsolve.core._floats import norm
from sparsolve.core._types import Array
from sparsolve.linalg._products import squared_sums
from sparsolve.smooth._functions._curvature import times, transposed_times
from sparsolve.smooth._functions._function import Evaluation, Function
from sparsolve.smooth._functions._library import linear
from sparsolve.smooth._methods._descent import lbfgs
from sparsolve.smooth._methods._line_search import Line, as_search
from sparsolve.smooth._methods._momentum import projected_gradient
from sparsolve.smooth._methods._newton import newton_cg
from sparsolve.smooth._methods._stopping import Test, violation
from sparsolve.smooth._methods._task import Iterate, Iterates, Task
from sparsolve.smooth._sets import Box


def frank_wolfe(task: Task, *, line_search: str = "exact") -> Iterates:
    search, here, bound = as_search(line_search), task.start, -math.inf
    for k in count():
        direction = task.feasible_set.extreme(here.gradient) - here.x
        line = Line(task.function, here, direction, 1e-14 * abs(task.start.value), longest=1.0)
        # The tangent is under f. Far away, rounding could lift it, so a bound keeps its error.
        bound = max(bound, here.value + line.descent - 1e-15 * (abs(here.value) - line.descent))
        yield Iterate(here, task.test.relative(min(here.value - bound, -line.descent), here))
        if not line.descent < 0 or not (
            t := search(line, 1.0 if line_search == "armijo" else 2 / (k + 2))
        ):
            return
        here = line.at(t)


class _Dual(Function):
    """w ↦ −min over x of the Lagrangian, for rows of length 1. A call starts at the last x."""

    def __init__(self, task: Task) -> None:
        self._task, self._x = task, task.start.x
        G, h, A, b = task.linear
        self._blocks, self.m, self.limited = (G, A), h.size, np.concatenate([h < math.inf, b == b])
        self.sides = np.where(self.limited, np.concatenate([h, b]), 0)
        ones = np.ones(self._x.size)
        self.norms = np.sqrt(np.concatenate([squared_sums(M, ones, 1) for M in self._blocks]))
        self.units = np.divide(1, self.norms, out=np.ones(self.norms.size), where=self.norms > 0)

    def _at(self, x: Array) -> Evaluation:
        task, (G, A), w = self._task, self._blocks, x * self.units
        lagrangian = task.function + linear(
            transposed_times(G, w[: self.m]) + transposed_times(A, w[self.m :])
        )
        best, gap = lagrangian._at(self._x), math.inf
        test = Test(lagrangian, best, 1e-3 * task.test.tol)
        inner = Task(lagrangian, best, test, out_of_time=task.out_of_time)
        idle = 0
        for here, *_ in islice((newton_cg if lagrangian._has_hessian else lbfgs)(inner), 5000):
            gained = here.value < best.value - 1e-13 * abs(best.value)
            idle += 1
            if (found := test.stationarity(here)) < gap or gained:
                best, gap, idle = here, found, 0
            if gap <= test.tol or idle > 20 or norm(here.x) > 1e100 or task.out_of_time():
                break
        gap = test.stationarity(best, afresh=True)
        errors = (np.concatenate([times(G, best.x), times(A, best.x)]) - self.sides) * self.limited
        primal = task.function._at(best.x)
        solved = gap <= max(1e-4, task.test.tol) or task.out_of_time()
        self._x = best.x if solved else self._x
        value = -primal.value - w @ errors if solved else math.inf
        result: Any = Evaluation(x, value, lambda: -errors * self.units, NotImplementedError)
        result.primal, result.errors, result.inner_gap = primal, errors, gap
        return result


def dual_ascent(task: Task) -> Iterates:
    """Projected gradient steps on the multipliers, each after a minimisation over x."""
    dual = _Dual(task)
    m, size = dual.m, dual.sides.size
    signs = Box(np.where(np.arange(size) < m, 0, -math.inf), np.where(dual.limited, math.inf, 0))
    earlier = task.multipliers
    start = dual._at(np.zeros(size) if earlier is None else signs.project(earlier / dual.units))
    if not start.is_inside:
        raise ValueError(
            "method='dual_ascent' needs an objective with a minimum, as a strongly convex one has"
        )
    # The multipliers have the size of a gradient, which the first step must find.
    outer = Task(dual, start, Test(dual, start, 1.0), signs)
    iterate: Any
    for iterate, *_ in projected_gradient(outer):
        here, w, errors = iterate.primal, iterate.x * dual.units, iterate.errors
        excess = np.concatenate([np.maximum(errors[:m], 0), np.abs(errors[m:])])
        gap = max(task.test.relative(np.abs(w) @ np.abs(errors), here), iterate.inner_gap)
        residual = violation(excess, dual.sides, dual.norms, here.x)
        yield Iterate(here, gap, residual, {"z": w[:m], "y": w[m:]})
