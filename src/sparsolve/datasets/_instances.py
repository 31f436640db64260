"""The two large experiments of Jaldén (2002)."""

import numpy as np

from sparsolve.core._scalars import as_flag, as_real
from sparsolve.core._types import Array, Matrix
from sparsolve.operators import Gabor


def gabor(samples: int = 501, *, stored: bool = True) -> tuple[Matrix, Array]:
    """The Gabor dictionary and frequency-modulated signal of Jaldén (2002), section 6.3.3.

    Column ``61·s + k`` is a Gaussian window at sample s times 1 (k = 0), a sine (odd k) or a
    cosine (even k) of frequency 5·⌈k/2⌉. More `samples` make the signal longer.

    Returns
    -------
    A : csc_array, shape (samples, 61·samples)
        Or, if `stored` is false, the same as an `operators.Gabor`.
    b : ndarray, shape (samples,)
    """
    A = Gabor(samples)
    t = 0.002 * np.arange(samples)
    if as_flag("stored", stored):
        A = A.columns(np.arange(A.shape[1]))
    return A, (1 + 0.5 * np.sin(11 * t)) * np.sin(30 * np.sin(5 * t))


def noisy_camera(noise: float = 0.05, seed: int = 0) -> tuple[Array, Array]:
    """scikit-image's 512 × 512 ``camera`` photograph on [0, 1], with Gaussian noise.

    Returns
    -------
    noisy, clean : ndarray, shape (512, 512)
    """
    try:
        from skimage.data import camera
    except ImportError as error:
        raise ImportError("the photograph is in scikit-image: pip install scikit-image") from error
    clean = camera() / 255
    random = np.random.default_rng(seed)
    return clean + as_real("noise", noise) * random.standard_normal(clean.shape), clean
