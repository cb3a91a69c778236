"""The one way from an array to its result, for every operation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._threads import Report, count_workers, thread_pool
from .aliasing import apart_from
from .axis_layout import Layout
from .blocks import BlockFilter
from .in_memory import run_in_memory
from .labels import Labelled
from .operation import Operation
from .sampling import Sample
from .storage import as_source, check_output, is_lazy, new_output, result_dtype
from .tiling import Tiling


@dataclass(frozen=True)
class Options:
    """The arguments that all operations share, unchecked. `denoise_bm3d` documents each."""

    channel_axis: int | str | None = None
    preserve_range: bool = True
    workers: int | None = None
    progress: bool | Report = False
    out: Any = None
    #: The title of a progress bar.
    doing: str = "Denoising"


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
        source = apart_from(source, out)
    elif not is_deferred:
        out = new_output(shape, dtype)
    if not layout.size:
        return labelled.as_callers(source.astype(dtype)) if is_deferred else out
    is_scaled = not options.preserve_range and source.dtype.kind in "ui"
    divisor = float(np.iinfo(source.dtype).max) if is_scaled else 1.0

    progress = not is_deferred and options.progress
    with thread_pool(threads, layout.size, progress, options.doing) as pool:
        parts = [
            (Tiling(layout, own.reach), BlockFilter(own, layout.channel_axis, dtype, divisor))
            for own in operation.prepare(Sample(source, layout, is_deferred=is_deferred), pool)
        ]
        if is_deferred:
            from .in_dask import run_in_dask

            workers = 1 if options.workers is None else threads  # dask runs one task per core
            return labelled.as_callers(run_in_dask(source, parts, workers))
        pool.advance(0)
        for tiling, own in parts:
            run_in_memory(source, labelled.as_image(out), tiling, own, pool)
    if options.out is None and isinstance(source, np.ma.MaskedArray):
        return np.ma.masked_array(out, np.ma.getmaskarray(source).copy())
    return out


def checked_channel_axis(image: Any, channel_axis: int | None) -> int | None:
    """Refuse an image or an axis as a call does, and return the axis counted from the front."""
    return Sample.of(image, channel_axis).layout.channel_axis
