import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.linalg import null_space
from scipy.sparse.linalg import LinearOperator

import sparsolve as ss
from sparsolve.core import _memory
from sparsolve.linalg import NotPositiveDefiniteError, solve_kkt

METHODS = ["ldl", "range_space", "null_space", "null_space_svd", "krylov"]
every_method = pytest.mark.parametrize("method", METHODS)
both_forms = pytest.mark.parametrize("form", [np.array, sp.csr_array])


def regular(n=20, m=8):
    random = np.random.default_rng(0)
    B, A = random.standard_normal((2 * n, n)), random.standard_normal((m, n))
    return B.T @ B, A, random.standard_normal(n), random.standard_normal(m)


def degenerate(seed):
    """A consistent system with a singular H, an absent variable, and dependent and empty rows."""
    random = np.random.default_rng(seed)
    n, m = random.integers(3, 14), random.integers(4, 12)
    B, A = (
        1.0 * random.integers(-3, 4, (rows, n)) * (random.random((rows, n)) < 0.6)
        for rows in (random.integers(n), m)
    )
    A[0], A[1] = A[2] - 2 * A[3], 0
    A[:, 1] = B[:, 1] = 0
    H, x, y = B.T @ B, random.standard_normal(n), random.standard_normal(m)
    return H, A, H @ x + A.T @ y, A @ x


def reference(H, A, f, g):
    K = np.block([[H, A.T], [A, np.zeros((len(A), len(A)))]])
    return np.split(np.linalg.solve(K, np.r_[f, g]), [len(H)])


def products_only(matrix):
    return LinearOperator(matrix.shape, matrix.dot, matrix.T.dot, dtype=float)


@every_method
@both_forms
@pytest.mark.parametrize("m", [0, 1, 8, 20])
@pytest.mark.parametrize("diagonal", [False, True])
def test_it_agrees_with_a_dense_solve(method, form, m, diagonal):
    H, A, f, g = regular(m=m)
    H = np.diag(H.diagonal()) if diagonal else H
    inputs = H.copy(), A.copy(), f.copy(), g.copy()
    result, (x, y) = solve_kkt(form(H), form(A), f, g, method=method, tol=1e-11), reference(*inputs)
    assert result.success and result.method == method and result.residual <= 1e-11
    assert norm(result.x - x) <= 1e-9 * norm(x) and norm(result.y - y) <= 1e-9 * norm(y)
    assert result.objective == pytest.approx(x @ H @ x / 2 - f @ x)
    np.testing.assert_equal((H, A, f, g), inputs)


@pytest.mark.parametrize("method", ["ldl", "range_space"])
def test_a_flow_on_a_grid_with_each_back_end(method, backend):
    A = ss.operators.Difference((20, 20)).T
    H = sp.diags_array([-1, 3, -1], offsets=[-1, 0, 1], shape=(760, 760), dtype=float)
    f, g = np.ones(760), np.linspace(-1, 1, 400)
    result = solve_kkt(H, A, f, g, method=method)
    assert norm(H @ result.x + A.T @ result.y - f) + norm(A @ result.x - g) < 1e-10
    proof = solve_kkt(H, A, f, g + 1e-3, method=method).certificate
    np.testing.assert_allclose(proof, 1 / 20)


@every_method
@pytest.mark.parametrize("seed", range(12))
def test_degenerate_systems_are_solved_or_refuted(method, seed):
    H, A, f, g = degenerate(seed)
    random, form = np.random.default_rng(seed), [np.array, sp.csc_array, products_only][seed % 3]
    form = sp.csr_array if form is products_only and method != "krylov" else form

    def solve(f, g):
        return solve_kkt(form(H), form(A), f, g, method=method)

    def noise(basis):
        return basis @ random.uniform(1, 2, basis.shape[1]) * 10.0 ** -(seed % 4)

    result = solve(f, g)
    assert result.success and result.certificate is None and abs(result.x[1]) < 1e-12
    assert norm(H @ result.x + A.T @ result.y - f) <= 1e-8 * norm(f)
    assert norm(A @ result.x - g) <= 1e-8 * norm(g)

    bad_f, bad_g = f + noise(null_space(np.vstack([H, A]))), g + noise(null_space(A.T))
    result = solve(bad_f, g)
    u = result.certificate
    assert result.status == "unbounded" and norm(A @ result.x - g) <= 1e-8 * norm(g)
    assert norm(H @ u) + norm(A @ u) < 1e-10 and bad_f @ u > 1e-5 and norm(u) == pytest.approx(1)
    for side in (f, bad_f):
        result = solve(side, bad_g)
        v = result.certificate
        assert result.status == "infeasible" and norm(A.T @ v) < 1e-10 and bad_g @ v > 1e-5


@every_method
@pytest.mark.parametrize("size", [1e6, 1e12, 1e30])
def test_a_huge_f_hides_nothing(method, size):
    H, A, f, g = regular()
    held = solve_kkt(H, A, f + min(size, 1e12) * A[0], g, method=method)
    assert held.success and norm(A @ held.x - g) <= 1e-8 * norm(g)
    twice = np.vstack([A, A[0]])
    assert solve_kkt(H, twice, size * f, np.r_[g, g[0] + 1], method=method).status == "infeasible"
    assert solve_kkt(H, twice, size * f, np.r_[g, g[0]], method=method).success


@every_method
def test_sides_and_blocks_of_zero(method):
    H, A, f, g = regular()
    for sides in ((f, 0 * g), (f, 1e-17 * g), (0 * f, g), (A.T @ g, 0 * g), (0 * f, 0 * g)):
        result = solve_kkt(H, A, *sides, method=method)
        assert result.success
        np.testing.assert_allclose(result.x, reference(H, A, *sides)[0], atol=1e-8)
    np.testing.assert_allclose(H @ solve_kkt(H, None, f, None, method=method).x, f, atol=1e-7)
    assert solve_kkt(0 * H, A, 1e40 * A.T @ g, g, method=method).success
    assert solve_kkt(0 * H, A, f, g, method=method).status == "unbounded"
    assert solve_kkt(0 * H, 0 * A, f, g, method=method).status == "infeasible"


@every_method
@pytest.mark.parametrize(("h", "a", "s"), [(1e8, 1e-8, 1), (1e-8, 1e8, 1e8), (1e-60, 1e50, 1e-40)])
def test_scaling_scales_the_answer(method, h, a, s):
    H, A, f, g = regular()
    c, r = np.logspace(-5, 5, 20), np.logspace(-5, 5, 8)
    scaled = h * c[:, None] * H * c, a * r[:, None] * A * c, s * h * c * f, s * a * r * g
    result, (x, y) = solve_kkt(*scaled, method=method), reference(H, A, f, g)
    assert result.success
    np.testing.assert_allclose(result.x * c / s, x, atol=1e-7 * norm(x))
    np.testing.assert_allclose(result.y * r * a / (h * s), y, atol=1e-7 * norm(y))


@pytest.mark.parametrize("method", METHODS[:2])
def test_eigenvalues_under_the_first_shift_are_not_taken_for_a_null_space(method):
    A = sp.diags_array([1, -2, 1], offsets=[0, 1, 2], shape=(1498, 1500), dtype=float)
    f = np.random.default_rng(0).standard_normal(1500)
    result = solve_kkt(sp.eye_array(1500), A, f, A @ f[::-1], method=method)
    assert result.success and norm(A @ (result.x - f[::-1])) <= 1e-8 * norm(A @ f[::-1])


@every_method
@both_forms
def test_an_indefinite_hessian(method, form):
    H, A, f, g = regular()
    H -= 30 * np.eye(20)
    if method == "range_space":
        with pytest.raises(NotPositiveDefiniteError, match="H is indefinite"):
            solve_kkt(form(H), form(A), f, g, method=method)
    else:
        result = solve_kkt(form(H), form(A), f, g, method=method)
        np.testing.assert_allclose(result.x, reference(H, A, f, g)[0], atol=1e-7)


def test_auto_takes_krylov_for_operators_and_for_a_factor_that_would_not_fit(monkeypatch):
    n = 100_000
    mask, f = sp.eye_array(n, format="csr")[::2], np.ones(n)
    result = solve_kkt(LinearOperator((n, n), lambda x: 2 * x), products_only(mask), f, f[::2])
    assert result.method == "krylov" and result.iterations <= 4
    np.testing.assert_allclose(result.x, np.tile([1, 0.5], n // 2))

    H, A, f, g = regular()
    assert solve_kkt(H, A, f, g).method == "ldl"
    monkeypatch.setattr(_memory, "memory_limit", lambda: 100)
    for form in (np.array, sp.csr_array):
        result = solve_kkt(form(H), form(A), f, g)
        assert result.success and result.method == "krylov"
        for method in METHODS[:4]:
            with pytest.raises(MemoryError, match="GB"):
                solve_kkt(form(H), form(A), f, g, method=method)


@every_method
def test_the_usual_keywords(method):
    problem = H, A, f, g = regular()
    first = pickle.loads(pickle.dumps(solve_kkt(*problem, method=method)))
    np.testing.assert_array_equal(first.x, solve_kkt(*problem, method=method).x)
    assert solve_kkt(*problem, method=method, warm_start=first).iterations == 0
    assert solve_kkt(H, A, 2 * f, g, method=method, warm_start=first).success
    for limit, status in [
        ({"max_iter": 0}, "max_iter"),
        ({"time_limit": 0}, "time_limit"),
        ({"callback": lambda state: state.x.shape == (20,)}, "stopped"),
        ({"tol": 1e-20}, "stalled"),
    ]:
        with pytest.warns(ss.ConvergenceWarning):
            assert solve_kkt(*problem, method=method, **limit).status == status


@pytest.mark.filterwarnings("ignore::sparsolve.ConvergenceWarning")
def test_a_refutation_that_is_cut_short_claims_nothing():
    A, f, g = np.array([[1.0, 2, 0], [1, 2, 0], [0, 1, 3]]), np.ones(3), [1, 3, 1]
    results = [solve_kkt(np.eye(3), A, f, g, method="krylov", max_iter=k) for k in range(80)]
    assert {result.status for result in results} == {"max_iter", "infeasible"}
    for result in results:
        assert result.status == "max_iter" or A @ result.x == pytest.approx([2, 2, 1])


def test_bad_input_is_named():
    H, A, f, g = regular()
    for options, error, message in [
        ({"H": np.triu(H)}, ValueError, "H must be symmetric"),
        ({"H": 1e200 * H}, ValueError, "H has values of size"),
        ({"A": A.T}, ValueError, "A must have 20 columns"),
        ({"A": LinearOperator(A.shape, A.dot)}, TypeError, "A has no adjoint"),
        ({"A": products_only(A), "method": "ldl"}, TypeError, "entries of A"),
        ({"f": g}, ValueError, "f must have length 20"),
        ({"g": g * np.nan}, ValueError, "g must be finite"),
        ({"method": "lu"}, ValueError, "method must be one of"),
        ({"warm_start": solve_kkt(H, None, f, None)}, ValueError, "warm_start.y must have"),
    ]:
        with pytest.raises(error, match=message):
            solve_kkt(**{"H": H, "A": A, "f": f, "g": g} | options)
