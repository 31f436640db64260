"""Errors and warnings."""

import sys
import warnings
from types import FrameType

import numpy as np


class ConvergenceWarning(UserWarning):
    """A solver stopped before it could certify its answer."""


class InputWarning(UserWarning):
    """The input is valid, but probably not what was meant."""


class NotPositiveDefiniteError(np.linalg.LinAlgError):
    """A Cholesky factorisation met a pivot that is not positive."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line of the caller's code that entered the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("sparsolve."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
