"""Problems on signals, images and volumes."""

from sparsolve.imaging._denoise import TVResult, tv_denoise
from sparsolve.imaging._reconstruct import tv_deblur, tv_reconstruct
from sparsolve.imaging._reconstructor import ReconstructionResult
from sparsolve.imaging._smooth import quadratic_smooth

__all__ = [
    "ReconstructionResult",
    "TVResult",
    "quadratic_smooth",
    "tv_deblur",
    "tv_denoise",
    "tv_reconstruct",
]
