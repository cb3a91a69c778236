"""Fit an image's axes into OME's five: time, channel, z, y and x."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .dataset import ChannelLabel, Image

_WAVELENGTHS = "E"  # tifffile's letter for a spectral axis
_RGB = [
    ChannelLabel("red", (255, 0, 0)),
    ChannelLabel("green", (0, 255, 0)),
    ChannelLabel("blue", (0, 0, 255)),
]


@dataclass(frozen=True)
class OmeAxes:
    """Which of an image's axes go into each of OME's."""

    image: Image
    #: The image's axes that are merged into each of T, C and Z. The slowest group comes first.
    groups: dict[str, list[int]]
    #: The image's axes for Y and for X.
    plane: list[int]
    #: The axis of a pixel's colours if it stays within the planes, as RGB does in a TIFF file.
    samples: int | None

    @staticmethod
    def of(image: Image, notes: list[str], *, keeps_samples: bool) -> "OmeAxes":
        axes, shape = image.axes, image.data.shape
        plane = image.layout.plane(image.channel_axis)
        samples = axes.index("S") if keeps_samples and "S" in axes else None
        samples = None if image.is_transposed else samples
        groups: dict[str, list[int]] = {"T": [], "C": [], "Z": []}
        others: list[int] = []
        for axis, letter in enumerate(axes):
            letter = "C" if letter in f"S{_WAVELENGTHS}" else letter
            if axis not in (*plane, samples):
                groups.get(letter, others).append(axis)
        # The innermost other axis that is longer than one becomes Z if that is free; the rest, T.
        for axis in reversed(others):
            letter = "T" if groups["Z"] or shape[axis] == 1 else "Z"
            groups[letter].insert(0, axis)
            if shape[axis] > 1:
                notes.append(
                    f"its axis {axis}, which is not time, z or channel, is stored in {letter}"
                )
        if _WAVELENGTHS in axes:
            notes.append("its wavelengths are stored as channels")
        order = sorted(groups, key=lambda letter: min(groups[letter], default=-1))
        return OmeAxes(image, {letter: groups[letter] for letter in order}, plane, samples)

    @property
    def sizes(self) -> dict[str, int]:
        """The sizes of T, C and Z in the order of `groups`, then of Y and X."""
        shape = self.image.data.shape
        sizes = {k: math.prod(shape[axis] for axis in axes) for k, axes in self.groups.items()}
        return sizes | {"Y": shape[self.plane[0]], "X": shape[self.plane[1]]}

    @property
    def channels(self) -> list[ChannelLabel]:
        """A label for each index along C."""
        image, count = self.image, self.sizes["C"]
        if not (image.is_rgb and self.samples is None and "S" in image.axes):
            return image.channels if len(image.channels) == count else [ChannelLabel()] * count
        # The colours of an RGB image have become channels: name each after its colour.
        s_axis = image.axes.index("S")
        shape = [image.data.shape[axis] for axis in self.groups["C"]]
        samples, channels = image.data.shape[s_axis], []
        names = [channel.name for channel in image.channels]
        for indices in np.ndindex(*shape):
            index = dict(zip(self.groups["C"], indices, strict=True))
            colour = [*_RGB, ChannelLabel("alpha"), *[ChannelLabel()] * samples][index.pop(s_axis)]
            name = names[sum(index.values())] if len(names) * samples == count else None
            channels.append(colour._replace(name=" ".join(filter(None, [name, colour.name]))))
        return channels

    def read(self, data: Any, index: dict[str, int], rows: slice, columns: slice) -> NDArray[Any]:
        """Return a window of the plane at `index` along T, C and Z, with rows before columns.

        The axis `samples`, if there is one, stays first or last, as it is in the image.
        """
        key: list[Any] = [slice(None)] * len(data.shape)
        key[self.plane[0]], key[self.plane[1]] = rows, columns
        for letter, axes in self.groups.items():
            indices = np.unravel_index(index[letter], [data.shape[axis] for axis in axes] or [1])
            for axis, i in zip(axes, indices, strict=False):
                key[axis] = int(i)
        values = np.asarray(data[tuple(key)])
        return values.swapaxes(0, 1) if self.image.is_transposed else values
