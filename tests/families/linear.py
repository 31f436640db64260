"""Linear systems, least squares and factorisations, against dense LAPACK."""

import numpy as np

import sparsolve as ss
from sparsolve import linalg

norm = np.linalg.norm


def _definite(trial, n):
    root = trial.design(trial.size(2 * n), n)
    return root.T @ root + trial.pick(1e-4, 1) * np.eye(n)


def _side(trial, n):
    return trial.pick(0, 1, 1, 1, 1, trial.scale) * trial.random.standard_normal(n)


def krylov(trial):
    n, name = trial.size(40), trial.pick("cg", "minres", "gmres")
    A = _definite(trial, n) if name == "cg" else trial.design(n, n)
    # For a singular A, the Krylov space of GMRES need not hold a solution.
    A = trial.scale * {"cg": A, "minres": A + A.T, "gmres": A + 0.37 * np.eye(n)}[name]
    b = A @ _side(trial, n)
    M = trial.pick(None, "jacobi", "incomplete", "amg", "nystrom") if name == "cg" else None
    options = {"restart": n} if name == "gmres" else {"M": M}
    results = [
        getattr(linalg, name)(trial.matrix(A, operator), trial.array(b), **options)
        for operator in (False, M is None)
    ]
    for result in results:
        assert not result.success or norm(b - A @ result.x) <= 1e-8 * norm(b)
    return all(result.success for result in results)


def factorisations(trial):
    n, m = trial.size(40), trial.size(10)
    H, A = trial.scale * _definite(trial, n), trial.scale * trial.design(m, n)
    K = np.block([[H, A.T], [A, -trial.scale * trial.pick(1e-6, 1) * np.eye(m)]])
    factors = [linalg.cholesky(trial.matrix(H), backend=name) for name in ("auto", "builtin")]
    for M, factor in zip((H, H, K), [*factors, linalg.ldl(trial.matrix(K))], strict=True):
        b = _side(trial, len(M))
        x = factor.solve(trial.array(b))
        assert norm(M @ x - b) <= 1e-12 * norm(M) * norm(x)
    return True


def solve_kkt(trial):
    n, m = trial.size(25), trial.size(15)
    root, A = trial.design(trial.size(2 * n), n), trial.design(m, n) * trial.pick(1, trial.scale)
    H, x = trial.scale * (root.T @ root), trial.random.standard_normal(n)
    y = trial.random.standard_normal(m) * trial.scale / (np.abs(A).max() or 1)
    f, g, solved = H @ x + A.T @ y, A @ x, True
    for method in ("auto", trial.pick("range_space", "null_space", "null_space_svd", "krylov")):
        matrices = (trial.matrix(M, method == "krylov") for M in (H, A))
        result = linalg.solve_kkt(*matrices, trial.array(f), trial.array(g), method=method)
        assert result.status not in ("infeasible", "unbounded")
        solved &= result.success
        if result.success:
            u, v = result.x, result.y
            blocks = (
                (H @ u + A.T @ v, f, abs(H) @ abs(u) + abs(A.T) @ abs(v)),
                (A @ u, g, abs(A) @ abs(u)),
            )
            for left, right, terms in blocks:
                assert norm(left - right) <= 1e-8 * (norm(right) or norm(terms)) + 1e-13 * norm(
                    terms
                )
    return solved


def least_squares(trial):
    A = trial.design(trial.size(40), trial.size(25)) * trial.pick(1, trial.scale)
    b, solved = _side(trial, len(A)), True
    least = norm(A @ np.linalg.lstsq(A, b, 1e-12)[0] - b) ** 2
    for method in ("auto", trial.pick("qr", "svd", "lsmr")):
        result = linalg.least_squares(
            trial.matrix(A, method == "lsmr"), trial.array(b), method=method
        )
        assert (
            not result.success or norm(A @ result.x - b) ** 2 <= least * (1 + 2e-8) + 1e-15 * b @ b
        )
        solved &= result.success
    return solved


def regularize(trial):
    A = trial.design(trial.size(40), trial.size(25)) * trial.scale
    b, h = _side(trial, len(A)), trial.scale * 10 ** trial.random.uniform(-3, 1)
    U, s, Vt = np.linalg.svd(A, full_matrices=False)
    exact = Vt.T @ (s / (s**2 + h**2) * (U.T @ b))
    result = linalg.regularize(trial.matrix(A, trial.chance(0.5)), trial.array(b), parameter=h)
    error = result.x - exact
    distance = norm(A @ error) ** 2 + norm(h * error) ** 2
    assert not result.success or distance <= 2e-8 * result.objective + 1e-22 * b @ b
    return result.success


def low_rank(trial):
    A = trial.design(trial.size(60), trial.size(40)) * trial.scale
    k, values = int(trial.random.integers(min(A.shape) + 1)), np.linalg.svd(A)[1]
    U, s, Vt = linalg.low_rank(trial.matrix(A, trial.chance(0.5)), k)
    assert norm(A - (U * s) @ Vt, 2) <= np.append(values, 0)[k] + 1e-10 * values[0]
    return True


def project_birkhoff(trial):
    n = trial.size(40)
    M = trial.design(n, n) * trial.scale
    result = ss.project_birkhoff(trial.array(M))
    if result.success:  # This form and the sums are all the conditions of optimality.
        x, u, v = result.x, result.u, result.v
        rounding = 1e-15 * (np.abs(u).max() + np.abs(v).max() + 1)
        assert np.abs(x - np.maximum(M + u[:, None] + v, 0)).max() <= rounding and x.min() >= 0
        assert max(np.abs(x.sum(axis) - 1).max() for axis in (0, 1)) <= 1.001e-9
    return result.success


FAMILIES = krylov, factorisations, solve_kkt, least_squares, regularize, low_rank, project_birkhoff
