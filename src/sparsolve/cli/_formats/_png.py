"""PNG files. Pillow does all but 16-bit colour or transparency, which it would cut to 8 bits."""

import io
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from sparsolve.cli._formats._palette import index_colours
from sparsolve.cli._formats._picture import Picture, Resolution, SizeLimit, decoding
from sparsolve.core._extras import import_extra
from sparsolve.core._types import Array

MAGIC = b"\x89PNG\r\n\x1a\n"
_HEADER_END = 33
#: The chunks that stay true when the pixels change.
_KEPT = b"gAMA cHRM sRGB iCCP cICP eXIf tEXt zTXt iTXt".split()
#: For each colour type, the samples of a pixel once a palette is looked up.
_SAMPLES = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}
_PER_METRE = {"inch": Fraction(10_000, 254), "centimeter": Fraction(100), "none": Fraction(1)}


def read(path: Path, limit: SizeLimit) -> Picture:
    with path.open("rb") as file:
        start = file.read(_HEADER_END)
        if len(start) < _HEADER_END or start[12:16] != b"IHDR":
            raise ValueError("truncated or damaged PNG file: it has no header")
        width, height, depth, kind = struct.unpack_from(">IIBB", start, 16)
        limit.check_in_memory((height, width, _SAMPLES.get(kind, 1)))
        content = start + file.read()
    chunks = list(_chunks(content))
    bodies = dict(chunks)
    if b"acTL" in bodies:
        raise ValueError("an animated PNG file is not supported; save the frames as a TIFF stack")
    with decoding("PNG file"):
        _check_length(chunks, (height, width), depth * (1 if kind == 3 else _SAMPLES[kind]))
        data = _decode(content, depth, kind, b"tRNS" in bodies)
    return Picture(
        data=data,
        format="PNG",
        axes="YXS"[: data.ndim],
        alpha=int(data.shape[2:] in ((2,), (4,))),
        is_palette=kind == 3,
        resolution=_resolution(bodies.get(b"pHYs", b"")),
        extras={"chunks": [chunk for chunk in chunks if chunk[0] in _KEPT]},
    )


def _chunks(content: bytes) -> Iterator[tuple[bytes, Any]]:
    view, place, name = memoryview(content), len(MAGIC), b""
    while name != b"IEND":
        end = place + 8 + int.from_bytes(view[place : place + 4])
        if end + 4 > len(view):
            raise ValueError(f"truncated PNG file: it breaks off after {len(view):,} bytes")
        name = bytes(view[place + 4 : place + 8])
        if zlib.crc32(view[place + 4 : end]) != int.from_bytes(view[end : end + 4]):
            raise ValueError(f"damaged PNG file: a wrong checksum at byte {end:,}")
        yield name, view[place + 8 : end]
        place = end + 4


def _check_length(chunks: list[tuple[bytes, Any]], shape: tuple[int, int], bits: int) -> None:
    """Pillow would take missing rows for black."""
    missing, stream = shape[0] * (1 + (shape[1] * bits + 7) // 8), zlib.decompressobj()
    for body in (body for name, body in chunks if name == b"IDAT"):
        while missing > 0 and (piece := stream.decompress(body, 1 << 24)):
            missing, body = missing - len(piece), stream.unconsumed_tail
    if missing > 0:
        raise ValueError(f"it holds fewer than its {shape[0]} x {shape[1]} pixels")


def _decode(content: bytes, depth: int, kind: int, has_key: bool) -> Array:
    if depth == 16 and (kind != 0 or has_key):
        return import_extra("imagecodecs", "images", "16-bit colour PNG").png_decode(content)
    image = import_extra("PIL.PngImagePlugin", "images", "PNG").PngImageFile(io.BytesIO(content))
    # A transparent colour becomes alpha, since the colours are about to change.
    if kind == 3 or has_key:
        image = image.convert(("L" if kind == 0 else "RGB") + "A" * has_key)
    return np.asarray(image, np.uint16 if depth == 16 else None)


def _resolution(body: Any) -> Resolution | None:
    if len(body) != 9:
        return None
    x, y, metric = struct.unpack(">IIB", body)
    scale, unit = (100, "centimeter") if metric else (1, "none")
    return Resolution(Fraction(x, scale), Fraction(y, scale), unit)


@contextmanager
def create(path: Path, like: Picture, stacked: tuple[int, ...]) -> Iterator[Any]:
    shape, dtype = like.data.shape, like.data.dtype.newbyteorder("=")
    if not (len(shape) == 2 or (like.axes == "YXS" and shape[2] <= 4)):
        raise ValueError(f"PNG holds one plane, not shape {shape}; write .tif, .npy or .zarr")
    if dtype.name not in ("uint8", "uint16", "bool" * (len(shape) == 2)):
        raise ValueError(f"PNG cannot hold {dtype.name}; write .tif, .npy or .zarr")
    if shape[2:] in ((2,), (4,)) and not like.alpha and not like.is_bare:
        raise ValueError("PNG would take the last channel for alpha; write .tif, .npy or .zarr")
    if like.extras.get("photometric") == "miniswhite":
        raise ValueError("PNG cannot say that zero is white; write .tif, .npy or .zarr")
    import_extra("PIL.Image", "images", "PNG")
    array = np.empty(shape, dtype)
    yield array
    content = _encode(array[..., 0] if shape[2:] == (1,) else array, like.is_palette)
    chunks = list(like.extras_for("PNG").get("chunks", ()))
    if like.resolution is not None:
        x, y, unit = like.resolution
        counts = (min(round(side * _PER_METRE[unit]), 2**31 - 1) for side in (x, y))
        chunks.append((b"pHYs", struct.pack(">IIB", *counts, unit != "none")))
    extra = b"".join(_packed(name + bytes(body)) for name, body in chunks)
    path.write_bytes(content[:_HEADER_END] + extra + content[_HEADER_END:])


def _encode(array: Array, as_palette: bool) -> bytes:
    if array.dtype == np.uint16 and array.ndim == 3:
        return import_extra("imagecodecs", "images", "16-bit colour PNG").png_encode(array)
    pillow, file = import_extra("PIL.Image", "images", "PNG"), io.BytesIO()
    if as_palette:
        indices, palette = index_colours(array)
        image = pillow.fromarray(indices)
        image.putpalette(palette.tobytes(), "RGBA"[: array.shape[2]])
    else:
        image = pillow.fromarray(array)
    image.save(file, "PNG")
    return file.getvalue()


def _packed(chunk: bytes) -> bytes:
    return (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
