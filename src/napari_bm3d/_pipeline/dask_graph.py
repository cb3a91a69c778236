"""Denoise dask arrays lazily. Only a caller who has a dask array imports this.

Tasks follow the sections of the in-memory path, not the input's chunks, so that every chunking
gives the in-memory result, bit for bit.
"""

from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray

from .._threads import thread_pool
from .axis_layout import Layout
from .job import Job
from .sections import Span, spans
from .slabs import denoise_slab
from .stack_sections import StackSections, faded
from .stack_slabs import denoise_block

_TASK_PIXELS = 1 << 20


def _denoise_block(
    block: NDArray[Any], rows: Span, columns: Span, channel_axis: int | None, job: Job, workers: int
) -> NDArray[Any]:
    layout = Layout(block.shape, channel_axis)
    with thread_pool(workers, block.size, False) as pool:
        result = denoise_slab(block, layout, rows, columns, job, pool)
    if isinstance(block, np.ma.MaskedArray):
        key = layout.key(
            (slice(None),) * len(layout.stack_axes), slice(None), (rows.keep, columns.keep)
        )
        return np.ma.masked_array(result, np.ma.getmaskarray(block)[key])
    return result


def _task_chunks(source: da.Array, layout: Layout) -> dict[int, int]:
    """Give each task whole planes of all channels: one, or a few small ones of one chunk."""
    chunks = dict.fromkeys(range(source.ndim), -1)
    room = _TASK_PIXELS // (layout.channels * np.prod(layout.plane_shape, dtype=int))
    for axis in reversed(layout.stack_axes):
        chunks[axis] = int(max(1, min(room, source.chunksize[axis])))
        room //= chunks[axis]
    return chunks


def denoise_lazily(source: da.Array, layout: Layout, job: Job, workers: int) -> da.Array:
    """Return a lazy result with the chunks of `source`."""
    chunks = _task_chunks(source, layout)
    height, width = layout.plane_shape
    rows, columns = layout.plane_axes
    whole = (slice(None),) * len(layout.stack_axes)
    meta = da.utils.meta_from_array(source, dtype=job.dtype)

    def section(down: Span, across: Span) -> Any:
        part = source[layout.key(whole, slice(None), (down.read, across.read))].rechunk(
            chunks, method="tasks"
        )
        kept = list(part.chunks)
        kept[rows], kept[columns] = (down.length,), (across.length,)
        work = partial(
            _denoise_block,
            rows=down,
            columns=across,
            channel_axis=layout.channel_axis,
            job=job,
            workers=workers,
        )
        name = f"denoise-{tokenize(part, down, across, job)}"
        return part.map_blocks(work, chunks=tuple(kept), meta=meta, name=name)

    bands = [
        da.concatenate([section(down, across) for across in spans(width)], columns)
        for down in spans(height)
    ]
    result: da.Array = da.concatenate(bands, rows).rechunk(source.chunks, method="tasks")
    return result


def _denoise_stack_block(
    block: NDArray[Any], rows: Span, columns: Span, channel_axis: int | None, job: Job, workers: int
) -> NDArray[Any]:
    with thread_pool(workers, block.size, False) as pool:
        return denoise_block(block, channel_axis, rows, columns, job, pool, block.size)


def _denoise_group(source: da.Array, layout: Layout, axis: int, job: Job, workers: int) -> da.Array:
    channels = job.groups[0].channels
    sections = StackSections.of(layout, axis, channels.stop - channels.start)
    chunks = {i: 1 if i in layout.stack_axes and i != axis else -1 for i in range(source.ndim)}
    rows, columns = layout.plane_axes
    meta = np.empty((0,) * source.ndim, job.dtype)

    def section(planes: slice, down: Span, across: Span) -> Any:
        stacks = tuple(planes if each == axis else slice(None) for each in layout.stack_axes)
        part = source[layout.key(stacks, channels, (down.read, across.read))]
        part = part.rechunk(chunks, method="tasks")
        kept = list(part.chunks)
        kept[rows], kept[columns] = (down.length,), (across.length,)
        arguments: dict[str, Any] = {
            "channel_axis": layout.channel_axis,
            "job": job,
            "workers": workers,
        }
        work = partial(_denoise_stack_block, rows=down, columns=across, **arguments)
        name = f"denoise-{tokenize(part, down, across, job)}"
        return part.map_blocks(work, chunks=tuple(kept), meta=meta, name=name)

    def fade(earlier: da.Array, later: da.Array, axis: int) -> Any:
        return da.map_blocks(partial(faded, axis=axis), earlier, later, meta=meta)

    def column(down: Span, across: Span) -> Any:
        results = (section(planes, down, across) for planes in sections.planes)
        return da.concatenate([part for _, part in sections.joined(results, fade)], axis)

    bands = [
        da.concatenate([column(down, across) for across in sections.columns], columns)
        for down in sections.rows
    ]
    result: da.Array = da.concatenate(bands, rows)
    return result


def denoise_stack_lazily(
    source: da.Array, layout: Layout, axis: int, jobs: list[Job], workers: int
) -> da.Array:
    """Return a lazy result with the chunks of `source`. Each job has one group of channels."""
    groups = [_denoise_group(source, layout, axis, job, workers) for job in jobs]
    result: da.Array = da.concatenate(groups, layout.channel_axis or 0)
    result = result.rechunk(source.chunks, method="tasks")
    if isinstance(da.utils.meta_from_array(source), np.ma.MaskedArray):
        result = da.ma.masked_array(result, da.ma.getmaskarray(source))
    return result
