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

# For each layer, the channel axis that the user or a run chose, and the layer's shape at that time.
_chosen_axes: weakref.WeakKeyDictionary[Any, tuple[int | None, object]] = (
    weakref.WeakKeyDictionary()
)


class Target(NamedTuple):
    """A layer that is to be denoised."""

    layer: Any
    pixels: LayerPixels
    settings: Settings


class TargetRegion(NamedTuple):
    target: Target
    #: The planes to denoise, or None for all.
    region: Region | None = None


def remember_channel_axis(layer: Any, axis: int | None) -> None:
    _chosen_axes[layer] = axis, tuple(layer.data.shape)


def chosen_channels(layer: Any) -> ChannelGuess | None:
    """Return the remembered channel axis. None if there is none, or the shape has changed."""
    axis, shape = _chosen_axes.get(layer, (None, None))
    return ChannelGuess(axis) if shape == tuple(layer.data.shape) else None


_size_in_file = lru_cache(16)(AxisMeaning.pixel_size)  # cached, as it opens the file


@lru_cache(16)
def _stored_record(meaning: AxisMeaning) -> Record | None:
    """Read how a result was made from its file, as other readers leave that out of the layer."""
    results = results_in(Path(meaning.path)) if meaning.path and not meaning.origin else []
    return results[0].record if results else None


class AlreadyDone(ValueError):
    """The layer is already a result of this package."""


class PixelCache:
    """Keeps each layer's `LayerPixels`, and so its measured noise, until the layer changes."""

    def __init__(self, viewer: Any, kind: type[LayerPixels] = LayerPixels) -> None:
        self._viewer, self._kind = viewer, kind
        self._cache: dict[Any, tuple[object, LayerPixels]] = {}
        # The layers and per-channel settings last seen, and the layers' ids in their order then.
        self._order: tuple[object, list[int]] = None, []

    def cached(self, layer: Any) -> LayerPixels | None:
        return self._cache[layer][1] if layer in self._cache else None

    def forget(self, layer: Any) -> None:
        self._cache.pop(layer, None)

    def keep_only(self, layers: list[Any]) -> None:
        self._cache = {layer: self._cache[layer] for layer in layers if layer in self._cache}

    def _pixels(self, layer: Any, *, is_channel: bool) -> LayerPixels:
        """`is_channel` says that the layer is one of several channels, so no axis is guessed."""
        viewer = self._viewer
        chosen = chosen_channels(layer) or (ChannelGuess() if is_channel else None)
        arguments = plane_axes(viewer, layer), AxisMeaning.of(viewer, layer), chosen
        key = arguments, checksum(layer), self._kind.depends_on(layer)
        if layer not in self._cache or self._cache[layer][0] != key:
            self._cache[layer] = key, self._kind(layer, *arguments)
        return self._cache[layer][1]

    def pixel_size(self, layer: Any) -> float | None:
        """Return the pixel size in micrometres, from the layer or else from its file."""
        axes = plane_axes(self._viewer, layer)
        return pixel_size_of(layer, axes) or _size_in_file(
            AxisMeaning.of(self._viewer, layer), axes
        )

    def targets(self, layers: list[Any], settings: Settings) -> list[Target]:
        """Return a target for each layer. Several layers count as the channels of one image."""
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
        """Return the layers' ids in channel order.

        The order is kept until the layers or the per-channel values change, so that each value
        stays with its layer when the user reorders the layer list.
        """
        given = [getattr(settings, name) for name in ("sigma", "model", "psf_images", *PER_CHANNEL)]
        if self._order[0] != (key := (set(map(id, layers)), given)):
            self._order = key, list(map(id, layers))
        return self._order[1]
