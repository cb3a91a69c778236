"""Guess what a layer's axes mean: from their labels, from its file, or from its pixels."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..._files import Picture, described_pictures, in_base_unit

_WORDS = {
    "C": "c|ch|chan|channels?|colou?rs?",
    "T": "t|times?|frames?|time ?points?",
    "Z": "z|depth|slices?|planes?",
    "Y": "y|rows?",
    "X": "x|col|columns?",
}
_SAMPLE_SIDE = 256
# Channels are few. Neighbours in z or time have nearly the same noise and the same scene.
_MOST_CHANNELS, _MOST_BY_SCENE = 8, 4
_UNLIKE_NOISE, _UNLIKE_SCENE = 1.5, 0.6


class ChannelGuess(NamedTuple):
    axis: int | None = None
    reason: str = ""


def _letter(label: str) -> str:
    word = re.sub(r"\s*[(\[].*", "", label).strip().lower()
    return next((letter for letter, words in _WORDS.items() if re.fullmatch(words, word)), "Q")


def pixel_size_of(layer: Any, axes: tuple[int, int]) -> float | None:
    """Return the longer side of a pixel in micrometres, if the layer has units of length."""
    sides = [in_base_unit(abs(layer.scale[axis]), layer.units[axis], "X") for axis in axes]
    return max(filter(None, sides)) if all(sides) else None


def sample_plane(data: Any, axes: tuple[int, int], at: dict[int, int]) -> NDArray[np.float64]:
    """Read the middle of the middle plane, or of the one `at` these indices."""
    key: list[Any] = [at.get(axis, size // 2) for axis, size in enumerate(data.shape)]
    for axis in axes:
        key[axis] = slice(start := max(0, key[axis] - _SAMPLE_SIDE // 2), start + _SAMPLE_SIDE)
    return np.asarray(np.nan_to_num(np.asarray(data[tuple(key)], float), posinf=0, neginf=0))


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
    #: As a `Picture` has them, from the labels alone.
    letters: str
    path: str | None

    @staticmethod
    def of(viewer: Any, layer: Any) -> "AxisMeaning":
        pairs = zip(layer.axis_labels, viewer.dims.axis_labels[-layer.ndim :], strict=False)
        letters = [_letter(own).strip("Q") or _letter(shared) for own, shared in pairs]
        origin = layer
        while origin.source.path is None and origin.source.parent and origin.source.parent():
            origin = origin.source.parent()
        return AxisMeaning(tuple(layer.data.shape), "".join(letters), origin.source.path)

    def matches(self, without: str = "") -> list[tuple[Picture, str]]:
        """List the file's images that have the layer's shape but for these axes, with letters."""
        found: list[tuple[Picture, str]] = []
        with suppress(Exception):  # it may be gone, or in a format that only a plugin reads
            for picture in described_pictures(Path(self.path)) if self.path else ():
                pairs = zip(picture.axes, picture.data.shape, strict=True)
                long = [
                    (letter, size) for letter, size in pairs if size > 1 and letter not in without
                ]
                if [size for _, size in long] == [size for size in self.shape if size > 1]:
                    own = (letter for letter, _ in long)
                    found.append(
                        (picture, "".join(next(own) if n > 1 else "Q" for n in self.shape))
                    )
        return found

    def in_file(self) -> tuple[Picture | None, str]:
        """Return the file's description, which napari's own reader drops, and its letters."""
        return next(iter(self.matches()), (None, "Q" * len(self.shape)))

    def pixel_size(self, axes: tuple[int, int]) -> float | None:
        """Return the one in the file, in micrometres."""
        picture, letters = self.in_file()
        return None if picture is None else picture.pixel_size(letters[axis] for axis in axes)

    def channel_axis(self, data: Any, axes: tuple[int, int]) -> ChannelGuess:
        sliders = [i for i in range(len(self.letters)) if i not in axes and self.shape[i] > 1]
        if labelled := [axis for axis in sliders if self.letters[axis] == "C"]:
            return ChannelGuess(labelled[0], "its label")
        sliders = [axis for axis in sliders if self.letters[axis] == "Q"]
        letters = self.in_file()[1] if sliders else ""
        if named := [axis for axis in sliders if letters[axis] in "CS"]:
            return ChannelGuess(named[0], "the file")
        # ImageJ calls any plain stack z, so the pixels may overrule a file.
        found = {
            axis: _unlikeness([sample_plane(data, axes, {axis: i}) for i in range(size)])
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
