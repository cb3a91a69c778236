"""Filter dask arrays lazily. Dask is optional, so this is imported only for a dask array.

Tasks follow the sections that `Tiling` cuts, not the input's chunks, so that every chunking gives
the in-memory result, bit for bit.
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
from .tiling import Span, Tiling, cross_fade

_TASK_PIXELS = 1 << 20  # small sections are gathered into tasks of up to this size


def _task(block: NDArray[Any], block_filter: BlockFilter, box: Box, workers: int) -> NDArray[Any]:
    with thread_pool(workers, block.size, False) as pool:
        return block_filter(block, box, pool)


def _task_chunks(source: da.Array, tiling: Tiling) -> dict[int, int]:
    """Return the chunks for `rechunk` that make each chunk one task.

    A task has one section with all its channels. Small sections share a task, up to as many as one
    of the source's chunks holds.
    """
    chunks, layout = dict.fromkeys(range(source.ndim), -1), tiling.layout
    size = layout.channels * tiling.planes[0].length * math.prod(layout.plane_shape)
    room = _TASK_PIXELS // size
    for axis in reversed(tiling.other_axes):
        chunks[axis] = int(max(1, min(room, source.chunksize[axis])))
        room //= chunks[axis]
    return chunks


def _filtered(source: da.Array, tiling: Tiling, block_filter: BlockFilter, workers: int) -> Any:
    chunks, (rows, columns) = _task_chunks(source, tiling), tiling.layout.plane_axes
    meta, others = (
        np.empty((0,) * source.ndim, block_filter.dtype),
        [slice(None)] * len(tiling.other_axes),
    )
    token = tokenize(block_filter)  # hashed only once, as it may hold large calibration images

    def section(box: Box) -> Any:
        block = source[
            tiling.key(others, block_filter.filter.channels, *(span.read for span in box))
        ]
        block = block.rechunk(chunks, method="tasks")
        sizes = enumerate(block_filter.shape_for(block.shape, box))
        kept = [block.chunks[axis] if axis in tiling.other_axes else (n,) for axis, n in sizes]
        task, name = (
            partial(_task, block_filter=block_filter, box=box, workers=workers),
            tokenize(block, box, token),
        )
        return block.map_blocks(task, chunks=tuple(kept), meta=meta, name=f"filter-{name}")

    def fade(earlier: da.Array, later: da.Array, axis: int) -> Any:
        return da.map_blocks(partial(cross_fade, axis=axis), earlier, later, meta=meta)

    def along_z(y: Span, x: Span) -> Any:
        results = (section(Box(z, y, x)) for z in tiling.planes)
        return da.concatenate(
            [planes for _, planes in tiling.joined(results, fade)], tiling.axis or 0
        )

    bands = [da.concatenate([along_z(y, x) for x in tiling.columns], columns) for y in tiling.rows]
    return da.concatenate(bands, rows)


def run_in_dask(
    source: da.Array, tiled_filters: Sequence[tuple[Tiling, BlockFilter]], workers: int
) -> da.Array:
    """Return a lazy result with the chunks of `source`, and with its mask."""
    groups = [
        _filtered(source, tiling, block_filter, workers) for tiling, block_filter in tiled_filters
    ]
    result: da.Array = da.concatenate(groups, tiled_filters[0][1].channel_axis or 0)
    result = result.rechunk(source.chunks, method="tasks")
    if isinstance(da.utils.meta_from_array(source), np.ma.MaskedArray):
        result = da.ma.masked_array(result, da.ma.getmaskarray(source))
    return result
