"""Fill an output array slab by slab. Only the calling thread reads and writes the stores."""

import math
from itertools import islice, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._threads import ThreadPool
from .._unit_noise import ChannelGroup
from .axis_layout import Layout
from .job import Job
from .sections import Span, spans
from .storage import chunk_shape, converted, read

_SINGLE_TILE = 160**2
_SMALL_PLANE = 1024**2
_BUNDLE = 1 << 16  # the pixels of small planes that a thread takes at once
_USUAL_SLAB, _LARGEST_SLAB = 1 << 23, 1 << 25  # pixels


def denoise_slab(
    slab: NDArray[Any],
    layout: Layout,
    rows: Span,
    columns: Span,
    job: Job,
    pool: ThreadPool,
    out: NDArray[Any] | None = None,
) -> NDArray[Any]:
    """Denoise one section of some planes that are in memory, and return it without its margin."""
    if out is None:
        shape = list(slab.shape)
        shape[layout.plane_axes[0]], shape[layout.plane_axes[1]] = rows.length, columns.length
        out = np.empty(shape, job.dtype)

    def denoise_part(part: tuple[list[tuple[int, ...]], ChannelGroup]) -> None:
        planes, group = part
        keys = [layout.key(plane, group.channels, (slice(None), slice(None))) for plane in planes]
        pieces = [layout.channels_first(slab[key]) for key in keys]
        results = job.denoise_each(
            pieces, group, pool, len(pieces[0]) * rows.length * columns.length
        )
        for key, result in zip(keys, results, strict=True):
            layout.channels_first(out[key])[:] = converted(
                result[:, rows.keep, columns.keep], out.dtype
            )

    count, area = math.prod(layout.stack_shape) * len(job.groups), math.prod(layout.plane_shape)
    planes, step = np.ndindex(layout.stack_shape), min(_BUNDLE // area, count // (8 * pool.workers))
    bundles = iter(lambda: list(islice(planes, max(1, step))), [])
    parts = ((bundle, group) for bundle in bundles for group in job.groups)
    # Many small planes run side by side; otherwise the threads share each plane's tiles.
    side_by_side = area <= (_SMALL_PLANE if count >= 4 * pool.workers else _SINGLE_TILE)
    for _ in pool.map(denoise_part, parts) if side_by_side else map(denoise_part, parts):
        pool.advance(0)
    return out


def _slab_ranges(layout: Layout, area: int, stores: list[Any]) -> list[list[slice]]:
    """Cut the stack axes, along the stores' chunks where that fits: each is then touched once."""
    chunks = np.max([chunk_shape(store) for store in stores], axis=0)
    depths, pixels = {}, area * layout.channels
    for axis in reversed(layout.stack_axes):
        depths[axis] = max(1, min(int(chunks[axis]), layout.shape[axis], _LARGEST_SLAB // pixels))
        pixels *= depths[axis]
    for axis in reversed(layout.stack_axes):
        factor = max(1, min(_USUAL_SLAB // pixels, -(-layout.shape[axis] // depths[axis])))
        depths[axis], pixels = depths[axis] * factor, pixels * factor
    return [
        [slice(i, min(i + depths[axis], size)) for i in range(0, size, depths[axis])]
        for axis, size in zip(layout.stack_axes, layout.stack_shape, strict=True)
    ]


def denoise_into(source: Any, out: Any, layout: Layout, job: Job, pool: ThreadPool) -> None:
    """Denoise `source` into `out`."""
    downs, acrosses = map(spans, layout.plane_shape)
    ranges = _slab_ranges(layout, downs[0].length * acrosses[0].length, [source, out])
    for planes, rows, columns in product(product(*ranges), downs, acrosses):
        slab = read(source, layout.key(planes, slice(None), (rows.read, columns.read)))
        part = Layout(slab.shape, layout.channel_axis)
        key = layout.key(planes, slice(None), (rows.write, columns.write))
        if isinstance(out, np.ndarray):
            denoise_slab(slab, part, rows, columns, job, pool, out[key])
        else:
            shape = np.broadcast_to(0, layout.shape)[key].shape
            out[key] = denoise_slab(
                slab, part, rows, columns, job, pool, np.empty(shape, out.dtype)
            )
