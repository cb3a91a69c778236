"""Guess what a layer's axes mean: from their labels, from its file, or from its pixels."""

import weakref
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..._axes import UNNAMED, Axes, letters_of
from ..._files import Image, described_images, in_base_unit, open_images
from .origin import FileOrigin, origin_of
from .regions import levels_of

_NAMES = {"T": "time", "Z": "z", "C": "channels", "S": "channels", "Y": "y", "X": "x"}
_COMPARED_SIDE = 8
_SAMPLE_SIDE = 256
# Channels are few. Neighbours in z or time have nearly the same noise and the same scene.
_MOST_CHANNELS, _MOST_BY_SCENE = 8, 4
_UNLIKE_NOISE, _UNLIKE_SCENE = 1.5, 0.6


class ChannelGuess(NamedTuple):
    axis: int | None = None
    reason: str = ""


def _is_default(label: str) -> bool:
    return label.strip("-").isdigit()


def axis_names(viewer: Any, layer: Any, stored_letters: str) -> list[str]:
    """Name each axis as the layer, the viewer or the file does, and else by its slider's label."""
    names, shared = [], viewer.dims.axis_labels[-layer.ndim :]
    for axis, (own, slider) in enumerate(zip(layer.axis_labels, shared, strict=False)):
        is_time = in_base_unit(1, layer.units[axis], "T") is not None
        stored = _NAMES.get("T" if is_time else stored_letters[axis : axis + 1])
        if not _is_default(own):
            names.append(own.split(" (")[0])
        elif stored:
            names.append(f"{stored} (slider {slider})" if _is_default(slider) else stored)
        else:
            names.append(f"the slider labelled {slider}")
    return names


def pixel_size_of(layer: Any, axes: tuple[int, int]) -> float | None:
    """Return the longer side of a pixel in micrometres, if the layer has units of length."""
    sides = [in_base_unit(abs(layer.scale[axis]), layer.units[axis], "X") for axis in axes]
    return max(filter(None, sides)) if all(sides) else None


def _sample_plane(data: Any, axes: tuple[int, int], at: dict[int, int]) -> NDArray[np.float64]:
    """Read the middle of the middle plane, or of the one `at` these indices."""
    key: list[Any] = [at.get(axis, size // 2) for axis, size in enumerate(data.shape)]
    for axis in axes:
        key[axis] = slice(start := max(0, key[axis] - _SAMPLE_SIDE // 2), start + _SAMPLE_SIDE)
    return np.asarray(np.nan_to_num(np.asarray(data[tuple(key)], float), posinf=0, neginf=0))


def _middle(data: Any) -> NDArray[Any]:
    """Read a few values around the middle, along the last three axes that are long."""
    long = [axis for axis, size in enumerate(data.shape) if size > 1][-3:]
    key = (
        slice(n // 2, n // 2 + (_COMPARED_SIDE if i in long else 1))
        for i, n in enumerate(data.shape)
    )
    return np.asarray(data[tuple(key)]).ravel()


def _noise_level(plane: NDArray[np.float64]) -> float:
    return float(np.mean(abs(np.diff(np.diff(plane, axis=0), axis=1)))) / 1.6


def _unlikeness(planes: list[NDArray[np.float64]]) -> tuple[float, float]:
    """Return the largest ratio of noise between neighbours, and their least correlation."""
    levels = np.array([_noise_level(plane) for plane in planes])
    planes, levels = [planes[i] for i in np.flatnonzero(levels)], levels[levels > 0]
    if len(planes) < 2:
        return 1, 1
    blurred = np.array([ndimage.uniform_filter(plane, 8).ravel() for plane in planes])
    has_scene = (blurred.std(axis=1) > 0.5 * levels).all()
    correlation = np.diag(np.corrcoef(blurred), 1).min() if has_scene else 1
    return float(np.exp(abs(np.diff(np.log(levels))).max())), float(correlation)


@dataclass(frozen=True)
class AxisMeaning:
    """A snapshot of what a layer says, which a worker can follow up."""

    shape: tuple[int, ...]
    #: As a `Image` has them, from the labels alone.
    letters: str
    path: str | None
    origin: FileOrigin | None
    #: Its pixels tell which of a file's images it is. They are not kept alive for that.
    data_id: int
    data: Any = field(compare=False)

    @staticmethod
    def of(viewer: Any, layer: Any) -> "AxisMeaning":
        origin, data = origin_of(layer), levels_of(layer)[0]
        # The viewer's labels may be another file's.
        shared = layer.axis_labels if origin else viewer.dims.axis_labels[-layer.ndim :]
        by_unit = ["T" if in_base_unit(1, unit, "T") else UNNAMED for unit in layer.units]
        unnamed = Axes(UNNAMED * layer.ndim, tuple(data.shape))
        letters = unnamed.completed(
            by_unit, letters_of(layer.axis_labels), letters_of(shared)
        ).letters
        first = layer
        while first.source.path is None and first.source.parent and first.source.parent():
            first = first.source.parent()
        path, held = origin.path if origin else first.source.path, None
        with suppress(TypeError):  # not every array can be held weakly
            held = weakref.ref(data)
        return AxisMeaning(tuple(data.shape), letters, path, origin, id(data), held)

    def _fitting(self, images: list[Image], without: str) -> list[tuple[Image, str]]:
        found = []
        for image in images:
            pairs = zip(image.axes, image.data.shape, strict=True)
            long = [(letter, size) for letter, size in pairs if size > 1 and letter not in without]
            if [size for _, size in long] == [size for size in self.shape if size > 1]:
                own = (letter for letter, _ in long)
                found.append((image, "".join(next(own) if n > 1 else "Q" for n in self.shape)))
        return found

    def _with_its_pixels(self, path: Path) -> list[tuple[Image, str]]:
        if (data := self.data and self.data()) is None:
            return []
        with ExitStack() as stack:
            own, fitting = _middle(data), self._fitting(open_images(path, stack), "")
            return [e for e in fitting if np.array_equal(_middle(e[0].data), own, equal_nan=True)]

    def matches(self, without: str = "") -> list[tuple[Image, str]]:
        """List the file's images that the layer can be, but for these axes, with their letters."""
        with suppress(Exception):  # it may be gone, or in a format that only a plugin reads
            images = described_images(Path(self.path)) if self.path else []
            if self.origin:
                return [(images[self.origin.image], self.origin.axes)]
            found = self._fitting(images, without)
            is_open = self.path and len(found) > 1 and not without
            return (is_open and self._with_its_pixels(Path(str(self.path)))) or found
        return []

    def in_file(self) -> tuple[Image | None, str]:
        """Return the file's description and letters: of several images, only what they share."""
        if not (found := self.matches()) or len({letters for _, letters in found}) > 1:
            return None, "Q" * len(self.shape)
        first, letters = found[0]
        unknown: dict[str, Any] = {"name": None, "steps": {}, "position": {}, "channels": []}
        differing = (
            n for n in unknown if any(getattr(e, n) != getattr(first, n) for e, _ in found)
        )
        return replace(first, **{name: unknown[name] for name in differing}), letters

    def stored_letters(self) -> str:
        return self.origin.axes if self.origin else self.in_file()[1]

    def pixel_size(self, axes: tuple[int, int]) -> float | None:
        """Return the one in the file, in micrometres, which a layer of our reader has itself."""
        image, letters = (None, "") if self.origin else self.in_file()
        return None if image is None else image.pixel_size(letters[axis] for axis in axes)

    def channel_axis(self, data: Any, axes: tuple[int, int]) -> ChannelGuess:
        sliders = [i for i in range(len(self.letters)) if i not in axes and self.shape[i] > 1]
        if labelled := [axis for axis in sliders if self.letters[axis] == "C"]:
            return ChannelGuess(labelled[0], "its label")
        sliders = [axis for axis in sliders if self.letters[axis] == "Q"]
        letters = self.stored_letters() if sliders else ""
        if named := [axis for axis in sliders if letters[axis] in "CS"]:
            return ChannelGuess(named[0], "the file")
        # ImageJ calls any plain stack z, so the pixels may overrule a file.
        found = {
            axis: _unlikeness([_sample_plane(data, axes, {axis: i}) for i in range(size)])
            for axis in sliders
            if (size := self.shape[axis]) <= _MOST_CHANNELS
            and letters[axis] != "T"
            and "C" not in letters + self.letters
            and min(self.shape[side] for side in axes) >= 32
        }
        if found and found[axis := max(found, key=lambda i: found[i][0])][0] > _UNLIKE_NOISE:
            return ChannelGuess(axis, "its noise")
        few = [axis for axis in found if self.shape[axis] <= _MOST_BY_SCENE]
        if few and found[axis := min(few, key=lambda i: found[i][1])][1] < _UNLIKE_SCENE:
            return ChannelGuess(axis, "its shape")
        return ChannelGuess()
