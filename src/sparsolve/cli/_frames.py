"""Cut a picture into the arrays that are each one problem."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from sparsolve.cli._formats._picture import Picture
from sparsolve.core._errors import InputWarning, warn
from sparsolve.imaging._arguments import Axes


@dataclass(frozen=True)
class Frames:
    picture: Picture
    axes: tuple[int, ...]  #: Those of the picture that count frames.

    @classmethod
    def of(cls, picture: Picture, stack: str | None, channel_axis: Any) -> "Frames":
        if picture.is_bare:
            picture = replace(picture, axes=_label(picture.data.shape, channel_axis))
        said = picture.axes if channel_axis == "auto" else _label(picture.data.shape, channel_axis)
        if said.find("S") != picture.axes.find("S"):
            raise ValueError("--channel-axis disagrees with the colours that the file names")
        stacked = [axis for axis, letter in enumerate(picture.axes) if letter not in "YXS"]
        if stack == "volume" and not picture.is_bare:
            depths = [axis for axis in stacked if picture.axes[axis] != "C"]
            depth = picture.axes.find("Z") if "Z" in picture.axes else max(depths, default=-1)
            stacked = [axis for axis in stacked if axis != depth]
        elif stack != "frames" and picture.is_bare:
            stacked = []
        return cls(picture, tuple(stacked))

    @property
    def _letters(self) -> str:
        return "".join(c for axis, c in enumerate(self.picture.axes) if axis not in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of one frame."""
        return tuple(n for axis, n in enumerate(self.picture.data.shape) if axis not in self.axes)

    @property
    def channel_axis(self) -> int | None:
        return self._letters.index("S") if "S" in self._letters else None

    def __len__(self) -> int:
        return prod(self.picture.data.shape[axis] for axis in self.axes)

    def __iter__(self) -> Iterator[tuple[int, tuple[Any, ...]]]:
        """For each frame, its channel in a hyperstack and its index in the picture."""
        for place in np.ndindex(*(self.picture.data.shape[axis] for axis in self.axes)):
            fixed = dict(zip(self.axes, place, strict=True))
            index = tuple(fixed.get(axis, slice(None)) for axis in range(len(self.picture.axes)))
            yield fixed.get(self.picture.axes.find("C"), 0), index


def _label(shape: tuple[int, ...], channel_axis: Any) -> str:
    """Letters for the axes of an array that has none."""
    if channel_axis == "auto":
        channel_axis = -1 if len(shape) >= 3 and shape[-1] in (3, 4) else None
        if channel_axis is not None:
            warn("taking the last axis for colours; --channel-axis settles that", InputWarning)
    axes = Axes("the array", shape, channel_axis)
    letters = list(("Q" * axes.spatial + "YX")[-axes.spatial :])
    if axes.channel is not None:
        letters.insert(axes.channel, "S")
    return "".join(letters)
