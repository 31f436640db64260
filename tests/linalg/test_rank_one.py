import numpy as np
import pytest
import scipy.sparse as sp

from sparsolve.linalg import NotPositiveDefiniteError, cholesky_downdate, cholesky_update


@pytest.mark.parametrize("n", [1, 2, 7, 8, 9, 65, 150])
@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_it_gives_lapacks_factor_and_leaves_the_input_alone(n, scale):
    random = np.random.default_rng(n)
    B, v = random.standard_normal((n, 2 * n)), random.standard_normal(n)
    small, large = np.linalg.cholesky(B @ B.T), np.linalg.cholesky(B @ B.T + np.outer(v, v))
    for change, old, new in ((cholesky_update, small, large), (cholesky_downdate, large, small)):
        for order in "CF":
            L, w = np.array(scale * old * random.choice([-1, 1], n), order=order), scale * v
            before = L.copy()
            result = change(L, w)
            np.testing.assert_allclose(result / scale, new, atol=1e-12)
            assert not np.triu(result, 1).any()
            assert np.array_equal(L, before) and np.array_equal(w, scale * v)


def test_updates_build_a_factor_from_nothing():
    B, L = np.random.default_rng(0).standard_normal((6, 4)), np.zeros((4, 4))
    for row in B:
        L = cholesky_update(L, row)
    np.testing.assert_allclose(L, np.linalg.cholesky(B.T @ B), atol=1e-14)


@pytest.mark.parametrize(
    ("diagonal", "v"), [([1, 1], [2, 0]), ([1, 1], [0.6, 0.8]), ([1, 0], [0, 0]), ([1e-300], [1])]
)
def test_a_downdate_that_loses_definiteness_is_refused(diagonal, v):
    with pytest.raises(NotPositiveDefiniteError, match="not positive definite"):
        cholesky_downdate(np.diag(diagonal), v)


@pytest.mark.parametrize("change", [cholesky_update, cholesky_downdate])
def test_bad_input_is_named(change):
    with pytest.raises(ValueError, match="L must be lower triangular"):
        change(np.tri(2).T, [0, 0])
    with pytest.raises(ValueError, match="v must have length 2"):
        change(np.eye(2), [0])
    with pytest.raises(TypeError, match="L must be a dense array"):
        change(sp.eye_array(2), [0, 0])
