"""Whether an output would overwrite an input."""

import io
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from sparsolve.core._extras import import_extra
from sparsolve.pipeline._tiled._arrays import is_dask, is_zarr, location


def overlap(first: Any, second: Any) -> bool:
    """Whether writing one array or path could change another."""
    if first is second:
        return True
    if is_dask(first):
        return any(overlap(leaf, second) for leaf in _leaves(first))
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        if np.may_share_memory(first, second):
            return True
    elif is_zarr(first) and is_zarr(second) and first.store is second.store:
        return first.path == second.path
    a, b = (side if isinstance(side, Path) else location(side) for side in (first, second))
    if a is None or b is None:
        return False
    a, b = a.resolve(), b.resolve()
    linked = a.exists() and b.exists() and a.samefile(b)
    return linked or a.is_relative_to(b) or b.is_relative_to(a)


def _leaves(array: Any) -> list[Any]:
    """The stored arrays in a Dask array's graph. A pickler finds them wherever they are held."""
    found = {}

    def note(value: Any) -> int | None:
        is_array = all(hasattr(type(value), name) for name in ("__getitem__", "__setitem__"))
        if not (is_array and hasattr(value, "dtype")) or is_dask(value):
            return None
        found[id(value)] = value
        return 0

    pickler = import_extra("cloudpickle", "dask", "Dask").Pickler
    finder = type("Finder", (pickler,), {"persistent_id": staticmethod(note)})
    for layer in getattr(array.dask, "layers", {"": array.dask}).values():
        with suppress(Exception):  # A graph for threads need not pickle.
            finder(io.BytesIO()).dump(layer)
    return list(found.values())
