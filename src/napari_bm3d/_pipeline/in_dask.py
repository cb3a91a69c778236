"""Filter dask arrays lazily. Only a caller who has a dask array imports this.

Tasks follow the sections, not the input's chunks, so that every chunking gives the in-memory
result, bit for bit.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray

from .._threads import thread_pool
from .blocks import BlockFilter, Box
from .tiling import Span, Tiling, faded

_TASK_PIXELS = 1 << 20


def _task(block: NDArray[Any], own: BlockFilter, box: Box, workers: int) -> NDArray[Any]:
    with thread_pool(workers, block.size, False) as pool:
        return own(block, box, pool)


def _task_chunks(source: da.Array, tiling: Tiling) -> dict[int, int]:
    """Give each task one section of all its channels, or a few small ones of one chunk."""
    chunks, layout = dict.fromkeys(range(source.ndim), -1), tiling.layout
    size = layout.channels * tiling.planes[0].length * math.prod(layout.plane_shape)
    room = _TASK_PIXELS // size
    for axis in reversed(tiling.other_axes):
        chunks[axis] = int(max(1, min(room, source.chunksize[axis])))
        room //= chunks[axis]
    return chunks


def _filtered(source: da.Array, tiling: Tiling, own: BlockFilter, workers: int) -> Any:
    chunks, (rows, columns) = _task_chunks(source, tiling), tiling.layout.plane_axes
    meta, others = np.empty((0,) * source.ndim, own.dtype), [slice(None)] * len(tiling.other_axes)
    token = tokenize(own)  # once, as it may hold a camera's maps

    def section(box: Box) -> Any:
        part = source[tiling.key(others, own.filter.channels, *(span.read for span in box))]
        part = part.rechunk(chunks, method="tasks")
        sizes = enumerate(own.shape_for(part.shape, box))
        kept = [part.chunks[axis] if axis in tiling.other_axes else (n,) for axis, n in sizes]
        task, name = partial(_task, own=own, box=box, workers=workers), tokenize(part, box, token)
        return part.map_blocks(task, chunks=tuple(kept), meta=meta, name=f"filter-{name}")

    def fade(earlier: da.Array, later: da.Array, axis: int) -> Any:
        return da.map_blocks(partial(faded, axis=axis), earlier, later, meta=meta)

    def along_z(y: Span, x: Span) -> Any:
        results = (section(Box(z, y, x)) for z in tiling.planes)
        return da.concatenate([part for _, part in tiling.joined(results, fade)], tiling.axis or 0)

    bands = [da.concatenate([along_z(y, x) for x in tiling.columns], columns) for y in tiling.rows]
    return da.concatenate(bands, rows)


def run_in_dask(
    source: da.Array, parts: Sequence[tuple[Tiling, BlockFilter]], workers: int
) -> da.Array:
    """Return a lazy result with the chunks of `source`, and with its mask."""
    groups = [_filtered(source, tiling, own, workers) for tiling, own in parts]
    result: da.Array = da.concatenate(groups, parts[0][1].channel_axis or 0)
    result = result.rechunk(source.chunks, method="tasks")
    if isinstance(da.utils.meta_from_array(source), np.ma.MaskedArray):
        result = da.ma.masked_array(result, da.ma.getmaskarray(source))
    return result
