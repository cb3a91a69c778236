"""Which file, image and channel a layer comes from, if our reader opened it or its source."""

import re
from typing import Any, NamedTuple

#: Keys in a layer's metadata, for its origin and for the record of how a result was made.
ORIGIN, RECORD = "napari_bm3d_origin", "napari_bm3d"


class FileOrigin(NamedTuple):
    """Stored in the layer's metadata as plain values, which a duplicate inherits."""

    path: str
    #: Tells apart two openings of one file.
    opening: str
    image: int
    #: The channel's index and name in the file.
    channel: int
    channel_name: str | None
    #: The file's letters for the layer's axes.
    axes: str
    #: The layer's shape and name when it was made.
    shape: tuple[int, ...]
    name: str
    #: The image's name, without the channel's.
    title: str

    def as_metadata(self) -> dict[str, Any]:
        return {ORIGIN: self._asdict()}

    def is_same_image(self, other: "FileOrigin | None") -> bool:
        return other is not None and (self.opening, self.image) == (other.opening, other.image)


def origin_of(layer: Any) -> FileOrigin | None:
    """Return None if the shape differs: a projection or a split inherits the metadata too."""
    stored = layer.metadata.get(ORIGIN)
    return FileOrigin(**stored) if stored and stored["shape"] == tuple(layer.data.shape) else None


def _is_unrenamed(layer: Any, origin: FileOrigin) -> bool:
    return bool(re.fullmatch(rf"{re.escape(origin.name)}( \[\d+\])?", layer.name))


def is_from_file(layer: Any) -> bool:
    """Tell whether our reader opened this layer. Results computed from such a layer are not."""
    origin = origin_of(layer)
    return origin is not None and (RECORD not in layer.metadata or _is_unrenamed(layer, origin))


def channel_name(layer: Any) -> str | None:
    """Return the file's name for a layer's channel, unless the user has renamed the layer."""
    origin = origin_of(layer)
    return origin.channel_name if origin and _is_unrenamed(layer, origin) else str(layer.name)
