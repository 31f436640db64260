"""Builders of the standard instances."""

from sparsolve.datasets._instances import (
    gabor,
    mass_spring,
    noisy_camera,
    prostate,
    random_trend,
    shot_noise,
)

__all__ = ["gabor", "mass_spring", "noisy_camera", "prostate", "random_trend", "shot_noise"]
