"""Accelerated dual projection on a grid: blocked for the cache, threaded, in float32 at first."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from sparsolve.core._threads import run_tasks, task_count
from sparsolve.core._types import Array
from sparsolve.l1._tv._grid import Grid, aligned_zeros, read_only, whole_lines
from sparsolve.l1._tv._stencil import sweep

_CACHE_BYTES = 900_000
#: The gap falls almost monotonically, so a copy of the best iterate is worth no more than this.
_SNAPSHOT_BYTES = 32_000_000
_EPS32 = float(np.finfo(np.float32).eps)


class GridEngine:
    """The `Engine` for a `Grid` with two or more axes, whose samples span `spread` > 0."""

    def __init__(self, grid: Grid, spread: float, start: Array | None, keep_best: bool) -> None:
        self._grid, self._spread, self._keep_best = grid, spread, keep_best
        shape = grid.y.shape[1:]
        # If the bounds allow a constant solution, none of its flows exceeds this limit, and a
        # larger weight changes nothing. Bounds may gather all the flow in one sample.
        limit = 2 * spread * float(np.dot(shape, grid.spacing))
        if np.ndim(grid.lower):
            limit = limit * grid.y.size if grid.lower.max() <= grid.upper.min() else np.inf
        self._weight = min(grid.weight, limit)
        self._reach = self._weight / min(grid.spacing)
        self._centre = float(grid.y.mean(dtype=np.float64))
        self._objective, self._iterations = 0.0, 0
        self._best: tuple[Array, Array, Any] | None = None
        self.x = np.empty_like(grid.y)
        self.certify_cost = 12 if grid.isotropic else 32
        self.patience = 200 + 2 * max(shape)

        dtype = np.float32 if self._reach > 1e-5 * spread else np.float64
        self._p, self._q = grid.new_dual(dtype), grid.new_dual(dtype)
        if start is not None:
            self._load(start)
        self._prepare()

    def _load(self, xi: Array) -> None:
        p = self._grid.components(self._p)
        p[...] = np.clip(xi / self._weight, -1.0, 1.0)
        for a, component in enumerate(p):
            np.moveaxis(component, a + 1, 0)[-1] = 0
        self._project()
        self._q[:] = self._p

    def _project(self) -> None:
        if self._grid.isotropic:
            p = self._grid.components(self._p)
            p /= np.sqrt(np.maximum(np.einsum("a...,a...->...", p, p), 1))

    def _prepare(self) -> None:
        """Set up everything that depends on the working precision."""
        grid, real = self._grid, self._p.dtype.type
        y, lower, upper, scale, centre = grid.y, grid.lower, grid.upper, 1.0, self._centre
        if y.dtype == real and 1e-10 < self._spread < 1e10:
            centre = residue = float(real(centre))
        else:
            scale, residue = 1 / self._spread, 0.0
            _, pitch, *_, ends = grid.layout
            y = aligned_zeros(ends.size * pitch, real).reshape(ends.size, pitch)
            _normalise(grid.y.reshape(ends.size, -1), centre, scale, y[:, : grid.layout.width])
        with np.errstate(over="ignore"):
            lower, upper = (real((np.float64(side) - centre) * scale) for side in (lower, upper))
        inverse = 1 / np.array(grid.spacing)
        gains = self._weight * scale * inverse
        self._data = (
            read_only(y),
            y.shape[-1],
            real(residue),
            tuple(gains.astype(real)),
            lower,
            upper,
        )
        # A ball needs one step for all axes; a box can take each axis's own Gershgorin bound.
        used = inverse[np.array(grid.y.shape[1:]) > 1]
        curvature = 4 * (used @ used if grid.isotropic else inverse * used.sum())
        self._steps = inverse / curvature / max(self._weight * scale, 1e-100 * self._spread * scale)

        kind = np.result_type(real, grid.y.dtype).type
        margin = 8 * float(np.finfo(real).eps) if grid.isotropic else 0.0
        self._radius = kind(self._weight * (1 - margin))
        if float(self._radius) > self._weight:
            self._radius = np.nextafter(self._radius, kind(0))
        self._plan()

    def _plan(self) -> None:
        """Choose the iterations a pass, the threads' strips, and the planes' scratch slots."""
        layout = self._grid.layout
        size, planes = whole_lines(layout.hops[0]), layout.ends.size // layout.rows
        window = size * (2 * len(layout.hops) + 2) * self._p.itemsize
        block = int(np.clip(_CACHE_BYTES // window - 2, 4, 24))
        strips = max(1, min(task_count(2 * block * self.x.size), planes // 24))
        self.block = block = min(block, max(planes // strips // 6, 4)) if strips > 1 else block
        cuts = [planes * k // strips for k in range(strips + 1)]
        self._strips = [((a, b, int(a > 0), -int(b < planes)),) for a, b in pairwise(cuts)]
        self._seams = [((cut, cut, -1, 1),) for cut in cuts[1:-1]]

        slots = np.zeros(planes + 1, np.int64)
        for k, (first, last) in enumerate(pairwise(cuts)):
            slots[first:last] = 3 * (block + 1) * k + np.arange(last - first) % (block + 1)
        for k, cut in enumerate(cuts[1:-1]):  # These planes outlive the strips' pass.
            slots[cut - block : cut + block] = (3 * k + 1) * (block + 1) + np.arange(2 * block)
        self._slots = slots * size
        self._scratch = aligned_zeros((slots.max() + 2) * size + 16, self._p.dtype)

    def advance(self, momenta: Array, step: float) -> None:
        real = self._p.dtype
        task = partial(
            sweep,
            self._grid.layout,
            self._data,
            (self._p, self._q, self._scratch, self._slots),
            tuple((step * self._steps).astype(real)),
            self._grid.isotropic,
            momenta.astype(real),
        )
        run_tasks(task, self._strips)
        run_tasks(task, self._seams)

    def certify(self, iterations: int) -> tuple[float, float]:
        isotropic = self._grid.isotropic
        # Isotropic solutions are flat only in part, so fusing pays only for heavy weights.
        heavy = iterations > 200 and self._reach > 0.25 * self._spread
        objective, gap = self._candidate(fuse=not isotropic or heavy)
        if isotropic and heavy:
            fused = objective
            objective, gap = self._candidate(fuse=False)
            if fused < objective:
                objective, gap = self._candidate(fuse=True)
        self._objective, self._iterations = objective, iterations
        return objective, gap

    def _candidate(self, *, fuse: bool) -> tuple[float, float]:
        self._grid.recover(self._p, self._radius, self.x, fuse=fuse)
        return self._grid.measure(self.x, self._p, self._radius)

    def remember(self) -> None:
        self._best = None
        if self._keep_best and self.x.nbytes + self._p.nbytes <= _SNAPSHOT_BYTES:
            self._best = self.x.copy(), self._p.copy(), self._radius

    def sharpen(self, gap: float, stuck: bool) -> bool:
        if self._p.dtype == np.float64:
            return False
        # Rounding noise in x enters the isotropic gap linearly. Fusing leaves only its square,
        # but momentum makes it pile up.
        noise = _EPS32 * (self._spread + self._reach)
        floor = self.x.size * (noise * (1 + self._iterations / 150)) ** 2
        if self._grid.isotropic:
            floor = 0.1 * self.x.size * noise * self._reach + 16 * _EPS32 * self._objective
        if not stuck and gap > floor:
            return False
        self._p = _as_double(self._p)
        self._q = _as_double(self._q)
        self._project()
        self._prepare()
        return True

    def release(self, *, best: bool) -> tuple[Array, Array, float, float]:
        """End the solve: return x, the dual variable, the objective and the absolute gap."""
        del self._q, self._scratch, self._data
        x, p, radius = self._best if best and self._best else (self.x, self._p, self._radius)
        objective, gap = self._grid.measure(x, p, radius)
        unit = self._grid.components(p)
        return x, np.multiply(unit, radius, dtype=radius.dtype), objective, gap


def _normalise(source: Array, centre: float, scale: float, out: Array) -> None:
    """out = (source − centre)·scale, computed in float64 a cache-sized piece at a time."""
    rows = max((1 << 15) // source.shape[1], 1)
    for start in range(0, len(source), rows):
        piece = slice(start, start + rows)
        out[piece] = np.subtract(source[piece], centre, dtype=np.float64) * scale


def _as_double(array: Array) -> Array:
    copy = aligned_zeros(array.size, np.float64)
    copy[:] = array
    return copy
