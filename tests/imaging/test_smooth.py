import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sparsolve as ss
from sparsolve import quadratic_smooth


def differences(shape, spacing):
    basis = np.eye(np.prod(shape)).reshape(-1, *shape)
    parts = [np.diff(basis, axis=axis + 1) / step for axis, step in enumerate(spacing)]
    return np.hstack([part.reshape(len(basis), -1) for part in parts]).T


@pytest.mark.parametrize("weight", [0, 1e-3, 0.7, 1e4])
@pytest.mark.parametrize("shape", [(1,), (17,), (6, 7), (1, 5), (3, 4, 5), (2, 3, 2, 3)])
def test_solves_the_linear_system(shape, weight):
    random = np.random.default_rng(0)
    image, spacing = random.standard_normal(shape), random.uniform(0.5, 2, len(shape))
    image.flags.writeable = False
    result, D = quadratic_smooth(image, weight, spacing=spacing), differences(shape, spacing)
    x = np.linalg.solve(np.eye(image.size) + weight * D.T @ D, image.ravel())
    assert result.success
    assert_allclose(result.x, x.reshape(shape), atol=1e-10)
    objective = (np.sum((x - image.ravel()) ** 2) + weight * np.sum((D @ x) ** 2)) / 2
    assert result.objective == pytest.approx(objective)


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_channels_are_smoothed_on_their_own(axis):
    image = np.random.default_rng(0).integers(0, 256, (4, 5, 6), np.uint8)
    each = [quadratic_smooth(one, 2, spacing=(1, 3)).x for one in np.moveaxis(image, axis, 0)]
    result = quadratic_smooth(image, 2, channel_axis=axis, spacing=(1, 3))
    assert_allclose(result.x, np.stack(each, axis))


@pytest.mark.parametrize("weight", [1e-7, 1, 1e6])
def test_float32_stays_float32_with_the_gap_of_the_rounded_x(weight):
    image = np.random.default_rng(0).random((8, 9), np.float32)
    result, D = quadratic_smooth(image, weight), differences((8, 9), (1, 1))
    assert result.x.dtype == np.float32
    hessian = np.eye(72) + weight * D.T @ D
    error = result.x.ravel() - np.linalg.solve(hessian, image.ravel())
    assert error @ hessian @ error / 2 <= (1 + 1e-6) * result.gap * result.objective
    with pytest.warns(ss.ConvergenceWarning, match="stalled"):
        quadratic_smooth(image, weight, tol=1e-20)


def test_extreme_weights_scales_and_offsets():
    image = np.random.default_rng(0).random((20, 30))
    assert_array_equal(quadratic_smooth(image, 1e-100), image)
    assert_allclose(quadratic_smooth(image, 1e100).x, image.mean())
    assert_array_equal(quadratic_smooth(np.full((5, 7), 0.1), 3), np.full((5, 7), 0.1))
    x = quadratic_smooth(image, 3).x
    for scale in (1e-110, 1e-8, 1e8, 1e110):
        assert_allclose(quadratic_smooth(scale * image, 3).x, scale * x)
    assert_allclose(quadratic_smooth(image + 1e8, 3).x - 1e8, x, atol=1e-7)


@pytest.mark.parametrize(
    ("image", "weight", "options", "error", "message"),
    [
        ([1, np.nan], 1, {}, ValueError, "image must be finite"),
        ([1j], 1, {}, TypeError, "image must be real"),
        ([], 1, {}, ValueError, "image must have a spatial axis"),
        ([1, 2], 1, {"channel_axis": 0}, ValueError, "image must have a spatial axis"),
        ([1e200, 0], 1, {}, ValueError, "image has values of size"),
        ([1, 2], -1, {}, ValueError, "weight must be"),
        ([1, 2], 1e200, {}, ValueError, "weight / spacing"),
        ([1, 2], 1, {"spacing": (1, 1)}, ValueError, "spacing must have length 1"),
    ],
)
def test_bad_input(image, weight, options, error, message):
    with pytest.raises(error, match=message):
        quadratic_smooth(image, weight, **options)
