"""Filter a block of the image that has been read into memory. Dask's tasks use this too.

A block is one box in z, y and x, including its halo (the overlap with its neighbours). It holds a
section for each group of channels, and for each index of the other axes, such as time.
"""

import math
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._section import BUNDLE_PIXELS, Origin, Section
from .._threads import ThreadPool
from .axis_layout import Layout
from .operation import Filter
from .storage import converted
from .tiling import Span

# Sections of up to this many pixels get a thread each. The threads share a larger one, by tiles.
_SINGLE_TILE = 160**2
# The same limit, if there are enough sections to keep all threads busy.
_SMALL_SECTION = 1024**2
_MIN_PADDED = 16 * 32  # even the tiniest plane costs this many pixels, as kernels pad their buffers


class Box(NamedTuple):
    z: Span
    y: Span
    x: Span


@dataclass(frozen=True)
class BlockFilter:
    filter: Filter
    channel_axis: int | None
    #: The float type that results are cast to.
    dtype: np.dtype[Any]
    #: Results are divided by this, to scale integers to 0 to 1 if `preserve_range` is false.
    divisor: float
    #: How much one pixel of a result adds to the progress bar.
    work: float = 1.0

    def shape_for(self, shape: tuple[int, ...], box: Box) -> tuple[int, ...]:
        """Return the shape of a block without its halo."""
        axes = self.filter.reach.axis, *Layout(shape, self.channel_axis).plane_axes
        lengths = dict(zip(axes, (span.length for span in box), strict=True))
        return tuple(lengths.get(axis, size) for axis, size in enumerate(shape))

    def _arranged(self, block: NDArray[Any]) -> NDArray[Any]:
        """View a block as (*others, z, channel, y, x)."""
        axes = [self.filter.reach.axis, self.channel_axis]
        plane = Layout(block.shape, self.channel_axis).plane_axes
        for i in (i for i, axis in enumerate(axes) if axis is None):
            axes[i], block = block.ndim, block[..., None]
        return np.moveaxis(block, [axis for axis in axes if axis is not None] + plane, range(-4, 0))

    def fill(self, out: NDArray[Any], block: NDArray[Any], box: Box, pool: ThreadPool) -> None:
        """Filter `block` into `out`, without the halo.

        `block` holds only the filter's channels. `out` has the shape that `shape_for` gives.
        """
        source, target, (z, y, x) = self._arranged(block), self._arranged(out), box

        def apply(task: tuple[list[tuple[int, ...]], slice]) -> None:
            indices, group = task
            first = group.start - self.filter.channels.start
            channels = slice(first, first + group.stop - group.start)
            origin = Origin(group.start, z.read.start, y.read.start, x.read.start)
            work = self.work * target[indices[0]][:, channels].size
            sections = [
                Section(list(source[index][:, channels]), origin, work) for index in indices
            ]
            for index, planes in zip(indices, self.filter.apply(sections, pool), strict=True):
                for plane, written in zip(planes[z.keep], target[index][:, channels], strict=True):
                    values = plane[:, y.keep, x.keep].astype(self.dtype, copy=False)
                    values = values if self.divisor == 1 else values / self.divisor
                    written[:] = converted(values, out.dtype)

        others, groups = np.ndindex(source.shape[:-4]), self.filter.groups
        count = math.prod(source.shape[:-4]) * len(groups)
        size = math.prod(span.read_length for span in box)
        # Small sections are bundled into one task, as long as each thread still gets eight tasks.
        per_task = max(1, min(BUNDLE_PIXELS // max(size, _MIN_PADDED), count // (8 * pool.workers)))
        bundles = iter(lambda: list(islice(others, per_task)), [])
        tasks = ((bundle, group) for bundle in bundles for group in groups)
        in_parallel = size <= (_SMALL_SECTION if count >= 4 * pool.workers else _SINGLE_TILE)
        for _ in pool.map(apply, tasks) if in_parallel and count > 1 else map(apply, tasks):
            pool.advance(0)  # shows the workers' progress, which only the calling thread may do

    def __call__(
        self, block: NDArray[Any], box: Box, pool: ThreadPool, dtype: Any = None
    ) -> NDArray[Any]:
        out = np.empty(self.shape_for(block.shape, box), self.dtype if dtype is None else dtype)
        self.fill(out, block, box, pool)
        return out
