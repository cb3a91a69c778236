"""Pair each layer that is to be denoised with its pixels and its channel's settings."""

import weakref
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from ..._files import Record, results_in
from ..._request import PER_CHANNEL, Settings, already_done, asks_for_a_second_pass
from .axis_meaning import AxisMeaning, ChannelGuess, pixel_size_of
from .origin import RECORD
from .pixels import LayerPixels, checksum
from .regions import Region, plane_axes

# For each layer, the channel axis that the user chose, and the shape that it had then.
_chosen: weakref.WeakKeyDictionary[Any, tuple[int | None, object]] = weakref.WeakKeyDictionary()


class Target(NamedTuple):
    layer: Any
    pixels: LayerPixels
    settings: Settings


class TargetRegion(NamedTuple):
    target: Target
    #: The planes to denoise, or None for all.
    region: Region | None = None


def remember_channel_axis(layer: Any, axis: int | None) -> None:
    _chosen[layer] = axis, tuple(layer.data.shape)


def chosen_channels(layer: Any) -> ChannelGuess | None:
    axis, shape = _chosen.get(layer, (None, None))
    return ChannelGuess(axis) if shape == tuple(layer.data.shape) else None


_stored_size = lru_cache(16)(AxisMeaning.pixel_size)  # it opens the file


@lru_cache(16)
def _stored_record(meaning: AxisMeaning) -> Record | None:
    """Another reader has opened the layer, and left its file's record behind."""
    results = results_in(Path(meaning.path)) if meaning.path and not meaning.origin else []
    return results[0].record if results else None


class AlreadyDone(ValueError):
    """A layer is one of our results."""


class PixelCache:
    """Keeps each layer's `LayerPixels`, with its measured noise, for as long as that is valid."""

    def __init__(self, viewer: Any, kind: type[LayerPixels] = LayerPixels) -> None:
        self._viewer, self._kind = viewer, kind
        self._kept: dict[Any, tuple[object, LayerPixels]] = {}
        self._order: tuple[object, list[int]] = None, []

    def kept(self, layer: Any) -> LayerPixels | None:
        return self._kept[layer][1] if layer in self._kept else None

    def forget(self, layer: Any) -> None:
        self._kept.pop(layer, None)

    def keep_only(self, layers: list[Any]) -> None:
        self._kept = {layer: self._kept[layer] for layer in layers if layer in self._kept}

    def _pixels(self, layer: Any, *, is_channel: bool) -> LayerPixels:
        viewer, chosen = (
            self._viewer,
            chosen_channels(layer) or (ChannelGuess() if is_channel else None),
        )
        arguments = plane_axes(viewer, layer), AxisMeaning.of(viewer, layer), chosen
        key = arguments, checksum(layer), self._kind.depends_on(layer)
        if layer not in self._kept or self._kept[layer][0] != key:
            self._kept[layer] = key, self._kind(layer, *arguments)
        return self._kept[layer][1]

    def pixel_size(self, layer: Any) -> float | None:
        """Return the layer's, or else its file's, in micrometres."""
        axes = plane_axes(self._viewer, layer)
        return pixel_size_of(layer, axes) or _stored_size(AxisMeaning.of(self._viewer, layer), axes)

    def targets(self, layers: list[Any], settings: Settings) -> list[Target]:
        """Several layers are the channels of one image."""
        for layer in () if asks_for_a_second_pass(settings) else layers:
            self._check_is_raw(layer, settings)
        count, order = len(layers), self._channel_order(layers, settings)
        return [
            Target(
                layer,
                self._pixels(layer, is_channel=count > 1),
                settings.of_channel(order.index(id(layer)), count) if count > 1 else settings,
            )
            for layer in layers
        ]

    def _check_is_raw(self, layer: Any, settings: Settings) -> None:
        record = layer.metadata.get(RECORD) or _stored_record(AxisMeaning.of(self._viewer, layer))
        if done := already_done(record):
            again = "To denoise it once more, type a value under Noise."
            fix = "Deconvolution denoises it as well." if settings.operation.takes_psf else again
            raise AlreadyDone(f"This image was {done}. Choose the raw image. {fix}")

    def _channel_order(self, layers: list[Any], settings: Settings) -> list[int]:
        """What was given for each channel stays with its layer when the layers are moved."""
        given = [getattr(settings, name) for name in ("sigma", "model", "psf_images", *PER_CHANNEL)]
        if self._order[0] != (key := (set(map(id, layers)), given)):
            self._order = key, list(map(id, layers))
        return self._order[1]
