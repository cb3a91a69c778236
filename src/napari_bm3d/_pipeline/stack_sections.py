"""Cut a stack into sections that overlap along it too, and fade their results into each other."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .axis_layout import Layout
from .sections import MARGIN, Span

_VOXELS = 1 << 24  # of a section, which takes about 40 bytes for each
_PLANES = 32, 64
# The most pixels that a section reads along a side, for one channel and for three.
_SIDES = {1: 10 * MARGIN, 3: 6 * MARGIN}


def stack_axis(layout: Layout, axis: Any) -> int | None:
    """Check the caller's `axis`, and count it from the front. None is no stack."""
    shape, ndim = layout.shape, len(layout.shape)
    if axis is None:
        return max((each for each in layout.stack_axes if shape[each] > 1), default=None)
    if isinstance(axis, bool) or not isinstance(axis, Integral):
        raise TypeError(f"axis is {axis!r}. Give the number of an axis, such as 0, or None.")
    index = int(axis)
    if -ndim <= index < ndim and index % ndim in layout.stack_axes:
        return index % ndim if shape[index] > 1 else None
    choices = " or ".join(map(str, layout.stack_axes))
    fix = f"Give {choices}" if choices else "It is a single plane, so leave axis out"
    if not -ndim <= index < ndim:
        raise ValueError(f"axis={axis} is out of range for an image of shape {shape}. {fix}.")
    if index % ndim == layout.channel_axis:
        raise ValueError(f"axis={axis} is the channel axis of the image of shape {shape}. {fix}.")
    raise ValueError(
        f"axis={axis} lies within the planes of the image of shape {shape}, which are its last two "
        f"axes. {fix}, or move the stack's axis to the front first."
    )


def _spans(side: int, longest: int) -> list[Span]:
    """Cut a side. Reading starts on the plane's grid, with half the margin of a single plane."""
    units = max(1, -(-side // MARGIN) - 1)
    parts = -(-units // (longest // MARGIN - 1))
    starts = [part * units // parts * MARGIN for part in range(parts)]
    edges = [0, *(start + MARGIN // 2 for start in starts[1:]), side]
    return [
        Span(slice(start, min(side, last + MARGIN // 2)), slice(first, last))
        for start, first, last in zip(starts, edges, edges[1:], strict=False)
    ]


def faded(earlier: NDArray[Any], later: NDArray[Any], axis: int) -> NDArray[Any]:
    """Go from one result to the other along an axis. What is equal in both stays exactly."""
    ramp = np.arange(1, earlier.shape[axis] + 1, dtype=earlier.dtype) / (earlier.shape[axis] + 1)
    with np.errstate(invalid="ignore", over="ignore"):
        mixed = earlier + (later - earlier) * ramp.reshape(-1, *[1] * (earlier.ndim - axis - 1))
    return np.where(earlier == later, earlier, mixed)


@dataclass(frozen=True)
class StackSections:
    """They depend on the shape alone."""

    axis: int
    planes: list[slice]
    rows: list[Span]
    columns: list[Span]

    @staticmethod
    def of(layout: Layout, axis: int, channels: int) -> "StackSections":
        """Cut for a group of so many channels."""
        rows, columns = (_spans(side, _SIDES[channels]) for side in layout.plane_shape)
        area = math.prod(max(s.read.stop - s.read.start for s in each) for each in (rows, columns))
        longest = int(np.clip(_VOXELS // (channels * area), *_PLANES))
        overlap = longest // 8
        free = layout.shape[axis] - overlap
        parts = max(1, -(-free // (longest - overlap)))
        planes = [slice(i * free // parts, (i + 1) * free // parts + overlap) for i in range(parts)]
        return StackSections(axis, planes, rows, columns)

    def joined(
        self, results: Iterable[Any], fade: Callable[[Any, Any, int], Any]
    ) -> Iterator[tuple[slice, Any]]:
        """From a result for each of `planes`, yield stretches of planes that do not overlap."""
        before, tail = (slice(None),) * self.axis, None
        ends = [*(each.start for each in self.planes[1:]), self.planes[-1].stop]
        results = iter(results)  # not through zip, which would keep the last one alive
        for own, end in zip(self.planes, ends, strict=True):
            result, shared = next(results), 0 if tail is None else tail.shape[self.axis]
            if shared:
                head = result[(*before, slice(shared))]
                yield slice(own.start, own.start + shared), fade(tail, head, self.axis)
            yield slice(own.start + shared, end), result[(*before, slice(shared, end - own.start))]
            tail = result[(*before, slice(end - own.start, None))].copy()
            result = head = None
