"""Estimate an image's noise, and the weight that removes it."""

import numpy as np

from sparsolve.core._types import Array

_QUARTILE = 0.6744897501960817  #: The median of |N(0, 1)|.


def noise_level(channels: Array) -> float:
    """The standard deviation of white noise in an array whose first axis holds channels.

    This is the median absolute deviation of the finest diagonal Haar coefficients (Donoho and
    Johnstone, 1994). Edges touch few of them, so the median ignores edges.
    """
    detail, halvings = channels, 0
    for axis in range(1, channels.ndim):
        pairs = channels.shape[axis] // 2
        if pairs:
            along = np.moveaxis(detail, axis, 0)
            detail = np.moveaxis(along[1 : 2 * pairs : 2] - along[0 : 2 * pairs : 2], 0, axis)
            halvings += 1
    if not halvings:
        return 0.0
    return float(np.median(np.abs(detail), overwrite_input=True)) / _QUARTILE / 2 ** (halvings / 2)


def weight_for(
    noise: float, shape: tuple[int, ...], spacing: tuple[float, ...], isotropic: bool
) -> float:
    """A weight in proportion to the noise, near the least squared error on photographs."""
    inverse = np.array([1 / h for h, n in zip(spacing, shape[1:], strict=True) if n > 1])
    if inverse.size == 0:
        return 0.0
    # The pull of the penalty on one sample grows with this norm of the inverse spacings.
    pull = np.linalg.norm(inverse, 2 if isotropic else 1)
    return float(noise * (2.0 if inverse.size == 1 else 1.15) / pull)
