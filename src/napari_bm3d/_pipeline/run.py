"""The one pipeline behind every public function."""

from typing import Any

import numpy as np

from .._methods.method import Method, PaperScale
from .._noise.model import NoiseModel
from . import storage
from .channel_groups import group_channels
from .colour import resolve_color_space
from .filling import fill
from .job import Job
from .layout import Layout
from .noise_choice import checked_model, estimated_model, warn_of_wrong_unit
from .paper_scale import check_data_range, infer_data_range, mean_over_deviation
from .sampling import Sample
from .team import Report, assemble_team, count_workers


def run(
    method: Method,
    image: Any,
    sigma: Any,
    channel_axis: int | None,
    color_space: str,
    data_range: float | None,
    preserve_range: bool,
    workers: int | None,
    progress: bool | Report,
    out: Any,
) -> Any:
    """Check every argument, settle the noise, and denoise."""
    source = storage.as_source(image)
    layout = Layout.of(tuple(source.shape), channel_axis)
    color_space = resolve_color_space(color_space, layout.channels)
    check_data_range(data_range)
    threads = count_workers(workers)
    model = None if sigma is None else checked_model(sigma, layout.channels)
    dtype = storage.result_dtype(source.dtype)
    is_lazy = out is None and storage.is_lazy(source)
    result = out
    if out is not None:
        storage.check_output(out, layout.shape)
        source = storage.apart_from(source, out)
    elif not is_lazy:
        result = storage.new_output(layout.shape, dtype)
    if not layout.size:
        return source.astype(dtype) if is_lazy else result

    sample = Sample(source, layout)
    if model is None:
        model = estimated_model(sample, layout.channels)
    elif model is not sigma and not is_lazy:  # a mere check must not start a computation
        warn_of_wrong_unit(model, sample, source.dtype)
    unit = None
    if method.needs_paper_scale:
        factor = 255 / (data_range or infer_data_range(sample, source.dtype, max(model.sigma)))
        unit = PaperScale(factor, factor, mean_over_deviation(sample))
    is_scaled = not preserve_range and source.dtype.kind in "ui"
    divisor = float(np.iinfo(source.dtype).max) if is_scaled else 1.0
    job = Job(method, group_channels(model, layout.channels, color_space, unit), dtype, divisor)

    if is_lazy:
        from .lazy import denoise_lazily

        # dask already runs one task per core.
        return denoise_lazily(source, layout, job, 1 if workers is None else threads)
    with assemble_team(threads, layout.size, progress) as team:
        fill(source, result, layout, job, team)
    if out is None and isinstance(source, np.ma.MaskedArray):
        return np.ma.masked_array(result, np.ma.getmaskarray(source).copy())
    return result


def measure_noise(image: Any, channel_axis: int | None) -> NoiseModel:
    """Estimate the noise as `run` does."""
    source = storage.as_source(image)
    layout = Layout.of(tuple(source.shape), channel_axis)
    if not layout.size:
        raise ValueError("The image is empty, so it has no noise to estimate. Pass sigma instead.")
    return estimated_model(Sample(source, layout), layout.channels)


def measure_data_range(image: Any, channel_axis: int | None, sigma: float) -> float:
    """Infer the range as `run` does, so that a part of the image can be given the whole one's."""
    source = storage.as_source(image)
    sample = Sample(source, Layout.of(tuple(source.shape), channel_axis))
    return infer_data_range(sample, source.dtype, sigma)
