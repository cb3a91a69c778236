"""What readers return and writers take: a dataset of lazy images, from one or more files.

A step is the spacing along an axis: a pixel size, a z step or a frame interval. Samples are the
values of one pixel, such as red, green and blue, as in TIFF. A set is several files that belong
together, as those of a multi-file OME-TIFF do.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._axes import Axes
from .lazy_arrays import ArrayView
from .optics import Optics, recorded_optics
from .units import in_base_unit, printing_dpi, unit_name, valid_steps

Colour = tuple[int, int, int]
#: How a result was made, in values that JSON can hold.
Record = dict[str, Any]
#: The key under which files store the record.
RECORD_KEY = "napari-bm3d"


class ChannelLabel(NamedTuple):
    name: str | None = None
    colour: Colour | None = None


class OutputNote(str):
    """A note from reading a file that matters only if the file is written again."""


@dataclass
class Image:
    """One image. Its pixels are read only when `data` is indexed, by integers and slices."""

    data: Any
    #: A letter for each axis, as `Axes` describes them.
    axes: str
    #: What a reader keeps for the writer of the same format, such as TIFF tags or a zarr path.
    details: Any = None
    #: Whether the samples are the red, green and blue of a colour image. None if unknown.
    is_rgb: bool | None = None
    #: The number of samples before the alpha channel: 3 for RGBA. None if there is no alpha.
    before_alpha: int | None = None
    #: The largest possible value, if the file stores fewer bits than the dtype has.
    largest: int | None = None
    name: str | None = None
    #: The step by axis letter, in micrometres or, for T, in seconds.
    steps: dict[str, float] = field(default_factory=dict)
    #: The stage position by axis, in micrometres.
    position: dict[str, float] = field(default_factory=dict)
    #: By axis, the unit of its step and position, if not micrometres or seconds.
    units: dict[str, str] = field(default_factory=dict)
    channels: list[ChannelLabel] = field(default_factory=list)
    #: Returns each channel's optics, even after the file is closed.
    optics: Callable[[], list[Optics]] = list
    #: Opens the lower levels of the file's pyramid, the largest first.
    coarser: Callable[[], list[Any]] = list
    #: The matching `Image` element in the dataset's OME metadata.
    ome: Any = None
    #: The EXIF orientation, 1 to 8.
    orientation: int = 1
    #: How the values are displayed, such as "inverted grey" or "CMYK". None for plain grey or RGB.
    coding: str | None = None
    #: Metadata that fits no other field, as phrases for telling the user that an output lacks it.
    #: Each key is a topic, such as "values", or the axis letter for a step in an unknown unit.
    unconverted: dict[str, str] = field(default_factory=dict)
    #: Whether the values are signed, but stored with 32768 added, as ImageJ does for int16.
    is_offset: bool = False
    #: The letters of the axes whose step the file omits, so that it is the format's default.
    default_steps: str = ""
    #: How the image was made, if it is one of our results.
    record: Record | None = None
    #: Whether the user gave steps or optics that differ from those in the file.
    is_amended: bool = False

    @property
    def layout(self) -> Axes:
        return Axes(self.axes, tuple(self.data.shape))

    @property
    def is_transposed(self) -> bool:
        """Whether its x runs down the rows, and its y along them."""
        return 0 <= self.axes.find("X") < self.axes.find("Y")

    @property
    def needs_integers(self) -> bool:
        """Whether other programs would display it wrongly if it were written as floats."""
        return bool(self.is_rgb or self.before_alpha or self.coding or "values" in self.unconverted)

    @property
    def channel_axis(self) -> int | None:
        return self.layout.channel

    def unit(self, letter: str) -> str:
        return self.units.get(letter, "second" if letter == "T" else "micrometer")

    def pixel_size(self, letters: Iterable[str]) -> float | None:
        """Return the longest step along these axes in micrometres, if all have one."""
        steps = [in_base_unit(self.steps.get(letter), self.unit(letter), "X") for letter in letters]
        return max(filter(None, steps)) if all(steps) else None

    def stated_step(self, letter: str) -> float | None:
        """Return a spatial step in micrometres, or None if it is unknown or only a default."""
        return None if letter in self.default_steps else self.pixel_size(letter)

    def set_step(self, letter: str, value: Any, unit: Any) -> None:
        """Set a step from a file's value and unit. A missing or unknown unit is never guessed."""
        if (step := in_base_unit(value, unit, letter)) is not None:
            self.steps |= valid_steps({letter: step})
            return
        name, number = unit_name(unit), in_base_unit(value, "s", "T")  # only parses the value
        is_unitless = name.lower() in ("", "pixel", "pixels", "px", "frame", "frames")
        if number and not (is_unitless and number == 1):
            measure = f"{number:g} without a unit" if is_unitless else f"{number:g} {name}"
            self.unconverted[letter] = f"its step of {measure} along {letter.lower()}"

    def set_resolution(self, across: float, down: float, unit: str | None) -> None:
        """Set the steps from pixels per unit, unless that is only a print resolution."""
        if not (across > 0 and down > 0):
            return
        if unit and (dpi := printing_dpi(across, unit)) is not None:
            self.unconverted |= dict.fromkeys("XY", f"its resolution for printing of {dpi} dpi")
        else:
            self.set_step("X", 1 / across, unit)
            self.set_step("Y", 1 / down, unit)

    def set_record(self, record: Any) -> None:
        """Keep a value from a file's metadata if it is one of our records, else ignore it."""
        if not isinstance(record, dict) or not isinstance(record.get("method"), str):
            return
        self.record = record
        with suppress(KeyError, TypeError):  # a record holds more of the optics than formats can
            optics = list(map(recorded_optics, record["optics"]))
            self.optics = optics.copy

    def set_record_from_text(self, text: str | bytes) -> None:
        """Keep the record in the last line of `text`, to which each run appends a line of JSON."""
        with suppress(ValueError, IndexError, RecursionError):
            self.set_record(json.loads(text.splitlines()[-1]))

    def amend(
        self, channel_axis: int | None, voxel: Sequence[float | None], optics: list[Optics]
    ) -> None:
        """Override the steps along z, y and x, and the optics, with those that the user gave."""
        spatial_axes = self.layout.spatial(channel_axis)
        stated = self.voxel(channel_axis)
        for axis, letter, old, new in zip(spatial_axes, "ZYX", stated, voxel, strict=True):
            if axis is not None and new and new != old:
                self.axes = self.axes[:axis] + letter + self.axes[axis + 1 :]
                self.steps, self.is_amended = self.steps | {letter: new}, True
                self.default_steps = self.default_steps.replace(letter, "")
                self.units.pop(letter, None)
        if any(map(any, optics)) and optics != self.optics():
            self.optics, self.is_amended = optics.copy, True

    def voxel(self, channel_axis: int | None) -> tuple[float | None, float | None, float | None]:
        """Return the steps along z, and along the plane's two axes, in micrometres."""
        depth, y, x = self.layout.spatial(channel_axis)
        z = None if depth is None else self.stated_step(self.axes[depth])
        return z, self.pixel_size(self.axes[y]), self.pixel_size(self.axes[x])

    def split(self, letters: str) -> Iterator["Image"]:
        """Yield an image for each index along these axes, such as each stage position."""
        shape = self.data.shape
        split_axes = [axis for axis, letter in enumerate(self.axes) if letter in letters]
        kept = [axis for axis in range(len(shape)) if axis not in split_axes]
        for index in np.ndindex(*(shape[axis] for axis in split_axes)):
            name = " ".join([self.name or "Position", *(f"#{i + 1}" for i in index)])
            yield replace(
                self,
                data=ArrayView(self.data, dict(zip(split_axes, index, strict=True)), kept),
                axes="".join(self.axes[axis] for axis in kept),
                coarser=list if split_axes else self.coarser,
                name=name if split_axes else self.name,
                steps=dict(self.steps),
                unconverted=dict(self.unconverted),
            )


def plain_image(data: Any, details: Any) -> Image:
    """Wrap grey or RGB pixels, with or without alpha, in an `Image`."""
    samples = data.shape[2] if data.ndim == 3 else 1
    before_alpha = samples - 1 if samples in (2, 4) else None
    return Image(data, "YXS"[: data.ndim], details, samples >= 3, before_alpha)


@dataclass
class Dataset:
    #: The name of the format that it was read from.
    format: str
    images: list[Image]
    #: Messages for the user, such as what the output will lack.
    notes: list[str] = field(default_factory=list)
    #: The OME metadata as an `ome_types.OME`, or None.
    ome: Any = None
    #: The folder of an OME-Zarr group.
    root: Path | None = None
    #: Whether the file is known to have no metadata, so that no other format can lose any.
    is_bare: bool = False


@dataclass(frozen=True)
class Source:
    """A dataset that was found, and is not yet open."""

    #: The files that hold its pixels. The first names the result, unless the user gave another.
    files: tuple[Path, ...]
    #: Opens the dataset. Its files stay open until the `ExitStack` closes.
    open: Callable[[ExitStack], Dataset]
    #: Whether its format cannot be written, so that its result is an OME-TIFF by default.
    is_converted: bool = False
    #: All files of its set, including those of other images and those with only metadata.
    related: frozenset[Path] = frozenset()


class Limits(NamedTuple):
    #: The most bytes of a result to hold in memory. A larger one goes to a temporary file.
    in_memory: int = 1 << 28
    #: The most pixels of a TIFF page that is written whole. A larger page is written in tiles.
    untiled: int = 1 << 26
    #: The side of a tile, in pixels.
    tile: int = 1024


class Content(NamedTuple):
    """What a writer puts in place of each image's pixels."""

    #: Fills an array of the image's shape, and returns the record of how it was made.
    fill: Callable[[Image, Any], Record]
    #: The output's dtype. None keeps each image's dtype.
    dtype: str | None = None
    #: The number of threads for compression.
    workers: int = 1
    limits: Limits = Limits()

    def dtype_of(self, image: Image) -> np.dtype[Any]:
        return np.dtype(self.dtype or image.data.dtype).newbyteorder("=")
