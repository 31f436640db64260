"""A total-variation problem on a grid, and the measurement of its duality gap."""

from dataclasses import dataclass
from functools import cached_property, partial
from math import prod
from typing import Any

import numpy as np

from sparsolve.core._threads import run_tasks, split
from sparsolve.core._types import Array
from sparsolve.l1._tv import _fuse, _stencil


def aligned_zeros(size: int, dtype: Any) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    raw = np.zeros(size + 16, dtype)
    skip = -raw.ctypes.data % 64 // raw.itemsize
    return raw[skip : skip + size]


def read_only(array: Array) -> Array:
    """A flat view that cannot be written, so that all inputs share one compiled kernel."""
    view = array.reshape(-1).view()
    view.flags.writeable = False
    return view


@dataclass(frozen=True)
class Grid:
    """min ½‖x − y‖² + weight·TV(x) with lower ≤ x ≤ upper.

    `y` is C-contiguous, float32 or float64, and its first axis holds independent channels.
    The bounds are both scalars or both flat arrays, of the type of `y`.
    """

    y: Array
    weight: float
    isotropic: bool
    spacing: tuple[float, ...]
    lower: Any
    upper: Any

    @cached_property
    def layout(self) -> Any:
        """(strides, starts, width, ends), as the stencil kernels take them."""
        shape = self.y.shape[1:]
        strides = tuple(prod(shape[a + 1 :]) for a in range(len(shape)))
        starts = tuple(a * self._pitch + self._pad for a in range(len(shape)))
        ends = np.zeros(self.y.shape[:-1], np.int64)
        for a in range(len(shape) - 1):
            np.moveaxis(ends, a + 1, 0)[-1] |= 1 << a
        return strides, starts, shape[-1], ends.ravel()

    @cached_property
    def _pad(self) -> int:
        # An odd number of cache lines more keeps the components out of each other's cache sets.
        return -(-prod(self.y.shape[2:]) // 16) * 16 + 112

    @cached_property
    def _pitch(self) -> int:
        return self._pad + -(-self.y.size // 16) * 16

    def new_dual(self, dtype: Any) -> Array:
        """A zero dual variable in the padded layout."""
        return aligned_zeros(len(self.spacing) * self._pitch + 16, dtype)

    def components(self, p: Array) -> Array:
        """A view of a padded dual variable with shape ``(axes, *y.shape)``."""
        table = p[:-16].reshape(len(self.spacing), self._pitch)
        return table[:, self._pad : self._pad + self.y.size].reshape(-1, *self.y.shape)

    def _dual(self, p: Array, radius: Any) -> Any:
        return p, radius, tuple(1 / h for h in self.spacing)

    def recover(self, p: Array, radius: Any, x: Array, *, fuse: bool) -> None:
        """Write into x the primal point that goes with the dual point radius·p."""
        y, dual, flat = read_only(self.y), self._dual(p, radius), x.reshape(-1)
        if fuse:
            labels = flat.view(f"i{x.itemsize}") if x.size < 2**31 else np.empty(x.size, np.int64)
            regions = _fuse.label_grid(self.layout, p, self.isotropic, labels)
            box = self.lower, self.upper
            _fuse.average_grid(self.layout, y, dual, box, labels, regions, flat)
        else:
            task = partial(
                _stencil.minimise_lagrangian, self.layout, y, dual, self.lower, self.upper, flat
            )
            run_tasks(task, split(x.size, 2 * x.size))

    def measure(self, x: Array, p: Array, radius: Any) -> tuple[float, float]:
        """The objective at x and the absolute gap; that is infinite unless radius·p is feasible."""
        rows = self.layout[3].size
        shares = np.empty((3, rows))
        task = partial(
            _stencil.measure,
            self.layout,
            read_only(self.y),
            self._dual(p, radius),
            (self.lower, self.upper),
            self.weight,
            self.isotropic,
            x.reshape(-1),
            shares,
        )
        run_tasks(task, split(rows, 4 * x.size))
        objective, gap, excess = shares.sum(axis=1).tolist()
        return objective, max(gap, 0.0) if excess <= 1e-15 * self.weight * self.weight else np.inf
