"""Total variation over a stream of frames."""

from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from concurrent.futures import Future
from contextlib import closing
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from sparsolve.core._errors import InputWarning, warn
from sparsolve.core._executors import as_executor, in_order, share, worker_count
from sparsolve.core._monitor import Callback, Monitor, warn_if_short
from sparsolve.core._progress import progress_bar
from sparsolve.core._scalars import as_choice, as_count, as_flag
from sparsolve.core._threads import sharing_cores
from sparsolve.core._types import Array
from sparsolve.imaging import TVResult
from sparsolve.pipeline._series import Limits, Series


def tv_stream(
    frames: Iterable[ArrayLike],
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
    on_error: str | Callable[[int, Exception], object] = "raise",
    executor: Any = None,
    in_flight: int | None = None,
    progress: bool = False,
) -> Iterator[TVResult]:
    """Denoise, deblur or reconstruct each frame, and yield the certified results in order.

    A frame is drawn only when a result is asked for, so the source may be endless. It may reuse
    one buffer for all its frames. Of the frames that stop short, the first with each status gives
    a `ConvergenceWarning`.

    Parameters
    ----------
    frames : iterable of array_like
        All of one shape. An array is taken along its first axis.
    weight, psf, boundary, A, shape, isotropic, channel_axis, spacing, bounds
        As for `TVSolver`.
    tol, max_iter, time_limit, callback, verbose, warm_start
        As for `TVSolver`: the limits hold for each frame.
    on_error : {"raise", "skip"} or callable
        What a frame with NaN, or with a wrong shape or type, does: raise with its index, or be
        passed over with an `InputWarning`, or with a call of ``on_error(index, error)``.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Solve frames in parallel. They then start cold.
    in_flight : int, optional
        The most frames that the executor holds. By default, twice its workers.
    progress : bool
        Show a progress bar.

    Yields
    ------
    TVResult
        Its `index` is the position of its frame. With `psf` or `A`, a `ReconstructionResult`.

    Examples
    --------
    >>> import sparsolve as ss
    >>> for result in ss.tv_stream(([0, 0, top, top] for top in (10, 20)), 2.0):
    ...     print(result.index, result.x)
    0 [1. 1. 9. 9.]
    1 [ 1.  1. 19. 19.]
    """
    executor = as_executor(executor)
    if executor is not None and isinstance(warm_start, TVResult):
        raise ValueError("frames start cold on an executor, so warm_start cannot be a result")
    series = Series(
        weight,
        (psf, boundary, A, shape),
        (isotropic, channel_axis, spacing, bounds),
        Limits(tol, max_iter, time_limit, callback, verbose),
        warm_start,
    )
    if not callable(on_error):
        as_choice("on_error", on_error, ("raise", "skip"))
    in_flight = None if in_flight is None else as_count("in_flight", in_flight, least=1)
    good = _good_frames(series, _as_iterator(frames), on_error)
    if executor is None:
        results = (replace(series.solve(array), index=index) for index, array in good)
    else:
        series.in_turn = False
        results = _in_parallel(series, good, executor, in_flight)
    total = len(frames) if isinstance(frames, Sized) else None
    return _report(results, series.limits.tol, as_flag("progress", progress), total)


def _as_iterator(frames: Any) -> Iterator[Any]:
    try:
        if not isinstance(frames, str | bytes):
            return iter(frames)
    except TypeError:
        pass
    raise TypeError(f"frames must be an iterable of arrays, got {type(frames).__name__}")


def _good_frames(
    series: Series, frames: Iterator[Any], on_error: Any
) -> Iterator[tuple[int, Array]]:
    for index, frame in enumerate(frames):
        try:
            array = series.accept(frame)
        except (TypeError, ValueError) as cause:
            error = (TypeError if isinstance(cause, TypeError) else ValueError)(
                f"frame {index}: {cause}"
            )
            if on_error == "raise":
                raise error from cause
            if on_error == "skip":
                warn(f"passed over {error}", InputWarning)
            else:
                on_error(index, error)
        else:
            yield index, array


def _in_parallel(
    series: Series, frames: Iterator[tuple[int, Array]], executor: Any, in_flight: int | None
) -> Any:
    workers = worker_count(executor)
    in_flight = in_flight or 2 * workers

    def submitted() -> Iterator[Future[TVResult]]:
        solver = shared = None
        for index, array in frames:
            if solver is not series.solver:
                solver, shared = series.solver, share(executor, series.solver)
            task = shared, array.copy(), series.weight, series.limits
            yield executor.submit(_solve_one, *task, index, min(workers, in_flight))

    with closing(in_order(submitted(), in_flight)) as futures:
        for future in futures:
            yield future.result()


def _solve_one(
    solver: Any, array: Array, weight: float, limits: Limits, index: int, workers: int
) -> TVResult:
    with sharing_cores(workers):
        return replace(solver.solve(array, weight, Monitor(*limits)), index=index)


def _report(results: Any, tol: float, progress: bool, total: int | None) -> Iterator[TVResult]:
    # Python remembers each text that it has warned of, which an endless stream cannot afford.
    seen, done = set(), 0
    with closing(results), progress_bar(progress, total, "frame") as bar:
        for result in results:
            if result.status not in seen:
                seen.add(result.status)
                warn_if_short(result, tol, f"frame {result.index}, the first to end so: ")
            bar.update(result.index + 1 - done)
            done = result.index + 1
            yield result
