"""Run an operation on an array: check it, prepare its filters, and apply them block by block."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from .._threads import ProgressCallback, ThreadPool, count_workers, thread_pool
from .axis_layout import Layout
from .blocks import BlockFilter, Box
from .labels import Labelled
from .operation import Operation
from .sampling import Sample
from .storage import (
    as_source,
    check_output,
    chunk_shape,
    converted,
    is_lazy,
    new_output,
    read,
    result_dtype,
    unaliased,
)
from .tiling import Span, Tiling, cross_fade

_TARGET_BLOCK = 1 << 23  # small sections are read together, in blocks of up to this many pixels
_MAX_BLOCK = 1 << 25  # a block may grow to this many pixels, to hold whole chunks of a store


def _batches(tiling: Tiling, channels: slice, stores: list[Any]) -> list[list[slice]]:
    """Cut each of the tiling's `other_axes`, such as time, into ranges that are read at once.

    The ranges hold whole chunks of the stores if those fit, so that no chunk is split among them.
    """
    chunks, shape = np.max([chunk_shape(store) for store in stores], axis=0), tiling.layout.shape
    pixels = tiling.planes[0].length * tiling.rows[0].length * tiling.columns[0].length
    depths, pixels = {}, pixels * (channels.stop - channels.start)
    for axis in reversed(tiling.other_axes):
        depths[axis] = max(1, min(int(chunks[axis]), shape[axis], _MAX_BLOCK // pixels))
        pixels *= depths[axis]
    for axis in reversed(tiling.other_axes):
        factor = max(1, min(_TARGET_BLOCK // pixels, -(-shape[axis] // depths[axis])))
        depths[axis], pixels = depths[axis] * factor, pixels * factor
    return [
        [slice(i, min(i + depths[axis], shape[axis])) for i in range(0, shape[axis], depths[axis])]
        for axis in tiling.other_axes
    ]


def run_in_memory(
    source: Any, out: Any, tiling: Tiling, block_filter: BlockFilter, pool: ThreadPool
) -> None:
    """Filter the source into `out` now, with one block in memory at a time."""
    # Planes that are cross-faded are filtered twice, so each pixel counts for less progress.
    channels, block_filter = (
        block_filter.filter.channels,
        replace(block_filter, work=1 / tiling.overlap),
    )

    def run_along_z(others: tuple[slice, ...], y: Span, x: Span) -> None:
        def block(z: Span) -> Any:
            return read(source, tiling.key(others, channels, z.read, y.read, x.read))

        if tiling.overlap == 1 and isinstance(out, np.ndarray):  # no cross-fade: write in place
            for z in tiling.planes:
                key = tiling.key(others, channels, z.write, y.write, x.write)
                block_filter.fill(out[key], block(z), Box(z, y, x), pool)
            return
        dtype = out.dtype if tiling.overlap == 1 else None  # round only after the cross-fade
        results = (block_filter(block(z), Box(z, y, x), pool, dtype) for z in tiling.planes)
        for planes, result in tiling.joined(results, cross_fade):
            key = tiling.key(others, channels, planes, y.write, x.write)
            out[key] = result if result.dtype == out.dtype else converted(result, out.dtype)
            del result  # frees it before the next block is filtered

    batches = product(*_batches(tiling, channels, [source, out]))
    for place in product(batches, tiling.rows, tiling.columns):
        run_along_z(*place)


@dataclass(frozen=True)
class Options:
    """The arguments that all operations share, unchecked. `denoise_bm3d` documents each."""

    channel_axis: int | str | None = None
    preserve_range: bool = True
    workers: int | None = None
    progress: bool | ProgressCallback = False
    out: Any = None
    #: The title of a progress bar.
    title: str = "Denoising"


def run(operation: Operation, image: Any, options: Options) -> Any:
    labelled = Labelled.of(image, options.channel_axis)
    source, out = as_source(labelled.image), options.out
    layout = Layout.of(tuple(source.shape), labelled.channel_axis)
    operation.check(layout)
    threads, dtype = count_workers(options.workers), result_dtype(source.dtype)
    is_deferred = out is None and is_lazy(source) and not labelled.is_eager
    shape = labelled.callers_shape(layout.shape)
    if out is not None:
        check_output(out, shape)
        source = unaliased(source, out)
    elif not is_deferred:
        out = new_output(shape, dtype)
    if not layout.size:
        return labelled.in_callers_order(source.astype(dtype)) if is_deferred else out
    is_scaled = not options.preserve_range and source.dtype.kind in "ui"
    divisor = float(np.iinfo(source.dtype).max) if is_scaled else 1.0

    progress = not is_deferred and options.progress
    with thread_pool(threads, layout.size, progress, options.title) as pool:
        tiled_filters = [
            (
                Tiling(layout, prepared.reach),
                BlockFilter(prepared, layout.channel_axis, dtype, divisor),
            )
            for prepared in operation.prepare(Sample(source, layout, is_deferred=is_deferred), pool)
        ]
        if is_deferred:
            from .in_dask import run_in_dask

            workers = 1 if options.workers is None else threads  # dask runs one task per core
            return labelled.in_callers_order(run_in_dask(source, tiled_filters, workers))
        pool.advance(0)  # shows the progress bar before the first section is done
        for tiling, block_filter in tiled_filters:
            run_in_memory(source, labelled.in_image_order(out), tiling, block_filter, pool)
    if options.out is None and isinstance(source, np.ma.MaskedArray):
        return np.ma.masked_array(out, np.ma.getmaskarray(source).copy())
    return out


def checked_channel_axis(image: Any, channel_axis: int | None) -> int | None:
    """Check the image and the axis as `run` would, and return the axis counted from the front."""
    return Sample.of(image, channel_axis).layout.channel_axis
