"""Checks of the arguments that the imaging functions share."""

import numbers
from typing import Any

import numpy as np

from sparsolve.core._arrays import as_vector


def as_channel_axis(axis: Any, ndim: int) -> int | None:
    """Return an axis of the image, counted from the front, or None."""
    if axis is None:
        return None
    if isinstance(axis, bool) or not isinstance(axis, numbers.Integral):
        raise TypeError(f"channel_axis must be an integer or None, got {type(axis).__name__}")
    if not -ndim <= int(axis) < ndim:
        raise ValueError(f"channel_axis {axis} is out of range for an image with {ndim} axes")
    return int(axis) % ndim


def as_spacing(spacing: Any, axes: int) -> tuple[float, ...]:
    """Return the distance between samples along each spatial axis."""
    if spacing is None:
        return (1.0,) * axes
    given = [spacing] * axes if np.ndim(spacing) == 0 else spacing
    steps = as_vector("spacing", given, axes, "one for each spatial axis")
    if not np.all((steps >= 1e-30) & (steps <= 1e30)):
        raise ValueError(f"spacing must be positive, and within 1e±30; got {steps.tolist()}")
    return tuple(steps.tolist())
