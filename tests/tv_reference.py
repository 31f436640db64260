"""The independent side of the denoising tests."""

import clarabel
import numpy as np
import pytest
import scipy.sparse as sp

from reference import solve_cone


class Denoising:
    """The problem of a `tv_denoise` call, with its gradient as sparse matrices."""

    def __init__(self, image, weight, isotropic=True, channel_axis=None, spacing=1, bounds=None):
        self.y, self.weight, self.isotropic = np.asarray(image, float).ravel(), weight, isotropic
        shape = np.shape(image)
        axes = [
            a for a in range(len(shape)) if channel_axis is None or a != channel_axis % len(shape)
        ]
        self.lower, self.upper = (
            np.broadcast_to(side, shape).ravel() for side in bounds or (-np.inf, np.inf)
        )
        index, eye = np.arange(self.y.size).reshape(shape), sp.eye_array(self.y.size, format="csr")
        self.gradient = [
            (eye[np.take(index, np.arange(shape[a]) + 1, a, mode="clip").ravel()] - eye) / h
            for a, h in zip(axes, np.broadcast_to(spacing, len(axes)), strict=True)
        ]

    def objective(self, x):
        x = np.asarray(x, float).ravel()
        norms = np.linalg.norm([D @ x for D in self.gradient], 2 if self.isotropic else 1, axis=0)
        return 0.5 * np.sum((x - self.y) ** 2) + self.weight * norms.sum()

    def gap(self, result):
        """Check that the result is feasible, and recompute its relative gap."""
        x = np.asarray(result.x).ravel()
        xi = np.asarray(result.xi).reshape(len(self.gradient), -1).astype(float)
        assert np.linalg.norm(xi, 2 if self.isotropic else np.inf, axis=0).max() <= self.weight
        assert np.all((self.lower <= x) & (x <= self.upper))
        pull = sum(D.T @ part for D, part in zip(self.gradient, xi, strict=True))
        u = np.clip(self.y - pull, self.lower, self.upper)
        primal = self.objective(result.x)
        dual = 0.5 * np.sum((u - self.y) ** 2) + pull @ (u - u.mean())
        assert result.objective == pytest.approx(primal, rel=1e-10)
        gap = (primal - dual) / primal if primal else 0.0
        assert result.gap == pytest.approx(gap, abs=1e-11)
        return gap

    def clarabel(self):
        """The isotropic solution, as a second-order cone program in (x, norms)."""
        n, k = self.y.size, len(self.gradient)
        rows = sp.block_array([[None, -sp.eye_array(n)]] + [[-D, None] for D in self.gradient])
        rows = rows.tocsr()[np.arange((k + 1) * n).reshape(k + 1, n).T.ravel()]
        P, q = sp.diags_array(np.repeat([1.0, 0.0], n)), np.r_[-self.y, np.full(n, self.weight)]
        cones = [clarabel.SecondOrderConeT(k + 1)] * n
        return np.array(solve_cone(P, q, rows, np.zeros((k + 1) * n), cones).x[:n])


def blocks(shape, seed=0, noise=0.1):
    levels = sum(index * 3 // size for index, size in zip(np.indices(shape), shape, strict=True))
    return levels % 3 / 2 + noise * np.random.default_rng(seed).standard_normal(shape)
