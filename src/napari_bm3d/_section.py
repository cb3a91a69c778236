"""`Section`: a piece of an image that is processed at once, with its position in the image."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

#: One array (channel, y, x) for each plane.
Planes = Sequence[NDArray[Any]]
#: Small planes go to a thread in bundles of up to this many pixels.
BUNDLE_PIXELS = 1 << 17
_LEAST_BUNDLES = 8  # so that threads have enough to share


def bundles(count: int, pixels: int) -> list[slice]:
    """Cut `count` planes, of so many pixels each, into runs that share the cost of the Python."""
    length = max(1, min(BUNDLE_PIXELS // pixels, count // _LEAST_BUNDLES))
    return [slice(z, min(z + length, count)) for z in range(0, count, length)]


class Origin(NamedTuple):
    """The position of a section's first pixel in the image."""

    channel: int = 0
    z: int = 0
    y: int = 0
    x: int = 0


@dataclass(frozen=True)
class Section:
    """One or more planes, with the channels that are processed together."""

    #: The pixels, of any real dtype. They may be views of the caller's array, so never change them.
    planes: Planes
    origin: Origin = field(default_factory=Origin)
    #: This section's share of the progress bar: how far the bar advances while it is processed.
    work: float = 0.0
    #: The spacing of the section's pixels along y and x, in pixels of the image: 2 if binned by 2.
    pitch: tuple[float, float] = (1.0, 1.0)
    #: Whether the planes are separate small images, none of which may affect another. If not,
    #: they follow each other along z.
    is_bundle: bool = False

    @property
    def missing(self) -> Planes:
        """Mark the pixels that hold no measurement: the masked ones, and those not finite."""
        return [
            np.ma.getmaskarray(plane) | ~np.isfinite(np.ma.getdata(plane)) for plane in self.planes
        ]

    def with_planes(self, planes: Planes, fraction: float = 1.0) -> Self:
        """Return a copy with these planes, and with `fraction` of this section's `work`."""
        return replace(self, planes=planes, work=self.work * fraction)

    def subsampled(self, planes: Planes, fraction: float = 1.0) -> Self:
        """Like `with_planes`, for planes that cover the same field with fewer pixels."""
        down, across = np.divide(self.planes[0].shape[1:], planes[0].shape[1:]) * self.pitch
        return replace(self.with_planes(planes, fraction), pitch=(float(down), float(across)))


def as_floats(array: NDArray[Any]) -> NDArray[np.float64]:
    """Return a float64 copy, with NaN for masked pixels."""
    values = np.array(np.ma.getdata(array), np.float64, order="C")
    if np.ma.is_masked(array):
        values[np.ma.getmask(array)] = np.nan
    return values
