"""The one pipeline behind every public function."""

from typing import Any

import numpy as np

from .._methods.method import Method
from . import storage
from .colour import resolve_color_space
from .filling import fill
from .job import Job, group_channels
from .layout import Layout
from .noise_choice import checked_sigmas, estimated_sigmas, warn_of_wrong_unit
from .sampling import Sample
from .team import Report, assemble_team, count_workers


def run(
    method: Method,
    image: Any,
    sigma: Any,
    channel_axis: int | None,
    *,
    color_space: str,
    preserve_range: bool,
    workers: int | None,
    progress: bool | Report,
    out: Any,
) -> Any:
    """Check every argument, settle the noise, and denoise."""
    source = storage.as_source(image)
    layout = Layout.of(tuple(source.shape), channel_axis)
    color_space = resolve_color_space(color_space, layout.channels)
    threads = count_workers(workers)
    sigmas = None if sigma is None else checked_sigmas(sigma, layout.channels)
    dtype = storage.result_dtype(source.dtype)
    if out is None:
        result = storage.new_output(layout.shape, dtype)
    else:
        storage.check_output(out, layout.shape)
        result, source = out, storage.apart_from(source, out)
    if layout.size:
        sample = Sample(source, layout)
        if sigmas is None:
            sigmas = estimated_sigmas(sample, layout.channels)
        else:
            warn_of_wrong_unit(sigmas, sample, source.dtype)
        is_scaled = not preserve_range and source.dtype.kind in "ui"
        divisor = float(np.iinfo(source.dtype).max) if is_scaled else 1.0
        job = Job(method, group_channels(sigmas, color_space), dtype, divisor)
        with assemble_team(threads, layout.size, progress) as team:
            fill(source, result, layout, job, team)
    if out is None and isinstance(source, np.ma.MaskedArray):
        return np.ma.masked_array(result, np.ma.getmaskarray(source).copy())
    return result
