"""Image files. Each format's module has `read`, and `create` for an array to fill."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sparsolve.cli._formats import _npy, _png, _tiff, _zarr
from sparsolve.cli._formats._picture import Picture, SizeLimit
from sparsolve.core._arrays import check_dtype
from sparsolve.core._files import atomic_path, made_folder

_BY_SUFFIX = {".png": _png, ".tif": _tiff, ".tiff": _tiff, ".npy": _npy, ".zarr": _zarr}
SUFFIXES = tuple(_BY_SUFFIX)


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in ("zarr.json", ".zarray", ".zgroup"))


def read(path: Path, limit: SizeLimit) -> Picture:
    """Open an image of the format that its first bytes show."""
    module = _zarr
    if not path.is_dir():
        with path.open("rb") as file:
            start = file.read(8)
        modules = [module for module in (_png, _tiff, _npy) if start.startswith(module.MAGIC)]
        if not modules:
            raise ValueError("not a PNG, TIFF or NPY file" if start else "the file is empty")
        module = modules[0]
    picture: Picture = module.read(path, limit)
    check_dtype("the image", picture.data.dtype)
    return picture


@contextmanager
def writing(path: Path, like: Picture, stacked: tuple[int, ...]) -> Iterator[Any]:
    """An array like the picture's, which becomes the file if the block ends well.

    It is filled for one index of the `stacked` axes at a time.
    """
    module = _BY_SUFFIX.get(path.suffix.lower()) or _BY_SUFFIX[f".{like.format.lower()}"]
    with (
        made_folder(path.parent),
        atomic_path(path) as draft,
        module.create(draft, like, stacked) as array,
    ):
        yield array
