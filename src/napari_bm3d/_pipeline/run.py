"""The one pipeline behind every public function."""

from typing import Any

import numpy as np

from .._estimation import Known
from .._methods import Method, PaperScale
from .._noise import NoiseModel
from .._threads import count_workers, thread_pool
from .._unit_noise import group_channels, resolve_color_space
from . import storage
from .aliasing import apart_from
from .axis_layout import Layout
from .job import Job
from .options import Options
from .paper_scale import check_data_range, infer_data_range, mean_over_deviation
from .sampling import Sample
from .sigma_argument import checked_model, estimated_model, warn_of_wrong_unit
from .slabs import denoise_into
from .stack_choice import stack_jobs
from .stack_sections import stack_axis
from .stack_slabs import denoise_stack_into


def run_method(method: Method, image: Any, options: Options) -> Any:
    """Check every argument, settle the noise, and denoise."""
    source = storage.as_source(image)
    sigma, out, data_range = options.sigma, options.out, options.data_range
    layout = Layout.of(tuple(source.shape), options.channel_axis)
    axis = None if options.scene is None else stack_axis(layout, options.axis)
    color_space = resolve_color_space(options.color_space, layout.channels)
    check_data_range(data_range)
    threads = count_workers(options.workers)
    model = None if sigma is None else checked_model(sigma, layout.channels)
    dtype = storage.result_dtype(source.dtype)
    is_lazy = out is None and storage.is_lazy(source)
    result = out
    if out is not None:
        storage.check_output(out, layout.shape)
        source = apart_from(source, out)
    elif not is_lazy:
        result = storage.new_output(layout.shape, dtype)
    if not layout.size:
        return source.astype(dtype) if is_lazy else result

    sample = Sample(source, layout)
    if model is None:
        model = estimated_model(sample, Known())
    elif model is not sigma and not is_lazy:  # a mere check must not start a computation
        warn_of_wrong_unit(model, sample, source.dtype)
    unit = None
    if method.needs_paper_scale:
        factor = 255 / (data_range or infer_data_range(sample, source.dtype, max(model.sigma)))
        unit = PaperScale(factor, factor, mean_over_deviation(sample))
    is_scaled = not options.preserve_range and source.dtype.kind in "ui"
    divisor = float(np.iinfo(source.dtype).max) if is_scaled else 1.0
    job = Job(method, group_channels(model, layout.channels, color_space, unit), dtype, divisor)

    with thread_pool(threads, layout.size, not is_lazy and options.progress) as pool:
        jobs = None
        if axis is not None and options.scene is not None:
            jobs = stack_jobs(source, layout, axis, job, options.scene, pool)
        if is_lazy:
            from .dask_graph import denoise_lazily, denoise_stack_lazily

            workers = 1 if options.workers is None else threads  # dask runs one task per core
            if axis is None or jobs is None:
                return denoise_lazily(source, layout, job, workers)
            return denoise_stack_lazily(source, layout, axis, jobs, workers)
        if axis is None or jobs is None:
            denoise_into(source, result, layout, job, pool)
        else:
            for own in jobs:
                denoise_stack_into(source, result, layout, axis, own, pool)
    if out is None and isinstance(source, np.ma.MaskedArray):
        return np.ma.masked_array(result, np.ma.getmaskarray(source).copy())
    return result


def measure_noise(image: Any, channel_axis: int | None, known: Known) -> NoiseModel:
    """Estimate the noise as `run_method` does."""
    source = storage.as_source(image)
    layout = Layout.of(tuple(source.shape), channel_axis)
    if not layout.size:
        raise ValueError("The image is empty, so it has no noise to estimate. Pass sigma instead.")
    return estimated_model(Sample(source, layout), known)


def measure_data_range(image: Any, channel_axis: int | None, sigma: float) -> float:
    """Infer the range as a call does, so that a part of the image can be given the whole one's."""
    source = storage.as_source(image)
    sample = Sample(source, Layout.of(tuple(source.shape), channel_axis))
    return infer_data_range(sample, source.dtype, sigma)


def checked_channel_axis(image: Any, channel_axis: int | None) -> int | None:
    """Refuse an image or an axis as a call does, and return the axis counted from the front."""
    return Layout.of(tuple(storage.as_source(image).shape), channel_axis).channel_axis
