import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import sparsolve as ss
from sparsolve.linalg import low_rank
from sparsolve.linalg._inverse import _low_rank

SPECTRA = {
    "uniform": lambda random, size: random.random(size),
    "graded": lambda _, size: np.geomspace(1, 1e-20, size),
    "few values": lambda random, size: random.integers(0, 4, size) / 3,
    "fourfold": lambda random, size: np.repeat(random.random(size), 4)[:size],
    "cluster": lambda random, size: 1 + 1e-9 * random.random(size),
    "rank one": lambda _, size: np.eye(size)[0],
    "zero": lambda _, size: np.zeros(size),
}


def check(A, k, result):
    U, s, Vt = result
    assert (U.shape, s.shape, Vt.shape) == ((A.shape[0], k), (k,), (k, A.shape[1]))
    assert np.all(np.diff(s) <= 0)
    values = np.linalg.svd(A, compute_uv=False)
    assert_allclose(s, values[:k], rtol=0, atol=1e-11 * values[0])
    assert_allclose([U.T @ U, Vt @ Vt.T], [np.eye(k)] * 2, atol=1e-12)
    assert_allclose(A @ Vt.T, U * s, rtol=0, atol=1e-11 * values[0])
    assert_allclose(A.T @ U, Vt.T * s, rtol=0, atol=1e-11 * values[0])


@pytest.mark.parametrize("form", [np.array, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("name", SPECTRA)
def test_is_the_truncated_svd(name, form):
    random = np.random.default_rng(0)
    for m, n, k in [(90, 70, 6), (70, 90, 3), (12, 20, 12), (20, 12, 11), (1, 5, 1), (4, 4, 0)]:
        U, V = (np.linalg.qr(random.standard_normal((size, min(m, n))))[0] for size in (m, n))
        A = U * SPECTRA[name](random, min(m, n)) @ V.T
        check(A, k, low_rank(form(A), k))


def test_every_copy_of_a_repeated_value_is_found():
    # Rounding errors cannot tell the copies apart here, so they never bring in a second one.
    values = np.r_[np.ones(5), np.linspace(0, 0.99, 600)]
    assert_allclose(low_rank(sp.diags_array(values), 6).s, [1, 1, 1, 1, 1, 0.99], atol=1e-12)
    D = ss.operators.Difference((6, 6, 6))
    check(D.tosparse().toarray(), 8, low_rank(D, 8))


def test_a_large_dense_matrix():
    A = np.random.default_rng(0).standard_normal((250, 200)) / np.arange(1, 201)
    check(A, 3, low_rank(A, 3))


def test_a_large_operator_costs_few_products():
    n, products = 20_000, []
    values = 1 / np.arange(1, n + 1)
    A = LinearOperator((n, n), lambda x: products.append(1) or values * x, lambda y: values * y)
    _, s, Vt = low_rank(A, 4)
    assert_allclose(s, values[:4])
    assert_allclose(Vt, np.eye(4, n), atol=1e-11)
    assert len(products) < 100


def test_is_deterministic_and_free_of_scale():
    A = sp.csr_array(np.random.default_rng(0).standard_normal((80, 60)))
    state = np.random.get_state()[1:3]  # noqa: NPY002
    first = low_rank(A, 4)
    for again, part in zip(low_rank(A, 4), first, strict=True):
        assert_array_equal(again, part)
    np.testing.assert_equal(np.random.get_state()[1:3], state)  # noqa: NPY002
    for scale in (1e-110, 1e8):
        scaled = low_rank(scale * A, 4)
        assert_allclose(scaled.s / scale, first.s)
        assert_allclose(scaled.Vt, first.Vt, atol=1e-9)


def test_slow_convergence_is_reported(monkeypatch):
    monkeypatch.setattr(_low_rank, "_RESTARTS", 10)
    D = ss.operators.Difference(2000)
    with pytest.warns(ss.ConvergenceWarning, match="raise tol"):
        assert low_rank(D, 1).s == pytest.approx([2], rel=1e-3)
    assert low_rank(D, 1, tol=1e-2).s == pytest.approx([2], rel=1e-2)


@pytest.mark.parametrize(
    ("A", "k", "error", "message"),
    [
        (np.ones((3, 2)), 3, ValueError, "k must be at most 2"),
        (np.ones((3, 2)), -1, ValueError, "k must be at least 0"),
        (np.ones((3, 2)), 1.0, TypeError, "k must be an integer"),
        (np.ones(3), 1, ValueError, "A must be a matrix"),
        ([[np.inf]], 1, ValueError, "A must be finite"),
    ],
)
def test_bad_input(A, k, error, message):
    with pytest.raises(error, match=message):
        low_rank(A, k)
