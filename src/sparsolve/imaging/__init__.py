"""Problems on signals, images and volumes."""

from sparsolve.imaging._denoise import TVResult, tv_denoise
from sparsolve.imaging._reconstruct import ReconstructionResult, tv_deblur, tv_reconstruct

__all__ = ["ReconstructionResult", "TVResult", "tv_deblur", "tv_denoise", "tv_reconstruct"]
