"""Solve a total-variation problem on a grid by the method that suits it."""

from typing import NamedTuple

import numpy as np

from sparsolve.core._arrays import check_magnitude
from sparsolve.core._monitor import Monitor
from sparsolve.core._result import Status
from sparsolve.core._threads import run_tasks, split
from sparsolve.core._types import Array
from sparsolve.l1._tv._accelerated import accelerate, relative_gap
from sparsolve.l1._tv._chain import denoise_chain
from sparsolve.l1._tv._grid import Grid
from sparsolve.l1._tv._grid_engine import GridEngine

MAX_ITERATIONS = 200_000
_SHORT_AXIS = 32


class GridSolution(NamedTuple):
    status: Status
    x: Array
    xi: Array  #: Shape ``(axes, *x.shape)``, zero at the last index along its own axis.
    objective: float
    gap: float


def denoise_grid(
    y: Array,
    weight: float,
    monitor: Monitor,
    *,
    isotropic: bool,
    spacing: tuple[float, ...],
    bounds: tuple[Array, Array],
    start: Array | None,
) -> GridSolution:
    """Denoise the float array y, whose first axis holds independent channels.

    Each bound has no axes or the shape of y. `start` is an earlier `xi`.
    """
    axes = _axis_order(y.shape[1:])
    order = [0, *(a + 1 for a in axes), *(a + 1 for a in range(y.ndim - 1) if a not in axes)]
    shape = [y.shape[a] for a in order[: len(axes) + 1]]
    steps = [spacing[a] for a in axes]
    uniform = all(side.ndim == 0 for side in bounds)
    # Clipping the unconstrained solution is exact only for uniform bounds, so a signal with
    # other bounds is solved as an image of one row.
    dummy = int(len(axes) == 1 and not uniform)
    shape[1:1], steps[0:0] = [1] * dummy, steps[:dummy]

    def arrange(array: Array) -> Array:
        return np.ascontiguousarray(array.transpose(order)).reshape(shape)

    def restore(array: Array) -> Array:
        return array.reshape([y.shape[a] for a in order]).transpose(np.argsort(order))

    with np.errstate(over="ignore"):
        lower, upper = (
            y.dtype.type(side)
            if uniform
            else arrange(np.broadcast_to(side, y.shape).astype(y.dtype)).ravel()
            for side in bounds
        )
    grid = Grid(arrange(y), weight, isotropic and len(axes) > 1, tuple(steps), lower, upper)
    if start is not None:
        start = np.array([arrange(start[a]) for a in axes[:dummy] + axes])
    with monitor.showing(restore):
        solution = _solve(grid, monitor, start)

    xi = solution.xi
    if dummy or axes != list(range(y.ndim - 1)):
        xi = np.zeros((y.ndim - 1, *y.shape), xi.dtype)
        for a, component in zip(axes, solution.xi[dummy:], strict=True):
            xi[a] = restore(component)
    return solution._replace(x=restore(solution.x), xi=xi)


def _axis_order(shape: tuple[int, ...]) -> list[int]:
    """The axes that have differences. Threads share the first, vectors run along the last."""
    axes = [a for a, size in enumerate(shape) if size > 1] or [0]
    if len(axes) > 1 and min(shape[axes[0]], shape[axes[-1]]) < _SHORT_AXIS:
        *rest, second, longest = sorted(axes, key=lambda a: shape[a])
        axes = [second, *rest, longest]
    return axes


def _solve(grid: Grid, monitor: Monitor, start: Array | None) -> GridSolution:
    low, high = float(grid.y.min()), float(grid.y.max())
    if np.ndim(grid.lower):  # Bounds that differ from sample to sample make contrast too.
        low, high = min(low, float(grid.upper.min())), max(high, float(grid.lower.max()))
    check_magnitude("the data", high - low)
    if len(grid.spacing) == 1 or grid.weight == 0 or low == high:
        return _solve_directly(grid, monitor)
    monitor.begin("tv_dual", MAX_ITERATIONS)
    engine = GridEngine(grid, high - low, start, keep_best=monitor.has_limits)
    status = accelerate(engine, monitor, warm=start is not None)
    x, xi, objective, gap = engine.release(best=status != Status.OPTIMAL)
    return GridSolution(status, x, xi, objective, relative_gap(objective, gap))


def _solve_directly(grid: Grid, monitor: Monitor) -> GridSolution:
    """Solve a signal by dynamic programming, or a problem with nothing to smooth by clipping."""
    monitor.begin("tv_exact", 1)
    x, p = grid.y.astype(np.float64), grid.new_dual(np.float64)
    xi = grid.components(p)
    if len(grid.spacing) == 1 and grid.weight > 0:
        signals = grid.y.astype(np.float64)
        weights = np.full(x.shape[1] - 1, grid.weight / grid.spacing[0])

        def denoise(first: int, last: int) -> None:
            for channel in range(first, last):
                denoise_chain(signals[channel], weights, x[channel], xi[0, channel, :-1])

        run_tasks(denoise, split(len(x), 10 * x.size))
        np.clip(xi * grid.spacing[0], -grid.weight, grid.weight, out=xi)
    x = np.clip(x.ravel(), grid.lower, grid.upper).astype(grid.y.dtype).reshape(x.shape)
    objective, gap = grid.measure(x, p, np.float64(1))
    gap = relative_gap(objective, gap)
    monitor.record(x, objective, gap)
    status = Status.OPTIMAL if gap <= monitor.tol else Status.STALLED
    return GridSolution(status, x, xi, objective, gap)
