"""What all image formats share."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from math import prod
from typing import Any, NamedTuple

#: Arrays above this many bytes are kept in a temporary file.
MEMORY_BYTES = 1 << 28


class Refusal(ValueError):
    """A file that may be sound, but is not taken."""


class Resolution(NamedTuple):
    """Pixels in one unit."""

    x: Fraction
    y: Fraction
    unit: str  #: "inch", "centimeter" or "none"


@dataclass(frozen=True, kw_only=True)
class Picture:
    data: Any  #: A NumPy or Zarr array.
    format: str
    #: A letter for each axis, as tifffile has them: Y and X for the plane, S for colours and alpha,
    #: C for channels that are images of their own, Z for depth, and others for frames.
    axes: str = ""
    alpha: int = 0  #: How many samples at the end of the last axis are not colours.
    top: int | None = None  #: The largest value, if the file uses fewer bits than the type.
    is_palette: bool = False  #: Whether the file stores its colours as indices.
    resolution: Resolution | None = None
    #: What else a file of the same format inherits.
    extras: dict[str, Any] = field(default_factory=dict)

    @property
    def is_bare(self) -> bool:
        """Whether the file says nothing of what its axes mean."""
        return self.format in ("NPY", "Zarr")

    def extras_for(self, format: str) -> dict[str, Any]:
        return self.extras if format == self.format else {}


class SizeLimit(NamedTuple):
    samples: int | None

    def check_file(self, shape: tuple[int, ...]) -> None:
        self._check(shape, 1 << 32, "a file")

    def check_in_memory(self, shape: tuple[int, ...]) -> None:
        self._check(shape, 1 << 28, "one image in memory")

    def _check(self, shape: tuple[int, ...], default: int, scope: str) -> None:
        most = self.samples or default
        if prod(map(int, shape)) > most:
            raise Refusal(
                f"its size, {' x '.join(map(str, shape))}, is past the limit of {most:,} samples "
                f"for {scope}; --max-samples raises the limit"
            )


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Blame the file for whatever a decoder raises."""
    try:
        yield
    except (Refusal, MemoryError, ImportError, PermissionError):
        raise
    except Exception as error:
        raise ValueError(f"damaged, truncated or unsupported {kind}: {error}") from error
