"""Cholesky factors of matrices that are semidefinite only up to rounding."""

from collections.abc import Callable

from sparsolve.core._errors import NotPositiveDefiniteError

_LEAST, _MOST = 1e-15, 1e-6


class Lift:
    """Raises each pivot by about its own rounding error, and by more for a while if that fails."""

    def __init__(self) -> None:
        self._share = _LEAST

    def attempt(self, factor: Callable[[float], None]) -> None:
        """`factor` takes the number to multiply the diagonal by."""
        self._share = max(self._share / 3, _LEAST)
        while True:
            try:
                return factor(1 + self._share)
            except NotPositiveDefiniteError:
                if self._share > _MOST:
                    raise
                self._share *= 10
