"""Which image of which file a layer shows, if our reader has opened it or its source."""

import re
from typing import Any, NamedTuple

ORIGIN = "napari_bm3d_origin"


class Origin(NamedTuple):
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

    def is_of_one_image_with(self, other: "Origin | None") -> bool:
        return other is not None and (self.opening, self.image) == (other.opening, other.image)


def origin_of(layer: Any) -> Origin | None:
    """A projection or a split inherits the metadata too, but is another image."""
    stored = layer.metadata.get(ORIGIN)
    return Origin(**stored) if stored and stored["shape"] == tuple(layer.data.shape) else None


def channel_name(layer: Any) -> str | None:
    """Return the file's name for a layer's channel, unless the user has renamed the layer."""
    origin = origin_of(layer)
    is_as_opened = origin and re.fullmatch(rf"{re.escape(origin.name)}( \[\d+\])?", layer.name)
    return origin.channel_name if origin and is_as_opened else str(layer.name)
