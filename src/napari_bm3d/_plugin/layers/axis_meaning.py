"""Guess what a layer's axes mean: from their labels, from the layer's file, or from its pixels.

Axes are named by the letters of `Axes`: T, Z, Y and X; C for channels, and S for RGB samples.
"""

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
_COMPARED_SIDE = 8  # pixels compared along each axis, to tell which of a file's images a layer is
_SAMPLE_SIDE = 256  # pixels read along each side of a plane, to guess the channel axis
# Neighbouring planes in z or time have nearly the same noise and structure, whereas channels differ
# and are few. Looser limits below find more channels, but mistake more stacks for them.
_MAX_CHANNELS = 8  # a longer axis is never guessed to hold channels
_NOISE_RATIO = 1.5  # an axis holds channels if two neighbours' sigmas differ by a larger factor
_CORRELATION = 0.6  # an axis also holds channels if two neighbours correlate less than this
_MAX_BY_CORRELATION = 4  # the longest axis to which the test of correlation applies


class ChannelGuess(NamedTuple):
    #: The channel axis, or None if the layer has none.
    axis: int | None = None
    #: The evidence, as it follows "Going by" in a message. Empty if nothing was guessed.
    reason: str = ""


def _is_default(label: str) -> bool:
    """Tell whether an axis label is a mere number, as napari gives by default."""
    return label.strip("-").isdigit()


def axis_names(viewer: Any, layer: Any, stored_letters: str) -> list[str]:
    """Name each axis as the layer, the viewer or the file does, and else by its slider's label."""
    names, slider_labels = [], viewer.dims.axis_labels[-layer.ndim :]
    for axis, (label, slider) in enumerate(zip(layer.axis_labels, slider_labels, strict=False)):
        is_time = in_base_unit(1, layer.units[axis], "T") is not None
        stored = _NAMES.get("T" if is_time else stored_letters[axis : axis + 1])
        if not _is_default(label):
            names.append(label.split(" (")[0])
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
    """Read the centre of one plane. `at` gives indices by axis; other axes take their middle."""
    key: list[Any] = [at.get(axis, size // 2) for axis, size in enumerate(data.shape)]
    for axis in axes:
        key[axis] = slice(start := max(0, key[axis] - _SAMPLE_SIDE // 2), start + _SAMPLE_SIDE)
    return np.asarray(np.nan_to_num(np.asarray(data[tuple(key)], float), posinf=0, neginf=0))


def _middle(data: Any) -> NDArray[Any]:
    """Read a small block from the array's centre, to compare it with another array."""
    long = [axis for axis, size in enumerate(data.shape) if size > 1][-3:]
    key = (
        slice(n // 2, n // 2 + (_COMPARED_SIDE if i in long else 1))
        for i, n in enumerate(data.shape)
    )
    return np.asarray(data[tuple(key)]).ravel()


def _noise_level(plane: NDArray[np.float64]) -> float:
    """Estimate sigma from the mixed second difference, whose mean size is 1.6 sigma."""
    return float(np.mean(abs(np.diff(np.diff(plane, axis=0), axis=1)))) / 1.6


def _compare_neighbours(planes: list[NDArray[np.float64]]) -> tuple[float, float]:
    """Return the largest ratio of sigmas, and the least correlation, of neighbouring planes."""
    levels = np.array([_noise_level(plane) for plane in planes])
    planes, levels = [planes[i] for i in np.flatnonzero(levels)], levels[levels > 0]
    if len(planes) < 2:
        return 1, 1
    blurred = np.array([ndimage.uniform_filter(plane, 8).ravel() for plane in planes])
    # Planes of pure noise do not correlate in any stack, so they are no sign of channels.
    has_structure = (blurred.std(axis=1) > 0.5 * levels).all()
    correlation = np.diag(np.corrcoef(blurred), 1).min() if has_structure else 1
    return float(np.exp(abs(np.diff(np.log(levels))).max())), float(correlation)


@dataclass(frozen=True)
class AxisMeaning:
    """A snapshot of a layer's axes and file, which a worker thread can use without the layer."""

    shape: tuple[int, ...]
    #: A letter for each axis, as in `Image.axes`, from labels and units alone.
    letters: str
    path: str | None
    origin: FileOrigin | None
    #: The id of the layer's array, so that snapshots of different arrays are unequal.
    data_id: int
    #: A weak reference to that array, or None. Its pixels tell which of a file's images it is.
    data: Any = field(compare=False)

    @staticmethod
    def of(viewer: Any, layer: Any) -> "AxisMeaning":
        origin, data = origin_of(layer), levels_of(layer)[0]
        # For our reader's layers, ignore the viewer's labels, which may come from another file.
        viewer_labels = layer.axis_labels if origin else viewer.dims.axis_labels[-layer.ndim :]
        by_unit = ["T" if in_base_unit(1, unit, "T") else UNNAMED for unit in layer.units]
        unnamed = Axes(UNNAMED * layer.ndim, tuple(data.shape))
        letters = unnamed.completed(
            by_unit, letters_of(layer.axis_labels), letters_of(viewer_labels)
        ).letters
        # A duplicate has no path of its own, so follow its parents.
        root = layer
        while root.source.path is None and root.source.parent and root.source.parent():
            root = root.source.parent()
        path, data_ref = origin.path if origin else root.source.path, None
        with suppress(TypeError):  # not every array can be held weakly
            data_ref = weakref.ref(data)
        return AxisMeaning(tuple(data.shape), letters, path, origin, id(data), data_ref)

    def _matching_shape(self, images: list[Image], without: str) -> list[tuple[Image, str]]:
        """Keep the images with the layer's shape, apart from axes of length 1 or in `without`."""
        matches = []
        for image in images:
            pairs = zip(image.axes, image.data.shape, strict=True)
            long = [(letter, size) for letter, size in pairs if size > 1 and letter not in without]
            if [size for _, size in long] == [size for size in self.shape if size > 1]:
                stored = (letter for letter, _ in long)
                letters = "".join(next(stored) if size > 1 else UNNAMED for size in self.shape)
                matches.append((image, letters))
        return matches

    def _matching_pixels(self, path: Path) -> list[tuple[Image, str]]:
        if (data := self.data and self.data()) is None:
            return []
        with ExitStack() as stack:
            values, fitting = _middle(data), self._matching_shape(open_images(path, stack), "")
            return [
                match
                for match in fitting
                if np.array_equal(_middle(match[0].data), values, equal_nan=True)
            ]

    def matches(self, without: str = "") -> list[tuple[Image, str]]:
        """List the file's images that fit the layer, each with its letters for the layer's axes.

        `without` has the letters of any axes of the file that the layer may lack.
        """
        with suppress(Exception):  # the file may be gone, or readable only by another plugin
            images = described_images(Path(self.path)) if self.path else []
            if self.origin:
                return [(images[self.origin.image], self.origin.axes)]
            candidates = self._matching_shape(images, without)
            is_ambiguous = self.path and len(candidates) > 1 and not without
            return (is_ambiguous and self._matching_pixels(Path(str(self.path)))) or candidates
        return []

    def in_file(self) -> tuple[Image | None, str]:
        """Return the file's image that fits the layer, or None, and a letter for each axis.

        If several images fit, the metadata in which they differ is left out.
        """
        if not (matches := self.matches()) or len({letters for _, letters in matches}) > 1:
            return None, UNNAMED * len(self.shape)
        first, letters = matches[0]
        unknown: dict[str, Any] = {"name": None, "steps": {}, "position": {}, "channels": []}
        differing = (
            name
            for name in unknown
            if any(getattr(image, name) != getattr(first, name) for image, _ in matches)
        )
        return replace(first, **{name: unknown[name] for name in differing}), letters

    def stored_letters(self) -> str:
        return self.origin.axes if self.origin else self.in_file()[1]

    def pixel_size(self, axes: tuple[int, int]) -> float | None:
        """Return the file's pixel size in micrometres.

        None for our reader's layers, whose scale already gives it.
        """
        image, letters = (None, "") if self.origin else self.in_file()
        return None if image is None else image.pixel_size(letters[axis] for axis in axes)

    def channel_axis(self, data: Any, axes: tuple[int, int]) -> ChannelGuess:
        """Guess which axis holds channels, apart from the two `axes` that are on screen."""
        sliders = [i for i in range(len(self.letters)) if i not in axes and self.shape[i] > 1]
        if labelled := [axis for axis in sliders if self.letters[axis] == "C"]:
            return ChannelGuess(labelled[0], "its label")
        sliders = [axis for axis in sliders if self.letters[axis] == UNNAMED]
        letters = self.stored_letters() if sliders else ""
        if named := [axis for axis in sliders if letters[axis] in "CS"]:
            return ChannelGuess(named[0], "the file")
        # ImageJ calls any plain stack z, so the pixels may overrule a Z in the file. Each candidate
        # axis gets its (ratio of sigmas, correlation).
        scores = {
            axis: _compare_neighbours([_sample_plane(data, axes, {axis: i}) for i in range(size)])
            for axis in sliders
            if (size := self.shape[axis]) <= _MAX_CHANNELS
            and letters[axis] != "T"
            and "C" not in letters + self.letters
            and min(self.shape[side] for side in axes) >= 32
        }
        if scores and scores[axis := max(scores, key=lambda i: scores[i][0])][0] > _NOISE_RATIO:
            return ChannelGuess(axis, "its noise")
        short = [axis for axis in scores if self.shape[axis] <= _MAX_BY_CORRELATION]
        if short and scores[axis := min(short, key=lambda i: scores[i][1])][1] < _CORRELATION:
            return ChannelGuess(axis, "its shape")
        return ChannelGuess()
