"""TIFF files, with ImageJ's and OME's hyperstacks."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from sparsolve.cli._formats._palette import index_colours
from sparsolve.cli._formats._picture import (
    MEMORY_BYTES,
    Picture,
    Refusal,
    Resolution,
    SizeLimit,
    decoding,
)
from sparsolve.cli._formats._tiff_tags import inherited, resolution_tags
from sparsolve.core._extras import import_extra
from sparsolve.core._files import remove
from sparsolve.core._types import Array
from sparsolve.pipeline._tiled._arrays import create_npy

MAGIC = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
_PALETTE = 3


def read(path: Path, limit: SizeLimit) -> Picture:
    tifffile = import_extra("tifffile", "images", "TIFF")
    with _complaints() as faults, decoding("TIFF file"), tifffile.TiffFile(path) as file:
        if not file.pages:
            raise ValueError("it has no image")
        limit.check_in_memory(file.pages.first.shape)
        parts = [part for part in file.series if not part.keyframe.is_reduced] or file.series
        if faults:
            raise ValueError(faults[0])
        if len({(part.shape, part.dtype, part.keyframe.photometric) for part in parts}) > 1:
            raise Refusal(f"its {len(parts)} images differ in shape or type, and form no stack")
        first, shape = parts[0].keyframe, parts[0].shape
        limit.check_in_memory(first.shape)
        limit.check_file((len(parts), *shape) if len(parts) > 1 else shape)
        data, axes = _load(file, parts)
        if faults:
            raise ValueError(faults[0])
        # ImageJ's palettes only tint intensities.
        is_palette = first.photometric == _PALETTE and not file.is_imagej
        if is_palette:
            data, axes = _look_up(data, parts), axes + "S"
        bits = first.bitspersample
        is_short = data.dtype.kind == "u" and isinstance(bits, int) and bits % 8 > 0
        return Picture(
            data=data,
            format="TIFF",
            axes=axes,
            alpha=_alpha_count(first) if "S" in axes else 0,
            top=2**bits - 1 if is_short and not is_palette else None,
            is_palette=is_palette,
            resolution=_resolution(first),
            extras=inherited(tifffile, file, parts[0], is_palette),
        )


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """tifffile logs what is wrong with a file, and goes on with what is left of it."""
    logger, faults = logging.getLogger("tifffile"), list[str]()

    def note(record: logging.LogRecord) -> bool:
        text = record.getMessage()
        if record.levelno >= logging.ERROR or "missing" in text:
            faults.append(text.partition("> ")[2] or text)
        return False

    logger.addFilter(note)
    try:
        yield faults
    finally:
        logger.removeFilter(note)


def _load(file: Any, parts: list[Any]) -> tuple[Array, str]:
    """The samples, with their colours last, and the letters of their axes."""
    for page in (page for part in parts for page in part):
        if page is None:
            raise ValueError("a page is missing")
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        if page.parent is file and max(ends, default=0) > file.filehandle.size:
            raise ValueError(f"its pixels go on past its {file.filehandle.size:,} bytes")
    data = [part.asarray(out="memmap" if part.nbytes > MEMORY_BYTES else None) for part in parts]
    array, axes = (np.stack(data), "I" + parts[0].axes) if data[1:] else (data[0], parts[0].axes)
    if "S" in axes:
        array, axes = np.moveaxis(array, axes.index("S"), -1), axes.replace("S", "") + "S"
    return array, axes


def _look_up(indices: Array, parts: list[Any]) -> Array:
    pages = [page.aspage() for part in parts for page in part]
    planes = indices.reshape(len(pages), -1)
    colours = np.empty((*planes.shape, 3), np.uint8)
    for page, plane, out in zip(pages, planes, colours, strict=True):
        table = page.colormap.T  # Some writers fill its 16 bits with 8-bit values.
        out[:] = (table >> 8 * int(table.max() > 255))[plane.astype(np.intp)]
    return colours.reshape(*indices.shape, 3)


def _alpha_count(page: Any) -> int:
    """Extra samples of no stated meaning are channels like any other."""
    kinds = [int(kind) for kind in page.extrasamples]
    return len(kinds) - next((k for k, kind in enumerate(kinds) if kind), len(kinds))


def _resolution(page: Any) -> Resolution | None:
    sides = [page.tags.valueof(name) for name in ("XResolution", "YResolution")]
    if not all(isinstance(side, tuple) and len(side) == 2 and all(side) for side in sides):
        return None
    unit = {2: "inch", 3: "centimeter"}.get(int(page.resolutionunit), "none")
    return Resolution(Fraction(*sides[0]), Fraction(*sides[1]), unit)


@contextmanager
def create(path: Path, like: Picture, stacked: tuple[int, ...]) -> Iterator[Any]:
    tifffile = import_extra("tifffile", "images", "TIFF")
    shape, dtype = like.data.shape, like.data.dtype.newbyteorder("=")
    if len(shape) < 2 or dtype.itemsize > 8:
        raise ValueError(f"TIFF cannot hold {dtype.name} of shape {shape}; write .npy or .zarr")
    options = _layout(like) | like.extras_for("TIFF") | resolution_tags(like.resolution)
    scratch = path.with_name(f"{path.name}.npy")
    try:
        large = prod(shape) * dtype.itemsize > MEMORY_BYTES
        array = create_npy(scratch, shape, dtype) if large else np.empty(shape, dtype)
        yield array
        if like.is_palette and not like.alpha:
            array, palette = index_colours(array)
            table = np.pad(palette, [(0, 256 - len(palette)), (0, 0)]).T * np.uint16(257)
            options |= {"photometric": "palette", "colormap": table, "planarconfig": None}
        elif "S" in like.axes:
            is_planar = options["planarconfig"] == "separate"
            array = np.moveaxis(array, like.axes.index("S"), -3 if is_planar else -1)
        tifffile.imwrite(path, array, **options)
    finally:
        remove(scratch)


def _layout(like: Picture) -> dict[str, Any]:
    """The meaning of the samples, which tifffile would otherwise guess from the shape."""
    count = like.data.shape[like.axes.index("S")] if "S" in like.axes else 1
    colours = 3 if count - like.alpha == 3 or (count == 4 and like.is_bare) else 1
    extra = [0] * (count - colours - like.alpha) + [2] * like.alpha
    return {
        "photometric": "rgb" if colours == 3 else "minisblack",
        "planarconfig": "contig" if count > 1 else None,
        "extrasamples": extra or None,
    }
