"""Write the output so that an unfinished one cannot pass for a result."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sparsolve.core._extras import import_extra
from sparsolve.core._files import put_in_place, remove
from sparsolve.core._types import Array
from sparsolve.pipeline._tiled import _arrays
from sparsolve.pipeline._tiled._runner import Runner
from sparsolve.pipeline._tiled._sharing import overlap
from sparsolve.pipeline._tiled._store import Region, regions, shape_of

_ATTRIBUTE = "sparsolve"


class Target:
    """A path appears only when it is complete. An array holds NaN wherever it is not."""

    def __init__(self, name: str, out: Any, shape: tuple[int, ...], others: dict[str, Any]) -> None:
        self._shape, self.dtype = shape, None
        self.out: Any = Path(out).absolute() if isinstance(out, str | os.PathLike) else out
        for other, array in others.items():
            if overlap(array, self.out):
                raise ValueError(f"{name} must not share its storage with {other}")
        if isinstance(self.out, Path):
            _check_path(name, self.out)
        else:
            self.dtype = _check_array(name, out, shape)

    @property
    def work_folder(self) -> Path | None:
        """A place for checkpoints beside the output, and outside any Zarr group."""
        place = self.out if isinstance(self.out, Path) else _arrays.location(self.out)
        if place is None:
            return None
        place = place.absolute()
        name = place.name
        while _arrays.zarr_node(place.parent) == "group":
            place = place.parent
            name = f"{place.name}.{name}"
        return place.with_name(f"{name}.work")

    def begin(self, runner: Runner) -> None:
        if not isinstance(self.out, Path):
            _note(self.out, {"status": "unfinished"})
            _fill(self.out, _blank, runner)

    def finish(
        self, read: Callable[[Region], Array], like: Any, dtype: Any, note: Any, runner: Runner
    ) -> Any:
        """Write all regions, and return the array. A new Zarr array is chunked `like` the input."""
        if not isinstance(self.out, Path):
            _fill(self.out, read, runner)
            _note(self.out, note)
            return self.out
        # A fixed name, so that the next run clears what a killed one left.
        draft = self.out.with_name(f".{self.out.stem}.unfinished{self.out.suffix}")
        remove(draft)
        try:
            array = self._create(draft, like, dtype)
            _fill(array, read, runner)
            _note(array, note)
            del array
            put_in_place(draft, self.out)
        finally:
            remove(draft)
        return _arrays.open_path(self.out)

    def _create(self, path: Path, like: Any, dtype: Any) -> Any:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix.lower() == ".npy":
            return _arrays.create_npy(path, self._shape, dtype)
        front = self._shape[: len(self._shape) - len(like.shape)]
        layout = {kind: front + sizes for kind, sizes in _arrays.layout_like(like).items()}
        return _arrays.create_zarr(path, self._shape, dtype, **layout)


def _check_path(name: str, path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix not in (".zarr", ".npy"):
        raise ValueError(f"{name} must end in .zarr or .npy, got {path.name!r}")
    if suffix == ".zarr":
        import_extra("zarr", "dask", "Zarr")
    if not _arrays.is_replaceable(path):
        raise FileExistsError(f"{name} would replace {path}, which is not a single array")


def _check_array(name: str, out: Any, shape: tuple[int, ...]) -> Any:
    writes = all(hasattr(out, field) for field in ("shape", "dtype", "__setitem__"))
    if not writes or _arrays.is_dask(out):
        raise TypeError(f"{name} must be a path or a writable array, got {type(out).__name__}")
    if tuple(out.shape) != shape:
        raise ValueError(f"{name} must have shape {shape}, got {tuple(out.shape)}")
    dtype = np.dtype(out.dtype)
    if dtype.kind != "f" or dtype.itemsize not in (4, 8):
        raise TypeError(f"{name} must hold float32 or float64, got {dtype}")
    if getattr(out, "read_only", False) or (
        isinstance(out, np.ndarray) and not out.flags.writeable
    ):
        raise ValueError(f"{name} is read-only")
    return np.float32 if dtype.itemsize == 4 else np.float64


def _note(array: Any, note: dict[str, Any]) -> None:
    if _arrays.is_zarr(array):
        array.attrs[_ATTRIBUTE] = note


def _blank(region: Region) -> Array:
    return np.broadcast_to(np.float32("nan"), shape_of(region))


def _fill(array: Any, read: Callable[[Region], Array], runner: Runner) -> None:
    parts = regions(_arrays.pieces(array))
    runner.map(partial(_write, array, read), parts, here=not _arrays.is_portable(array))
    if hasattr(array, "flush"):
        array.flush()


def _write(array: Any, read: Callable[[Region], Array], region: Region) -> None:
    array[region] = read(region)
    _arrays.release_pages(array)
