"""Methods that search along a direction built from gradients."""

from collections import deque

import numpy as np
from scipy.linalg.blas import daxpy, dsymv, dsyr, dsyr2

from sparsolve.core._floats import norm
from sparsolve.core._memory import require_memory
from sparsolve.core._scalars import as_choice, as_count
from sparsolve.core._types import Array
from sparsolve.smooth._functions._function import Evaluation
from sparsolve.smooth._methods._line_search import Line, as_search
from sparsolve.smooth._methods._task import Iterate, Iterates, Task


class Rule:
    """How a direction is chosen. This one always takes the steepest."""

    #: Whether a step of 1 is natural for its directions, and how flat a Wolfe search must end.
    is_scaled, flatness = False, 0.1

    def direction(self, here: Evaluation) -> Array | None:
        """None stands for the negative gradient."""
        return None

    def update(self, before: Evaluation, after: Evaluation, direction: Array) -> None:
        pass

    def reset(self) -> None:
        pass


def descend(task: Task, rule: Rule, line_search: str) -> Iterates:
    """Search along the rule's directions, and along the gradient if one fails."""
    search, here = as_search(line_search), task.start
    gain = noise = 0.0
    while True:
        yield Iterate(here)
        noise = max(noise, 1e-14 * abs(here.value))
        own = rule.direction(here)
        for direction in (own, None) if own is not None else (None,):
            is_own = direction is not None
            if direction is None:  # Of length 1, so that the slope is not a square.
                rule.reset()
                direction = -here.gradient / (norm(here.gradient) or 1)
            line = Line(task.function, here, direction, noise)
            if not -np.inf < line.descent < 0:
                continue
            line.flatness = rule.flatness
            first = 2 * gain / -line.descent or (norm(here.x) or 1) / norm(direction)
            t = search(line, 1.0 if is_own and rule.is_scaled else first)
            if not is_own and t and np.array_equal(line.at(t).x, here.x):
                t = search(line, norm(here.x))
            if t and not np.array_equal(line.at(t).x, here.x):
                break
        else:
            return
        gain = -t * line.descent
        rule.update(here, line.at(t), direction if is_own else -here.gradient)
        here = line.at(t)


def gradient(task: Task, *, line_search: str = "wolfe") -> Iterates:
    return descend(task, Rule(), line_search)


def cg(task: Task, *, line_search: str = "wolfe", formula: str = "polak_ribiere") -> Iterates:
    formulas = "polak_ribiere", "fletcher_reeves", "hestenes_stiefel", "dai_yuan"
    return descend(task, _Conjugate(as_choice("formula", formula, formulas)), line_search)


def bfgs(task: Task, *, line_search: str = "wolfe") -> Iterates:
    return descend(task, _Broyden(task.start.x.size, is_dfp=False), line_search)


def dfp(task: Task, *, line_search: str = "wolfe") -> Iterates:
    return descend(task, _Broyden(task.start.x.size, is_dfp=True), line_search)


def lbfgs(task: Task, *, line_search: str = "wolfe", memory: int = 10) -> Iterates:
    return descend(task, _Limited(as_count("memory", memory, least=1)), line_search)


class _Conjugate(Rule):
    def __init__(self, formula: str) -> None:
        self._formula = formula
        self._next: Array | None = None

    def direction(self, here: Evaluation) -> Array | None:
        return self._next

    def update(self, before: Evaluation, after: Evaluation, direction: Array) -> None:
        unit = norm(before.gradient)
        old, new = before.gradient / unit, after.gradient / unit
        change, formula = new - old, self._formula
        plain = formula in ("fletcher_reeves", "dai_yuan")
        below = (
            1.0 if formula in ("fletcher_reeves", "polak_ribiere") else direction @ change / unit
        )
        beta = new @ (new if plain else change) / below
        # Powell's restart: these two formulas jam once the gradients stop being orthogonal.
        jammed = plain and abs(new @ old) > 0.2 * (new @ new)
        self._next = beta * direction - after.gradient if 0 < beta < np.inf and not jammed else None


def _secant(before: Evaluation, after: Evaluation) -> tuple[Array, Array, float, float] | None:
    """s, y, sᵀy and sᵀy/yᵀy, unless the curvature along the step is not positive."""
    s, y = after.x - before.x, after.gradient - before.gradient
    product, length = float(s @ y), norm(y)
    return (
        (s, y, product, product / length / length) if product > 1e-14 * norm(s) * length else None
    )


class _Broyden(Rule):
    """BFGS or DFP, on the upper triangle of the inverse Hessian."""

    is_scaled = True

    def __init__(self, n: int, *, is_dfp: bool) -> None:
        require_memory(8.0 * n * n, "the dense quasi-Newton matrix (method='lbfgs' has none)")
        # DFP is slow to correct itself unless its searches are accurate.
        self._is_dfp, self.flatness = is_dfp, 0.1 if is_dfp else 0.9
        self._inverse: Array | None = None

    def direction(self, here: Evaluation) -> Array | None:
        return None if self._inverse is None else dsymv(-1.0, self._inverse, here.gradient)

    def update(self, before: Evaluation, after: Evaluation, direction: Array) -> None:
        if (pair := _secant(before, after)) is None:
            return
        s, y, product, scale = pair
        if (H := self._inverse) is None:
            H = np.eye(s.size, order="F")
            H *= scale
        image = dsymv(1.0, H, y)
        if not (bend := y @ image) > 0:
            H = None
        elif self._is_dfp:
            H = dsyr(
                -1 / bend, image, a=dsyr(1 / product, s, a=H, overwrite_a=True), overwrite_a=True
            )
        else:
            H = dsyr2(1 / product, s, (1 + bend / product) / 2 * s - image, a=H, overwrite_a=True)
        self._inverse = H

    def reset(self) -> None:
        self._inverse = None


class _Limited(Rule):
    """Nocedal's two loops over the last few secant pairs."""

    is_scaled, flatness = True, 0.9

    def __init__(self, memory: int) -> None:
        self._pairs: deque[tuple[Array, Array, float, float]] = deque(maxlen=memory)

    def direction(self, here: Evaluation) -> Array | None:
        if not self._pairs:
            return None
        q, shares = -here.gradient, []
        for s, y, product, _ in reversed(self._pairs):
            shares.append(s @ q / product)
            q = daxpy(y, q, a=-shares[-1])
        q *= self._pairs[-1][3]
        for s, y, product, _ in self._pairs:
            q = daxpy(s, q, a=shares.pop() - y @ q / product)
        return q

    def update(self, before: Evaluation, after: Evaluation, direction: Array) -> None:
        if pair := _secant(before, after):
            self._pairs.append(pair)

    def reset(self) -> None:
        self._pairs.clear()
