"""A part of an image that knows where it lies."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

#: A (channel, y, x) for each plane.
Planes = Sequence[NDArray[Any]]
#: A thread takes so many pixels of small planes at once.
BUNDLE_PIXELS = 1 << 17


class Origin(NamedTuple):
    """The place of a section's first pixel in the image."""

    channel: int = 0
    z: int = 0
    y: int = 0
    x: int = 0


@dataclass(frozen=True)
class Section:
    """One plane or several, of channels that belong together."""

    #: Of any real dtype. They may be the caller's own, and must not be changed.
    planes: Planes
    origin: Origin = field(default_factory=Origin)
    #: What it counts for in the progress of the whole call.
    work: float = 0.0
    #: The image's pixels from one of its own to the next, along y and x.
    pitch: tuple[float, float] = (1.0, 1.0)
    #: Whether its planes are separate small images, none of which may affect another. If not,
    #: they follow each other along z.
    is_bundle: bool = False

    @property
    def missing(self) -> Planes:
        """Mark the pixels that hold no measurement: the masked ones, and those not finite."""
        return [
            np.ma.getmaskarray(each) | ~np.isfinite(np.ma.getdata(each)) for each in self.planes
        ]

    def with_planes(self, planes: Planes, fraction: float = 1.0) -> Self:
        """Return other values in its place, which take this fraction of its work."""
        return replace(self, planes=planes, work=self.work * fraction)

    def thinned(self, planes: Planes, fraction: float = 1.0) -> Self:
        """Return some of its rows and columns, which cover the same field."""
        down, across = np.divide(self.planes[0].shape[1:], planes[0].shape[1:]) * self.pitch
        return replace(self.with_planes(planes, fraction), pitch=(float(down), float(across)))


def as_floats(piece: NDArray[Any]) -> NDArray[np.float64]:
    """Return a float64 copy, with NaN for masked pixels."""
    values = np.array(np.ma.getdata(piece), np.float64, order="C")
    if np.ma.is_masked(piece):
        values[np.ma.getmask(piece)] = np.nan
    return values
