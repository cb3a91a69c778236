"""Find the layers that are the channels of one image."""

import weakref
from typing import Any

import numpy as np
from napari.layers import Image

from .appearance import covers, geometry
from .origin import RECORD, origin_of
from .regions import levels_of

_LARGEST_SHIFT = 10  # pixels, to correct for chromatic aberration
#: The layers that hold a preview. Their duplicates do not.
previews: weakref.WeakSet[Any] = weakref.WeakSet()


def image_layers(viewer: Any) -> list[Any]:
    return [each for each in viewer.layers if isinstance(each, Image) and each not in previews]


def _is_congruent(one: Any, other: Any) -> bool:
    ours, theirs = geometry(one), geometry(other)
    del ours["translate"]
    return (
        not (one.rgb or other.rgb)
        and (RECORD in one.metadata) == (RECORD in other.metadata)
        and [each.shape for each in levels_of(one)] == [each.shape for each in levels_of(other)]
        and all(np.array_equal(ours[name], theirs[name]) for name in ours)
        and bool((abs(one.translate - other.translate) <= _LARGEST_SHIFT * abs(one.scale)).all())
    )


def _are_channels(one: Any, other: Any) -> bool:
    """Channels are mixed into one composite, each in its own colour or from one array."""
    if covers(one) and covers(other):
        return False
    base = getattr(one.data, "base", None)
    is_split = base is not None and base is getattr(other.data, "base", None)
    return is_split or one.colormap.name != other.colormap.name


def channels_of(viewer: Any, layer: Any) -> list[Any]:
    """Return a layer and its fellow channels, in their file's order, or else the layer list's."""
    alike = [e for e in image_layers(viewer) if e is layer or _is_congruent(layer, e)]
    if own := origin_of(layer):  # of a channel's duplicates and results, the last counts
        origins = {each: origin_of(each) for each in (*alike, layer)}
        latest = {o.channel: e for e, o in origins.items() if o and own.is_of_one_image_with(o)}
        return [latest[channel] for channel in sorted(latest)]
    alike = [each for each in alike if origin_of(each) is None]
    if RECORD in layer.metadata:  # the results of one channel have one colour
        alike = list({each.colormap.name: each for each in (*alike, layer)}.values())
    return [each for each in alike if each is layer or _are_channels(layer, each)]
