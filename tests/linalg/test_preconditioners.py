from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyamg
import pytest
import scipy.sparse as sp
from scipy.sparse import linalg as sla

import sparsolve as ss
from sparsolve import linalg as la

SYMMETRIC = [la.jacobi, la.amg, la.incomplete_cholesky, la.nystrom]


def example(name):
    return sp.csr_array(pyamg.gallery.load_example(name)["A"])


def dense(M):
    return M @ np.eye(M.shape[0])


def saddle(seed=0, n=30, m=10):
    random = np.random.default_rng(seed)
    B, A = random.standard_normal((n, n)), random.standard_normal((m, n))
    return B @ B.T + np.eye(n), A, random.standard_normal(n + m)


@pytest.mark.parametrize("build", SYMMETRIC)
@pytest.mark.parametrize("name", ["airfoil", "knot", "unit_square"])
def test_it_is_symmetric_positive_definite_and_scales(build, name):
    A = example(name)
    before, M = A.copy(), dense(build(A))
    np.testing.assert_allclose(M, M.T, atol=1e-12 * np.abs(M).max())
    assert np.linalg.eigvalsh(M)[0] > 0 and (before != A).nnz == 0
    np.testing.assert_allclose(dense(build(A * 2.0**-100)) * 2.0**-100, M, atol=1e-10 * M.max())


@pytest.mark.parametrize("name", ["airfoil", "bar", "knot", "local_disc_galerkin_diffusion"])
@pytest.mark.parametrize("build", [la.amg, la.incomplete_cholesky])
def test_it_halves_the_iterations_here_and_in_scipy(name, build):
    A = example(name)
    b, M = np.random.default_rng(0).standard_normal(A.shape[0]), build(A)
    half = la.cg(A, b).iterations // 2
    assert la.cg(A, b, M=M, max_iter=half).success
    assert sla.cg(A, b, M=M, rtol=1e-8, maxiter=half)[1] == 0


@pytest.mark.parametrize("method", ["classical", "aggregation"])
def test_amg_gives_the_same_bits_and_leaves_the_global_generator_alone(method):
    A, b = pyamg.gallery.poisson((60, 60), format="csr"), np.ones(3600)
    before = np.random.get_state()  # noqa: NPY002
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda _: la.cg(A, b, M=la.amg(A, method=method)), range(3)))
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002
    assert results[0].iterations <= 12
    assert all(np.array_equal(result.x, results[0].x) for result in results)


def test_amg_uses_near_null_vectors_and_survives_what_cannot_be_coarsened():
    A, modes = pyamg.gallery.linear_elasticity((40, 40))
    b = np.ones(A.shape[0])
    plain, informed = (la.cg(A, b, M=la.amg(A, near_null=B)) for B in (None, modes))
    assert informed.iterations < plain.iterations / 2
    diagonal = np.arange(1.0, 50_001)
    for method in ("classical", "aggregation"):
        M = la.amg(sp.diags_array(diagonal), method=method)
        np.testing.assert_allclose(M @ diagonal, 1)


def test_incomplete_cholesky_matches_on_the_pattern_and_shifts_on_breakdown():
    A = example("airfoil").toarray()
    product = np.linalg.inv(dense(la.incomplete_cholesky(A)))
    np.testing.assert_allclose(product[A != 0], A[A != 0], atol=1e-10)
    kershaw = np.array([[3, -2, 0, 2], [-2, 3, -2, 0], [0, -2, 3, -2], [2, 0, -2, 3]])
    assert np.linalg.eigvalsh(dense(la.incomplete_cholesky(kershaw)))[0] > 0
    for indefinite in ([[1, 0], [0, -1]], [[1, 2], [2, 1]], [[0, 1e-3], [1e-3, 1]]):
        with pytest.raises(la.NotPositiveDefiniteError):
            la.incomplete_cholesky(indefinite)


def test_incomplete_lu_has_an_adjoint_and_takes_a_singular_matrix():
    A = example("recirc_flow")
    M, b = la.incomplete_lu(A, drop_tol=1e-2), np.ones(A.shape[0])
    assert la.gmres(A, b, M=M).iterations < 20
    np.testing.assert_allclose(M.T @ b, dense(M).T @ b)
    assert la.gmres([[1, 0], [2, 0]], [1, 2], M="incomplete").success


def test_operators_lend_their_diagonal_or_sparse_form_and_are_never_probed_for_one():
    D = ss.operators.Difference((6, 5))
    A, ones = D.T @ D, np.ones(30)
    for build in (la.jacobi, la.amg, la.incomplete_cholesky, la.incomplete_lu):
        np.testing.assert_array_equal(build(A) @ ones, build(A.tosparse()) @ ones)
        with pytest.raises(TypeError, match=r"entries of A.*tosparse"):
            build(sla.LinearOperator((30, 30), pytest.fail, dtype=float))
    operator = sla.LinearOperator((3, 3), pytest.fail, dtype=float)
    operator.diagonal = lambda: [2, -4, 0]
    np.testing.assert_allclose(la.jacobi(operator) @ np.ones(3), [1 / 2, -1 / 4, 1 / 3])


def test_nystrom_flattens_a_kernel_matrix_from_few_products():
    t, b, products = np.linspace(0, 1, 400), np.cos(np.arange(400)), []
    K = np.exp(-50 * (t[:, None] - t) ** 2)
    A = K + 1e-6 * np.eye(400)
    operator = sla.LinearOperator(A.shape, lambda v: products.append(1) or A @ v, dtype=float)
    M = la.nystrom(operator, 30)
    assert len(products) == 2 * 30 + 2
    assert np.linalg.cond(A) > 1e7
    assert np.linalg.cond(M @ A) < 10
    assert np.linalg.cond(la.nystrom(K, 30, shift=1e-6) @ A) < 1.01
    assert la.cg(A, b, M="nystrom", tol=1e-6).iterations < la.cg(A, b, tol=1e-6).iterations / 10
    np.testing.assert_array_equal(M @ b, la.nystrom(operator, 30) @ b)
    assert not np.array_equal(M @ b, la.nystrom(operator, 30, seed=1) @ b)
    np.testing.assert_array_equal(la.nystrom(0 * K, shift=2) @ b, b / 2)
    with pytest.raises(la.NotPositiveDefiniteError):
        la.nystrom(-A)


@pytest.mark.parametrize(
    ("form", "solve", "steps"),
    [("diagonal", la.minres, 3), ("triangular", la.gmres, 2), ("constraint", la.gmres, 1)],
)
def test_exact_blocks_converge_in_the_steps_that_theory_gives(form, solve, steps):
    H, A, b = saddle()
    inverse = np.linalg.inv(H)
    M = la.block_preconditioner(
        H, A, form=form, hessian=inverse, schur=np.linalg.inv(A @ inverse @ A.T)
    )
    assert solve(np.block([[H, A.T], [A, np.zeros((10, 10))]]), b, M=M).iterations == steps
    np.testing.assert_allclose(M.T @ b, dense(M).T @ b, atol=1e-10)


@pytest.mark.parametrize("schur", ["auto", "jacobi", "amg", "incomplete", "cholesky", "nystrom"])
def test_named_blocks_with_dependent_rows_and_operators(schur):
    D = ss.operators.Difference((16, 16))
    H = sp.diags_array(np.logspace(0, 3, D.shape[0]))
    K = sp.block_array([[H, D.tosparse()], [D.tosparse().T, None]])
    b = K @ np.random.default_rng(0).standard_normal(K.shape[0])
    for A in (D.T, D.tosparse().T):
        M = la.block_preconditioner(H, A, schur=schur)
        assert la.minres(K, b, M=M, max_iter=300).success


def test_blocks_without_rows_or_with_a_full_column():
    H, _, b = saddle(m=0)
    for form in ("diagonal", "triangular", "constraint"):
        np.testing.assert_allclose(la.block_preconditioner(H, None, form=form) @ b, b / np.diag(H))
    A = sp.hstack([sp.eye_array(100_000), sp.csr_array(np.ones((100_000, 1)))])
    M = la.block_preconditioner(sp.eye_array(100_001), A)
    np.testing.assert_allclose((M @ np.ones(200_001))[100_001:], 0.5)


def test_bad_input_is_named():
    eye = np.eye(3)
    for call, message in [
        (lambda: la.jacobi(np.ones((2, 3))), "A must be square"),
        (lambda: la.amg(eye, method="best"), "method must be one of"),
        (lambda: la.amg(eye, near_null=[1, 1]), "near_null must have 3 rows"),
        (lambda: la.amg(eye, method="classical", near_null=eye), "near_null needs"),
        (lambda: la.incomplete_cholesky(np.tri(3)), "symmetric.*incomplete_lu"),
        (lambda: la.incomplete_lu(eye, drop_tol=2), "drop_tol"),
        (lambda: la.incomplete_lu(eye, fill_factor=0.5), "fill_factor"),
        (lambda: la.nystrom(np.tri(3)), "symmetric"),
        (lambda: la.nystrom(eye, 0), "rank"),
        (lambda: la.block_preconditioner(eye, np.ones((1, 2))), "A must have 3 columns"),
        (lambda: la.block_preconditioner(eye, eye, form="full"), "form must be one of"),
        (lambda: la.block_preconditioner(eye, eye[:1], schur=eye), "schur must have shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
