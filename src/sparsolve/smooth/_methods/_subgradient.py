"""Nonsmooth methods that keep no model: subgradient steps, and smoothing."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import count, islice

from sparsolve.core._arrays import as_vector
from sparsolve.core._floats import norm
from sparsolve.core._scalars import as_choice, as_real
from sparsolve.smooth._functions._function import Function, as_function
from sparsolve.smooth._methods._descent import lbfgs
from sparsolve.smooth._methods._momentum import accelerated, as_share
from sparsolve.smooth._methods._task import Iterate, Iterates, Task


def subgradient(
    task: Task,
    *,
    step: str | None = None,
    step_size: float | None = None,
    optimum: float | None = None,
    deflection: float = 0.0,
) -> Iterates:
    """It has no test, so its gap is always inf."""
    step = ("target_level" if optimum is None else "polyak") if step is None else step
    as_choice("step", step, ("diminishing", "polyak", "target_level"))
    if (step == "polyak") != (optimum is not None):
        raise ValueError("optimum, the least value, must be given with step='polyak' and only then")
    target = 0.0 if optimum is None else as_vector("optimum", optimum, 1, "a number")[0]
    here, deflection = task.start, as_share("deflection", deflection)
    reach = (
        norm(here.x) or 1.0 if step_size is None else as_real("step_size", step_size, positive=True)
    )
    level = _Level(here.value, reach * norm(here.gradient) / 2, reach)
    direction = here.gradient
    for k in count(1):
        yield Iterate(here, math.inf)
        direction = (1 - deflection) * here.gradient + deflection * direction
        if not here.gradient.any():
            return
        if (slope := norm(direction)) < 1e-8 * norm(here.gradient):
            direction, slope = here.gradient, norm(here.gradient)
        if step == "diminishing":
            length = reach / math.sqrt(k)
        else:  # A deflected step must be shorter by as much (d'Antonio and Frangioni, 2009).
            length = (1 - deflection) * (
                here.value - (target if step == "polyak" else level.target)
            )
            length /= slope
        for _ in range(60):
            if not 0 < length < math.inf:
                return
            there = task.function._at(task.project(here.x - length / slope * direction))
            if there.is_inside:
                break
            length /= 2
        else:
            return
        here = there
        level.update(here.value, length)


class _Level:
    """A guess at the optimum, raised after a long path in vain (Goffin and Kiwiel)."""

    def __init__(self, value: float, depth: float, reach: float) -> None:
        self._reference = self._best = value
        self._depth, self._reach, self._path, self._failures = depth, reach, 0.0, 0

    @property
    def target(self) -> float:
        return self._reference - self._depth

    def update(self, value: float, length: float) -> None:
        self._best = min(self._best, value)
        if value <= self._reference - self._depth / 2:
            self._depth *= 1 if self._path else 1.5  # Reached in one step: too timid.
            self._reference, self._path = self._best, 0.0
        elif self._path > self._reach / (1 + self._failures):
            self._reference, self._path = self._best, 0.0
            self._depth, self._failures = self._depth / 2, self._failures + 1
        else:
            self._path += length


def smoothing(
    task: Task, *, smoothed: Callable[[float], Function] | None = None, inner: str = "lbfgs"
) -> Iterates:
    """Minimise smooth functions under f, each four times closer to it than the last."""
    methods: dict[str, Callable[[Task], Iterates]] = {"lbfgs": lbfgs, "accelerated": accelerated}
    method, here = methods[as_choice("inner", inner, methods)], task.start
    if smoothed is None and task.function._smoothed(1.0) is task.function:
        raise TypeError(
            "method='smoothing' needs an objective with smooth.l1_norm or smooth.maximum in it, "
            "or smoothed=, a function of the width that returns a smooth Function under it"
        )

    def rounded(width: float) -> Function:
        return as_function(
            "smoothed(width)", (smoothed or task.function._smoothed)(width), here.x.size
        )

    # The first width lowers the start by about a tenth of its size, or of the most that any can.
    size = abs(here.value) or norm(here.gradient) * (norm(here.x) or 1)
    width, most = 1.0, here.value - rounded(1e100)._at(here.x).value
    if most <= 1e-12 * size:  # The start is on every kink, so look one step downhill.
        here = task.function._at(here.x - size * here.gradient / (norm(here.gradient) ** 2 or 1))
        here = here if here.is_inside else task.start
        most = here.value - rounded(1e100)._at(here.x).value
    goal = 0.1 * min(size, most) if most > 0 else 0.1 * size
    for factor in (1e8, 1e-8, 8, 1 / 8):
        for _ in range(14):
            if (here.value - rounded(width)._at(here.x).value > goal) == (factor > 1):
                break
            width *= factor
    width, here = width if most > 0 else 1.0, task.start
    for stage in range(120):
        under = rounded(width)
        if not (start := under._at(here.x)).is_inside:
            raise ValueError("smoothed(width) must be finite wherever the objective is")
        for soft, *_ in islice(method(replace(task, function=under, start=start)), 20_000):
            here = task.function._at(soft.x)
            offset = here.value - soft.value
            if offset < -1e-9 * (abs(here.value) + size):
                raise ValueError("smoothed(width) must lie under the objective, but is above it")
            offset = max(offset, 0.0)
            gap = task.test.of_minorant(here, offset, soft.gradient)
            if soft is not start or not stage or gap <= task.test.tol:
                yield Iterate(here, gap)
            blur = task.test.relative(offset, here)
            if blur > task.test.tol / 2 and gap <= 2 * blur and soft.gradient @ soft.x <= offset:
                break
        width /= 4
