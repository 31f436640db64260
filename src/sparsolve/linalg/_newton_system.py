"""Accurate solutions of a KKT system that may be singular, from any `KKTSolver`."""

from typing import Any

import numpy as np

from sparsolve.core._types import Array
from sparsolve.linalg._kkt_strategies import FLOOR_FIRST
from sparsolve.linalg._refine import refine
from sparsolve.linalg._stack import Stack

#: What stands for an infinite diagonal entry, relative to its natural size.
_HUGE = 1e40


class NewtonSystem:
    """[[diag(Θ), Mᵀ], [M, −diag(D)]], where an entry may be zero, or infinite to pin its unknown.

    The strategy sees a regularised diagonal; solutions are refined against the true one.
    `scale` has each diagonal entry's natural size. All thresholds are relative to it, so they do
    not depend on the units of rows and columns.
    """

    def __init__(self, stack: Stack, scale: Array, strategy: Any) -> None:
        self._stack, self._scale, self._strategy = stack, scale, strategy
        self._roots = np.sqrt(scale)
        self._n = stack.shape[1]
        self._floors = getattr(strategy, "floors", (FLOOR_FIRST, FLOOR_FIRST))

    def sizes(self, point: Array) -> tuple[float, float]:
        """The norms of the primal and dual parts of a point, in natural units."""
        scaled = self._roots * point
        return float(np.linalg.norm(scaled[: self._n])), float(np.linalg.norm(scaled[self._n :]))

    def update(self, diagonal: Array, sizes: tuple[float, float]) -> None:
        """Factor for the diagonal (Θ, D), at an iterate with the given `sizes`."""
        n, (primal, dual) = self._n, sizes
        # A floor under Θ errs by Θ·x in an equation whose terms have the size of y, and one under
        # D the other way round. So each shrinks where its side is the smaller.
        balance = np.clip(dual / primal, 1e-14, 1e14) if primal > 0 and dual > 0 else 1.0
        floor = self._scale.copy()
        floor[:n] *= self._floors[0] * min(balance, 1e6)
        floor[n:] *= self._floors[1] / max(balance, 1e-6)
        self._sizes, self._free = sizes, np.isfinite(diagonal)
        self._strategy.update(np.clip(diagonal, floor, _HUGE * self._scale))
        self._signed = np.where(self._free, diagonal, 0.0)
        self._signed[n:] *= -1

    def solve(self, rhs: Array, accuracy: float | None) -> Array:
        """Solve, and refine to a residual of `accuracy` times the iterate's size if one is given."""
        rhs = rhs * self._free
        solution = self._approximate(rhs)
        if accuracy is None:
            return solution
        primal, dual = np.maximum(self._sizes, self.sizes(solution))
        if not 0 < primal + dual < np.inf:
            return solution
        weights = self._free / self._roots
        weights[: self._n] /= max(dual, 1e-14 * primal)
        weights[self._n :] /= max(primal, dual)
        return refine(self._multiply, self._approximate, rhs, solution, weights, accuracy, 12)[0]

    def _approximate(self, rhs: Array) -> Array:
        solution = np.asarray(self._strategy.solve(rhs.copy()), np.float64)
        if solution.shape != rhs.shape:
            raise ValueError(f"kkt.solve must return shape {rhs.shape}, got {solution.shape}")
        return solution * self._free

    def _multiply(self, v: Array) -> Array:
        out = self._signed * v
        out[: self._n] += self._stack.rmatvec(v[self._n :])
        out[self._n :] += self._stack.matvec(v[: self._n])
        return out
