"""A dataset: one or more files that hold one or more images."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._axes import Axes
from .lazy_arrays import ArrayView
from .optics import Optics
from .units import in_base_unit, printing_dpi, steps_of, unit_name

Colour = tuple[int, int, int]
#: How a result was made, in plain values.
Record = dict[str, Any]
#: The name under which formats store it.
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
    #: What only its own format can carry over.
    details: Any = None
    #: Whether the samples are the red, green and blue of one picture. None is not known.
    is_rgb: bool | None = None
    #: How many samples come before the alpha channel, if there is one.
    before_alpha: int | None = None
    #: The largest value, where that is under the dtype's.
    largest: int | None = None
    name: str | None = None
    #: By axis, in micrometres or, for T, in seconds.
    steps: dict[str, float] = field(default_factory=dict)
    #: Of the stage, by axis, in micrometres.
    position: dict[str, float] = field(default_factory=dict)
    #: By axis, the name of the unit of its step and position, where that is another.
    units: dict[str, str] = field(default_factory=dict)
    channels: list[ChannelLabel] = field(default_factory=list)
    #: Reads those of each channel, also once the file is closed.
    optics: Callable[[], list[Optics]] = list
    #: Opens the smaller copies of `data` that the file holds, the largest first.
    coarser: Callable[[], list[Any]] = list
    #: Its `Image` in the dataset's OME metadata.
    ome: Any = None
    #: EXIF's number for the way it is turned when shown.
    orientation: int = 1
    #: What its values mean, if they are not shown as plain grey or RGB.
    coding: str | None = None
    #: What the file says that has no place above, in words: a step under its axis's letter.
    unconverted: dict[str, str] = field(default_factory=dict)
    #: Whether its values are signed, and stored 32768 higher as ImageJ does it.
    is_offset: bool = False
    #: The axes whose step is only the format's default.
    default_steps: str = ""
    #: How it was made, if it is one of our results.
    record: Record | None = None
    #: Whether it has steps or optics that its file does not state.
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
        """Whether other programs would no longer show it rightly as floats."""
        return bool(self.is_rgb or self.before_alpha or self.coding or "values" in self.unconverted)

    @property
    def channel_axis(self) -> int | None:
        return self.layout.channel

    def unit(self, letter: str) -> str:
        return self.units.get(letter, "second" if letter == "T" else "micrometer")

    def pixel_size(self, letters: Iterable[str]) -> float | None:
        """Return the longest step along these axes in micrometres, if all have one."""
        steps = [in_base_unit(self.steps.get(each), self.unit(each), "X") for each in letters]
        return max(filter(None, steps)) if all(steps) else None

    def stated_step(self, letter: str) -> float | None:
        return None if letter in self.default_steps else self.pixel_size(letter)

    def set_step(self, letter: str, value: Any, unit: Any) -> None:
        """Take a step as a file gives it. A unit that is missing or not known is never guessed."""
        if (step := in_base_unit(value, unit, letter)) is not None:
            self.steps |= steps_of({letter: step})
            return
        name, number = unit_name(unit), in_base_unit(value, "s", "T")
        is_bare = name.lower() in ("", "pixel", "pixels", "px", "frame", "frames")
        if number and not (is_bare and number == 1):
            measure = f"{number:g} without a unit" if is_bare else f"{number:g} {name}"
            self.unconverted[letter] = f"its step of {measure} along {letter.lower()}"

    def set_resolution(self, across: float, down: float, unit: str | None) -> None:
        """Take pixels per unit, which many programs fill with a printer's."""
        if not (across > 0 and down > 0):
            return
        if unit and (dpi := printing_dpi(across, unit)) is not None:
            self.unconverted |= dict.fromkeys("XY", f"its resolution for printing of {dpi} dpi")
        else:
            self.set_step("X", 1 / across, unit)
            self.set_step("Y", 1 / down, unit)

    def set_record(self, record: Any) -> None:
        """Take what stands where our results have their record. Anything else is passed over."""
        if not isinstance(record, dict) or not isinstance(record.get("method"), str):
            return
        self.record = record
        with suppress(KeyError, TypeError):  # the record holds more of them than formats can
            optics = [Optics(**each) for each in record["optics"]]
            self.optics = optics.copy

    def set_record_from_text(self, text: str | bytes) -> None:
        """Each run has added a line of JSON."""
        with suppress(ValueError, IndexError, RecursionError):
            self.set_record(json.loads(text.splitlines()[-1]))

    def amend(
        self, channel_axis: int | None, voxel: Sequence[float | None], optics: list[Optics]
    ) -> None:
        """Take the steps along z, y and x, and the optics, as the user knows them."""
        places = self.layout.spatial(channel_axis)
        stated = self.voxel(channel_axis)
        for axis, letter, old, new in zip(places, "ZYX", stated, voxel, strict=True):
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
        """Yield a picture for each index along these axes, such as stage positions."""
        shape = self.data.shape
        apart = [axis for axis, letter in enumerate(self.axes) if letter in letters]
        kept = [axis for axis in range(len(shape)) if axis not in apart]
        for index in np.ndindex(*(shape[axis] for axis in apart)):
            name = " ".join([self.name or "Position", *(f"#{i + 1}" for i in index)])
            yield replace(
                self,
                data=ArrayView(self.data, dict(zip(apart, index, strict=True)), kept),
                axes="".join(self.axes[axis] for axis in kept),
                coarser=list if apart else self.coarser,
                name=name if apart else self.name,
                steps=dict(self.steps),
                unconverted=dict(self.unconverted),
            )


def plain_image(data: Any, details: Any) -> Image:
    """Describe grey or RGB pixels, with or without alpha."""
    samples = data.shape[2] if data.ndim == 3 else 1
    before_alpha = samples - 1 if samples in (2, 4) else None
    return Image(data, "YXS"[: data.ndim], details, samples >= 3, before_alpha)


@dataclass
class Dataset:
    #: The name of the format that it was read from.
    format: str
    images: list[Image]
    #: What the output will not have, and whatever else the user should know.
    notes: list[str] = field(default_factory=list)
    #: Its metadata as an `ome_types.OME`, if it has such.
    ome: Any = None
    #: The folder of an OME-Zarr group.
    root: Path | None = None
    #: Whether it is known to hold nothing but pixels.
    is_bare: bool = False


@dataclass(frozen=True)
class Source:
    """A dataset that was found, and is not yet open."""

    #: The files that hold its pixels. The first gives it its name.
    files: tuple[Path, ...]
    #: Opens it, for as long as the stack lasts.
    open: Callable[[ExitStack], Dataset]
    #: Whether only OME-TIFF can stand in for its format.
    is_converted: bool = False
    #: The files of its set, with those of other images and of metadata alone.
    related: frozenset[Path] = frozenset()


class Limits(NamedTuple):
    #: The bytes of a picture that is held in memory, and not in a file.
    in_memory: int = 1 << 28
    #: The pixels of a TIFF page that is written whole, and the side of a larger one's tiles.
    untiled: int = 1 << 26
    tile: int = 1024


class Content(NamedTuple):
    """What a writer puts in place of each picture's pixels."""

    #: Fills an array of the picture's shape, and says how.
    fill: Callable[[Image, Any], Record]
    #: None keeps each picture's own.
    dtype: str | None = None
    #: The threads that may compress it.
    workers: int = 1
    limits: Limits = Limits()

    def dtype_of(self, image: Image) -> np.dtype[Any]:
        return np.dtype(self.dtype or image.data.dtype).newbyteorder("=")
