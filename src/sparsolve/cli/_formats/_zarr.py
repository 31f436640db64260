"""Zarr arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sparsolve.cli._formats._picture import Picture, SizeLimit, decoding
from sparsolve.pipeline._tiled import _arrays


def read(path: Path, limit: SizeLimit) -> Picture:
    if _arrays.zarr_node(path) == "group":
        raise ValueError("this is a Zarr group; name one of the arrays in it")
    with decoding("Zarr array"):
        array = _arrays.open_path(path)
    limit.check_file(array.shape)
    limit.check_in_memory(array.chunks)
    extras = {
        "attributes": {key: value for key, value in array.attrs.items() if key != "sparsolve"},
        "fill_value": array.fill_value,
        "zarr_format": array.metadata.zarr_format,
        "dimension_names": getattr(array.metadata, "dimension_names", None),
    }
    return Picture(data=array, format="Zarr", extras=extras)


@contextmanager
def create(path: Path, like: Picture, stacked: tuple[int, ...]) -> Iterator[Any]:
    # A chunk that held several frames would be written again for each.
    data = like.data
    layout = {
        kind: tuple(1 if axis in stacked else size for axis, size in enumerate(sizes))
        for kind, sizes in _arrays.layout_like(data).items()
    }
    yield _arrays.create_zarr(path, data.shape, data.dtype, **layout, **like.extras_for("Zarr"))
