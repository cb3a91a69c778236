"""Which image of which file a layer shows, if our reader has opened it or its source."""

import re
from typing import Any, NamedTuple

#: The keys of a layer's metadata: for its origin, and for the record of how it was made.
ORIGIN, RECORD = "napari_bm3d_origin", "napari_bm3d"


class FileOrigin(NamedTuple):
    """It lies in the layer's metadata as plain values, which a duplicate inherits."""

    path: str
    #: Tells apart two openings of one file.
    opening: str
    image: int
    #: Its number and its name in the file.
    channel: int
    channel_name: str | None
    #: The file's letters for the layer's axes.
    axes: str
    #: The layer's, when it was made.
    shape: tuple[int, ...]
    name: str
    #: The image's, without the channel.
    title: str

    def as_metadata(self) -> dict[str, Any]:
        return {ORIGIN: self._asdict()}

    def is_of_one_image_with(self, other: "FileOrigin | None") -> bool:
        return other is not None and (self.opening, self.image) == (other.opening, other.image)


def origin_of(layer: Any) -> FileOrigin | None:
    """A projection or a split inherits the metadata too, but is another image."""
    stored = layer.metadata.get(ORIGIN)
    return FileOrigin(**stored) if stored and stored["shape"] == tuple(layer.data.shape) else None


def _has_first_name(layer: Any, origin: FileOrigin) -> bool:
    return bool(re.fullmatch(rf"{re.escape(origin.name)}( \[\d+\])?", layer.name))


def is_from_file(layer: Any) -> bool:
    """Tell a layer that our reader has opened from the results that were made of one since."""
    origin = origin_of(layer)
    return origin is not None and (RECORD not in layer.metadata or _has_first_name(layer, origin))


def channel_name(layer: Any) -> str | None:
    """Return the file's name for a layer's channel, unless the user has renamed the layer."""
    origin = origin_of(layer)
    return origin.channel_name if origin and _has_first_name(layer, origin) else str(layer.name)
