"""Gradient methods without a line search: projected, accelerated, heavy ball and incremental."""

import math
from collections import deque
from itertools import count

import numpy as np

from sparsolve.core._floats import norm
from sparsolve.core._scalars import as_count, as_flag, as_real
from sparsolve.smooth._functions._function import Evaluation, Sum
from sparsolve.smooth._methods._line_search import Line, exact
from sparsolve.smooth._methods._task import Iterate, Iterates, Task


def _first_step(task: Task, step_size: float | None = None) -> float:
    """The caller's step, or one that moves x by its own length."""
    if step_size is not None:
        return as_real("step_size", step_size, positive=True)
    return (norm(task.start.x) or 1) / (norm(task.start.gradient) or 1)


def as_share(name: str, value: float) -> float:
    if (share := as_real(name, value)) >= 1:
        raise ValueError(f"{name} must be less than 1, got {share}")
    return share


def _backtrack(
    task: Task, here: Evaluation, t: float, ceiling: float = -math.inf
) -> tuple[Evaluation | None, float]:
    """A projected step of at most t, over which the curvature is at most 1/t.

    A step is also taken if it ends well under `ceiling`.
    """
    for trial in range(200):
        if np.isfinite(target := here.x - t * here.gradient).all():
            there = task.function._at(task.project(target))
            move = there.x - here.x
            if not move.any():
                return here, t
            if there.is_inside:
                allowed, bend = move @ move / t, (there.gradient - here.gradient) @ move
                excess = there.value - here.value - here.gradient @ move
                # For a convex function the test on the slopes implies that on the values.
                by_slopes = bend <= allowed / 2 and excess <= allowed + 1e-6 * abs(task.start.value)
                if bend <= allowed and (excess <= allowed / 2 or by_slopes):
                    return there, t
                if there.value <= ceiling - 1e-4 * allowed - 1e-13 * abs(ceiling):
                    return there, t
        t *= 0.5 if trial < 20 else 0.1
    return None, t


def projected_gradient(task: Task) -> Iterates:
    """Barzilai and Borwein's steps, under the worst of the last ten values."""
    here, t, recent = task.start, _first_step(task), deque[float](maxlen=10)
    while True:
        yield Iterate(here)
        recent.append(here.value)
        there, t = _backtrack(task, here, t, max(recent))
        if there is None:
            return
        s, y = there.x - here.x, there.gradient - here.gradient
        t = s @ s / (s @ y) if s @ y > 0 else 10 * t
        here = there
        # An unknown that the set holds still must not shorten the step of the others.
        slope = norm(here.gradient[s != 0]) or norm(here.gradient) or 1
        t = min(t, 1e3 * (task.test.size(here.x) or 1) / slope)


def accelerated(task: Task, *, restart: bool = True) -> Iterates:
    """Nesterov's method. It restarts when the momentum points uphill (O'Donoghue and Candès)."""
    restart = as_flag("restart", restart)
    here = ahead = task.start
    t, weight = _first_step(task), 1.0
    for _ in range(0 if restart else 12):  # Without restarts a step never grows, so start long.
        longer = _backtrack(task, here, 16 * t)[1]
        if longer < 16 * t:
            break
        t = longer
    while True:
        yield Iterate(here)
        growth = 1.05 if restart else 1.0
        there, taken = _backtrack(task, ahead, t * (2 if ahead is here and restart else growth))
        if there is None:
            return
        move = there.x - here.x
        if restart and (ahead.x - there.x) @ move > 0:
            weight = 1.0
        following = (1 + math.sqrt(1 + 4 * weight**2)) / 2
        ahead = (
            there if weight == 1 else task.function._at(there.x + (weight - 1) / following * move)
        )
        here, t, weight = there, taken, following
        if not ahead.is_inside:
            ahead, weight = here, 1.0


def heavy_ball(task: Task, *, step_size: float | None = None, momentum: float = 0.9) -> Iterates:
    """Polyak's method. Without a `step_size`, it finds one, and drops momentum that goes uphill."""
    t, momentum = _first_step(task, step_size), as_share("momentum", momentum)
    here, move = task.start, np.zeros(task.start.x.size)
    while True:
        yield Iterate(here)
        there: Evaluation | None = task.function._at(here.x - t * here.gradient + momentum * move)
        assert there is not None
        if step_size is None:
            move = there.x - here.x
            if not there.is_inside or (here.gradient + there.gradient) @ move >= 0:
                there, t = _backtrack(task, here, 2 * t)
            elif (there.gradient - here.gradient) @ move > move @ move / t:
                there, t = _backtrack(task, here, t / 2)
            else:
                t *= 1.02
        if there is None or not there.is_inside:
            return
        here, move = there, there.x - here.x


def incremental(
    task: Task, *, step_size: float | None = None, seed: int | None = 0, corrected: bool = True
) -> Iterates:
    """Steps along one term's gradient at a time. An iteration is one pass over the terms.

    The step is halved when the error of such passes outweighs the gradient. If `corrected`, each
    term's deviation from the mean at the start of the pass is taken off (Johnson and Zhang, 2013).
    That error then vanishes with the gradient, and the step need not.
    """
    corrected = as_flag("corrected", corrected)
    if not isinstance(task.function, Sum):
        raise TypeError(
            "method='incremental' needs an objective that is a sum, such as sum(functions)"
        )
    terms, here, t = task.function.terms, task.start, _first_step(task, step_size)
    random = None if seed is None else np.random.default_rng(as_count("seed", seed))
    for passes in count():
        yield Iterate(here)
        if not passes and step_size is None and here.gradient.any():
            t = exact(Line(task.function, here, -here.gradient, 0.0), t) or t
        x = here.x
        for index in range(len(terms)) if random is None else random.permutation(len(terms)):
            weight, term = terms[index]
            if not (part := term._at(x)).is_inside:
                break
            slope = weight * part.gradient
            if corrected:
                slope += here.gradient / len(terms) - weight * term._at(here.x).gradient
            x = x - t * slope
        there = task.function._at(x)
        if not there.is_inside or there.value > here.value + 1e-12 * abs(here.value):
            t /= 2
            continue
        bias = norm(x - here.x + t * (here.gradient + there.gradient) / 2)
        t *= 0.5 if bias > 0.5 * t * norm(here.gradient) else 1.1 if step_size is None else 1
        here = there
