"""Find the layers that are the channels of one image."""

import weakref
from typing import Any

import numpy as np
from napari.layers import Image

from .appearance import geometry, is_opaque
from .origin import RECORD, origin_of
from .regions import levels_of

# The largest shift between channels, in pixels. Correcting chromatic aberration leaves such shifts.
_MAX_SHIFT = 10
#: The preview layers. A duplicate of one is an ordinary layer.
previews: weakref.WeakSet[Any] = weakref.WeakSet()


def image_layers(viewer: Any) -> list[Any]:
    return [layer for layer in viewer.layers if isinstance(layer, Image) and layer not in previews]


def _is_aligned(one: Any, other: Any) -> bool:
    """Tell whether two grey layers match in shape and place, and are both raw or both results."""
    ours, theirs = geometry(one), geometry(other)
    del ours["translate"]
    return (
        not (one.rgb or other.rgb)
        and (RECORD in one.metadata) == (RECORD in other.metadata)
        and [level.shape for level in levels_of(one)] == [level.shape for level in levels_of(other)]
        and all(np.array_equal(ours[name], theirs[name]) for name in ours)
        and bool((abs(one.translate - other.translate) <= _MAX_SHIFT * abs(one.scale)).all())
    )


def _are_channels(one: Any, other: Any) -> bool:
    """Tell whether two layers blend, and either differ in colormap or are views of one array."""
    if is_opaque(one) and is_opaque(other):
        return False
    base = getattr(one.data, "base", None)
    is_split = base is not None and base is getattr(other.data, "base", None)
    return is_split or one.colormap.name != other.colormap.name


def channels_of(viewer: Any, layer: Any) -> list[Any]:
    """Return the channels of a layer's image, in their file's order or else the layer list's."""
    alike = [other for other in image_layers(viewer) if other is layer or _is_aligned(layer, other)]
    if origin := origin_of(layer):
        # Of several layers for one channel, take `layer` itself, or else the topmost.
        origins = {other: origin_of(other) for other in (*alike, layer)}
        latest = {o.channel: other for other, o in origins.items() if o and origin.is_same_image(o)}
        return [latest[channel] for channel in sorted(latest)]
    alike = [other for other in alike if origin_of(other) is None]
    if RECORD in layer.metadata:  # one result per channel, told apart by colormap
        alike = list({other.colormap.name: other for other in (*alike, layer)}.values())
    return [other for other in alike if other is layer or _are_channels(layer, other)]
