"""The QP of a support vector machine (Martini, 2019, section 1.2.3), and its certificate."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from sparsolve.conic._certificate import Point
from sparsolve.conic._problem import Problem, as_problem
from sparsolve.core._matrices import by_rows
from sparsolve.core._types import Array, Matrix
from sparsolve.linalg._products import squared_sums
from sparsolve.models._program import Answer
from sparsolve.models._svm._kernels import offsets, shifted, spread


class Machine:
    """min ½‖w‖² + Σ caps·max(1 − signs·(w·φ + intercept), 0), from the samples or their kernel.

    One of X and K is None. The QP's unknowns are the duals α, followed by w if there is no kernel.
    They are in units in which the samples have a spread of 1 and the objective is not small.
    """

    def __init__(self, X: Matrix, K: Matrix, signs: Array, caps: Array) -> None:
        self._X, self._K, self._signs, self.caps = X, K, signs, caps
        if K is None:
            self._spread = spread(X)
        else:
            variance, size = float(K.diagonal().mean() - K.mean()), float(abs(K).max())
            self._spread = variance if variance > 1e-14 * size else size or 1.0
        self._unit = min(float(caps.max()), 1 / self._spread)

    def program(self) -> Problem:
        signs, m, curvature = self._signs, self._signs.size, self._unit * self._spread
        upper = self.caps / self._unit
        if self._X is None:
            turn = sp.diags_array(signs)
            try:
                P = turn @ (self._K * self._unit) @ turn
                return as_problem(P, -np.ones(m), None, None, signs, [0.0], 0.0, upper)
            except ValueError as error:
                raise ValueError("the kernel must be symmetric positive semidefinite") from error
        X, n = self._X, self._X.shape[1]
        X = shifted(X, offsets(X))  # The intercept takes up any shift.
        pulls = by_rows(X).T @ sp.diags_array(signs / np.sqrt(self._spread))
        A = sp.block_array([[pulls, -sp.eye_array(n)], [signs[None], None]], format="csr")
        P, q = sp.diags_array(np.repeat([0, curvature], [m, n])), np.repeat([-1.0, 0], [m, n])
        lower, upper = np.repeat([0, -np.inf], [m, n]), np.append(upper, np.full(n, np.inf))
        return as_problem(P, q, None, None, A, np.zeros(n + 1), lower, upper)

    def unknowns(self, alpha: Array, w: Array) -> Array:
        """The QP's unknowns for a point of the model."""
        if self._X is None:
            return alpha / self._unit
        return np.concatenate([alpha, w / np.sqrt(self._spread)]) / self._unit

    def _split(self, unknowns: Array) -> tuple[Array, Array]:
        alpha, w = np.split(unknowns * self._unit, [self._signs.size])
        return np.clip(alpha, 0, self.caps), w * np.sqrt(self._spread)

    def glance(self, unknowns: Array) -> Answer:
        return self.judge(*self._split(unknowns), roughly=True)

    def answers(self, point: Point) -> Iterator[Answer]:
        """The solution with exact zeros in α, and then as it is."""
        alpha, w = self._split(point.x)
        # The multipliers of α's bounds are the amounts by which the margins miss 1.
        push, size = point.z_box[: alpha.size], alpha.max()
        capped = push * size > self.caps - alpha
        rounded = np.where(-push * size > alpha, 0.0, np.where(capped, self.caps, alpha))
        # A sample that is on the margin with α = 0 has both tiny, and may have to keep its α.
        pruned = np.where(-push * size > 1e6 * alpha, 0.0, alpha)
        for candidate in (rounded, pruned, alpha):
            # A hard margin multiplies the least violation by a huge C. Growing w removes it.
            for growth in 1 + np.array([0, 1e-13, 1e-11, 1e-10, 1e-9, 4e-9]):
                answer = self.judge(np.minimum(growth * candidate, self.caps), growth * w)
                yield answer._replace(is_final=candidate is not alpha)

    def judge(self, alpha: Array, w: Array, *, roughly: bool = False) -> Answer:
        """The gap between the classifier and α, once that is balanced.

        Unless `roughly`, it allows for the rounding of the scores, which a large C magnifies.
        """
        signs, alpha = self._signs, self._balanced(alpha)
        if self._X is None:
            x, scores = signs * alpha, self._K @ (signs * alpha)
            square, mismatch = x @ scores, 0.0
        else:
            x, scores, square = w, self._X @ w, w @ w
            mismatch = np.sum((w - self._X.T @ (signs * alpha)) ** 2)
        intercept = _best_intercept(signs - scores, signs, self.caps)
        shortfall = 1 - signs * (scores + intercept)
        losses = self.caps * np.maximum(shortfall, 0)
        objective = float(square / 2 + losses.sum())
        gap = mismatch / 2 + np.sum(losses - alpha * shortfall) + abs(intercept * (signs @ alpha))
        if not roughly:
            terms = squared_sums(self._K if self._X is None else self._X, x * x, 1)
            noise = 3e-16 * (np.sqrt(terms) + abs(intercept))
            gap += noise @ np.where(shortfall > -noise, np.maximum(alpha, self.caps - alpha), alpha)
        gap = float(gap / objective) if gap < objective else 1.0
        return Answer(x, alpha, objective, gap, intercept=intercept)

    def _balanced(self, alpha: Array) -> Array:
        """α with equal sums over the classes. Entries at a bound stay there if they can."""
        excess, free = self._signs @ alpha, (alpha > 0) & (alpha < self.caps)
        if abs(excess) <= 4e-16 * alpha.sum():
            return alpha
        room = np.minimum(alpha, self.caps - alpha) * free
        if not room.sum() > abs(excess):
            room = alpha * (self._signs * excess > 0)
        return np.clip(alpha - self._signs * room * (excess / room.sum()), 0, self.caps)


def _best_intercept(kinks: Array, signs: Array, caps: Array) -> float:
    """The minimiser of the losses, whose slope rises by a sample's cap at its kink.

    Where the minimum is flat, it is the middle.
    """
    order = np.argsort(kinks, kind="stable")
    rises, level = np.cumsum(caps[order]), caps[signs > 0].sum()
    ends = np.searchsorted(rises, level * (1 + np.array([-1e-13, 1e-13])))
    return float(kinks[order[np.minimum(ends, order.size - 1)]].mean())
