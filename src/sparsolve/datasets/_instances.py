"""The two large experiments of Jaldén (2002)."""

import numpy as np
import scipy.sparse as sp

from sparsolve.core._scalars import as_count, as_real
from sparsolve.core._types import Array, Matrix

_SAMPLE_TIME, _WIDTH, _BASE_FREQUENCY, _ATOMS_PER_SHIFT, _CUTOFF = 0.002, 0.05, 5.0, 61, 1e-3


def gabor(samples: int = 501) -> tuple[Matrix, Array]:
    """The Gabor dictionary and frequency-modulated signal of Jaldén (2002), section 6.3.3.

    Column ``61·s + k`` is a Gaussian window at sample s times 1 (k = 0), a sine (odd k) or a
    cosine (even k) of frequency 5·⌈k/2⌉. More `samples` make the signal longer.

    Returns
    -------
    A : csc_array, shape (samples, 61·samples)
    b : ndarray, shape (samples,)
    """
    t = _SAMPLE_TIME * np.arange(as_count("samples", samples, least=1))
    k = np.arange(_ATOMS_PER_SHIFT)[:, None]
    phases = (k + 1) // 2 * _BASE_FREQUENCY * t
    waves = np.where(k % 2, np.sin(phases), np.cos(phases))
    blocks = []
    for shift in t:
        window = np.exp(-(((t - shift) / _WIDTH) ** 2))
        rows = np.flatnonzero(window >= _CUTOFF).astype(np.int32)
        indptr = np.arange(k.size + 1, dtype=np.int32) * rows.size
        parts = (waves[:, rows] * window[rows]).ravel(), np.tile(rows, k.size), indptr
        blocks.append(sp.csc_array(parts, (t.size, k.size)))
    A = sp.hstack(blocks, format="csc")
    A.eliminate_zeros()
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
