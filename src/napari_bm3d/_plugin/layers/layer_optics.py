"""Read voxel size and optics from a layer and its file, and turn a layer into PSF images."""

from contextlib import suppress
from functools import cached_property
from typing import Any

from ..._axes import UNNAMED, Axes, SpatialAxes
from ..._files import Image, in_base_unit
from ..._request import PsfImage, Recording, Voxel
from .axis_meaning import AxisMeaning
from .lazy_data import as_array, computed
from .regions import levels_of


def _agreed(options: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the entries on which all the dicts agree."""
    first = options[0] if options else {}
    return {
        key: value
        for key, value in first.items()
        if all(option.get(key) == value for option in options)
    }


def _optics_of(image: Image) -> list[dict[str, Any]]:
    with suppress(Exception):  # the file may be gone; the user is then asked
        return [optics._asdict() for optics in image.optics()]
    return []


class LayerOptics:
    """A snapshot of a layer's geometry. The layer's labels and units overrule its file's."""

    def __init__(self, layer: Any, meaning: AxisMeaning, name: str | None = None) -> None:
        """For a result, pass the `meaning` and the `name` of its source."""
        self._meaning, self._name = meaning, name or str(layer.name)
        pairs = list(zip(map(abs, layer.scale), layer.units, strict=True))
        # The spacing along each axis in micrometres, or None where the unit is not a length.
        self._steps = [in_base_unit(step, unit, "X") for step, unit in pairs]

    @cached_property
    def _stored(self) -> list[tuple[Image, str]]:
        """The file's images that fit the layer, each with its letters for the layer's axes.

        The layer may be one channel of an image. If several images fit, only values on which they
        agree are used.
        """
        return self._meaning.matches() or self._meaning.matches(without="C")

    @cached_property
    def axes(self) -> Axes:
        sources = [
            # An axis that has a unit of length is not time, whatever it is called.
            [
                UNNAMED if letter == "T" and step else letter
                for letter, step in zip(letters, self._steps, strict=False)
            ]
            for letters in (self._meaning.letters, *(letters for _, letters in self._stored[:1]))
        ]
        return Axes(UNNAMED * len(self._steps), self._meaning.shape).completed(*sources)

    def stack(self, channel_axis: int | None) -> SpatialAxes:
        """Return the numbers of the z, y and x axes. Of y and x, the earlier axis counts as y."""
        depth, y, x = self.axes.spatial(channel_axis)
        return SpatialAxes(depth, min(y, x), max(y, x))

    def voxel(self, stack: SpatialAxes) -> Voxel:
        """Return the voxel size in micrometres, from the layer's scale or else from its file."""

        def step(axis: int | None) -> float | None:
            if axis is None:
                return None
            stored = {image.stated_step(letters[axis]) for image, letters in self._stored}
            return self._steps[axis] or (stored.pop() if len(stored) == 1 else None)

        return step(stack.depth), step(stack.y), step(stack.x)

    def _channel_optics(self, image: Image, letters: str, axis: int | None) -> list[dict[str, Any]]:
        """Return the optics of each channel along `axis`, or of the layer as a single channel."""
        optics = _optics_of(image)
        if axis is not None and letters[axis] == "C":
            return optics
        if (origin := self._meaning.origin) and len(optics) == len(image.channels) > 1:
            return [optics[origin.channel]]
        # A layer that is one channel of its file may be named after it.
        names = [channel.name for channel in image.channels]
        pairs = zip(optics, names, strict=False)
        named = [entry for entry, name in pairs if name and self._is_named(name)]
        return [_agreed(named if len(named) == 1 else optics)]

    def _is_named(self, channel: str) -> bool:
        return self._name == channel or self._name.endswith(f" {channel}")

    def recording(self, stack: SpatialAxes, channel_axis: int | None, count: int) -> Recording:
        """Return the voxel size, and the optics of each of the layer's `count` channels."""
        # A table for each matching image, with a row of optics for each channel.
        tables = [self._channel_optics(*stored, channel_axis) for stored in self._stored]
        tables = [rows if len(rows) == count else [_agreed(rows)] * count for rows in tables]
        optics = [_agreed([rows[channel] for rows in tables]) for channel in range(count)]
        names = [channel.name for image, _ in self._stored[:1] for channel in image.channels]
        names = names if count > 1 else []
        return Recording(self.voxel(stack), stack.depth is not None, optics, names)


def psf_images_of(viewer: Any, layer: Any, *, is_beads: bool) -> list[PsfImage]:
    """Return a PSF image for each channel, going by the layer's axis labels or its file."""
    optics, data = LayerOptics(layer, AxisMeaning.of(viewer, layer)), levels_of(layer)[0]
    channel_axis = next(iter(optics.axes.find("C")), None)
    stack = optics.stack(channel_axis)
    others = [i for i in range(layer.ndim) if i not in (*stack, channel_axis)]
    if (
        layer.rgb
        or stack.in_order != sorted(stack.in_order)
        or any(data.shape[i] > 1 for i in others)
    ):
        raise ValueError(
            f"{layer.name} is no PSF. Choose a grey layer with the axes z, y, x or y, x."
        )

    def image(channel: int) -> PsfImage:
        key = [
            channel if i == channel_axis else 0 if i in others else None for i in range(layer.ndim)
        ]
        index = tuple(slice(None) if at is None else at for at in key)
        # The code that gives this PSF in napari's console.
        python = f"viewer.layers[{layer.name!r}].data" + ("[0]" if layer.multiscale else "")
        if any(at is not None for at in key):
            python += f"[{', '.join(':' if at is None else str(at) for at in key)}]"
        name = layer.name if channel_axis is None else f"channel {channel} of {layer.name}"
        array, ndim = as_array(data, lazy=False), len(stack.in_order)
        voxel = optics.voxel(stack)
        return PsfImage(name, lambda: computed(array[index]), ndim, voxel, is_beads, python)

    return list(map(image, range(1 if channel_axis is None else data.shape[channel_axis])))
