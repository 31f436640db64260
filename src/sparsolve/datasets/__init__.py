"""Builders of the standard instances."""

from sparsolve.datasets._instances import gabor, noisy_camera

__all__ = ["gabor", "noisy_camera"]
