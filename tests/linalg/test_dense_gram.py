import numpy as np

from sparsolve.linalg._gram import DenseGram


def test_updates_agree_with_the_product_even_when_a_dominant_row_leaves():
    random = np.random.default_rng(0)
    B, weights = random.standard_normal((200, 5)), np.ones(200)
    gram = DenseGram(B)
    for row, weight in ((0, 1), (3, 0), (4, 7), (5, 1e18), (5, 1e-3), (5, 1e-3)):
        weights = np.where(np.arange(200) == row, weight, weights)
        np.testing.assert_allclose(gram.assemble(weights), B.T * weights @ B, rtol=1e-11)
