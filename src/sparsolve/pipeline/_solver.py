"""A total-variation solver to call on one frame after another."""

import threading
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from sparsolve.core._monitor import Callback, warn_if_short
from sparsolve.imaging import TVResult
from sparsolve.pipeline._series import Limits, Series


class TVSolver:
    """Denoise, deblur or reconstruct frames of one shape, with all set-up done once.

    Each frame gets the problem and the certificate of `tv_denoise`; with `psf`, of `tv_deblur`;
    with `A`, of `tv_reconstruct`. Calls from several threads take turns.

    Parameters
    ----------
    weight : float or None
        For denoising, None takes it from the noise of the first frame that has any.
    psf : array_like, optional
        The blur, with `boundary` as for `tv_deblur`.
    A : array, sparse matrix or LinearOperator, optional
        A fixed operator on images of this `shape`. The frames are then its data.
    isotropic, channel_axis, spacing, bounds
        As for `tv_denoise`, for one frame.
    tol : float, optional
        The relative duality gap to reach: 1e-4 for denoising and 1e-3 otherwise.
    max_iter, time_limit, callback, verbose
        As for every solver, for each frame.
    warm_start : bool or TVResult
        Whether a frame starts from the one before, if the two are alike. An earlier result starts
        the first frame too.

    Examples
    --------
    >>> import sparsolve as ss
    >>> solver = ss.TVSolver(2.0)
    >>> solver.solve([0, 0, 10, 10]).x
    array([1., 1., 9., 9.])
    >>> solver([0, 0, 20, 20]).x
    array([ 1.,  1., 19., 19.])
    """

    def __init__(
        self,
        weight: float | None,
        *,
        psf: ArrayLike | None = None,
        boundary: str = "reflect",
        A: Any = None,
        shape: int | Sequence[int] | None = None,
        isotropic: bool = True,
        channel_axis: int | None = None,
        spacing: ArrayLike | None = None,
        bounds: Any = None,
        tol: float | None = None,
        max_iter: int | None = None,
        time_limit: float | None = None,
        callback: Callback | None = None,
        verbose: bool = False,
        warm_start: bool | TVResult = True,
    ) -> None:
        self._series = Series(
            weight,
            (psf, boundary, A, shape),
            (isotropic, channel_axis, spacing, bounds),
            Limits(tol, max_iter, time_limit, callback, verbose),
            warm_start,
        )
        self._lock = threading.RLock()

    def solve(self, frame: ArrayLike) -> TVResult:
        """Return the result for one frame. A bad frame raises, and leaves the solver as it was."""
        with self._lock:
            result = self._series.solve(self._series.accept(frame))
        return warn_if_short(result, self._series.limits.tol)

    __call__ = solve

    def reset(self) -> None:
        """Forget the frames so far, with their shape and a weight that was taken from them."""
        with self._lock:
            self._series.reset()

    def __getstate__(self) -> Series:
        return self._series

    def __setstate__(self, series: Series) -> None:
        self._series, self._lock = series, threading.RLock()
