"""Read the input once: check it, and copy it to the work folder in the tiles' own layout."""

import math
import zlib
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sparsolve.core._arrays import as_real_array, check_magnitude
from sparsolve.core._types import Array
from sparsolve.imaging._arguments import Axes
from sparsolve.imaging._noise import noise_level
from sparsolve.l1._tv._arrangement import Arrangement
from sparsolve.pipeline._tiled import _arrays
from sparsolve.pipeline._tiled._runner import Runner
from sparsolve.pipeline._tiled._store import Region, Store, regions, shape_of


class Order:
    """Between the caller's axes and the kernels', for any block of the array."""

    def __init__(self, axes: Axes) -> None:
        self.axes, self.grid = axes, Arrangement(axes.first_shape, as_image=True)

    def pick(self, values: Any, added: Any) -> tuple[Any, ...]:
        """Arrange one value for each axis. An added axis gets `added`."""
        rest = list(values)
        channel = added if self.axes.channel is None else rest.pop(self.axes.channel)
        return self.grid.pick((channel, *rest), added)

    def region(self, region: Region) -> Region:
        return self.pick(region, slice(0, 1))

    def inward(self, block: Array) -> Array:
        return self.grid.inward(self.axes.first(block))

    def outward(self, block: Array) -> Array:
        return self.axes.back(self.grid.outward(block))


class Summary(NamedTuple):
    low: float
    high: float
    mean: float
    noise: float
    checksum: int  #: Of a sample. It only decides whether a checkpoint is a good start.


def ingest(array: Any, order: Order, store: Store, runner: Runner, noise: bool) -> Summary:
    """Fill a store whose files are `_arrays.pieces` of the array."""
    cuts = _arrays.pieces(array)
    parts, copy = regions(cuts), partial(_copy, order, store, noise)
    if _arrays.is_dask(array):
        chunks = tuple(tuple(b - a for a, b in pairwise(axis)) for axis in cuts)
        found = runner.map(copy, parts, list(array.rechunk(chunks).to_delayed().flat))
    else:
        here = not _arrays.is_portable(array)
        found = runner.map(partial(_read_and_copy, array, copy), parts, here=here)
    lows, highs, means, levels, checksums = zip(*found, strict=True)
    check_magnitude("array", max(highs) - min(lows))
    sizes = np.array([math.prod(shape_of(part)) for part in parts], float)
    mean = math.fsum(means * (sizes / sizes.sum()))
    if any(levels):  # Flat parts say nothing of the noise.
        sizes *= np.array(levels) > 0
    level = np.quantile(levels, 0.5, weights=sizes, method="inverted_cdf")
    checksum = zlib.crc32(np.array(checksums, np.int64).data)
    return Summary(min(lows), max(highs), mean, float(level), checksum)


def _read_and_copy(array: Any, copy: Any, part: Region) -> Summary:
    try:
        return copy(part, array[part])
    finally:
        _arrays.release_pages(array)


def _copy(order: Order, store: Store, noise: bool, part: Region, block: Any) -> Summary:
    if not store.folder.is_dir():
        raise FileNotFoundError(
            f"a worker cannot see {store.folder}; workdir must be shared by all"
        )
    block = as_real_array("array", block)
    if block.shape != shape_of(part):
        raise ValueError(f"array gave a block of shape {block.shape}, expected {shape_of(part)}")
    low, high = float(block.min()), float(block.max())
    if not math.isfinite(low) or not math.isfinite(high):
        where = np.argwhere(~np.isfinite(block))[0] + [side.start for side in part]
        raise ValueError(f"array must be finite, but has NaN or inf at index {where.tolist()}")
    y = order.inward(block)
    store.write(order.region(part), [y])
    level = noise_level(y.astype(store.dtype, copy=False)) if noise else 0.0
    checksum = zlib.crc32(block.flat[:: 1 + block.size // 4099].astype(np.float64))
    return Summary(low, high, float(block.mean(dtype=np.float64)), level, checksum)
