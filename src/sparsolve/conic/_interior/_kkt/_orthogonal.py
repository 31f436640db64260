"""A dense QR factor of the scaled rows, for the last steps of a hard semidefinite program.

A Schur complement squares the condition number, which without an interior passes 1e16 well before
the gap is 1e-8.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import qr, solve_triangular

from sparsolve.conic._interior._semidefinite import Group, congruence
from sparsolve.conic._interior._state import Scaling
from sparsolve.conic._model import Model
from sparsolve.core._memory import fits
from sparsolve.core._types import Array

_MOST_ENTRIES, _MOST_WORK = 5e7, 1e11


def is_affordable(model: Model) -> bool:
    """Whether the model is small enough to be held dense, and factored in a few seconds."""
    entries = float(model.n) * (model.m + 2 * model.n)
    small = entries <= _MOST_ENTRIES and entries * model.n <= _MOST_WORK and fits(40 * entries)
    return small and model.rows is not None and model.hessian is not None


class Orthogonal:
    """[TM; √Θ; √P] = QR, where TᵀT = (D + W²)⁻¹. The multipliers come from Q, and not from x."""

    name, cost_in_solves = "qr", 10.0

    def __init__(self, model: Model) -> None:
        cones, self._columns = model.cones, model.M.T.toarray()
        self._first = model.m - cones.curved
        self._heads = self._first + cones.starts[: len(cones.second_order) + 1]
        self._places = [self._first + places for places in cones.blocks]
        self._root = np.empty((model.n, 0))
        if model.P.nnz:
            values, vectors = np.linalg.eigh(model.P.toarray())
            self._root = vectors[:, values > 0] * np.sqrt(values[values > 0])
        # Of a symmetric block only a triangle is kept, with the weight of both.
        source = cones.mirror()[cones.orthant :] - cones.orthant + self._first
        source = np.concatenate([np.arange(self._first), source])
        self._kept, self._spread, counts = np.unique(
            source, return_inverse=True, return_counts=True
        )
        self._weights = np.sqrt(counts)

    def update(self, scaling: Scaling, groups: list[Group]) -> None:
        self._scaling, self._groups, n = scaling, groups, len(self._columns)
        scaled = self._whiten(self._columns, False)[:, self._kept] * self._weights
        stacked = np.hstack([scaled, np.diag(np.sqrt(scaling.shifted[:n])), self._root])
        # Householder's method is accurate for rows of any sizes if the large ones come first.
        order = np.argsort(-np.abs(stacked).max(axis=0), kind="stable")
        Q, self._R = qr(stacked[:, order].T, True, mode="economic", check_finite=False)
        self._Q = Q[np.argsort(order)[: self._kept.size]]

    def solve(self, rhs: Array, weights: Array) -> Array:
        n, R = len(self._R), self._R
        target = self._whiten(rhs[None, n:], False)[0, self._kept] * self._weights
        half = solve_triangular(R, rhs[:n], "T", check_finite=False) + target @ self._Q
        misfit = ((self._Q @ half - target) / self._weights)[self._spread]
        x = solve_triangular(R, half, check_finite=False)
        return np.concatenate([x, self._whiten(misfit[None], True)[0]])

    def _whiten(self, vectors: Array, transposed: bool) -> Array:
        """T, or Tᵀ, times each row of `vectors`."""
        scaling, first, out = self._scaling, self._first, np.empty(vectors.shape)
        d = scaling.shifted[-vectors.shape[1] :]
        out[:, :first] = vectors[:, :first] / np.sqrt(d[:first])
        w = scaling.w[scaling.w.size - d.size + first :]
        for (head, end), eta in zip(pairwise(self._heads), scaling.eta, strict=True):
            root, axis = w[head - first], w[head - first + 1 : end - first]
            basis = np.array([np.r_[1, axis], np.r_[1, -axis]]) / np.sqrt(2)
            factors = (eta**2 * np.array([root**2, root**-2, 1]) + d[head]) ** -0.5
            parts = vectors[:, head:end] @ basis.T
            across = vectors[:, head:end] - parts @ basis
            out[:, head:end] = factors[2] * across + parts * factors[:2] @ basis
        for places, group in zip(self._places, self._groups, strict=True):
            turn = group.inverse if transposed else group.inverse.mT
            out[:, places] = congruence(turn, vectors[:, places])
        return out
