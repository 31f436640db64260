"""What a TIFF output keeps of its input, as keywords of `tifffile.imwrite`."""

from typing import Any

from sparsolve.cli._formats._picture import Resolution
from sparsolve.core._errors import InputWarning, warn

_LOSSLESS = "NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "LZMA", "ZSTD"
#: ImageJ's entries that describe the layout, which tifffile writes itself.
_LAYOUT = "ImageJ", "images", "channels", "slices", "frames", "hyperstack"
#: The orientation, and GeoTIFF's scale, tie points, transformation and keys.
_COPIED = 274, 33550, 33922, 34264, 34735, 34736, 34737
_NO_DATA = 42113


def inherited(tifffile: Any, file: Any, series: Any, is_palette: bool) -> dict[str, Any]:
    page = series.keyframe
    compression = page.compression.name if page.compression.name in _LOSSLESS else "ADOBE_DEFLATE"
    options = {"compression": compression, "iccprofile": page.tags.valueof("InterColorProfile")}
    tags = (page.tags[code] for code in _COPIED if code in page.tags)
    options["extratags"] = [(tag.code, tag.dtype, tag.count, tag.value, False) for tag in tags]
    if (missing := page.tags.valueof(_NO_DATA)) is not None:
        warn(f"its value for missing samples, {missing}, is treated as data", InputWarning)
    if series.kind == "ome" and len(file.series) > 1:
        warn(f"its {len(file.series)} OME images are one stack, without metadata", InputWarning)
    if is_palette:
        return options

    photometric = page.photometric.name.lower()
    if photometric == "ycbcr" and "JPEG" in page.compression.name:
        photometric = "rgb"  # The decoder has converted it.
    if photometric not in ("minisblack", "miniswhite", "rgb", "separated", "palette"):
        raise ValueError(f"its colours are {photometric.upper()}")
    options |= {"photometric": photometric, "extrasamples": page.extrasamples or None}
    if page.samplesperpixel > 1:
        options["planarconfig"] = "separate" if page.planarconfig == 2 else "contig"
    if series.kind == "imagej":
        entries = {k: v for k, v in file.imagej_metadata.items() if k not in _LAYOUT}
        axes = series.axes.replace("I", "Z")
        options |= {"imagej": True, "metadata": entries | {"axes": axes}, "colormap": page.colormap}
        options["photometric"] = "rgb" if photometric == "rgb" else None
    elif series.kind == "ome" and len(file.series) == 1:
        options |= {"ome": True, "metadata": _ome_entries(tifffile, file) | {"axes": series.axes}}
    elif series.kind == "shaped" and len(file.series) == 1:
        options["metadata"] = {k: v for k, v in file.shaped_metadata[0].items() if k != "shape"}
    return options


def _ome_entries(tifffile: Any, file: Any) -> dict[str, Any]:
    """The calibration and the channels' names. The rest of the XML describes the old file."""
    pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    entries = {k: v for k, v in pixels.items() if k.startswith(("PhysicalSize", "TimeIncrement"))}
    channels = pixels.get("Channel", [])
    names = [channel.get("Name") for channel in channels] if isinstance(channels, list) else []
    return entries | ({"Channel": {"Name": list(map(str, names))}} if names and all(names) else {})


def resolution_tags(resolution: Resolution | None) -> dict[str, Any]:
    if resolution is None:
        return {}
    sides = resolution.x.as_integer_ratio(), resolution.y.as_integer_ratio()
    return {"resolution": sides, "resolutionunit": resolution.unit}
