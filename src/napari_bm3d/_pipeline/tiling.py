"""Cut an image into sections that overlap, so that memory does not grow with it.

The halo is the margin that a section reads around the pixels that it writes. The cuts depend on the
shape and the operation alone, so the result has the same bits with any threads, chunks or dask.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .axis_layout import Layout


class Halo(NamedTuple):
    """How an operation needs one axis to be cut: the halo's width, and the sections' size."""

    #: How many pixels a section reads beyond those that it writes, on each side.
    width: int = 0
    #: Roughly the most pixels that a section writes.
    longest: int = 256
    #: Reading starts on a multiple of this, which must divide `longest`.
    grid: int = 1


class Reach(NamedTuple):
    """The halo that an operation needs along each axis."""

    y: Halo
    x: Halo
    z: Halo = Halo()
    #: The array's axis that is z. If None, each plane is a section of depth one.
    axis: int | None = None
    #: Whether sections overlap by `z.width` planes along z, and are cross-faded there.
    fades: bool = False


class Span(NamedTuple):
    """The pixels that one section reads and writes along one axis, as ranges of the image."""

    read: slice
    write: slice

    @property
    def keep(self) -> slice:
        """`write`, counted from the start of `read`. It crops the halo off a result."""
        return slice(self.write.start - self.read.start, self.write.stop - self.read.start)

    @property
    def length(self) -> int:
        return int(self.write.stop - self.write.start)

    @property
    def read_length(self) -> int:
        return int(self.read.stop - self.read.start)


def around(start: int, stop: int, side: int, halo: Halo) -> Span:
    """Add the halo to the pixels from `start` to `stop`, on an axis of `side` pixels."""
    first = max(0, (start - halo.width) // halo.grid * halo.grid)
    return Span(slice(first, min(side, stop + halo.width)), slice(start, stop))


def cut(side: int, halo: Halo) -> list[Span]:
    """Cut an axis into nearly equal parts, whose halos start on the grid."""
    cells, offset = math.ceil(side / halo.grid), halo.width % halo.grid
    # A halo starts on the grid if its part starts `offset` pixels after a grid line. The first part
    # takes up that shift, so the last cell of the grid needs no part of its own.
    if offset:
        count = math.ceil(max(1, cells - 1) * halo.grid / halo.longest)
        starts = [i * (cells - 1) // count * halo.grid + offset for i in range(1, count)]
    else:
        length = math.ceil(cells / math.ceil(side / halo.longest)) * halo.grid
        starts = list(range(length, side, length))
    return [around(start, stop, side, halo) for start, stop in pairwise([0, *starts, side])]


def _overlapping(side: int, halo: Halo) -> list[Span]:
    """Cut an axis into parts that write all they read, and share `halo.width` pixels."""
    free = side - halo.width
    count = max(1, math.ceil(free / halo.longest))
    spans = (slice(i * free // count, (i + 1) * free // count + halo.width) for i in range(count))
    return [Span(span, span) for span in spans]


def cross_fade(earlier: NDArray[Any], later: NDArray[Any], axis: int) -> NDArray[Any]:
    """Cross-fade linearly along an axis. Values that are equal in both are kept exactly."""
    ramp = np.arange(1, earlier.shape[axis] + 1, dtype=earlier.dtype) / (earlier.shape[axis] + 1)
    with np.errstate(invalid="ignore", over="ignore"):
        mixed = earlier + (later - earlier) * ramp.reshape(-1, *[1] * (earlier.ndim - axis - 1))
    return np.where(earlier == later, earlier, mixed)


class Tiling:
    """The cuts of one image: `planes`, `rows` and `columns` hold the spans along z, y and x."""

    def __init__(self, layout: Layout, reach: Reach) -> None:
        self.layout, self.axis = layout, reach.axis
        depth = 1 if reach.axis is None else layout.shape[reach.axis]
        self.planes = (_overlapping if reach.fades else cut)(depth, reach.z)
        self.rows, self.columns = map(cut, layout.plane_shape, (reach.y, reach.x))
        #: How many sections write a pixel, on average. It is above 1 only with cross-fading.
        self.overlap = sum(span.length for span in self.planes) / depth
        #: The stack axes other than z, such as time. Along them, sections are independent.
        self.other_axes = [axis for axis in layout.stack_axes if axis != reach.axis]

    def key(self, others: Sequence[slice], channels: slice, *box: slice) -> tuple[slice, ...]:
        """Return the index tuple for a `box` of z, y and x. `others` are ranges of `other_axes`."""
        ranges = dict(zip(self.other_axes, others, strict=True))
        stack = tuple(ranges.get(axis, box[0]) for axis in self.layout.stack_axes)
        return self.layout.key(stack, channels, (box[1], box[2]))

    def joined(
        self, results: Iterable[Any], fade: Callable[[Any, Any, int], Any]
    ) -> Iterator[tuple[slice, Any]]:
        """Take a result for each of `planes`, and yield (z range, values) with overlaps faded."""
        results, axis, tail = iter(results), self.axis or 0, None

        def z_slice(result: Any, start: int, stop: int | None) -> Any:
            return result[(*[slice(None)] * axis, slice(start, stop))]

        ends = [*(span.write.start for span in self.planes[1:]), self.planes[-1].write.stop]
        for (_, written), end in zip(self.planes, ends, strict=True):
            # Not in the zip, which would keep each result in memory while the next is computed.
            result, start = next(results), written.start
            if tail is not None:  # the previous result's planes that this one overlaps
                shared = tail.shape[axis]
                yield slice(start, start + shared), fade(tail, z_slice(result, 0, shared), axis)
                result, start = z_slice(result, shared, None), start + shared
            tail = z_slice(result, end - start, None).copy() if end < written.stop else None
            yield slice(start, end), result if tail is None else z_slice(result, 0, end - start)
            del result
