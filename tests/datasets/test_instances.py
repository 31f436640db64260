import numpy as np
import pytest

import sparsolve as ss


def test_gabor_has_the_published_size_and_atoms(gabor):
    A, b = gabor
    assert (A.shape, A.nnz, b.shape) == ((501, 30561), 3_739_821, (501,))
    assert A[260, 61 * 250 + 3] == pytest.approx(np.exp(-0.16) * np.sin(2 * 5 * 0.52))


def test_noisy_camera():
    noisy, clean = ss.datasets.noisy_camera(0.1, seed=3)
    assert (clean.shape, clean.min(), clean.max()) == ((512, 512), 0, 1)
    assert np.std(noisy - clean) == pytest.approx(0.1, rel=0.01)
