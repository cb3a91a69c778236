"""Which file, image and channel a layer comes from.

Only layers that our reader opened have such an origin, and the layers that are made from them.
"""

import re
from typing import Any, NamedTuple

#: The key of the `FileOrigin` in a layer's metadata.
ORIGIN = "napari_bm3d_origin"
#: The key, in a result layer's metadata, of the record of how it was made.
RECORD = "napari_bm3d"


class FileOrigin(NamedTuple):
    """Stored in the layer's metadata as plain values, which a duplicate inherits."""

    path: str
    #: A random id, which differs each time that the file is opened.
    opening: str
    #: The image's index in the file.
    image: int
    #: The channel's index in the file.
    channel: int
    channel_name: str | None
    #: The file's letter for each of the layer's axes, such as "TZYX".
    axes: str
    #: The layer's shape when it was made.
    shape: tuple[int, ...]
    #: The name that our reader gave the layer.
    name: str
    #: The part of `name` that all the image's channels share.
    title: str

    def as_metadata(self) -> dict[str, Any]:
        return {ORIGIN: self._asdict()}

    def is_same_image(self, other: "FileOrigin | None") -> bool:
        return other is not None and (self.opening, self.image) == (other.opening, other.image)


def origin_of(layer: Any) -> FileOrigin | None:
    """Return a layer's origin, or None if it has none or was made with another shape.

    A projection or a split of the layer inherits its metadata, which then no longer fits.
    """
    stored = layer.metadata.get(ORIGIN)
    return FileOrigin(**stored) if stored and stored["shape"] == tuple(layer.data.shape) else None


def _is_unrenamed(layer: Any, origin: FileOrigin) -> bool:
    # napari appends a number such as " [1]" to a name that is taken.
    return bool(re.fullmatch(rf"{re.escape(origin.name)}( \[\d+\])?", layer.name))


def is_from_file(layer: Any) -> bool:
    """Tell whether our reader opened this layer, as opposed to a run having computed it."""
    origin = origin_of(layer)
    # A run's result has an origin and a record, like a saved result that was opened again. Only the
    # name tells them apart.
    return origin is not None and (RECORD not in layer.metadata or _is_unrenamed(layer, origin))


def channel_name(layer: Any) -> str | None:
    """Return the name that a layer's file gives its channel.

    If the user has renamed the layer, or it has no origin, return the layer's name.
    """
    origin = origin_of(layer)
    return origin.channel_name if origin and _is_unrenamed(layer, origin) else str(layer.name)
