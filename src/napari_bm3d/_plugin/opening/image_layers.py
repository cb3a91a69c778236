"""One image of a file as lazy layers: one for each channel, with its name, colour and scale."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._files import ArrayView, ChannelLabel, Image, Record, chunks_of
from ..layers import RECORD, FileOrigin, in_chunks

LayerData = tuple[Any, dict[str, Any], str]

# A larger plane is shown through a pyramid, and read in tiles.
_MAX_SIDE = 4096
# Indexing a dask array is slower the more chunks it has, so above this count planes share chunks.
_MAX_CHUNKS = 20_000
# By axis letter, as `Axes` defines them.
_LABELS = {"T": "T", "Z": "Z", "Y": "Y", "X": "X", "E": "Wavelength"}
_PLURALS = {"T": "time points", "Z": "slices", "C": "channels", "E": "wavelengths"}
_NAMED_COLOURS = {
    (255, 0, 255): "magenta",
    (0, 255, 0): "green",
    (0, 255, 255): "cyan",
    (255, 255, 0): "yellow",
    (255, 0, 0): "red",
    (0, 0, 255): "blue",
    (255, 255, 255): "gray",
}


class LayerSelection(NamedTuple):
    """The part of an image that a layer shows: a pyramid level, and `ArrayView`'s arguments."""

    level: int
    indices: Mapping[int, int | range]
    order: list[int]


#: Reads pixels from the file: `read(selection, index)` gives that selection's `[index]`.
Read = Callable[[LayerSelection, Any], Any]


class _SelectionArray:
    """An array that reaches its file only through `read`, and so can be pickled."""

    def __init__(self, like: ArrayView, read: Callable[[Any], Any]) -> None:
        self.shape, self.dtype, self._read = like.shape, like.dtype, read

    def __getitem__(self, key: Any) -> Any:
        return self._read(key)


def size_in_words(image: Image) -> str:
    shape, plane = image.data.shape, image.layout.plane(image.channel_axis)
    counts = [
        "colour" if letter == "S" and image.is_rgb else f"{size} {_PLURALS.get(letter, 'planes')}"
        for axis, (letter, size) in enumerate(zip(image.axes, shape, strict=True))
        if size > 1 and axis not in plane
    ]
    return ", ".join([f"{shape[plane[1]]} x {shape[plane[0]]}", *counts])


def _colormap(channel: ChannelLabel, number: int, count: int) -> Any:
    if not any(channel.colour or ()):
        # Cycle through the named colours, apart from grey.
        return "gray" if count == 1 else list(_NAMED_COLOURS.values())[number % 6]
    if channel.colour in _NAMED_COLOURS:
        return _NAMED_COLOURS[channel.colour]
    colours = np.array([(0, 0, 0), channel.colour]) / 255
    return {"colors": colours, "name": "#" + bytes(channel.colour or ()).hex()}


def _chunks(view: Any, y_axis: int, stride: int = 1) -> tuple[int, ...]:
    """Return a chunk shape for dask: whole planes, or tiles if the planes are large.

    A view of every `stride`th pixel still reads all pixels, so its tiles are smaller.
    """
    sides = [*(chunks_of(view) or [1] * y_axis + [*view.shape[y_axis:]])]
    is_large = max(view.shape[y_axis : y_axis + 2]) * stride > _MAX_SIDE
    sides[y_axis:] = view.shape[y_axis:]
    if is_large:
        sides[y_axis : y_axis + 2] = [max(1, _MAX_SIDE // 2 // stride)] * 2
    elif y_axis:
        count = math.prod(-(-size // side) for size, side in zip(view.shape, sides, strict=True))
        longest = max(range(y_axis), key=view.shape.__getitem__)
        sides[longest] *= -(-count // _MAX_CHUNKS)
    return tuple(sides)


def _levels(
    image: Image, indices: dict[int, int], order: list[int], y_axis: int, read: Read
) -> list[Any]:
    """Return one channel's pyramid, which has a single level unless the planes are large.

    If the file's coarsest level is still too large, further levels take every 2nd, 4th, ... pixel
    of it. `indices` fixes some of the file's axes and `order` arranges the others, with y at the
    position `y_axis`.
    """
    whole, plane = image.data, order[y_axis : y_axis + 2]
    arrays, last = {0: whole}, 0
    coarser = image.coarser() if max(whole.shape[i] for i in plane) > _MAX_SIDE else []
    for number, array in enumerate(coarser, 1):
        is_alike = (len(array.shape), array.dtype.name) == (len(whole.shape), whole.dtype.name)
        is_alike = is_alike and all(array.shape[i] == whole.shape[i] for i in indices)
        if is_alike and array.shape[plane[1]] < arrays[last].shape[plane[1]]:
            arrays[last := number] = array

    def lazy(number: int, step: int = 1) -> Any:
        strided = {i: range(0, arrays[number].shape[i], step) for i in plane}
        selection = LayerSelection(number, {**strided, **indices}, order)
        view = ArrayView(arrays[number], selection.indices, order)
        return in_chunks(
            _SelectionArray(view, partial(read, selection)), _chunks(view, y_axis, step)
        )

    levels, step = list(map(lazy, arrays)), 1
    while max(levels[-1].shape[y_axis : y_axis + 2]) > _MAX_SIDE:
        step *= 2
        levels.append(lazy(last, step))
    return levels


def _contrast_limits(data: Any, y_axis: int, *, is_rgb: bool) -> tuple[float, float]:
    """Take the limits from the plane that napari shows first, so that no other is read."""
    if is_rgb and data.dtype == np.uint8:
        return 0, 255
    plane = np.asarray(data[tuple((size - 1) // 2 for size in data.shape[:y_axis])])
    finite = plane[np.isfinite(plane)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0, 1)
    return low, high if high > low else low + max(1, abs(low))


def _calibration(image: Image, letters: str) -> dict[str, Any]:
    """Return a layer's scale, units and axis labels, for the image's axes with these letters."""
    spacings = [
        None if letter in image.default_steps else image.steps.get(letter) for letter in letters
    ]
    return {
        "scale": [spacing or 1 for spacing in spacings],
        "units": [
            image.unit(letter) if spacing else "pixel"
            for letter, spacing in zip(letters, spacings, strict=True)
        ],
        "axis_labels": [
            _LABELS.get(letter, str(i - len(letters))) for i, letter in enumerate(letters)
        ],
    }


def _record_of(image: Image, channel: int, count: int) -> dict[str, Record]:
    """Return, as layer metadata, the record of how the image was made if it is one of our results.

    Channels that were denoised separately have a record each.
    """
    if image.record is None:
        return {}
    first = dict(image.record)
    records = [first, *first.pop("other_channels", [])]
    return {RECORD: records[channel] if len(records) == count else image.record}


def layers_of(image: Image, origin: FileOrigin, read: Read) -> list[LayerData]:
    """Return a layer for each channel. `origin` holds the fields that the layers share."""
    axes, shape = image.axes, image.data.shape
    # The axis S holds a pixel's samples, such as red, green and blue. C holds channels.
    is_rgb = bool(image.is_rgb) and "S" in axes and shape[axes.index("S")] in (3, 4)
    colours = [axes.index("S")] if is_rgb else []
    channel_axis = next(
        (axes.index(c) for c in "CS" if c in axes and axes.index(c) not in colours), None
    )
    plane = image.layout.plane(image.channel_axis)
    if len(plane) < 2:
        raise ValueError(f"it has the shape {shape}. An image needs at least two axes.")
    others = [axis for axis in range(len(shape)) if axis not in (*plane, *colours, channel_axis)]
    stack = [axis for axis in others if shape[axis] > 1]
    letters = "".join(axes[i] for i in (*stack, *plane))
    count = 1 if channel_axis is None else shape[channel_axis]
    channels = image.channels if len(image.channels) == count else [ChannelLabel()] * count
    layers = []
    for number, channel in enumerate(channels):
        indices = {axis: 0 for axis in others if axis not in stack}
        indices |= {} if channel_axis is None else {channel_axis: number}
        levels = _levels(image, indices, [*stack, *plane, *colours], len(stack), read)
        label = channel.name or (f"Channel {number}" if count > 1 else "")
        name = f"{label} ({origin.title})" if label else origin.title
        layer_origin = origin._replace(channel=number, channel_name=channel.name, name=name)
        state = _calibration(image, letters) | {
            "name": name,
            "rgb": is_rgb,
            "multiscale": len(levels) > 1,
            "contrast_limits": _contrast_limits(levels[-1], len(stack), is_rgb=is_rgb),
            "metadata": layer_origin._replace(axes=letters, shape=levels[0].shape).as_metadata()
            | _record_of(image, number, count),
        }
        if is_rgb:  # RGB images cannot be blended as channels, so show only the first
            state["visible"] = not number
        else:
            state["colormap"] = _colormap(channel, number, count)
        if count > 1 and not is_rgb:
            state["blending"] = "additive" if number else "translucent_no_depth"
        layers.append((levels if len(levels) > 1 else levels[0], state, "image"))
    return layers
