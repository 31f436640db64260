"""Errors and warnings."""

import sys
import warnings
from types import FrameType

import numpy as np


class ConvergenceWarning(UserWarning):
    """A solver stopped before it could certify its answer.

    Examples
    --------
    >>> import warnings, sparsolve as ss
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = ss.linalg.cg([[2, 1], [1, 3]], [1, 0], max_iter=1)
    >>> caught[0].category is ss.ConvergenceWarning
    True
    """


class InputWarning(UserWarning):
    """The input is valid, but probably not what was meant.

    Examples
    --------
    >>> import warnings, sparsolve as ss
    >>> warnings.simplefilter("error", ss.InputWarning)  # Refuse doubtful input.
    """


class NotPositiveDefiniteError(np.linalg.LinAlgError):
    """A Cholesky factorisation met a pivot that is not positive.

    Examples
    --------
    >>> import sparsolve as ss
    >>> try:
    ...     ss.linalg.cholesky([[1, 2], [2, 1]])
    ... except ss.linalg.NotPositiveDefiniteError:
    ...     print("use ldl")
    use ldl
    """


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line of the caller's code that entered the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("sparsolve."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
