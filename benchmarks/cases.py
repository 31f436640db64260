"""The instances, the contenders, and the objectives by which the harness judges all of them.

A contender takes its parameters and returns a function without arguments, which is what is
timed. That returns x, a dual point or None, and the number of iterations.
"""

import sys
from collections.abc import Callable
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsolve as ss

# The other modules, which import this one first, judge answers by the tests' references.
sys.path.append(str(Path(__file__).parents[1] / "tests"))

Run = Callable[[], tuple[np.ndarray, np.ndarray | None, int]]


@cache
def image(name: str = "camera") -> np.ndarray:
    """The noisy photograph, or a mosaic or a volume made of it with noise of their own."""
    noisy, clean = ss.datasets.noisy_camera()
    random = np.random.default_rng(1)
    if name == "camera":
        return noisy
    if side := {"double": 1024, "mosaic": 1619}.get(name):
        return np.tile(clean, (4, 4))[:side, :side] + 0.05 * random.standard_normal((side, side))
    fade = np.linspace(0.5, 1, 256, dtype=np.float32)[:, None, None]
    noise = random.standard_normal((256, 256, 256), np.float32)
    return fade * clean[::2, ::2].astype(np.float32) + 0.05 * noise


gabor = cache(ss.datasets.gabor)


def tv_values(x: Any, xi: Any, weight: float, isotropic: bool, name: str = "camera") -> Any:
    return denoising_values(image(name), x, xi, weight, isotropic)


def denoising_values(
    y: Any, x: Any, xi: Any, weight: float, isotropic: bool, own: slice = slice(None)
) -> Any:
    """The objective at x, and the lower bound from xi once that is projected onto its set.

    Only the terms of the planes `own` are summed.
    """
    y = y.astype(float)
    x, axes = x.reshape(y.shape).astype(float), range(y.ndim)
    slopes = [np.diff(x, axis=a, append=x.take([-1], a)) for a in axes]
    variation = np.linalg.norm(slopes, 2 if isotropic else 1, axis=0)
    primal = np.sum((0.5 * (x - y) ** 2 + weight * variation)[own])
    if xi is None:
        return primal, -np.inf
    if xi.ndim == 1:  # One entry for each row of the difference matrix.
        halves = zip(np.split(xi, 2), np.subtract(y.shape, np.eye(2, dtype=int)), strict=True)
        xi = [np.pad(v.reshape(s), [(0, len(y) - k) for k in s]) for v, s in halves]
    xi = np.array(xi, float)
    xi /= np.maximum((np.linalg.norm(xi, axis=0) if isotropic else np.abs(xi)) / weight, 1)
    pull = -sum(np.diff(np.delete(xi[a], -1, a), axis=a, prepend=0, append=0) for a in axes)
    return primal, np.sum((pull * (y - pull / 2))[own])


def gabor_values(x: Any, _: Any, samples: int = 501) -> Any:
    """The objective at x, and the lower bound from its own rescaled residual."""
    A, b = gabor(samples)
    residual = A @ x - b
    nu = residual / max(np.abs(A.T @ residual).max(), 1)
    return 0.5 * residual @ residual + np.abs(x).sum(), -0.5 * nu @ nu - b @ nu


def tv_denoise(weight: float, isotropic: bool, name: str = "camera") -> Run:
    y, tol = image(name), 1e-4 if isotropic or name == "volume" else 1e-8
    return lambda: certified(ss.tv_denoise(y, weight, isotropic=isotropic, tol=tol))


def tv_l1l2(weight: float, name: str = "camera", **options: Any) -> Run:
    y, D = image(name).ravel(), ss.operators.Difference(image(name).shape).tosparse()
    return lambda: certified(ss.l1l2(None, y, D, gamma=weight, **options))


def basis_pursuit(method: str) -> Run:
    A, b = gabor()
    return lambda: certified(ss.basis_pursuit(A, b, gamma=1, method=method))


def certified(result: Any, duals: tuple[str, ...] | None = ("xi",)) -> Any:
    """What a contender returns, from one of our results."""
    assert result.success, result
    return result.x, duals and attrgetter(*duals)(result), result.iterations


def prox_tv(weight: float) -> Run:
    from prox_tv import tv1_2d

    y = np.asfortranarray(image())
    return lambda: (tv1_2d(y, weight, n_threads=2, max_iters=1000), None, 1000)


def chambolle(weight: float, iterations: int) -> Run:
    from skimage.restoration import denoise_tv_chambolle as denoise

    y = image().astype(np.float32)  # Faster than float64, and accurate enough.
    return lambda: (denoise(y, weight, eps=0, max_num_iter=iterations), None, iterations)


def piqp(weight: float) -> Run:
    """The epigraph form, which it solves faster than the split or the dual form."""
    from piqp import SparseSolver

    y, D = image().ravel(), ss.operators.Difference((512, 512)).tosparse()
    (p, n), eye = D.shape, sp.eye_array(D.shape[0])
    P = sp.csc_matrix(sp.diags_array(np.repeat([1.0, 0.0], [n, p])))
    G = sp.csc_matrix(sp.block_array([[D, -eye], [-D, -eye]]))

    def run() -> Any:
        solver = SparseSolver()
        # Its relative gap would count the constant ½‖y‖², so ask for the absolute one.
        solver.settings.eps_abs = 1e-6
        solver.settings.eps_duality_gap_rel = 0
        solver.settings.eps_duality_gap_abs = 1e-8 * 513
        solver.setup(P, np.r_[-y, np.full(p, weight)], G=G, h_u=np.zeros(2 * p))
        solver.solve()
        result = solver.result
        return result.x[:n].copy(), result.z_u[:p] - result.z_u[p:], result.info.iter

    return run


def lasso_lars() -> Run:
    from sklearn.linear_model import LassoLars

    A, b = gabor()
    X = A.toarray(order="F")

    def run() -> Any:
        model = LassoLars(1 / b.size, fit_intercept=False, precompute=False, max_iter=10_000)
        model.set_params(fit_path=False).fit(X, b)
        return model.coef_.ravel(), None, model.n_iter_

    return run


def clarabel(factorisation: str) -> Run:
    """The dual, min ½‖ν‖² + bᵀν with Aᵀν = t and |t| ≤ 1, which holds A only once."""
    import clarabel as peer

    A, b = gabor()
    (m, n), eye = A.shape, sp.eye_array(A.shape[1])
    P = sp.csc_matrix(sp.diags_array(np.repeat([1.0, 0.0], [m, n])))
    rows = sp.csc_matrix(sp.block_array([[A.T, -eye], [None, eye], [None, -eye]]))
    cones = [peer.ZeroConeT(n), peer.NonnegativeConeT(2 * n)]

    def run() -> Any:
        settings = peer.DefaultSettings()
        settings.verbose, settings.direct_solve_method = False, factorisation
        q, targets = np.r_[b, np.zeros(n)], np.repeat([0.0, 1.0], [n, 2 * n])
        solution = peer.DefaultSolver(P, q, rows, targets, cones, settings).solve()
        return -np.array(solution.z[:n]), None, solution.iterations

    return run
