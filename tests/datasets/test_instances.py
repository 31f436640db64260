import runpy
from pathlib import Path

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


def test_the_photograph_at_other_sizes():
    clean = ss.datasets.noisy_camera()[1]
    np.testing.assert_array_equal(ss.datasets.noisy_camera(size=128)[1], clean[::4, ::4])
    np.testing.assert_array_equal(ss.datasets.noisy_camera(size=1024)[1][:512, :511:-1], clean)


def test_prostate_has_the_published_least_squares_norm():
    X, y = ss.datasets.prostate()
    assert X.shape == (97, 8)
    np.testing.assert_allclose(np.diag(np.cov(X.T)), 1)
    assert np.abs(np.linalg.lstsq(X, y)[0]).sum() == pytest.approx(1.844, abs=5e-4)


def test_shot_noise_is_a_convolution_with_the_published_noise():
    A, b, response = ss.datasets.shot_noise(100_000, seed=1)
    np.testing.assert_allclose(
        (A @ response)[8:], np.convolve(A[:, 0], response, "valid"), 0, 1e-14
    )
    assert np.var(b - A @ response) == pytest.approx(0.05**2 + 0.1 * 4**2, rel=0.1)


def test_the_springs_are_symmetric_and_the_masses_controllable():
    A, B, _ = ss.datasets.mass_spring()
    np.testing.assert_array_equal(A[4:, :4], A[4:, :4].T)
    assert (
        np.linalg.matrix_rank(np.hstack([np.linalg.matrix_power(A, k) @ B for k in range(8)])) == 8
    )


def test_a_random_trend_bends_at_one_sample_in_a_hundred():
    noisy, clean = ss.datasets.random_trend(100_000)
    assert np.mean(np.abs(np.diff(clean, 2)) > 1e-9) == pytest.approx(0.01, rel=0.1)
    assert np.std(noisy - clean) == pytest.approx(20, rel=0.01)


def test_the_script_writes_the_instances(tmp_path, monkeypatch):
    script = str(Path(__file__).parents[2] / "datasets" / "write.py")
    assert set(runpy.run_path(script)["ARRAYS"]) == set(ss.datasets.__all__)
    monkeypatch.setattr("sys.argv", [script, str(tmp_path), "--only", "mass_spring", "prostate"])
    runpy.run_path(script, run_name="__main__")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mass_spring.npz", "prostate.npz"]
    with np.load(tmp_path / "mass_spring.npz") as saved:
        np.testing.assert_array_equal(saved["B"], ss.datasets.mass_spring()[1])
