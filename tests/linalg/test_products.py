import numpy as np
import pytest

from sparsolve.linalg._products import matvec, rmatvec


@pytest.mark.parametrize("shape", [(7, 150_001), (150_001, 7), (0, 3), (3, 0), (1, 1)])
@pytest.mark.parametrize("layout", ["C", "F", "strided"])
def test_dense_products_on_several_threads(shape, layout, threads):
    threads(3)
    random = np.random.default_rng(0)
    A, x, y = (random.integers(-9, 9, size).astype(float) for size in (shape, *shape[::-1]))
    given = np.repeat(A, 2, axis=1)[:, ::2] if layout == "strided" else np.asarray(A, order=layout)
    assert np.array_equal(matvec(given, x), (A * x).sum(axis=1))
    assert np.array_equal(rmatvec(given, y), (A.T * y).sum(axis=1))
