"""Problems on signals, images and volumes."""

from sparsolve.imaging._denoise import TVResult, tv_denoise

__all__ = ["TVResult", "tv_denoise"]
