import numpy as np
import pyamg
import pytest
from scipy.sparse.linalg import LinearOperator

from sparsolve.linalg import arnoldi, condition_estimate, lanczos, ritz

both = pytest.mark.parametrize("build", [arnoldi, lanczos])


def loss(Q):
    return np.abs(Q.T @ Q - np.eye(Q.shape[1])).max()


@both
@pytest.mark.parametrize("reorthogonalize", [True, False])
@pytest.mark.parametrize("scale", [1, 1e-180, 1e180])
def test_the_relation_holds_and_only_reorthogonalisation_keeps_the_basis(
    build, reorthogonalize, scale
):
    A, v = np.diag(np.logspace(-6, 0, 200)), np.ones(200)
    Q, H = build(scale * A, scale * v, 60, reorthogonalize=reorthogonalize)
    assert Q.shape == (200, 61) and H.shape == (61, 60) and not np.tril(H, -2).any()
    np.testing.assert_allclose(A @ Q[:, :60], Q @ (H / scale), atol=1e-14)
    np.testing.assert_allclose(Q[:, 0], v / 200**0.5)
    assert (loss(Q) < 1e-14) == reorthogonalize
    assert build is arnoldi or np.array_equal(H[:60], H[:60].T)


def test_a_large_unsymmetric_operator(threads):
    threads(2)
    n = 2**16
    A = LinearOperator((n, n), lambda x: np.roll(x, 1) + np.linspace(0, 1, n) * x, dtype=float)
    Q, H = arnoldi(A, np.random.default_rng(0).standard_normal(n), 9)
    np.testing.assert_allclose(np.transpose([A @ q for q in Q.T[:9]]), Q @ H, atol=1e-15)
    assert loss(Q) < 1e-14


@both
@pytest.mark.parametrize("reorthogonalize", [True, False])
def test_breakdown_cuts_to_the_invariant_subspace(build, reorthogonalize):
    A = np.diag([1.0, 2, 5] * 4)
    Q, H = build(A, np.ones(12), 7, reorthogonalize=reorthogonalize)
    assert Q.shape == (12, 3) and H.shape == (3, 3)
    values, _, bounds = ritz(Q, H)
    np.testing.assert_allclose(values, [1, 2, 5])
    assert not bounds.any()
    assert build(0 * A, np.ones(12), 7, reorthogonalize=reorthogonalize)[1].shape == (1, 1)


@pytest.mark.parametrize("seed", range(10))
def test_ritz_bounds_are_the_residuals_and_a_full_basis_has_every_eigenvalue(seed):
    random = np.random.default_rng(seed)
    B, v = random.standard_normal((20, 20)), random.standard_normal(20)
    for A, build in ((B, arnoldi), (B + B.T, lanczos)):
        values, vectors, bounds = ritz(*build(A, v, 8))
        np.testing.assert_allclose(np.linalg.norm(A @ vectors - vectors * values, axis=0), bounds)
        np.testing.assert_allclose(ritz(*build(A, v, 10**9))[0], np.sort(np.linalg.eigvals(A)))


def test_the_condition_estimate_is_a_close_lower_bound():
    exact = np.tan(np.pi / 62) ** -2
    assert 0.999 * exact < condition_estimate(pyamg.gallery.poisson((30, 30))) < exact * (1 + 1e-10)
    B = np.random.default_rng(0).standard_normal((40, 40))
    for A in (B, B + B.T):
        assert 1 < condition_estimate(A, 10) <= np.linalg.cond(A)
        assert condition_estimate(A) == pytest.approx(np.linalg.cond(A))
    assert condition_estimate(np.zeros((3, 3))) == np.inf


def test_bad_input_is_named():
    for call, message in [
        (lambda: arnoldi(np.eye(2), [0, 0], 1), "v must not be zero"),
        (lambda: arnoldi(np.eye(2), [1], 1), "v must have length 2"),
        (lambda: arnoldi(np.eye(2), [1, 0], 0), "k must be at least 1"),
        (lambda: lanczos(np.tri(2), [1, 0], 1), "symmetric.*arnoldi"),
        (lambda: ritz(np.eye(3), np.eye(2)), "Q a column for each"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
